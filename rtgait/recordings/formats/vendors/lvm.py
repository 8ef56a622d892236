"""LabVIEW Measurement files: a header for the file, then segments that may each have a header of their own."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from rtgait.errors import require
from rtgait.recordings.formats.cells import cells, is_blank, number, padded, separator_of, unpadded
from rtgait.recordings.formats.clocks import bookkeeping, comments_as_events, rate_of, timed
from rtgait.recordings.formats.rows import read_rows
from rtgait.recordings.formats.textfile import TextFile
from rtgait.recordings.table import Column, Table

_CLOCK = "X_Value"
_HEADER_LINE = re.compile(r'[ "]*[A-Za-z*]')
_DELTA_X_DECIMALS = 6
"""LabVIEW prints most intervals with six decimals: 0.000488 for 2,048 Hz."""


@dataclass
class _Segment:
    """The rows of one write, or of all that follow one header."""

    keys: dict[str, list[str]] = field(default_factory=dict)
    """The cells of each line of its header, by their column."""
    start: int = 0
    stop: int = 0
    rows: int = 0

    def value(self, key: str, column: int) -> str:
        """A channel's entry. The first channel's is in column 1, under its name."""
        return padded(self.keys.get(key, []), column + 1)[column]

    def time_of_day_s(self) -> float:
        hours, minutes, seconds = map(number, padded(self.value("Time", 1).split(":"), 3))
        return 3600 * hours + 60 * minutes + seconds

    def continues(self, before: "_Segment") -> bool:
        if any(self.keys.get(key) != before.keys.get(key) for key in (_CLOCK, "Delta_X")):
            return False
        interval_s = number(self.value("Delta_X", 1))
        by_offset_s = number(self.value("X0", 1)) - number(before.value("X0", 1))
        later_s = by_offset_s or self.time_of_day_s() - before.time_of_day_s()
        rounding_s = before.rows * 0.5 * 10**-_DELTA_X_DECIMALS if _is_rounded(interval_s) else 0.0
        return abs(later_s - before.rows * interval_s) <= 0.5 * interval_s + rounding_s


def recognises(text: TextFile) -> bool:
    return text.find("LabVIEW Measurement") is not None


def _is_rounded(interval_s: float) -> bool:
    return interval_s > 0 and interval_s == round(interval_s, _DELTA_X_DECIMALS) and round(1 / interval_s, 3) % 1 != 0


def _segments(text: TextFile, separator: str) -> list[_Segment]:
    segments = [_Segment()]
    for index, line in text.lines():
        if _HEADER_LINE.match(line):
            if segments[-1].rows:
                segments.append(_Segment(keys={_CLOCK: segments[-1].keys[_CLOCK]}))
            row = unpadded(cells(line, separator)) or [""]
            segments[-1].keys[row[0]] = row
            segments[-1].start = index + 1
        elif _CLOCK in segments[-1].keys and not is_blank(line):
            segments[-1].rows += 1
            segments[-1].stop = index + 1
    for segment in segments[1:]:
        cause = f"line {segment.start} is no row of numbers, and begins no whole header"
        require("Delta_X" in segment.keys, f"{text.name}: {cause}; correct or remove that line")
    return [segment for segment in segments if segment.rows]


def _blocks(segments: list[_Segment]) -> list[list[_Segment]]:
    """The segments, joined where one goes on from the one before."""
    blocks: list[list[_Segment]] = []
    for segment in segments:
        # Single points that software timed state an interval of 1 s. Their own times tell the rate.
        is_point = bool(blocks) and segment.rows == blocks[-1][-1].rows == 1
        if is_point or (blocks and segment.continues(blocks[-1][-1])):
            blocks[-1].append(segment)
        else:
            blocks.append([segment])
    return blocks


def read(text: TextFile) -> Table:
    separator = separator_of(text.head[text.line_of(_CLOCK, "the row of names")])
    table = Table(text.name)
    blocks = _blocks(_segments(text, separator))
    block = blocks[table.choose_block([sum(each.rows for each in block) for block in blocks], text.options.block)]
    header = block[0]
    names = header.keys[_CLOCK]
    dimension = header.value("X_Dimension", 1) or "Time"
    require(dimension == "Time", f"{text.name}: its rows step in {dimension!r:.40}, not in time; save the waveform")
    numeric = [name != "Comment" for name in names]
    columns = read_rows(text, [(each.start, each.stop) for each in block], separator, numeric)
    clock_index = 0
    for index, (name, column) in enumerate(zip(names, columns)):
        if name == _CLOCK:
            clock_index = index
            table.add(name, bookkeeping(column))
        elif name == "Comment":
            table.events += comments_as_events(_with_clock(table, block, columns[0], column, 1, 1))
        else:
            column = _with_clock(table, block, columns[clock_index], column, index, clock_index + 1)
            table.add(name or f"ch{index}", replace(column, unit=header.value("Y_Unit_Label", index)))
    return table


def _with_clock(table: Table, block: list[_Segment], clock: Column, column: Column, index: int, owner: int) -> Column:
    """The column at `index`, timed. `clock` holds the times of the channel at `owner`, or nothing."""
    header = block[0]
    if header.value("Samples", index) == "0" or not header.value("Delta_X", index):
        index = owner  # An empty channel has no clock of its own.
    interval_s = number(header.value("Delta_X", index))
    rate_hz = rate_of(table.name, interval_s)
    times = table.numbers_of(clock, _CLOCK)
    is_text = column.texts is not None
    if np.isfinite(times).any() and header.value("Delta_X", index) == header.value("Delta_X", owner):
        # A slower channel leaves rows empty at the end of each write.
        rows = np.isfinite(times) | (column.values >= 0 if is_text else np.isfinite(column.values))
        if len(block) > 1 and (np.diff(times[rows]) < 0).any() and header.rows > 1:
            return replace(_only(column, rows), rate_hz=rate_hz)  # Time starts again in each write.
        return timed([_only(column, rows)], times[rows], None if _is_rounded(interval_s) else rate_hz)[0]
    fastest_s = min(number(cell) for cell in header.keys["Delta_X"][1:] if cell)
    if interval_s > fastest_s and not is_text:
        column = _only(column, np.isfinite(column.values))
    if _is_rounded(interval_s):
        table.notice(f"its rate, {rate_hz:.6g} Hz, comes from a rounded interval; --rate HZ gives the exact one")
    return replace(column, rate_hz=rate_hz, start_s=float(np.nan_to_num(number(header.value("X0", index)))))


def _only(column: Column, rows: np.ndarray) -> Column:
    if rows.all() or column.not_a_number or column.lines is None:
        return column
    return replace(column, values=column.values[rows], lines=column.lines[rows])
