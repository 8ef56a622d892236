"""Delsys Trigno Discover CSV: rows of sensors, channels and rates. Each column runs at its own rate."""

import re
from dataclasses import replace

from rtgait.errors import require
from rtgait.recordings.formats.cells import (
    carried_right,
    cells,
    is_blank,
    is_number,
    number,
    padded,
    separator_of,
    split_unit,
    unpadded,
)
from rtgait.recordings.formats.clocks import bookkeeping, clock_length, cut, filled_length, stated_rate, timed
from rtgait.recordings.formats.rows import first_rows, read_rows
from rtgait.recordings.formats.textfile import TextFile
from rtgait.recordings.recording import Event
from rtgait.recordings.table import Column, Table

_SERIAL_NUMBER = re.compile(r" ?\(\d+\)$")


def recognises(text: TextFile) -> bool:
    return text.find(r"Application:\W+Trigno Discover|Collection Length \(seconds\)") is not None


def _is_rate(cell: str) -> bool:
    return cell.endswith("Hz") and is_number(cell.removesuffix("Hz").strip())


def read(text: TextFile) -> Table:
    length_line = text.line_of("Collection Length", "the collection's length")
    separator = separator_of(text.head[length_line])
    header: list[list[str]] = []
    first = length_line + 1
    while first < len(text.head) and not any(map(is_number, cells(text.head[first], separator)[:2])):
        if not is_blank(text.head[first]):
            header.append(unpadded(cells(text.head[first], separator)))
        first += 1
    rates_at = next((at for at, row in enumerate(header) if any(map(_is_rate, row))), len(header))
    require(rates_at >= 2, f"{text.name}: its header lacks the sensors or their channels; export it again")
    names = header[rates_at - 1]
    rates = padded(header[rates_at] if rates_at < len(header) else [], len(names))
    sensors = carried_right(header[0], len(names))
    short = [_SERIAL_NUMBER.sub("", sensor) for sensor in sensors]
    sensors = short if len(set(short)) == len(set(sensors)) else sensors
    # Version 2 lists its markers to the right of the channels, under headings of their own.
    headings = header[-1][len(names) :]
    widest = max(len(unpadded(row)) for row in first_rows(text, (first, None), separator))
    beside = max(len(headings), widest - len(names)) if headings else 0
    columns = read_rows(text, [(first, None)], separator, [True] * len(names) + [False] * beside)
    table = Table(text.name)
    times = None
    for sensor, heading, rate, column in zip(sensors, names, rates, columns):
        channel, unit = split_unit(heading)
        name = f"{sensor} {channel}".strip()
        if channel.casefold().endswith("time series"):
            table.add(name, bookkeeping(column))
            times = table.numbers_of(column, name)[: clock_length(column.values)]
        elif heading:
            require(_is_rate(rate) or times is not None, f"{text.name}: states no rate for {name!r}; export it again")
            rate_hz = stated_rate(text.name, number(rate)) if _is_rate(rate) else None
            length = filled_length(column.values) if times is None else len(times)
            table.add(name, replace(timed([cut(column, length)], times, rate_hz)[0], unit=unit))
            times = None
    table.events = _markers(headings, columns[len(names) :])
    return table


def _markers(headings: list[str], columns: list[Column]) -> list[Event]:
    listed = {heading: dict(column.filled_cells()) for heading, column in reversed(list(zip(headings, columns)))}
    labels, names = listed.get("Label", {}), listed.get("Name", {})
    return [
        Event(number(time), labels.get(row) or names.get(row, "marker"))
        for row, time in listed.get("Time (s)", {}).items()
        if is_number(time)
    ]
