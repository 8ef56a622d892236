"""Neurodata Without Borders, through pynwb. Each time series is a stream; intervals and annotations are events."""

from pathlib import Path
from typing import Any

import numpy as np
import pynwb
from pynwb.ecephys import ElectricalSeries, SpikeEventSeries
from pynwb.epoch import TimeIntervals
from pynwb.misc import AnnotationSeries

from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import Event
from rtgait.recordings.table import Column, Table, check_size

_NAME_COLUMNS = ("label", "channel_name", "name")
_TEXT_COLUMNS = ("label", "phase", "name", "tags")


def read(path: Path, options: ReadOptions) -> Table:
    table = Table(str(path))
    with pynwb.NWBHDF5IO(str(path), "r") as file:
        content = file.read()
        acquired = {id(each) for top in content.acquisition.values() for each in top.all_children()}
        parts = sorted(
            content.all_children(),
            key=lambda each: (id(each) not in acquired, not isinstance(each, ElectricalSeries), each.name),
        )
        signals = [each for each in parts if _is_signal(each)]
        check_size(path, 0, sum(each.data.size for each in signals))
        any_acquired = any(id(each) in acquired for each in signals)
        titles = [each.name for each in signals]
        for series in signals:
            title = series.name if titles.count(series.name) == 1 else f"{series.parent.name}.{series.name}"
            _add_series(table, series, title, is_derived=any_acquired and id(series) not in acquired)
        for part in parts:
            if isinstance(part, AnnotationSeries):
                table.events += [Event(float(time), str(text)) for time, text in zip(part.timestamps[:], part.data[:])]
            elif isinstance(part, TimeIntervals):
                table.events += _interval_events(part)
    return table


def _is_signal(part: Any) -> bool:
    if not isinstance(part, pynwb.TimeSeries) or isinstance(part, SpikeEventSeries):
        return False
    data = part.data
    return hasattr(data, "dtype") and data.dtype.kind in "fiub" and len(data.shape) in (1, 2) and data.size > 0


def _channel_names(series: Any, title: str, count: int) -> list[str]:
    if isinstance(series, ElectricalSeries):
        electrodes = series.electrodes.table
        for key in _NAME_COLUMNS:
            if key in electrodes.colnames and len(series.electrodes.data) == count:
                return [str(electrodes[key][int(row)]) for row in series.electrodes.data[:]]
    return [title] if count == 1 else [f"{title}.{index + 1}" for index in range(count)]


def _add_series(table: Table, series: Any, title: str, *, is_derived: bool) -> None:
    stored = series.data[:].reshape(len(series.data), -1)
    check_size(table.name, stored.shape[1], stored.size)
    gains = getattr(series, "channel_conversion", None)
    times = None if series.timestamps is None else np.asarray(series.timestamps[:], dtype=np.float64)
    if times is not None and len(times) != len(stored):
        table.notice(f"{title!r} has {len(stored)} samples but {len(times)} times, and was left out")
        return
    for index, name in enumerate(_channel_names(series, title, stored.shape[1])):
        gain = float(series.conversion) * (1.0 if gains is None else float(gains[index]))
        column = Column(stored[:, index].astype(np.float64) * gain + series.offset, times=times, unit=series.unit)
        column.stream, column.auxiliary = title, is_derived
        if times is None:
            column.rate_hz, column.start_s = float(series.rate), float(series.starting_time)
        table.add(f"{title}.{name}" if name in table.columns else name, column)


def _interval_events(intervals: TimeIntervals) -> list[Event]:
    """An event at each interval's start, and one whose name ends in `end` at its stop."""
    key = next((key for key in _TEXT_COLUMNS if key in intervals.colnames), None)
    texts = intervals[key][:] if key else [""] * len(intervals)
    events = []
    for start_s, stop_s, text in zip(intervals["start_time"][:], intervals["stop_time"][:], texts):
        name = " ".join(map(str, np.atleast_1d(text))) or intervals.name
        events += [Event(float(start_s), name), Event(float(stop_s), f"{name} end")]
    return events
