"""Working out from a plain table's first lines how it is laid out."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rtgait.errors import InputError, require
from rtgait.recordings.counters import counts_or_ticks
from rtgait.recordings.formats.cells import EMPTY, SPACES, cells, decimal_mark, is_comment, is_number, padded, unpadded
from rtgait.recordings.formats.header import Line, find_header
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.table import check_size
from rtgait.recordings.writing import from_text

_BODY_LINES = 60
_WHOLE_AND_FRACTION = re.compile(r"[-+(\u2212]?(?P<whole>\d{1,15}),(?P<fraction>\d+)(?P<exponent>[eE][-+]?\d+)?[-)]?")
_ZERO_PADDED = re.compile(r"0\d")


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
    short_names: list[str]
    """Where the names were joined from several rows: those of the main row."""
    above: list[Line]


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
    body = _body(filled)
    separator = _separator(body)
    if separator == "," and _is_one_column_of_decimals(name, filled, options):
        separator = ";"
    sample = [cells(line, separator) for line in body]
    width = Counter(map(len, sample)).most_common(1)[0][0]
    check_size(name, width, 0)
    columns = [[row[i] for row in sample if i < len(row) and row[i] not in EMPTY] for i in range(width)]
    numeric = [2 * sum(map(is_number, column)) > len(column) for column in columns]
    require(any(numeric), f"{name}: holds no column of plain numbers; save samples in rows, without units")

    def is_data(row: list[str]) -> bool:
        held = [cell for cell, number in zip(row, numeric) if number and cell not in EMPTY]
        return len(row) > numeric.index(True) and 2 * len(held) >= sum(numeric) and all(map(is_number, held))

    above: list[Line] = []
    for first_line, line in enumerate(lines):
        row = cells(line, separator)
        if not is_comment(line) and is_data(row):
            break
        if any(row):
            uncommented = cells(line.lstrip("#%/ "), separator)
            above.append((first_line, uncommented if is_comment(line) and len(uncommented) >= width else row))
    else:
        raise InputError(f"{name}: no row of numbers in its first {len(lines)} lines; remove what is above the data")
    while above and above[-1][0] == first_line - 1 and _is_mostly_missing(above[-1][1], width):
        first_line, _ = above.pop()
    needed = max(i for i, column in enumerate(columns) if column) + 1
    words = {cell for number, column in zip(numeric, columns) if not number for cell in column}
    header = find_header(name, above, needed, numeric, words)
    rows = [cells(line, separator) for line in lines[first_line:] if not is_comment(line)]
    names, width = header.names, _with_extra_cells(rows, max(width, len(header.names)))
    check_size(name, width, 0)
    if names:
        names = [from_text(cell) or f"unnamed{i + 1}" for i, cell in enumerate(padded(names, width))]
    # A column that is empty here may still hold numbers further down.
    numeric = [number or not column for number, column in zip(numeric, columns)] + [True] * (width - len(numeric))
    data = [cell for row in rows for cell, is_numeric in zip(row, numeric) if is_numeric]
    decimal = decimal_mark(name, [cell for cell in data if is_number(cell)], options)
    names = names or [f"ch{i + 1}" for i in range(width)]
    return Layout(
        separator, decimal, first_line, names, padded(header.units, width), numeric, header.short_names, above
    )


def _is_mostly_missing(row: list[str], width: int) -> bool:
    """Whether a row is data with few numbers or none, as before a camera has found its markers."""
    is_empty_header = set(row) <= {"", "-", "None"}
    return len(row) >= width and not is_empty_header and all(cell in EMPTY or is_number(cell) for cell in row)


def _is_one_column_of_decimals(name: str, lines: list[str], options: ReadOptions) -> bool:
    """Whether lines such as `87,42` each hold one number, and not two whole ones."""
    if options.decimal:
        return options.decimal == "comma" and all(line.count(",") <= 1 for line in lines[-_BODY_LINES:])
    if lines[0].strip(' "\r\n') == "sep=,":
        return False
    found = [match for line in lines if (match := _WHOLE_AND_FRACTION.fullmatch(line.strip()))]
    if not all(_WHOLE_AND_FRACTION.fullmatch(line.strip()) or is_number(line.strip()) for line in _body(lines)):
        return False
    if len(found) < len(lines) / 2 or counts_or_ticks(np.array([float(match["whole"]) for match in found])):
        return False
    fractions = [match["fraction"] for match in found]
    if any(match["exponent"] or match[0].startswith(("-0,", "(0,")) for match in found):
        return True
    is_restless = 2 * sum(one != other for one, other in pairwise(fractions)) > len(fractions)  # A label is not.
    if not is_restless or any(_ZERO_PADDED.match(match["whole"]) for match in found):
        return False
    if any(map(_ZERO_PADDED.match, fractions)):
        return True
    is_named = any(len(unpadded(cells(line, ","))) == 2 and line[0].isalpha() for line in lines[: -len(found)][-1:])
    require(
        is_named or max(map(len, fractions)) > 1,
        f"{name}: {found[0][0]!r} may be one number or two; pass --decimal comma for one, or --decimal point for two",
    )
    return False


def _body(lines: list[str]) -> list[str]:
    """Lines that are surely below the header."""
    return lines[len(lines) // 2 :][-_BODY_LINES:]


def _with_extra_cells(rows: list[list[str]], width: int) -> int:
    """The width of the rows to which a slower sensor adds its cells, if there are such.

    A stray separator also lengthens a row, but by one cell, and not in a rhythm.
    """
    longer = {index: len(unpadded(row)) for index, row in enumerate(rows) if len(unpadded(row)) > width}
    if len(longer) < 3 or len(set(longer.values())) > 1:
        return width
    widest = max(longer.values())
    are_numbers = all(is_number(cell) for index in longer for cell in rows[index][width:widest])
    return widest if are_numbers and (widest > width + 1 or np.ptp(np.diff(list(longer))) <= 1) else width
