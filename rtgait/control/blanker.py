"""Which samples of each live frame the decoder may not see."""

import numpy as np

from rtgait.decoding.pulse_finder import PulseFinder
from rtgait.frames import FRAME_HZ, Timing, frame_start
from rtgait.sources.source import Frame

_SLOWEST_DEVICE_S = 0.003
_SURE_FROM_HZ = 4000
_LONGEST_LINK_FRAMES = 30


class Blanker:
    def __init__(self, mode: str, timing: Timing, channels: int, marker: int | None = None, level: float = 0.5) -> None:
        """`mode` "own-artefact" looks for the artefact only while this program stimulates."""
        self._mode, self._timing, self._marker, self._level = mode, timing, marker, level
        self._usual = timing.blanks()
        self._finder = PulseFinder(timing.rate_hz, timing.blank, channels)
        self._none = np.zeros(timing.rate_hz // FRAME_HZ + 1, dtype=np.bool_)
        self._expected = self._owed = 0
        self._since_pulse = _LONGEST_LINK_FRAMES

    def commanded(self, after_s: float) -> None:
        """A pulse was asked for this long into the coming frame."""
        self._expected = int((after_s + _SLOWEST_DEVICE_S) * self._timing.rate_hz) + self._timing.blank
        self._since_pulse = 0

    def mask(self, frame: Frame, signal: np.ndarray) -> np.ndarray:
        count = len(signal)
        if self._mode == "frame":
            start = frame_start(frame.number % FRAME_HZ, self._timing.rate_hz)
            return self._usual[start : start + count]
        blanked = self._none[:count].copy()
        if self._mode == "off":
            return blanked
        if self._mode == "marker":
            found = self._finder.by_marker(frame.samples[:, self._marker], self._level, blanked)
        else:
            found = self._finder.by_artefact(
                signal, self._none[:count] if frame.missing is None else frame.missing, blanked
            )
        self._since_pulse += 1
        if self._mode == "own-artefact" and self._since_pulse > _LONGEST_LINK_FRAMES:
            blanked[:] = False
        # A pulse too small to find is still a pulse: blank every place where it can have been.
        expected = min(self._expected, count + self._timing.blank)
        # At a low rate a spike of the signal looks much like one, so there a find settles nothing.
        sure = self._mode == "marker" or self._timing.rate_hz >= _SURE_FROM_HZ
        if not (sure and found and blanked[:expected].any()):
            self._owed = max(self._owed, expected)
        blanked[: self._owed] = True
        self._expected, self._owed = 0, max(0, self._owed - count)
        return blanked
