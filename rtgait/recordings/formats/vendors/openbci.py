"""OpenBCI GUI text. Its time stamps tell when samples reached the computer, so only the stated rate gives the time."""

import re
from dataclasses import replace

from rtgait.errors import require
from rtgait.recordings.counters import EARLIEST_STAMP
from rtgait.recordings.formats.cells import (
    cells,
    is_blank,
    is_comment,
    is_number,
    number,
    padded,
    separator_of,
    unpadded,
)
from rtgait.recordings.formats.clocks import bookkeeping, codes_as_events, stated_rate, timed
from rtgait.recordings.formats.rows import first_rows, read_rows
from rtgait.recordings.formats.textfile import TextFile
from rtgait.recordings.table import Table

_BOARD_CHANNELS = (16, 8, 4)


def recognises(text: TextFile) -> bool:
    return text.find("%OpenBCI") is not None


def _stated(text: TextFile, line: int) -> float:
    return number(text.head[line].partition("=")[2])


def _names_for(text: TextFile, row: list[str]) -> list[str]:
    """Versions before 5 name no columns: an index, the channels, the accelerometer or other inputs, and the time."""
    stamps = [not is_number(cell) or number(cell) > EARLIEST_STAMP for cell in row[1:]]
    inputs = stamps.index(True) if any(stamps) else len(stamps)
    count_line = text.find("%Number of channels")
    if count_line is None:
        channels = next((count for count in _BOARD_CHANNELS if count <= inputs), inputs)
    else:
        require(0 < _stated(text, count_line) <= inputs, f"{text.name}: has fewer columns than its header has channels")
        channels = int(_stated(text, count_line))
    names = ["Sample Index", *(f"EXG Channel {index}" for index in range(channels))]
    names += [f"Aux Channel {index}" for index in range(inputs - channels)]
    return names + ["Timestamp"] * (len(stamps) - inputs)


def read(text: TextFile) -> Table:
    rate_hz = stated_rate(text.name, _stated(text, text.line_of("%Sample Rate", "the sample rate")))
    above = range(text.line_of("%OpenBCI", "its title"), len(text.head))
    lines = (i for i in above if not is_comment(text.head[i].lstrip('"')) and not is_blank(text.head[i]))
    first = text.filled(next(lines, len(text.head)), 1)[0]
    separator = separator_of(text.head[first])
    names = unpadded(cells(text.head[first], separator))
    is_named = not any(map(is_number, names))
    rows = first_rows(text, (first + is_named, None), separator)
    row = max(map(unpadded, rows), key=len)
    names = names if is_named else _names_for(text, row)
    numeric = [
        is_number(cell) or "timestamp" not in name.casefold() for name, cell in zip(names, padded(row, len(names)))
    ]
    columns = read_rows(text, [(first + is_named, None)], separator, numeric)
    table = Table(text.name)
    for index, (name, column) in enumerate(zip(names, timed(columns, None, rate_hz))):
        # A plain table's names for the same columns still find them.
        column = replace(column, aliases=() if is_named else (f"ch{index + 1}",))
        if name.casefold().startswith("exg"):
            table.add(name, replace(column, unit="uV"))
        elif re.match("sample ?index|timestamp", name.casefold()):
            table.add(name, bookkeeping(column))
        else:
            table.add(name, replace(column, auxiliary=True))
        if name.casefold().startswith("marker") and column.texts is None:
            table.events += codes_as_events(column)
    return table
