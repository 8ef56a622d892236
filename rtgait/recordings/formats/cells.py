"""The cells of one line of text, and the numbers in them."""

import csv
import re

from rtgait.errors import require
from rtgait.recordings.names import tidy
from rtgait.recordings.options import ReadOptions

EMPTY = ("", "nan", "NaN", "NAN", "-nan", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "-")
SPACES = " "
_UNSIGNED = r"(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[eE][+\-\u2212]?\d+)?"
MINUS = "[-\u2212\u2013]"
ACCOUNTING_NEGATIVE = rf"^(?:\(({_UNSIGNED})\)|({_UNSIGNED}){MINUS})$"
"""A spreadsheet may write -0.5 as (0.5) or 0.5-."""
_NUMBER = re.compile(rf"(?:\+|{MINUS})?(?:{_UNSIGNED}|[iI]nf)|{ACCOUNTING_NEGATIVE}")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]{3,9}[!?]|#N/A")
_LEADING_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")


def is_spreadsheet_error(text: str) -> bool:
    return _SPREADSHEET_ERROR.match(text) is not None


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//")) and not is_spreadsheet_error(line.lstrip())


def is_blank(line: str) -> bool:
    """Whether a line holds nothing but the separators with which a spreadsheet pads it."""
    return not line.strip(' \t\r\n,;|"')


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def number(cell: str) -> float:
    """The number with which a header's cell begins, such as `0,5 ms`, or NaN."""
    found = _LEADING_NUMBER.match(cell.strip())
    return float(found[0].replace(",", ".")) if found else float("nan")


def separator_of(line: str) -> str:
    """The separator of a line of names or keys."""
    unquoted = re.sub(r'"[^"]*"', "", line)
    commonest = max("\t;|,", key=unquoted.count)
    return commonest if commonest in unquoted else SPACES


def cells(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line = line.strip().replace("\t", " ")
    return [tidy(cell) for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def unpadded(row: list[str]) -> list[str]:
    """A row without the empty cells at its end."""
    filled = [index for index, cell in enumerate(row) if cell]
    return row[: filled[-1] + 1] if filled else []


def padded(row: list[str], width: int) -> list[str]:
    return [*row, *[""] * width][:width]


def carried_right(row: list[str], width: int) -> list[str]:
    """A row of headings that each span several columns, with the heading in every one."""
    spread, heading = [], ""
    for cell in padded(row, width):
        heading = cell or heading
        spread.append(heading)
    return spread


def split_unit(name: str) -> tuple[str, str]:
    """The name and the unit in a heading such as `EMG 1 (mV)`."""
    found = re.fullmatch(r"(.*\S) *[(\[]([^()\[\]]*)[)\]]", name)
    return (found[1], found[2]) if found else (name, "")


def decimal_mark(name: str, numbers: list[str], options: ReadOptions) -> str:
    if options.decimal:
        return "," if options.decimal == "comma" else "."
    comma = next((cell for cell in numbers if "," in cell), None)
    point = next((cell for cell in numbers if "." in cell), None)
    require(
        not (comma and point),
        f"{name}: has both {comma!r} and {point!r}; save it without thousands separators, or pass --decimal",
    )
    return "," if comma else "."
