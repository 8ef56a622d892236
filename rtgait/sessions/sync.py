"""The pulses of a TTL line that another system recorded too. They put a session on that system's clock."""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtgait.errors import InputError, require
from rtgait.frames import FRAME_S
from rtgait.recordings.names import fold
from rtgait.sessions.header import tracks_of
from rtgait.sessions.inputs import SYNC, Input, input_named, inputs_of
from rtgait.sessions.reader import SessionReader

log = logging.getLogger(__name__)

_LOW_SHARE, _HIGH_SHARE = 0.25, 0.75
"""Of the line's range. It must pass both to change its level, so a ringing edge counts once."""
_MOST_BETWEEN_LEVELS = 0.1
"""A TTL line is there only on its edges. Hum is there a third of the time, and noise more."""


class SyncLine(NamedTuple):
    """The rising edges of one channel."""

    channel: str
    times_s: np.ndarray
    """On the session's clock. NaN for a pulse that began among lost samples: it keeps its place in the count."""

    def reckon(self, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each time the last pulse before it, counted from 1, and the time since. Earlier times get the first.

        Two clocks drift apart, so a near pulse aligns them better than one offset for the whole session.
        """
        known = np.flatnonzero(np.isfinite(self.times_s))
        last = known[np.maximum(np.searchsorted(self.times_s[known], times_s, "right") - 1, 0)]
        return last + 1, times_s - self.times_s[last]


def sync_line(session: SessionReader, name: str | None = None) -> SyncLine | None:
    """The line that `name` names, which must have pulses. Without a name, the input `sync` if there is one."""
    if name:
        return _line(session, input_named(session, name, "--sync"))
    try:
        return next((_line(session, each) for each in inputs_of(session.about) if fold(each.name) == SYNC), None)
    except InputError as error:
        log.warning("%s", error)
        return None


def _readings(session: SessionReader, line: Input) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The times and values of the samples that were not lost."""
    for piece in session.pieces():
        recording, values = piece.tracks[line.track].recording, line.values(piece)
        rows = np.flatnonzero(np.isfinite(values))
        if len(rows):
            yield recording.time_of(rows), values[rows]


def _line(session: SessionReader, line: Input) -> SyncLine:
    channel = line.name
    extremes = [(values.min(), values.max()) for _, values in _readings(session, line)] or [(0, 0)]
    lowest, highest = float(np.min(extremes)), float(np.max(extremes))
    low, high = (lowest + share * (highest - lowest) for share in (_LOW_SHARE, _HIGH_SHARE))
    edges, sample_s = _Edges(low, high), 1 / tracks_of(session.about)[line.track]["rate_hz"]
    for times_s, values in _readings(session, line):
        edges.add(times_s, values)
    before_s, after_s = np.concatenate(edges.rises).T
    is_known = after_s - before_s < max(FRAME_S, 1.5 * sample_s)
    require(
        is_known.any() and edges.between < _MOST_BETWEEN_LEVELS * edges.samples,
        f"{session.name}: {channel!r} shows no TTL pulse, so nothing can be aligned by it; check its wire",
    )
    if edges.longest_step_s > 1.5 * sample_s:
        log.warning(
            "%s: up to %.0f ms of %r were lost at a time, with any pulse in them; check that the other system has %d",
            *(session.name, 1000 * (edges.longest_step_s - sample_s), channel, len(is_known)),
        )
    return SyncLine(channel, np.where(is_known, (before_s + after_s) / 2, np.nan))


class _Edges:
    """Follows a line's level from piece to piece."""

    def __init__(self, low: float, high: float) -> None:
        self._low, self._high = low, high
        self._last_s, self._was_high = np.nan, True  # A line that is high from the start did not rise then.
        self.rises = [np.zeros((0, 2))]
        """The times of the samples before and after each."""
        self.samples = self.between = 0
        self.longest_step_s = 0.0

    def add(self, times_s: np.ndarray, values: np.ndarray) -> None:
        earlier_s = np.concatenate([[self._last_s], times_s[:-1]])
        self._last_s = times_s[-1]
        self.longest_step_s = np.fmax.reduce(times_s - earlier_s, initial=self.longest_step_s)
        at_a_level = np.flatnonzero((values <= self._low) | (values >= self._high))
        is_high = np.concatenate([[self._was_high], values[at_a_level] >= self._high])
        rows, self._was_high = at_a_level[is_high[1:] & ~is_high[:-1]], is_high[-1]
        self.rises.append(np.column_stack([earlier_s[rows], times_s[rows]]))
        self.samples += len(values)
        self.between += len(values) - len(at_a_level)
