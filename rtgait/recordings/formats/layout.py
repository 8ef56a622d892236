"""Working out from a plain table's first lines how it is laid out."""

import re
from collections import Counter
from dataclasses import dataclass

from rtgait.errors import InputError, require
from rtgait.recordings.formats.cells import EMPTY, SPACES, cells, decimal_mark, is_comment, is_number
from rtgait.recordings.names import fold
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.table import check_size
from rtgait.recordings.timebase import is_time
from rtgait.recordings.writing import from_text

_UNIT = re.compile(r"[(\[].*[)\]]|[mkuμ]?(s|v|n|a|g|m|hz)|secs?|seconds?|volts?|deg(rees)?|°|rad|%|a\.?u\.?|-|units?|")
_SPOILT_NUMBER = re.compile(r"\d|^#")
"""A number with something around it, or a spreadsheet's error."""


@dataclass(frozen=True)
class Layout:
    """Where the data of a plain table begin, and what its columns are."""

    separator: str
    decimal: str
    first_line: int
    """The number of lines before the data."""
    names: list[str]
    units: list[str]
    numeric: list[bool]


def _separator(lines: list[str]) -> str:
    """The separator that leaves most of the text in cells that are numbers."""

    def score(separator: str) -> tuple[float, bool]:
        rows = [cells(line, separator) for line in lines]
        covered = sum(len(cell) + 1 for row in rows for cell in row if is_number(cell))
        return covered, max(map(len, rows)) > 1

    return max(("\t", ";", "|", ",", SPACES), key=score)


def find_layout(name: str, lines: list[str], options: ReadOptions) -> Layout:
    filled = [line for line in lines if line.strip(" \t\r\n,;") and not is_comment(line)]
    require(filled, f"{name}: holds no rows; check that it was saved")
    body = filled[len(filled) // 2 :][-60:]
    separator = _separator(body)
    if separator == "," and all(line.count(",") <= 1 for line in body) and options.decimal == "comma":
        separator = ";"  # A single column of decimal commas.
    sample = [cells(line, separator) for line in body]
    width = Counter(map(len, sample)).most_common(1)[0][0]
    check_size(name, width, 0)
    columns = [[row[i] for row in sample if i < len(row) and row[i] not in EMPTY] for i in range(width)]
    numeric = [2 * sum(map(is_number, column)) > len(column) for column in columns]
    require(any(numeric), f"{name}: holds no column of plain numbers; save samples in rows, without units")

    def is_data(row: list[str]) -> bool:
        held = [cell for cell, number in zip(row, numeric) if number and cell not in EMPTY]
        return len(row) > numeric.index(True) and 2 * len(held) >= sum(numeric) and all(map(is_number, held))

    above: list[tuple[int, list[str]]] = []
    for first_line, line in enumerate(lines):
        row = cells(line, separator)
        if not is_comment(line) and is_data(row):
            break
        if any(row):
            uncommented = cells(line.lstrip("#%/ "), separator)
            above.append((first_line, uncommented if is_comment(line) and len(uncommented) >= width else row))
    else:
        raise InputError(f"{name}: no row of numbers in its first {len(lines)} lines; remove what is above the data")
    needed = max(i for i, column in enumerate(columns) if column) + 1
    words = {cell for number, column in zip(numeric, columns) if not number for cell in column}
    names, units = _header(name, above, needed, numeric, words)
    width = max(width, len(names))
    if names:
        names = [from_text(cell) or f"unnamed{i + 1}" for i, cell in enumerate(names + [""] * (width - len(names)))]
    # A column that is empty here may still hold numbers further down.
    numeric = [number or not column for number, column in zip(numeric, columns)] + [True] * (width - len(numeric))
    data = [cell for line in lines[first_line:][:2000] for cell, n in zip(cells(line, separator), numeric) if n]
    decimal = decimal_mark(name, [cell for cell in data if is_number(cell)], options)
    names = names or [f"ch{i + 1}" for i in range(width)]
    return Layout(separator, decimal, first_line, names, (units + [""] * width)[:width], numeric)


def _is_spoilt_row(row: list[str], numeric: list[bool], words: set[str]) -> bool:
    """Whether a row under the names is a first row of data with a bad number, rather than a row of units."""
    numbers = [cell for cell, number in zip(row, numeric) if number]
    texts = [cell for cell, number in zip(row, numeric) if not number and not _UNIT.fullmatch(fold(cell))]
    if any(map(is_number, numbers)) or words.intersection(texts):
        return True
    return bool(texts) and all(cell in EMPTY or _SPOILT_NUMBER.search(cell) for cell in numbers)


def _header(
    name: str, above: list[tuple[int, list[str]]], width: int, numeric: list[bool], words: set[str]
) -> tuple[list[str], list[str]]:
    """The row of names and the row of units among the lines above the data."""
    timed = [
        i
        for i, (_, row) in enumerate(above)
        if len(row) > 1 and any(is_time(cell) and not _UNIT.fullmatch(fold(cell)) for cell in row)
    ]
    wide = [i for i, (_, row) in enumerate(above) if len(row) >= width and 2 * sum(map(bool, row)) > width]
    named = [i for i in wide if not all(_UNIT.fullmatch(fold(cell)) for cell in above[i][1])]
    candidates = [i for i in timed if i in wide] or named or wide
    if not candidates:
        if timed:
            line, row = above[timed[-1]]
            raise InputError(
                f"{name}: line {line + 1} names {len(row)} columns but the rows have {width}; "
                "if the numbers have decimal commas, save the file with semicolons between columns"
            )
        return [], []
    units: list[str] = []
    for line, row in above[candidates[-1] + 1 :]:
        if len(row) >= width and _is_spoilt_row(row, numeric, words):
            bad = next((cell for cell, number in zip(row, numeric) if number and not is_number(cell)), "")
            raise InputError(f"{name}: line {line + 1}: {bad!r:.40} is not a number; correct or remove that line")
        if len(row) > 1 or width == 1:
            units = row
    return above[candidates[-1]][1], units
