"""Other programs' XDF, through pyxdf. Marker streams are events."""

import logging
import re
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from rtgait.errors import require
from rtgait.recordings.formats.clocks import codes_as_events
from rtgait.recordings.names import side_of, tidy
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import Event
from rtgait.recordings.stamps import steadied
from rtgait.recordings.table import Column, Table

_MARKERS = re.compile(r"marker|event|trigger|stim", re.IGNORECASE)
_MOST_EVENTS_HZ = 20
"""A stream of whole numbers that sends less often than this marks events."""
_OTHER_CLOCK_S = 3600
"""A stream that starts this long before the longest one is on another clock."""
_TIME_DIGITS = 9
"""Further digits are what subtracting two large stamps leaves."""


class _Stream:
    """One of pyxdf's streams, and what its header and its stamps say of it."""

    def __init__(self, loaded: dict[str, Any]) -> None:
        self._info = info = loaded["info"]
        self.title = str(info["name"][0])
        self.stated_hz = float(info["nominal_srate"][0])
        self.stamps: np.ndarray = loaded["time_stamps"]
        self.values = loaded["time_series"]
        self.is_text = info["channel_format"][0] == "string"
        self.is_called_markers = _MARKERS.search(str(info.get("type"))) is not None
        self.was_reset = len(info.get("clock_segments", ())) > 1

    def described(self, index: int, key: str) -> str:
        """What the header says of one channel, if anything."""
        try:
            return str(self._info["desc"][0]["channels"][0]["channel"][index][key][0] or "")
        except (TypeError, KeyError, IndexError):
            return ""

    def name_of(self, index: int) -> str:
        return self.described(index, "label") or f"{self.title}.{index + 1}"

    @cached_property
    def holds_codes(self) -> bool:
        return not (self.values % 1).any()

    @cached_property
    def is_trigger_line(self) -> bool:
        """Whether it sends at a steady rate, and holds a code from each event on or only at it."""
        if not self.is_called_markers or self.marks_events or not self.holds_codes:
            return False
        changes = np.diff(self.values, axis=0).any(axis=1).sum()
        return bool(changes <= 2 * _MOST_EVENTS_HZ * np.ptp(self.stamps))

    @cached_property
    def marks_events(self) -> bool:
        """Whether it sends only when something happens. Some such streams state a rate all the same."""
        if self.is_text:
            return True
        mean_step_s = float(np.abs(np.diff(self.stamps)).mean()) if len(self.stamps) > 1 else np.inf
        usual_step_s = float(np.median(np.diff(self.stamps))) if len(self.stamps) > 1 else np.inf
        if self.stated_hz and min(mean_step_s, usual_step_s) * self.stated_hz < 2:
            return False
        is_rare = mean_step_s > 1 / _MOST_EVENTS_HZ
        return (self.is_called_markers and (is_rare or self.holds_codes)) or (is_rare and self.holds_codes)


def read(path: Path, options: ReadOptions) -> Table:
    # pyxdf's smoothing would hide any gap or step of under a second. With that off, it warns of each clock reset
    # as a mismatch, which it is not.
    logging.getLogger("pyxdf.pyxdf").addFilter(lambda record: "clock-segments differ" not in record.getMessage())
    loaded, _ = pyxdf.load_xdf(str(path), dejitter_timestamps=False, verbose=False)
    streams = [_Stream(stream) for stream in loaded if len(stream["time_stamps"])]
    require(streams, f"{path}: holds no samples, or is damaged; copy or record it again")
    origin_s = _origin_s(streams)
    has_signal = not all(stream.marks_events or stream.is_trigger_line for stream in streams)
    table = Table(str(path))
    for stream in streams:
        times = np.round(stream.stamps - origin_s, _TIME_DIGITS)
        if stream.was_reset:
            table.notice(f"the clock of {stream.title!r} was reset; its parts were placed by the recorder's clock")
        if stream.marks_events:
            table.events += _events(stream, times)
        if stream.is_text:
            continue
        for index, values in enumerate(stream.values.T):
            column = Column(values, times=times, unit=stream.described(index, "unit"), stream=stream.title)
            column.auxiliary = has_signal and (stream.marks_events or stream.is_trigger_line)
            if stream.stated_hz and not stream.marks_events:
                column.rate_hz, column.stamped_on_arrival = stream.stated_hz, True
            if stream.is_trigger_line:
                table.events += codes_as_events(column)
            table.add(stream.name_of(index), column)
    return table


def _origin_s(streams: list[_Stream]) -> float:
    """Time counts from the first sample of any stream that is on the clock of the longest."""
    longest = max(streams, key=lambda stream: len(stream.stamps))
    near = [stream for stream in streams if stream.stamps[0] > longest.stamps[0] - _OTHER_CLOCK_S] or [longest]
    first = min(near, key=lambda stream: stream.stamps[0])
    if first.marks_events or not first.stated_hz or len(first.stamps) < 2 or not np.isfinite(first.stamps).all():
        return float(first.stamps[0])
    return float(steadied(first.stamps, first.stated_hz).times[0])


def _events(stream: _Stream, times: np.ndarray) -> list[Event]:
    """An event for each cell. A cell beside it, or else the stream's name, may tell the side."""
    events = []
    for time, row in zip(times.tolist(), stream.values):
        names = [tidy(cell) if stream.is_text else f"{cell:.12g}" for cell in row]
        if len(row) > 1 and not stream.is_text:
            names = [f"{stream.name_of(index)} {code}" for index, code in enumerate(names)]
        sides = [name for name in names if len(row) > 1 and len(name.split()) == 1 and side_of(name)]
        side = side_of(sides[0] if sides else stream.title)
        events += [Event(time, name, side) for name in names if name and name not in sides[:1]]
    return events
