"""What the lines above a plain table's rows say: the columns' names and units, and the rate.

Names come from the row of names, or from a line for each column such as `Channel 1: 'TA'`. Where they repeat, a row
next to them is joined on, as in `left acc_x`. Without a time column or a stated rate, a clock with a known unit gives
the rate, such as `Timestamp_Unix` or Xsens's `SampleTimeFine`.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from rtgait.errors import InputError
from rtgait.recordings.formats.cells import EMPTY, carried_right, is_number, is_spreadsheet_error, padded, unpadded
from rtgait.recordings.names import fold
from rtgait.recordings.timebase import is_time

Line = tuple[int, list[str]]
"""A line's index in the file, and its cells."""

_NO_UNIT = r"no ?units?|unitless|-"
_SIMPLE_UNIT = (
    r"[mkuμnc]?(s|v|n|a|g|m|t|hz|pa|w|ohms?)|n[ .*·-]?m?m|(m|milli|micro)?(secs?|seconds?|volts?)|min|deg(rees?)?"
    r"( ?c(elsius)?)?|°c?|rad(ians?)?|dps|gauss|newtons?|met(er|re)s?"
    r"|(m|rad|deg)[ .·]s\^?-[12]|kgf?|lb[fs]?|psi|adc|pixels?|px|mmhg|bpm|counts|bits|lsb|local flux|%( ?(bw|mvc))?"
)
_UNIT = re.compile(
    rf"[(\[].*[)\]]|({_SIMPLE_UNIT})( ?/ ?\(?({_SIMPLE_UNIT})(\^?2|/s)?\)?)?\*?|a\.?u\.?|units?|{_NO_UNIT}|"
)
_SPOILT_NUMBER = re.compile(r"\d|^#")
"""A number with something around it, or a spreadsheet's error."""
_NO_NAME = re.compile(r'"?sep=.?"?|\W*|.*\w: .*')
"""What may stand above a single column without being its name."""
_COLUMN_LINE = re.compile(
    r"\W*(?:channel|column) ?\d+ ?[:=] *(?:'(.*?)'|([^,;(\[]+))|([^:(]+).*: \d+ values", re.IGNORECASE
)
_UNIT_IN_LINE = re.compile(r"units?[:=] *([^\s,;]+)", re.IGNORECASE)

_STATED = (
    r"[\s:=]*(?:[(\[]? ?(?:in )?(?P<unit_before>{0})[)\]]?)?[\s:=]*"
    r"(?P<number>\d[\d.,]*(?: 000)?(?:e-?\d+)?) ?(?P<unit>{0})?"
)
"""A number after its key, with a unit before or after it: ` (Hz): 1000` or `: 1 kHz`."""
_HZ, _SECONDS = _STATED.format("k?hz|k?sps|k?s/s"), _STATED.format(r"[muμ]?s(?:ec|econds)?\b")
_RATE_LINES = (
    re.compile(
        rf"(?:(?:sampl(?:e|ing)|update|output|acquisition|data|scan) ?(?:rate|frequency|freq\.?)|\bfs|\bsrate){_HZ}"
    ),
    re.compile(rf"(?:sampled|recorded|acquired) at(?=.*hz){_HZ}"),
    re.compile(rf"^\W*(?=[\d., ]+samples ?(?:/|per) ?s){_HZ}"),
    re.compile(rf"(?:sampl(?:e|ing) ?(?:interval|period)){_SECONDS}"),
    re.compile(rf"^\W*(?:(?:frame ?)?rate|frequency|abtastrate){_HZ}\W*$"),
)
"""The ways to state a rate, the surest first."""
_SCALES = {"k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6}
_LONGEST_RATE_LINE = 200


@dataclass(frozen=True)
class Header:
    """The columns' names and units, each of which is empty where the file gives none."""

    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    short_names: list[str] = field(default_factory=list)
    """Where names were joined from several rows: those of the main row."""


def _is_unit(cell: str) -> bool:
    return _UNIT.fullmatch(fold(cell)) is not None


def _is_units(row: list[str]) -> bool:
    """Whether a row holds units, of which some may be unknown here. One letter may as well be a name."""
    filled = [cell for cell in row if cell]
    plain = sum(_is_unit(cell) and len(cell) > 1 for cell in filled)
    return all(map(_is_unit, filled)) or (plain >= 2 and 3 * plain >= len(filled))


def _is_spoilt_row(row: list[str], numeric: list[bool], words: set[str]) -> bool:
    """Whether a row under the names is a first row of data with a bad number, rather than a row of units."""
    numbers = [cell for cell, number in zip(row, numeric) if number]
    texts = [cell for cell, number in zip(row, numeric) if not number and not _is_unit(cell)]
    if all(map(_is_unit, numbers)) and not set(numbers) <= set(EMPTY):
        return False
    if any(map(is_number, numbers)) or words.intersection(texts):
        return True
    return bool(texts) and all(cell in EMPTY or _SPOILT_NUMBER.search(cell) for cell in numbers)


def _holds_samples(row: list[str]) -> bool:
    """Whether a row that might be the names is rather one of data with a bad number. Numbers as names count up."""
    filled = [cell for cell in row if cell]
    numbers = [cell for cell in filled if is_number(cell)]
    if len(filled) == 1:
        return is_spreadsheet_error(filled[0])
    count_up = all(map(str.isdigit, numbers)) and all(int(one) < int(other) for one, other in pairwise(numbers))
    return 2 * len(numbers) >= len(filled) > 0 and not count_up and not any(map(is_time, filled))


def _spoilt(name: str, line: Line, numeric: list[bool]) -> InputError:
    bad = next((cell for cell, number in zip(line[1], numeric) if number and cell and not is_number(cell)), "")
    return InputError(f"{name}: line {line[0] + 1}: {bad!r:.40} is not a number; correct or remove that line")


def find_header(name: str, above: list[Line], width: int, numeric: list[bool], words: set[str]) -> Header:
    """`numeric` tells which columns hold numbers, and `words` are the cells of the others."""
    above = [(line, row) for line, row in above if not _rates_in(row, ".") or any(map(is_time, row))]
    if above and len(unpadded(above[-1][1])) >= width and _holds_samples(above[-1][1]):
        raise _spoilt(name, above[-1], numeric)
    if listed := _listed_columns(above, width):
        return listed
    if width == 1:
        above = [(line, row) for line, row in above if not _NO_NAME.fullmatch(row[0])]
    main = _row_of_names(name, above, width)
    if main is None:
        return Header()
    units: list[str] = []
    names, lower = above[main][1], []
    for line, row in above[main + 1 :]:
        if len(row) >= width and _is_spoilt_row(row, numeric, words):
            raise _spoilt(name, (line, row), numeric)
        if width > 1 and len(unpadded(row)) == 1 and is_time(row[0]) and not _is_unit(row[0]):
            names = [row[0], *names[1:]]  # pandas gives the index's name a row of its own.
        elif len(row) > 1 or width == 1:
            units = row if _is_units(row) or not _is_units(units or ["name"]) else units
            lower += [] if _is_units(row) else [row]
    upper = [row for index, (line, row) in enumerate(above[:main]) if above[main][0] - line == main - index]
    joined = _joined(upper, names, lower, width)
    units = [] if joined and not _is_units(units) else ["" if re.fullmatch(_NO_UNIT, fold(u)) else u for u in units]
    return Header(joined, units, names) if joined else Header(names, units)


def _row_of_names(name: str, above: list[Line], width: int) -> int | None:
    rows = [row for _, row in above]
    timed = [i for i, row in enumerate(rows) if len(row) > 1 and any(is_time(c) and not _is_unit(c) for c in row)]
    full = [i for i, row in enumerate(rows) if len(row) >= width]
    wide = [i for i in full if 2 * sum(map(bool, rows[i])) > width]
    named = [i for i in wide if not _is_units(rows[i])]
    # A row of names with many blanks still reaches further right than a title and its value do.
    gappy = [i for i in full if len(unpadded(rows[i])) > 2 or (i in timed and i == len(rows) - 1)]
    if candidates := [i for i in timed if i in wide] or named or wide or [i for i in gappy if i == len(rows) - 1]:
        return candidates[-1]
    if timed and len(rows[timed[-1]]) < width:
        raise InputError(
            f"{name}: line {above[timed[-1]][0] + 1} names {len(rows[timed[-1]])} columns but the rows have {width}; "
            "if the numbers have decimal commas, save the file with semicolons between columns"
        )
    return timed[-1] if timed else None


def _joined(upper: list[list[str]], names: list[str], lower: list[list[str]], width: int) -> list[str]:
    """Names that repeat or are blank, joined with those rows next to them that tell them apart, such as the side."""
    width = max(width, len(unpadded(names)))
    names = padded(names, width)
    is_own = [is_time(name) or fold(name) in ("label", "labels") for name in names]

    def join(rows: list[list[str]]) -> list[str]:
        spread = [*(carried_right(row, width) for row in rows[:-1]), padded(rows[-1], width)]
        return [name if own else " ".join(filter(None, parts)) for name, own, *parts in zip(names, is_own, *spread)]

    def unclear(rows: list[list[str]]) -> int:
        counts = Counter(name for name, own in zip(join(rows), is_own) if not own)
        return sum(count - bool(name) for name, count in counts.items())

    rows = [names]
    for row in lower:
        rows = min(rows, [*rows, row], key=unclear)
    for row in reversed(upper):
        if (
            len(unpadded(row)) > 1
            and not _is_units(row)
            and len(set(filter(None, rows[-1]))) < sum(map(bool, rows[-1]))
        ):
            rows = min(rows, [row, *rows], key=unclear)
    return join(rows) if len(rows) > 1 else []


def _listed_columns(above: list[Line], width: int) -> Header | None:
    """Names from a line for each column, such as `Channel 3: 'TA', 381 values, engineering units: mV`."""
    lines = [", ".join(unpadded(row)) for _, row in above]
    found = [match for line in lines if len(line) < _LONGEST_RATE_LINE and (match := _COLUMN_LINE.match(line))]
    if len(found) != width:
        return None
    if any(len(unpadded(row)) >= width for _, row in above[lines.index(found[-1].string) + 1 :]):
        return None  # A row of names follows.
    units = [unit[1].rstrip(".") if (unit := _UNIT_IN_LINE.search(match.string)) else "" for match in found]
    return Header([(match[1] or match[2] or match[3] or "").strip() for match in found], units)


def _rates_in(row: list[str], decimal: str) -> dict[int, float]:
    """The rate that a line states, by the index of the way in which it does."""
    line = fold(" ".join(row))
    rates = {}
    for way, pattern in enumerate(_RATE_LINES):
        if len(line) > _LONGEST_RATE_LINE or not (found := pattern.search(line)):
            continue
        digits, unit = found["number"].rstrip(".,").replace(" ", ""), found["unit"] or found["unit_before"] or ""
        thousands_mark = "[.]" if decimal == "," else ","
        is_grouped = unit in ("", "hz") and re.fullmatch(rf"[1-9]\d?{thousands_mark}\d{{3}}", digits)
        digits = re.sub("[.,]", "", digits) if is_grouped else digits.replace(",", ".")
        further = set(re.split(r"[^\d.,\s]", line[found.end() :])[0].split())  # A rate for each column.
        if is_number(digits) and float(digits) > 0 and further <= {found["number"], ".", ","}:
            value = float(digits) * _SCALES.get(unit[:1], 1.0)
            if "interval" not in pattern.pattern:
                rates[way] = value
            elif unit:
                rates[way] = 1 / value
    return rates


def rate_above(above: list[Line], decimal: str) -> tuple[float, int | None] | None:
    """The rate in a line such as `# Sampling rate (Hz): 1000`, and that line's index if it may be another rate."""
    stated = [(way, line, hz) for line, row in above for way, hz in _rates_in(row, decimal).items()]
    if not stated:
        return None
    surest, line, rate_hz = min(stated)
    if any(way == surest and hz != rate_hz for way, _, hz in stated):
        return None
    return rate_hz, line if surest == len(_RATE_LINES) - 1 else None
