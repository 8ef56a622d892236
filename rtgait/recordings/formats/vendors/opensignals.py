"""OpenSignals text, from BITalino and biosignalsplux: a line of JSON describes each device's columns."""

import json
import re
from dataclasses import replace

from rtgait.errors import require
from rtgait.recordings.formats.cells import cells, separator_of
from rtgait.recordings.formats.clocks import bookkeeping, counted, stated_rate
from rtgait.recordings.formats.rows import read_rows
from rtgait.recordings.formats.textfile import TextFile
from rtgait.recordings.table import Table

_DIGITAL = re.compile(r"[IO]\d|D[IO]\d*")


def recognises(text: TextFile) -> bool:
    return text.find("# ?OpenSignals") is not None


def read(text: TextFile) -> Table:
    [first] = text.filled(text.line_of("# ?EndOfHeader", "its last line") + 1, 1)
    separator = separator_of(text.head[first])
    described = text.head[text.line_of(r"# ?\{", "the description of the devices")].strip()
    if described.startswith('"'):  # A spreadsheet has quoted it.
        described = cells(described, separator)[0]
    by_address = json.loads(described[described.index("{") : described.rindex("}") + 1])
    devices = sorted(by_address.items(), key=lambda each: each[1].get("position", 0))
    width = sum(len(device["column"]) for _, device in devices)
    require(width, f"{text.name}: its header describes no column; export it again")
    remaining = read_rows(text, [(first, None)], separator, [True] * width)
    table = Table(text.name)
    for address, device in devices:
        names = device["column"]
        columns, remaining = remaining[: len(names)], remaining[len(names) :]
        rate_hz = stated_rate(text.name, float(device["sampling rate"]))
        columns = counted(table, columns, table.numbers_of(columns[0], names[0]), rate_hz)
        prefix = f"{device.get('device name') or address} " if len(devices) > 1 else ""
        for name, column in zip(names, columns):
            # A plain table's names for the same columns still find them, unless the device uses such names itself.
            if not any(re.fullmatch(r"CH\d+", each) for each in names):
                column = replace(column, aliases=(f"ch{len(table.columns) + 1}",))
            if name == "nSeq":
                column = bookkeeping(column)
            elif _DIGITAL.fullmatch(name):
                column = replace(column, auxiliary=True)
            elif not device.get("convertedValues"):
                column = replace(column, unit="counts")
            table.add(prefix + name, column)
    return table
