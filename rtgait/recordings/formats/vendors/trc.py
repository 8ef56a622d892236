"""TRC marker files, from Motion Analysis and OpenSim: a marker's name stands above its three columns."""

from dataclasses import replace

from rtgait.recordings.formats.cells import cells, number, padded, separator_of, unpadded
from rtgait.recordings.formats.clocks import bookkeeping, stated_rate, timed
from rtgait.recordings.formats.rows import read_rows
from rtgait.recordings.formats.textfile import TextFile
from rtgait.recordings.table import Table

_AXES = "xyz"


def recognises(text: TextFile) -> bool:
    return text.find("PathFileType") is not None or text.find(r"DataRate\W+CameraRate") is not None


def read(text: TextFile) -> Table:
    keys_line, values_line = text.filled(text.line_of("DataRate", "the rate"), 2)
    names_line, axes_line = text.filled(text.line_of("Frame ?#", "the markers' names"), 2)
    separator = separator_of(text.head[keys_line])
    keys, values = ([cell for cell in cells(text.head[line], separator) if cell] for line in (keys_line, values_line))
    about = dict(zip(keys, values))
    headings = unpadded(cells(text.head[names_line], separator))[2:]
    is_spaced = not any(headings[1::3]) and not any(headings[2::3])
    markers = headings[::3] if is_spaced else [heading for heading in headings if heading]
    axes = [cell for cell in cells(text.head[axes_line], separator) if cell]
    markers = padded(markers, max(len(markers), len(axes) // len(_AXES)))
    width = 2 + len(_AXES) * len(markers)
    frames, clock, *columns = read_rows(text, [(axes_line + 1, None)], separator, [True] * width)
    table = Table(text.name, only_signals=True)
    table.add("Frame#", bookkeeping(frames))
    table.add("Time", bookkeeping(clock))
    columns = timed(columns, table.numbers("Time"), stated_rate(text.name, number(values[0])))
    for index, column in enumerate(columns):
        marker, axis = divmod(index, len(_AXES))
        name = markers[marker] or f"marker {marker + 1}"
        aliases = (f"{name.rpartition(':')[2]} {_AXES[axis]}", f"{_AXES[axis].upper()}{marker + 1}")
        table.add(f"{name} {_AXES[axis]}", replace(column, unit=about.get("Units", ""), aliases=aliases))
    return table
