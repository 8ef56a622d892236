"""Vicon Nexus CSV: sections such as Events, Devices and Trajectories, each under its title and its rate."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from rtgait.errors import InputError, require
from rtgait.recordings.formats.cells import (
    carried_right,
    cells,
    is_blank,
    is_number,
    number,
    padded,
    separator_of,
    unpadded,
)
from rtgait.recordings.formats.clocks import bookkeeping, numbered, stated_rate
from rtgait.recordings.formats.rows import read_rows
from rtgait.recordings.formats.textfile import TextFile
from rtgait.recordings.recording import Event
from rtgait.recordings.table import Table

_NAMES = r"Frame\W+Sub ?Frame|Subject\W+Context\W+Name"
_STARTS_AS_A_NUMBER = re.compile(r'[ "]*\d')
_HEADER_ROWS = 3
"""Under the rate: the devices or markers, their components, and the units."""


@dataclass
class _Section:
    """One titled part of the file."""

    title: str
    rate: str
    rows: list[tuple[int, list[str]]] = field(default_factory=list)
    """The line and cells of its first rows or, for events, of all."""
    stop: int = 0


def recognises(text: TextFile) -> bool:
    names_line = text.find(_NAMES)
    if names_line is None:
        return False
    separator = separator_of(text.head[names_line])
    above = [unpadded(cells(line, separator)) for line in text.head[:names_line]]
    return any(len(row) == 1 and is_number(row[0]) for row in above)


def _sections(text: TextFile, separator: str) -> list[_Section]:
    sections: list[_Section] = []
    title = None
    for index, line in text.lines():
        in_header = bool(sections) and (len(sections[-1].rows) <= _HEADER_ROWS or sections[-1].title == "Events")
        if sections and not in_header and title is None and _STARTS_AS_A_NUMBER.match(line):
            sections[-1].stop = index + 1
            continue
        if is_blank(line):
            continue
        row = unpadded(cells(line, separator))
        if title is not None and len(row) == 1 and is_number(row[0]):
            sections.append(_Section(title.title(), row[0]))
            title = None
        elif title is not None and sections:
            raise InputError(f"{text.name}: line {index + 1} should hold the rate of {title!r:.40}; export it again")
        elif len(row) == 1 and not is_number(row[0]):
            title = row[0]
        elif sections:
            sections[-1].rows.append((index, row))
            sections[-1].stop = index + 1
    return sections


def read(text: TextFile) -> Table:
    separator = separator_of(text.head[text.line_of(_NAMES, "the row of names")])
    table = Table(text.name, only_signals=True)
    for section in _sections(text, separator):
        if section.title == "Events":
            _add_events(table, section)
        else:
            _add_samples(table, text, section, separator)
    return table


def _add_events(table: Table, section: _Section) -> None:
    names = [re.split(r"\W", name)[0].title() for name in section.rows[0][1]] if section.rows else []
    is_whole = not names or {"Context", "Name", "Time"} <= set(names)
    require(is_whole, f"{table.name}: its events lack the column Context, Name or Time; export it again")
    for index, row in section.rows[1:]:
        event = dict(zip(names, padded(row, len(names))))
        require(is_number(event["Time"]), f"{table.name}: line {index + 1} has no time; correct or remove that event")
        side = "" if event["Context"] == "General" else event["Context"]
        table.events.append(Event(number(event["Time"]), event["Name"], side))
    if len({row[0] for _, row in section.rows[1:]} - {""}) > 1:
        table.notice("has the events of several subjects, which were all taken; export one subject at a time")


def _add_samples(table: Table, text: TextFile, section: _Section, separator: str) -> None:
    header = section.rows[: _HEADER_ROWS + 1]
    names_at = next((at for at, (_, row) in enumerate(header) if row[0].title() == "Frame"), None)
    data_at = next((at for at, (_, row) in enumerate(header) if is_number(row[0])), None)
    if data_at is None and section.stop <= max((index + 1 for index, _ in header), default=0):
        return  # Nexus writes the title of a section even when it has nothing for it.
    if names_at is None or data_at is None or data_at < names_at:
        raise InputError(f"{text.name}: {section.title!r:.40} lacks its row of names or its first row; export it again")
    components = header[names_at][1]
    width = len(components)
    owners = carried_right(header[names_at - 1][1] if names_at else [], width)
    units = padded(header[names_at + 1][1] if data_at > names_at + 1 else [], width)
    frames, parts, *columns = read_rows(text, [(header[data_at][0], section.stop)], separator, [True] * width)
    part = np.nan_to_num(table.numbers_of(parts, "Sub Frame"))
    # Frames count from 1, and events are timed from the start of frame 1.
    numbers = (table.numbers_of(frames, "Frame") - 1) * (part.max() + 1) + part
    rate_hz = stated_rate(text.name, number(section.rate))
    table.add("Frame", replace(bookkeeping(frames), stream=section.title))
    names = _names(section.title, owners[2:], components[2:])
    for name, owner, component, unit, column in zip(
        names, owners[2:], components[2:], units[2:], numbered(columns, numbers, rate_hz)
    ):
        aliases = (f"{owner} {component}",)
        table.add(name, replace(column, unit=unit, stream=section.title, aliases=aliases))


def _names(title: str, owners: list[str], components: list[str]) -> list[str]:
    """The shortest names that tell the columns apart: `TA`, `Plate 2 - Force Fz` or `RANK x`."""
    if title == "Devices":
        uses = Counter(components)
        return [name if uses[name] == 1 else f"{owner} {name}".strip() for owner, name in zip(owners, components)]
    one_subject = len({owner.partition(":")[0] for owner in owners if ":" in owner}) == 1
    owners = [owner.split(":", 1)[-1] if one_subject else owner for owner in owners]
    components = [name.lower() if name in ("X", "Y", "Z") else name for name in components]
    return [f"{owner} {name}".strip() for owner, name in zip(owners, components)]
