"""Which samples of each live frame the decoder may not see."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from rtgait.frames import FRAME_HZ, Timing, frame_start
from rtgait.signals.artefact_lag import LONGEST_LAG_MS, SPREAD_MS, ArtefactLag
from rtgait.signals.placed_pulse import Onset
from rtgait.signals.pulse_finder import Find, PulseFinder
from rtgait.sources.source import Frame

_SURE_FROM_HZ = 4000
"""At a lower rate a spike of the signal looks much like a pulse, so there only a clear find settles its place."""
_CLEAR = 3.0
"""Times the finder's threshold."""
_EARLY_S = 0.001
"""A host is woken a little after its data came, so it takes the sample clock to be later than it is."""
_MOST_EXPECTED = 512
"""More pulses than four outputs give at 100 Hz during the longest delay."""
_IMITATED = 2 * FRAME_HZ
"""A sham pulse imitates one of this many real ones: those of about a stride, with all their strengths."""
_NEXT_SAMPLE = 0.5
"""On average a pulse shows this many samples after it began."""
_ARTEFACT_S = 0.005
"""About how long a pulse and a short response disturb the second difference. At 100 Hz that is half of the time."""
_CROWDING_S = 0.03
_MOST_CROWDED = 0.6
_OWN_TIME_S = 2.0
"""In the mode "frame", the usual blanks return this long after the last pulse that kept its own time."""


class _Expected(NamedTuple):
    """A pulse that has been commanded and not yet found."""

    onset: Onset
    pretended_after: float | None
    """For a sham pulse: how many samples after its place it is taken to be found, or None for never."""


class Blanker:
    """Blanks each pulse where it is found and, until it has been, wherever it can be."""

    def __init__(
        self,
        mode: str,
        timing: Timing,
        channels: int,
        marker: int | None = None,
        level: float = 0.5,
        *,
        exact: bool = False,
    ) -> None:
        """`mode` "own-artefact" looks for the artefact only while this program stimulates.

        `exact` says that the source's own clock times the pulses.
        """
        self._mode, self.timing, self._marker, self._level, self._exact = mode, timing, marker, level, exact
        self.rate_hz, self._usual = timing.rate_hz, timing.blanks()
        self._finder = PulseFinder(timing.rate_hz, timing.blank, channels)
        self._lag = ArtefactLag(timing.rate_hz, timing.pulse_hz)
        self._none = np.zeros(timing.rate_hz // FRAME_HZ + 1, dtype=np.bool_)
        self._sure = mode == "marker" or timing.rate_hz >= _SURE_FROM_HZ
        self._expected: deque[_Expected] = deque(maxlen=_MOST_EXPECTED)
        self._found_after: deque[float | None] = deque(maxlen=_IMITATED)
        """How many samples after its place each recent real pulse was found. None if it was not."""
        self._real_places: deque[float] = deque(maxlen=FRAME_HZ)
        self._pretended: list[int] = []
        """The rows of the newest frame at which a sham pulse is taken to be found."""
        self._listening_until = self._own_time_until = -math.inf
        self._guess_s: float | None = None

    @property
    def link_s(self) -> float:
        """How long the samples take to reach the host: as the source guesses, unless the pulses show otherwise."""
        return (self._guess_s or 0.0) if self._lag.learnt_ms is None else self._lag.learnt_ms / 1000

    def commanded(self, onset: Onset) -> None:
        """Call it for every onset and every empty slot, in order of time."""
        if self._mode == "off":
            return
        self._lag.slot(onset.place, onset.real, onset.own_hz)
        if not (onset.real or onset.sham):
            return
        if onset.real:
            self._real_places.append(onset.place)
        self._listening_until = onset.place + 2 * LONGEST_LAG_MS * self.rate_hz / 1000
        if onset.own_hz:
            self._own_time_until = onset.place + _OWN_TIME_S * self.rate_hz
        if self._mode == "frame" and onset.place > self._own_time_until:
            return
        if not (self._expected and abs(self._expected[-1].onset.place - onset.place) < 1):
            self._expected.append(_Expected(onset, self._imitation() if onset.sham else None))

    def _imitation(self) -> float | None:
        """A sham pulse leaves nothing to find, and would get the longer blank of one that is missed."""
        self._found_after.rotate(-1)
        return self._found_after[-1] if self._found_after else _NEXT_SAMPLE

    def mask(self, frame: Frame, signal: np.ndarray) -> np.ndarray:
        count, self._guess_s = len(signal), frame.link_s
        first = frame_start(frame.number, self.rate_hz)
        own_time = first <= self._own_time_until
        if self._mode == "frame" and not own_time:
            start = first % self.rate_hz
            return self._usual[start : start + count]
        blanked = self._none[:count].copy()
        if self._mode == "off":
            return blanked
        finds = [] if self._mode == "frame" else self._find(frame, signal, blanked, first)
        if self._mode == "own-artefact" and first > self._listening_until:
            blanked[:], finds = False, []
        if not own_time:
            finds = finds[-1:]  # With one pulse a frame, any find before the last was a false alarm.
        if frame.link_s is not None and first <= self._listening_until:
            for find in finds:
                if find.row not in self._pretended:
                    self._lag.found(first + find.row, 1000 * frame.link_s)
        self._blank_expected(blanked, first, [first + row for row, peak in finds if self._sure or peak > _CLEAR])
        return blanked

    def _find(self, frame: Frame, signal: np.ndarray, blanked: np.ndarray, first: int) -> list[Find]:
        if self._mode == "marker":
            self._finder.score_marker(frame.samples[:, self._marker], self._level)
        else:
            missing = self._none[: len(signal)] if frame.missing is None else frame.missing
            self._finder.score_artefacts(signal, missing, self._crowded(first))
        rows = (round(self._shown_at(onset) + after) - first for onset, after in self._expected if after is not None)
        self._pretended = [row for row in rows if 0 <= row < len(signal)]
        return self._finder.mark(blanked, self._pretended)

    def _crowded(self, first: int) -> float:
        """The share of the samples that fast trains are filling with artefacts."""
        if first > self._own_time_until:
            return 0.0
        shown = first - self.link_s * self.rate_hz
        since = shown - _CROWDING_S * self.rate_hz
        pulses = sum(since <= place < shown for place in self._real_places)
        return min(_MOST_CROWDED, pulses * _ARTEFACT_S / _CROWDING_S)

    def _shown_at(self, onset: Onset) -> float:
        return onset.place + self.link_s * self.rate_hz

    def _bounds(self, onset: Onset) -> tuple[int, int]:
        """The first and the last sample at which a pulse can begin."""
        place = self._shown_at(onset)
        if self._exact and self._mode == "frame":
            return math.floor(place), math.ceil(place)
        return math.floor(place - _EARLY_S * self.rate_hz), math.floor(place + SPREAD_MS * self.rate_hz / 1000)

    def _blank_expected(self, blanked: np.ndarray, first: int, finds: list[int]) -> None:
        """A pulse too small to find is still a pulse: blank every place where it can have been.

        A find settles one pulse at most.
        """

        def blank(start: int, stop: int) -> None:
            blanked[max(0, start - first) : max(0, stop - first)] = True

        end, waiting = first + len(blanked), list(self._expected)
        for index, expected in enumerate(waiting):
            onset = expected.onset
            earliest, latest = self._bounds(onset)
            if earliest >= end:
                return
            found = next((each for each in finds if earliest <= each <= latest + 1), None)
            if found is None:
                blank(earliest, latest + self.timing.blank)
                if latest + self.timing.blank > end:
                    continue
            else:
                finds.remove(found)
                if index + 1 < len(waiting) and self._bounds(waiting[index + 1].onset)[0] <= found:
                    blank(earliest, found)  # The find may be the next pulse's.
                elif not self._sure:  # Another output's smaller pulse may have come first.
                    blank(math.floor(self._shown_at(onset)), found)
            self._expected.remove(expected)
            if not onset.sham:
                self._found_after.append(None if found is None else found - self._shown_at(onset))
