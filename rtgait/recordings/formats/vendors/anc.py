"""Motion Analysis ANC: rows of names, rates and ranges above the time and the converter's counts."""

from dataclasses import replace

from rtgait.recordings.formats.cells import cells, number, padded, separator_of, unpadded
from rtgait.recordings.formats.clocks import bookkeeping, stated_rate, timed
from rtgait.recordings.formats.rows import read_rows
from rtgait.recordings.formats.textfile import TextFile
from rtgait.recordings.table import Table


def recognises(text: TextFile) -> bool:
    return text.find(r"File_Type:\W+Analog R/C ASCII") is not None


def read(text: TextFile) -> Table:
    names_line = text.line_of(r"Name\b", "the row of names")
    separator = separator_of(text.head[names_line])
    names = unpadded(cells(text.head[names_line], separator))[1:]
    rates = unpadded(cells(text.head[text.line_of(r"Rate\b", "the row of rates")], separator))[1:]
    names = padded(names, max(len(names), len(rates)))  # An input may have no name.
    keys = [cell for line in text.head[:names_line] for cell in cells(line, separator)]
    rate = keys[keys.index("PreciseRate:") + 1] if "PreciseRate:" in keys else max(rates, key=number)
    first = text.line_of(r"Range\b", "the row of ranges") + 1
    clock, *columns = read_rows(text, [(first, None)], separator, [True] * (1 + len(names)))
    table = Table(text.name)
    table.add("time", bookkeeping(clock))
    for name, column in zip(names, timed(columns, table.numbers("time"), stated_rate(text.name, number(rate)))):
        table.add(name, replace(column, unit="counts"))
    return table
