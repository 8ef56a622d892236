"""Biopac AcqKnowledge text: the interval, then a line for each channel's name and one for its unit."""

from dataclasses import replace

from rtgait.errors import require
from rtgait.recordings.formats.cells import cells, is_number, number, separator_of, unpadded
from rtgait.recordings.formats.clocks import bookkeeping, rate_of, timed
from rtgait.recordings.formats.rows import first_rows, read_rows
from rtgait.recordings.formats.textfile import TextFile
from rtgait.recordings.table import Table

_INTERVAL = r"\d[\d.,]* m?sec/sample"


def recognises(text: TextFile) -> bool:
    return text.find(_INTERVAL) is not None


def read(text: TextFile) -> Table:
    interval = text.head[text.line_of(_INTERVAL, "the interval")].strip('" ')
    rate_hz = rate_of(text.name, number(interval) * (1e-3 if "msec" in interval else 1))
    count_line = text.line_of(r"\d{1,3} channels?", "the number of channels")
    count = int(number(text.head[count_line].strip('" ')))
    described = [line.strip(' \t\r\n,;"') for line in text.head[count_line + 1 :][: 2 * count]]
    first, second = text.filled(count_line + 1 + 2 * count, 2)
    separator = separator_of(text.head[first])
    lengths: list[float] = []
    if not any(map(is_number, cells(text.head[first], separator))):  # CH1, CH2, and under them each one's samples.
        lengths = [number(cell) for cell in cells(text.head[second], separator) if cell]
        require(len(lengths) == count, f"{text.name}: line {second + 1} should count each channel's samples")
        first = second + 1
    width = len(unpadded(first_rows(text, (first, None), separator)[0]))
    require(width in (count, count + 1), f"{text.name}: names {count} channels but has {width} columns")
    require(len(set(lengths)) < 2, f"{text.name}: its channels differ in rate; read the .acq file instead")
    columns = read_rows(text, [(first, None)], separator, [True] * width)
    table = Table(text.name)
    if width > count:
        table.add("time", bookkeeping(columns.pop(0)))
    for name, unit, column in zip(described[::2], described[1::2], timed(columns, None, rate_hz)):
        table.add(name, replace(column, unit=unit))
    if lengths and len(columns[0].values) != lengths[0]:
        table.notice(f"has {len(columns[0].values)} rows where its header counts {lengths[0]:.0f}")
    return table
