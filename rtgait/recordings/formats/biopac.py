"""Biopac AcqKnowledge files, through bioread. Markers are events."""

from pathlib import Path

import bioread
import numpy as np

from rtgait.errors import require
from rtgait.recordings.formats.clocks import stated_rate
from rtgait.recordings.names import tidy
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import Event
from rtgait.recordings.table import Column, Table

_APPEND = "apnd"
"""The marker with which each run of recording begins. The runs follow one another in the file with no gap."""


def read(path: Path, options: ReadOptions) -> Table:
    with path.open("rb") as file:
        content = bioread.read(file)
    is_whole = content is not None and all(channel.raw_data is not None for channel in content.channels)
    require(is_whole, f"{path}: is damaged or is not AcqKnowledge; copy or save it again")
    table = Table(str(path))
    base_hz = content.samples_per_second
    markers = content.event_markers or []
    length = max(channel.point_count * channel.frequency_divider for channel in content.channels)
    appends = {marker.sample_index for marker in markers if marker.type_code == _APPEND}
    edges = sorted({0, length, *(index for index in appends if 0 < index < length)})
    block = table.choose_block(np.diff(edges).tolist(), options.block)
    start, stop = edges[block : block + 2]
    for index, channel in enumerate(content.channels):
        first, last = (-(-edge // channel.frequency_divider) for edge in (start, stop))
        rate_hz = stated_rate(table.name, channel.samples_per_second)
        column = Column(channel.data[first:last], rate_hz, first / rate_hz, unit=tidy(channel.units or ""))
        table.add(tidy(channel.name or "") or f"ch{index + 1}", column)
    for marker in markers:
        if marker.type_code != _APPEND and start <= marker.sample_index <= stop:
            table.events.append(Event(marker.sample_index / base_hz, tidy(marker.text or marker.type or "marker")))
    # Before version 4, only its usual text hints that a marker begins a run.
    if any(not marker.type_code and marker.sample_index and marker.text.startswith("Segment") for marker in markers):
        table.notice("has several segments, which were joined; choose one with --start and --stop, at its event")
    return table
