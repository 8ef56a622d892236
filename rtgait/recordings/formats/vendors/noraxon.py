"""Noraxon MR3 and MR4 CSV: a few lines about the record, then time, activities, markers and the channels."""

from dataclasses import replace
from itertools import pairwise

from rtgait.recordings.formats.cells import cells, number, separator_of, split_unit, unpadded
from rtgait.recordings.formats.clocks import bookkeeping, comments_as_events, stated_rate, timed
from rtgait.recordings.formats.rows import read_rows
from rtgait.recordings.formats.textfile import TextFile
from rtgait.recordings.table import Table
from rtgait.recordings.timebase import seconds_per_unit

_KEYS = r"type\W.{0,200}begin_time"
_NAMES_WITH_NOTES = r"time\b.{0,12}Activit.{0,60}Marker"
_NOTES = ("activity", "activities", "activity names", "marker", "markers", "marker names")


def recognises(text: TextFile) -> bool:
    return text.find(_KEYS) is not None or text.find(_NAMES_WITH_NOTES) is not None


def _about(text: TextFile, names_line: int, separator: str) -> dict[str, str]:
    """MR4 has a row of keys above a row of values. MR3 has a key and its value on each line."""
    rows = [row for line in text.head[:names_line] if (row := unpadded(cells(line, separator)))]
    for keys, values in pairwise(rows):
        if "begin_time" in keys:
            return dict(zip(keys, values))
    return {row[0].casefold(): row[1] for row in rows if len(row) > 1}


def read(text: TextFile) -> Table:
    names_line = text.line_of(r"time\b", "the row of names")
    separator = separator_of(text.head[names_line])
    names = unpadded(cells(text.head[names_line], separator))
    about = _about(text, names_line, separator)
    worded = (*_NOTES, "label", (text.options.label or "label").casefold())
    numeric = [name.casefold() not in worded for name in names]
    clock, *columns = read_rows(text, [(names_line + 1, None)], separator, numeric)
    table = Table(text.name)
    table.add(names[0], bookkeeping(clock))
    scale = seconds_per_unit(f"{names[0]} {about.get('time_units', '')}", text.options) or 1.0
    rate_hz = stated_rate(text.name, number(about["frequency"])) if "frequency" in about else None
    for name, column in zip(names[1:], timed(columns, table.numbers(names[0]) * scale, rate_hz)):
        if name.casefold() in _NOTES:
            table.events += comments_as_events(column)
            table.add(name, replace(column, auxiliary=True))
        elif name == "value":  # A file of one signal has its name and unit above.
            table.add(about.get("name") or name, replace(column, unit=about.get("units", ""), aliases=(name,)))
        else:
            plain, unit = split_unit(name)
            table.add(name, replace(column, unit=unit or about.get("units", ""), aliases=(plain,)))
    if len(clock.values) < number(about.get("count", "")):
        table.notice(f"has {len(clock.values)} rows where its header counts {about['count']}, so it may be cut short")
    return table
