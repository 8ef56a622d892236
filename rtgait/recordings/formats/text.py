"""Delimited text, plain or gzipped, through pandas."""

import codecs
import gzip
import io
import logging
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO, TextIO, cast

import numpy as np
import pandas as pd

from rtgait.errors import InputError, require
from rtgait.recordings.formats.layout import EMPTY, SPACES, Layout, find_layout, is_comment
from rtgait.recordings.names import fold, matching, tidy
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.table import MAX_BYTES, Column, Table, check_size
from rtgait.recordings.writing import from_text

log = logging.getLogger(__name__)

_HEAD_LINES = 1000
_LONGEST_LINE = 2**18
_CELLS_AT_ONCE = 2_000_000


def read(path: Path, options: ReadOptions) -> Table:
    encoding = options.encoding or _marked_encoding(path)
    try:
        codecs.lookup(encoding)
        return _read(path, encoding, options)
    except LookupError as error:
        if type(error) is not LookupError:
            raise
        raise InputError(f"--encoding {encoding!r} is not known; try utf-8, cp1252 or utf-16") from None
    except UnicodeError:
        require(not options.encoding and encoding == "utf-8-sig", f"{path}: is not {encoding} text; pass --encoding")
    # Numbers read the same in every legacy code page, so only names and labels can be in doubt.
    table = _read(path, "cp1252", options, errors="replace")
    words = [*table.columns, *(text for column in table.columns.values() for text in column.texts or ())]
    doubtful = next((word for word in words if not word.isascii()), None)
    if doubtful:
        log.warning("%s: is not UTF-8, so it was read as cp1252; if %r is wrong, pass --encoding", path, doubtful)
    return table


def _binary(path: Path) -> BinaryIO:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return cast(BinaryIO, gzip.open(path) if zipped else path.open("rb"))


def _marked_encoding(path: Path) -> str:
    with _binary(path) as file:
        head = file.read(4096)
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    require(not even + odd, f"{path}: is not text, C3D, MAT, TDMS, EDF, BDF, XDF or WAV; export it as one of these")
    return "utf-8-sig"


def _read(path: Path, encoding: str, options: ReadOptions, errors: str = "strict") -> Table:
    def opened() -> TextIO:
        return io.TextIOWrapper(_binary(path), encoding=encoding, errors=errors)

    with opened() as file:
        head: list[str] = []
        while len(head) < _HEAD_LINES and (line := file.readline(_LONGEST_LINE)):
            require(len(line) < _LONGEST_LINE, f"{path}: line {len(head) + 1} is too long; put samples in rows")
            head.append(line)
    layout = find_layout(str(path), head, options)
    labels = matching(options.label or "label", layout.names) + [n for n in layout.names if fold(n) == "labels"]
    builders = [
        _Numbers(layout.decimal) if numeric and name not in labels else _Texts()
        for name, numeric in zip(layout.names, layout.numeric)
    ]
    lines = []
    count = 0
    with opened() as file:
        for _ in islice(file, layout.first_line):
            pass
        for chunk in _chunks(path, file, layout, builders):
            lines.append(chunk.index.to_numpy(dtype=np.uint32) + np.uint32(layout.first_line + 1))
            for index, builder in enumerate(builders):
                builder.extend(chunk[index], count)
            count += len(chunk)
            check_size(path, len(builders), count * len(builders))
    line_of = np.concatenate(lines)
    table = Table(str(path), where=lambda row: f"line {line_of[row]}")
    for name, unit, builder in zip(layout.names, layout.units, builders):
        column = builder.finish()
        column.unit = unit
        # A separator at the end of every line leaves a column with no name and nothing in it.
        nameless = re.fullmatch(r"(unnamed|ch)\d+", name) and column.texts is None
        if not (nameless and not column.not_a_number and np.isnan(column.values).all()):
            table.add(name, column)
    return table


class _Limited(io.TextIOBase):
    """Stops a small gzip file from unpacking without end."""

    def __init__(self, path: Path, file: TextIO) -> None:
        self._path, self._file, self._left = path, file, MAX_BYTES

    def read(self, size: int | None = -1) -> str:
        text = self._file.read(size or -1)
        self._left -= len(text)
        require(self._left >= 0, f"{self._path}: unpacks to over {MAX_BYTES >> 30} GiB; split it in time")
        require("\0" not in text, f"{self._path}: holds NUL bytes, so it is damaged; copy or export it again")
        return text.replace("\x1a", "")  # DOS marks the end of a file so.


def _chunks(path: Path, file: TextIO, layout: Layout, builders: list["_Numbers | _Texts"]) -> Iterator[pd.DataFrame]:
    """The rows that hold anything, indexed by their line among the data."""
    width = len(builders)
    texts = [index for index, builder in enumerate(builders) if isinstance(builder, _Texts)]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            for chunk in pd.read_csv(
                _Limited(path, file),
                sep=r"\s+" if layout.separator == SPACES else layout.separator,
                decimal=layout.decimal,
                names=range(width + 1),  # One more, to tell a trailing separator from a surplus cell.
                index_col=False,
                dtype=dict.fromkeys(texts, "category"),
                na_values={index: [""] if index in texts else list(EMPTY) for index in range(width + 1)},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
                chunksize=max(1000, _CELLS_AT_ONCE // width),
            ):
                keep = chunk.notna().any(axis=1)
                if chunk[0].dtype.kind not in "fiu" and 0 not in texts:
                    keep &= ~chunk[0].map(lambda cell: isinstance(cell, str) and (is_comment(cell) or not cell.strip()))
                rows = chunk if keep.all() else chunk[keep]
                surplus = rows[width].first_valid_index()
                if surplus is not None:
                    raise _too_wide(path, layout.first_line + surplus + 1, width)
                yield rows
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        if "EOF inside string" in str(error):
            raise InputError(f"{path}: a quote is opened and never closed; remove or close it") from None
        line = re.search(r"line (\d+)", str(error))
        raise _too_wide(path, layout.first_line + (int(line[1]) if line else 1), width) from None


def _too_wide(path: Path, line: int, width: int) -> InputError:
    return InputError(f"{path}: line {line} has more than {width} cells; quote text that holds the separator")


class _Numbers:
    def __init__(self, decimal: str) -> None:
        self._decimal = decimal
        self._parts: list[np.ndarray] = []
        self._bad: tuple[int, str] | None = None

    def extend(self, cells: pd.Series, first_row: int) -> None:
        if cells.dtype.kind in "fiub":
            self._parts.append(cells.to_numpy(dtype=np.float64))
            return
        text = cells.fillna("").astype(str).str.strip()
        plain = text.str.replace("\u2212", "-")
        if self._decimal == ",":
            plain = plain.str.replace(".", "?").str.replace(",", ".")
        values = pd.to_numeric(plain, errors="coerce").to_numpy(dtype=np.float64)
        bad = np.isnan(values) & ~text.isin(EMPTY).to_numpy()
        if bad.any() and not self._bad:
            self._bad = (first_row + int(bad.argmax()), text.iloc[int(bad.argmax())])
        self._parts.append(values)

    def finish(self) -> Column:
        values, self._parts = np.concatenate(self._parts), []
        return Column(values, not_a_number=self._bad)


class _Texts:
    def __init__(self) -> None:
        self._parts: list[np.ndarray] = []
        self._codes: dict[str, int] = {}

    def extend(self, cells: pd.Series, first_row: int) -> None:
        words = [from_text(tidy(str(word))) for word in cells.cat.categories]
        lookup = [self._codes.setdefault(word, len(self._codes)) if word else -1 for word in words]
        self._parts.append(np.array([*lookup, -1], dtype=np.int32)[cells.cat.codes.to_numpy()])

    def finish(self) -> Column:
        return Column(np.concatenate(self._parts), texts=tuple(self._codes))
