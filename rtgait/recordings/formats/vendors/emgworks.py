"""Delsys EMGworks CSV: a line that describes each channel, then pairs of `X[s]` and a channel, each at its own rate."""

import re
from dataclasses import dataclass, replace

import numpy as np

from rtgait.recordings.formats.cells import cells, number, separator_of, split_unit, unpadded
from rtgait.recordings.formats.clocks import bookkeeping, clock_length, cut, filled_length, stated_rate, timed
from rtgait.recordings.formats.rows import read_rows
from rtgait.recordings.formats.textfile import TextFile
from rtgait.recordings.table import Column, Table

_CLOCK = r"X ?[\[(]s[\])]"
_DESCRIPTION = re.compile(
    r"Label: (?P<name>.{1,200}?) Sampling frequency: (?P<rate>\S+) Number of points: (?P<points>\d+)"
    r"(?:.{0,60}? Unit: (?P<unit>.{0,20}?) ?Domain Unit)?"
)
_LONGEST_HEADER_LINES = 1000


@dataclass(frozen=True)
class _Channel:
    """What the header says of a channel."""

    rate_hz: float
    points: int
    unit: str


def recognises(text: TextFile) -> bool:
    return text.find(_CLOCK, _LONGEST_HEADER_LINES) is not None


def read(text: TextFile) -> Table:
    names_line = text.line_of(_CLOCK, "the row of names")
    separator = separator_of(text.head[names_line])
    names = unpadded(cells(text.head[names_line], separator))
    described = {
        found["name"]: _Channel(
            stated_rate(text.name, number(found["rate"])), int(found["points"]), found["unit"] or ""
        )
        for line in text.head[: names_line + 1]
        for found in _DESCRIPTION.finditer(line)
    }
    is_label = [name.casefold() in ("label", (text.options.label or "").casefold()) for name in names]
    columns = read_rows(text, [(names_line + 1, None)], separator, [not each for each in is_label])
    table = Table(text.name)
    times = np.zeros(0)
    for name, column in zip(names, columns):
        if re.match(_CLOCK, name, re.IGNORECASE):
            table.add(name, bookkeeping(column))
            times = table.numbers_of(column, name)[: clock_length(column.values)]
            continue
        if found := _DESCRIPTION.match(name):  # Some versions put the whole description in the row of names.
            name = found["name"]
        channel = described.get(name) or described.get(split_unit(name)[0])
        unit = channel.unit if channel else split_unit(name)[1]
        table.add(name, replace(_with_clock(column, times, channel), unit=unit))
    return table


def _with_clock(column: Column, times: np.ndarray, channel: _Channel | None) -> Column:
    padding = np.nan_to_num(column.values) == 0
    if channel and channel.points < len(times) and padding[channel.points :].all():
        # The time column on its left belongs to a faster channel.
        return replace(cut(column, channel.points), rate_hz=channel.rate_hz, start_s=float(times[0]))
    if column.texts is None and not padding[len(times) :].all():
        length = filled_length(column.values)
        if channel:  # It belongs to a slower one.
            return replace(cut(column, length), rate_hz=channel.rate_hz)
        times = np.concatenate([times, np.full(length - len(times), np.nan)])
    return timed([cut(column, len(times))], times, channel.rate_hz if channel else None)[0]
