"""Rows of delimited text into columns, through pandas."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice

import numpy as np
import pandas as pd

from rtgait.errors import InputError, require
from rtgait.recordings.formats.cells import (
    ACCOUNTING_NEGATIVE,
    EMPTY,
    MINUS,
    SPACES,
    cells,
    decimal_mark,
    is_comment,
    is_number,
)
from rtgait.recordings.formats.textfile import LONGEST_LINE, Span, TextFile
from rtgait.recordings.names import tidy
from rtgait.recordings.table import Column, check_size
from rtgait.recordings.writing import from_text

_CELLS_AT_ONCE = 2_000_000
_SAMPLE_LINES = 200
_MOST_COMMENTS = 100_000
_FEWEST_LINES_TO_CUT = 50
"""A shorter table was typed, as a list of events is, and its last row may be meant to have fewer cells."""
_LINES_BEFORE = 20


def first_rows(text: TextFile, span: Span, separator: str) -> list[list[str]]:
    """The cells of the first rows of a span that hold anything."""
    start, stop = span
    stop = start + _SAMPLE_LINES if stop is None else min(stop, start + _SAMPLE_LINES)
    lines = text.head[start:stop] if stop <= len(text.head) else [line for _, line in islice(text.lines(), start, stop)]
    rows = [row for line in lines if any(row := cells(line, separator))]
    require(rows, f"{text.name}: has no samples after line {start}; check that it is complete")
    return rows


def read_rows(
    text: TextFile,
    spans: list[Span],
    separator: str,
    numeric: Sequence[bool],
    decimal: str | None = None,
    *,
    rows_keep_time: bool = False,
) -> list[Column]:
    """A column for each entry of `numeric`. A further cell that holds anything is refused.

    `rows_keep_time` says that no column is a clock, so that a row of nothing but NaN must keep its place.
    """
    sample = first_rows(text, spans[0], separator)
    if decimal is None:
        numbers = [cell for row in sample for cell, wanted in zip(row, numeric) if wanted and is_number(cell)]
        decimal = decimal_mark(text.name, numbers, text.options)
    # One more than any row has, to tell a trailing separator from a surplus cell.
    room = max(len(numeric), *map(len, sample)) + 1
    check_size(text.name, room - 1, 0)
    builders = [_Numbers(decimal) if wanted else _Texts() for wanted in numeric]
    lines = []
    count = 0
    for chunk in _chunks(text, spans, separator, decimal, numeric, room, rows_keep_time):
        lines.append(_line_numbers(spans, chunk.index.to_numpy()))
        for index, builder in enumerate(builders):
            builder.extend(chunk[index], count)
        count += len(chunk)
        check_size(text.name, len(builders), count * len(builders))
    require(count, f"{text.name}: holds no rows; check that it was saved")
    line_of = np.concatenate(lines)
    columns = [builder.finish() for builder in builders]
    length = _without_footer(text, columns, line_of)
    for column in columns:
        column.values, column.lines = column.values[:length], line_of[:length]
        if column.not_a_number and column.not_a_number[0] >= length:
            column.not_a_number = None
    return columns


def _without_footer(text: TextFile, columns: list[Column], line_of: np.ndarray) -> int:
    """The number of rows above a last one that begins with a word, such as `Total`, and above any that only pad."""
    length = len(line_of)
    row, word = columns[0].not_a_number or (0, "")
    if row == length - 1 >= _FEWEST_LINES_TO_CUT and not re.search(r"\d", word):
        text.notices.append(f"line {line_of[row]} begins with {word!r:.40} and was left out")
        length = row
    filled = np.zeros(length, dtype=np.bool_)
    for column in columns:
        filled |= column.values[:length] >= 0 if column.texts is not None else ~np.isnan(column.values[:length])
        if filled[-1] or column.not_a_number:
            return length
    return length - int(filled[::-1].argmax())


def _line_numbers(spans: list[Span], rows: np.ndarray) -> np.ndarray:
    """The file's line, counted from 1, of each of these lines of the joined spans."""
    starts = np.array([start for start, _ in spans])
    joined_starts = np.cumsum([0, *((stop or 0) - start for start, stop in spans[:-1])])
    span = np.searchsorted(joined_starts, rows, "right") - 1
    return (starts[span] + rows - joined_starts[span] + 1).astype(np.uint32)


class _Pieces(io.TextIOBase):
    """Pieces of text as the file that pandas wants."""

    def __init__(self, pieces: Iterator[str]) -> None:
        self._pieces, self._rest = pieces, ""

    def read(self, size: int | None = -1) -> str:
        """Never more than `size`: pandas would copy the growing surplus at every read."""
        text = self._rest or next(self._pieces, "")
        count = len(text) if size is None or size < 0 else size
        self._rest = text[count:]
        return text[:count]


def _without_cut_line(text: TextFile, pieces: Iterator[str], separator: str, numeric: Sequence[bool]) -> Iterator[str]:
    """The text, but for a last line that has no end and lacks a number which the lines before it have."""
    whole, last = "", ""
    for piece in pieces:
        ended, newline, last = (last + piece).rpartition("\n")
        require(len(last) < LONGEST_LINE, f"{text.name}: has a line that is too long; put samples in rows")
        if newline:
            whole = ended
            yield ended + newline

    def numbers(line: str) -> int:
        return sum(wanted and is_number(cell) for cell, wanted in zip(cells(line, separator), numeric))

    is_long = len(text.head) >= _FEWEST_LINES_TO_CUT
    if (
        is_long
        and last.strip()
        and numbers(last) < min(map(numbers, whole.rsplit("\n", _LINES_BEFORE)[-_LINES_BEFORE:]))
    ):
        text.notices.append(f"its last line, {last.strip()!r:.40}, is cut short and was left out")
    elif last:
        yield last


def _emptied(lines: str) -> str:
    """Whole lines, without the separators of those that hold nothing else. They may be wider than the table."""
    return re.sub(r"\n[\t,;|]+(?=\n|$)", "\n", "\n" + lines)[1:]


def _chunks(
    text: TextFile,
    spans: list[Span],
    separator: str,
    decimal: str,
    numeric: Sequence[bool],
    room: int,
    rows_keep_time: bool,
) -> Iterator[pd.DataFrame]:
    """The rows that hold anything, indexed by their line in the joined spans."""
    width = len(numeric)
    texts = [index for index, wanted in enumerate(numeric) if not wanted]
    as_written = [0, *texts] if rows_keep_time else texts

    def too_wide(row: int) -> InputError:
        line = _line_numbers(spans, np.array([row]))[0]
        return InputError(f"{text.name}: line {line} has more than {width} cells; quote text that holds the separator")

    try:
        with warnings.catch_warnings(), closing(text.pieces(spans)) as pieces:
            warnings.simplefilter("error", pd.errors.ParserWarning)
            for chunk in pd.read_csv(
                _Pieces(_emptied(piece) for piece in _without_cut_line(text, pieces, separator, numeric)),
                sep=r"\s+" if separator == SPACES else separator,
                decimal=decimal,
                names=range(room),
                index_col=False,
                dtype=dict.fromkeys(texts, "category"),
                na_values={index: [""] if index in as_written else list(EMPTY) for index in range(room)},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
                chunksize=max(1000, _CELLS_AT_ONCE // room),
            ):
                keep = chunk.notna().any(axis=1)
                if chunk[0].dtype.kind not in "fiu" and 0 not in texts:
                    keep &= ~chunk[0].map(lambda cell: isinstance(cell, str) and (is_comment(cell) or not cell.strip()))
                rows = chunk if keep.all() else chunk[keep]
                surplus = rows.iloc[:, width:].first_valid_index()
                if surplus is not None:
                    raise too_wide(surplus)
                yield rows
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        if "EOF inside string" in str(error):
            raise InputError(f"{text.name}: a quote is opened and never closed; remove or close it") from None
        line = re.search(r"line (\d+)", str(error))
        raise too_wide(int(line[1]) - 1 if line else 0) from None


class _Numbers:
    """Builds a column of numbers. One that holds words and no number at all is a column of comments."""

    def __init__(self, decimal: str) -> None:
        self._decimal = decimal
        self._parts: list[np.ndarray] = []
        self._words: dict[int, str] = {}

    def extend(self, cells: pd.Series, first_row: int) -> None:
        if cells.dtype.kind in "fiub":
            self._parts.append(cells.to_numpy(dtype=np.float64))
            return
        text = cells.fillna("").astype(str).str.strip()
        plain = text.str.replace(re.compile(ACCOUNTING_NEGATIVE), r"-\1\2", regex=True)
        plain = plain.str.replace(MINUS, "-", regex=True)
        if self._decimal == ",":
            plain = plain.str.replace(".", "?").str.replace(",", ".")
        values = pd.to_numeric(plain, errors="coerce").to_numpy(dtype=np.float64)
        rows = np.flatnonzero(np.isnan(values) & ~text.isin(EMPTY).to_numpy())[: _MOST_COMMENTS - len(self._words)]
        self._words |= zip((first_row + rows).tolist(), text.iloc[rows])
        self._parts.append(values)

    def finish(self) -> Column:
        values, self._parts = np.concatenate(self._parts), []
        first_word = next(iter(self._words.values()), "")
        # Words with digits in most rows are numbers in a form that is not known here.
        are_comments = len(self._words) < len(values) / 2 or not re.search(r"\d", first_word)
        if 0 < len(self._words) < _MOST_COMMENTS and are_comments and np.isnan(values).all():
            codes = {word: code for code, word in enumerate(dict.fromkeys(self._words.values()))}
            values = np.full(len(values), -1, dtype=np.int32)
            values[list(self._words)] = [codes[word] for word in self._words.values()]
            return Column(values, texts=tuple(codes))
        return Column(values, not_a_number=next(iter(self._words.items()), None))


class _Texts:
    """Builds a column of text."""

    def __init__(self) -> None:
        self._parts: list[np.ndarray] = []
        self._codes: dict[str, int] = {}

    def extend(self, cells: pd.Series, first_row: int) -> None:
        words = [from_text(tidy(str(word))) for word in cells.cat.categories]
        lookup = [self._codes.setdefault(word, len(self._codes)) if word else -1 for word in words]
        self._parts.append(np.array([*lookup, -1], dtype=np.int32)[cells.cat.codes.to_numpy()])

    def finish(self) -> Column:
        return Column(np.concatenate(self._parts), texts=tuple(self._codes))
