"""Which samples of each live frame the decoder may not see."""

import math
from collections import deque

import numpy as np

from rtgait.frames import FRAME_HZ, Timing, frame_start
from rtgait.signals.artefact_lag import LONGEST_LAG_MS, SPREAD_MS, ArtefactLag
from rtgait.signals.pulse_finder import PulseFinder
from rtgait.sources.source import Frame

_SURE_FROM_HZ = 4000
"""At a lower rate a spike of the signal looks much like a pulse, so there only a clear find settles its place."""
_CLEAR = 3.0
"""Times the finder's threshold."""
_EARLY_S = 0.001
"""A host is woken a little after its data came, so it takes the sample clock to be later than it is."""


class Blanker:
    """Blanks each pulse where it is found and, until it has been, wherever it can be."""

    def __init__(self, mode: str, timing: Timing, channels: int, marker: int | None = None, level: float = 0.5) -> None:
        """`mode` "own-artefact" looks for the artefact only while this program stimulates."""
        self._mode, self._timing, self._marker, self._level = mode, timing, marker, level
        self.rate_hz, self._usual = timing.rate_hz, timing.blanks()
        self._finder = PulseFinder(timing.rate_hz, timing.blank, channels)
        self._lag = ArtefactLag(timing.rate_hz, timing.pulse_hz)
        self._none = np.zeros(timing.rate_hz // FRAME_HZ + 1, dtype=np.bool_)
        self._sure = mode == "marker" or timing.rate_hz >= _SURE_FROM_HZ
        self._expected: deque[float] = deque(maxlen=FRAME_HZ)
        """Where each pulse that has not been found was commanded."""
        self._listening_until = -math.inf
        self._guess_s: float | None = None

    @property
    def link_s(self) -> float:
        """How long the samples take to reach the host: as the source guesses, unless the pulses show otherwise."""
        return (self._guess_s or 0.0) if self._lag.learnt_ms is None else self._lag.learnt_ms / 1000

    def commanded(self, place: float, pulse: bool) -> None:
        """Call it for every slot. `place` is the newest sample that could have reached the host at that moment."""
        self._lag.slot(place, pulse)
        if pulse:
            self._expected.append(place)
            self._listening_until = place + 2 * LONGEST_LAG_MS * self._timing.rate_hz / 1000

    def mask(self, frame: Frame, signal: np.ndarray) -> np.ndarray:
        count, self._guess_s = len(signal), frame.link_s
        if self._mode == "frame":
            start = frame_start(frame.number % FRAME_HZ, self._timing.rate_hz)
            return self._usual[start : start + count]
        blanked = self._none[:count].copy()
        if self._mode == "off":
            return blanked
        first = frame_start(frame.number, self._timing.rate_hz)
        found = self._find(frame, signal, blanked)
        if self._mode == "own-artefact" and first > self._listening_until:
            blanked[:], found = False, -1
        if found >= 0 and frame.link_s is not None and first <= self._listening_until:
            self._lag.found(first + found, 1000 * frame.link_s)
        sure = found >= 0 and (self._sure or self._finder.peak > _CLEAR)
        self._blank_expected(blanked, first, first + found if sure else None)
        return blanked

    def _find(self, frame: Frame, signal: np.ndarray, blanked: np.ndarray) -> int:
        if self._mode == "marker":
            return self._finder.by_marker(frame.samples[:, self._marker], self._level, blanked)
        missing = self._none[: len(signal)] if frame.missing is None else frame.missing
        return self._finder.by_artefact(signal, missing, blanked)

    def _blank_expected(self, blanked: np.ndarray, first: int, found: int | None) -> None:
        """A pulse too small to find is still a pulse: blank every place where it can have been."""
        rate_hz, blank, end = self._timing.rate_hz, self._timing.blank, first + len(blanked)
        for commanded in list(self._expected):
            place = commanded + self.link_s * rate_hz
            earliest, latest = math.floor(place - _EARLY_S * rate_hz), math.floor(place + SPREAD_MS * rate_hz / 1000)
            if earliest >= end:
                return
            settled = found is not None and earliest <= found <= latest + 1
            if settled and not self._sure:  # Another output's smaller pulse may have come first.
                blanked[max(0, math.floor(place) - first) : (found or 0) - first] = True
            if not settled:
                blanked[max(0, earliest - first) : max(0, latest + blank - first)] = True
            if settled or latest + blank <= end:
                self._expected.remove(commanded)
