"""ADInstruments LabChart text: a keyed header above each block, and comments after the samples of a row."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from rtgait.errors import require
from rtgait.recordings.formats.cells import EMPTY, cells, is_blank, is_number, number, padded, separator_of, unpadded
from rtgait.recordings.formats.clocks import bookkeeping, comments_as_events, rate_of, timed
from rtgait.recordings.formats.rows import first_rows, read_rows
from rtgait.recordings.formats.textfile import TextFile
from rtgait.recordings.recording import Event
from rtgait.recordings.table import Table
from rtgait.recordings.timebase import same_rate

_KEY = re.compile(r'[ "]*([A-Za-z]+)=')
_SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "μs": 1e-6, "min": 60.0}
_COMMENT_MARK = re.compile(r"(?:^|\s)#(?:\*|\d+)\s")
"""A comment begins with `#*` if it is on all channels, and otherwise with its channel's number."""
_COMMENT_CELLS = 4


@dataclass
class _Block:
    """The header of one run of recording, and the lines that its samples are on."""

    keys: dict[str, list[str]] = field(default_factory=dict)
    start: int = 0
    stop: int = 0
    rows: int = 0


def recognises(text: TextFile) -> bool:
    return text.find("Interval=|ChannelTitle=") is not None


def _blocks(text: TextFile, separator: str) -> list[_Block]:
    blocks: list[_Block] = []
    for index, line in text.lines():
        if key := _KEY.match(line):
            if not blocks or blocks[-1].rows or key[1] in blocks[-1].keys:
                blocks.append(_Block())
            blocks[-1].keys[key[1]] = unpadded(cells(line, separator))[1:]
            blocks[-1].start = index + 1
        elif blocks and not is_blank(line):
            blocks[-1].rows += 1
            blocks[-1].stop = index + 1
    return blocks


def _interval_s(name: str, stated: str) -> tuple[float, float]:
    """The interval, and the seconds in the unit that it is stated in."""
    unit = re.sub(r"^\S+\s*", "", stated).casefold() or "s"
    require(unit in _SECONDS, f"{name}: its interval, {stated!r:.40}, is not a time; export the chart view")
    return number(stated) * _SECONDS[unit], _SECONDS[unit]


def _leading_columns(rows: list[list[str]], channels: int, step: float) -> int:
    """How many columns of date and time come before the channels. The export may have none."""
    widths = [len(unpadded(["" if cell.startswith("#") else cell for cell in row])) for row in rows]
    first_steps = np.diff([number(row[0]) for row in rows])
    begins_with_time = len(rows) > 2 and same_rate(float(np.median(first_steps)), step)
    return max(int(np.median(widths)) - channels, int(begins_with_time))


def read(text: TextFile) -> Table:
    interval_line = text.line_of("Interval=", "the interval")
    separator = separator_of(text.head[interval_line])
    table = Table(text.name)
    blocks = _blocks(text, separator)
    block = blocks[table.choose_block([each.rows for each in blocks], text.options.block)]
    interval_s, unit_s = _interval_s(text.name, " ".join(block.keys.get("Interval", [])[:1]))
    rate_hz = rate_of(text.name, interval_s)
    titles = block.keys.get("ChannelTitle", [])
    require(titles, f"{text.name}: its header lacks the channels' titles; export it again, with the whole header")
    rows = first_rows(text, (block.start, block.stop), separator)
    leading = _leading_columns(rows, len(titles), interval_s / unit_s)
    require(leading <= 2, f"{text.name}: names {len(titles)} channels but its rows have more; export it again")
    numeric = [is_number(cell) or cell in EMPTY for cell in padded(rows[0], leading)]
    numeric += [True] * len(titles) + [False] * _COMMENT_CELLS
    columns = read_rows(text, [(block.start, block.stop)], separator, numeric)
    times = None
    for column in columns[:leading]:
        table.add("time", bookkeeping(column))
        if column.texts is None:
            stamps = table.numbers_of(column, "time")
            in_unit = same_rate(float(np.median(np.diff(stamps[:1000], append=np.inf))) * unit_s, interval_s)
            times = stamps * (unit_s if in_unit else 1.0)
    columns = timed(columns[leading:], times, rate_hz)
    ranges = padded(block.keys.get("Range", []), len(titles))
    units = padded(block.keys.get("UnitName", []), len(titles))
    for index, (title, column) in enumerate(zip(titles, columns)):
        unit = units[index].strip("*") or ranges[index].partition(" ")[2]
        table.add(title or f"ch{index + 1}", replace(column, unit=unit))
    for comments in columns[len(titles) :]:
        for row, cell in comments.filled_cells():
            surplus = f"{text.name}: {comments.where(row)} has more numbers than channels; correct or remove that line"
            require(not is_number(cell), surplus)
        for event in comments_as_events(comments):
            names = [name.strip() for name in _COMMENT_MARK.split(f"{event.name} ")]
            table.events += [Event(event.time_s, name) for name in names if name]
    return table
