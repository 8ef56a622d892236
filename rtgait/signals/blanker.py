"""Which samples of each live frame the decoder may not see."""

import math
from collections import deque

import numpy as np

from rtgait.frames import FRAME_HZ, Timing, frame_start
from rtgait.signals.artefact_lag import LONGEST_LAG_MS, SPREAD_MS, ArtefactLag
from rtgait.signals.find_history import FindHistory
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
_ARTEFACT_S = 0.005
"""About how long a pulse and a short response disturb the second difference. At 100 Hz that is half of the time."""
_CROWDING_S = 0.03
_MOST_CROWDED = 0.6
_OWN_TIME_S = 2.0
"""In the mode "frame", the usual blanks return this long after the last pulse that kept its own time."""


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
        self._expected: deque[float] = deque(maxlen=_MOST_EXPECTED)
        """Where each pulse that has not been found was commanded."""
        self._history = FindHistory(timing.rate_hz, _EARLY_S * timing.rate_hz)
        self._pretended: dict[int, float] = {}
        """The coming samples at which a sham pulse is taken to be found, and their peaks."""
        self._seen_until = 0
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
        self._listening_until = onset.place + 2 * LONGEST_LAG_MS * self.rate_hz / 1000
        if onset.own_hz:
            self._own_time_until = onset.place + _OWN_TIME_S * self.rate_hz
        with_the_last = self._expected and abs(self._expected[-1] - onset.place) < 1
        if with_the_last or (self._mode == "frame" and onset.place > self._own_time_until):
            return
        self._expected.append(onset.place)
        shown = self._shown_at(onset.place)
        if onset.real:
            self._history.pulse(shown)
        elif self._mode != "frame":
            # A sham pulse leaves nothing to find, and would get the longer blank of one that is missed.
            imitated = self._history.imitation(self._seen_until)
            self._pretended |= {round(shown + after): peak for after, peak in imitated}

    def mask(self, frame: Frame, signal: np.ndarray) -> np.ndarray:
        count, self._guess_s = len(signal), frame.link_s
        first = frame_start(frame.number, self.rate_hz)
        own_time, self._seen_until = first <= self._own_time_until, first + count
        if self._mode == "frame" and not own_time:
            start = first % self.rate_hz
            return self._usual[start : start + count]
        blanked = self._none[:count].copy()
        if self._mode == "off":
            return blanked
        finds = [] if self._mode == "frame" else self._find(frame, signal, blanked, first, own_time)
        if self._mode == "own-artefact" and first > self._listening_until:
            blanked[:], finds = False, []
        if not own_time:
            finds = finds[-1:]  # With one pulse a frame, any find before the last was a false alarm.
        if frame.link_s is not None and first <= self._listening_until:
            for find in finds:
                if not find.pretended:
                    self._lag.found(first + find.row, 1000 * frame.link_s)
        self._blank_expected(blanked, first, finds, own_time)
        return blanked

    def _find(self, frame: Frame, signal: np.ndarray, blanked: np.ndarray, first: int, own_time: bool) -> list[Find]:
        if self._mode == "marker":
            self._finder.score_marker(frame.samples[:, self._marker], self._level)
        else:
            missing = self._none[: len(signal)] if frame.missing is None else frame.missing
            self._finder.score_artefacts(signal, missing, self._crowded(first) if own_time else 0.0)
        due = [sample for sample in self._pretended if sample < self._seen_until]
        pretended = {max(0, sample - first): self._pretended.pop(sample) for sample in due}
        finds = self._finder.mark(blanked, pretended, skip_echo=own_time)
        for find in finds:
            if not find.pretended:
                self._history.found(first + find.row, find.peak)
        return finds

    def _crowded(self, first: int) -> float:
        """The share of the samples that fast trains are filling with artefacts."""
        pulses = self._history.pulses_between(first - _CROWDING_S * self.rate_hz, first)
        return min(_MOST_CROWDED, pulses * _ARTEFACT_S / _CROWDING_S)

    def _shown_at(self, commanded: float) -> float:
        return commanded + self.link_s * self.rate_hz

    def _bounds(self, commanded: float) -> tuple[int, int]:
        """The first and the last sample at which a pulse can begin."""
        place = self._shown_at(commanded)
        if self._exact and self._mode == "frame":
            return math.floor(place), math.ceil(place)
        return math.floor(place - _EARLY_S * self.rate_hz), math.floor(place + SPREAD_MS * self.rate_hz / 1000)

    def _settling(self, commanded: float, first: int, finds: list[Find], own_time: bool) -> Find | None:
        """The first find that is surely this pulse's."""
        (earliest, latest), place = self._bounds(commanded), self._shown_at(commanded)
        for find in finds:
            # A fast train has no room for long blanks, so there a faint find counts if it lies where the last ones did.
            if earliest <= first + find.row <= latest + 1 and (
                self._sure
                or find.peak > _CLEAR
                or (own_time and self._history.is_usual(first + find.row - place, place))
            ):
                return find
        return None

    def _blank_expected(self, blanked: np.ndarray, first: int, finds: list[Find], own_time: bool) -> None:
        """A pulse too small to find is still a pulse: blank every place where it can have been.

        A find settles one pulse at most.
        """

        def blank(start: int, stop: int) -> None:
            blanked[max(0, start - first) : max(0, stop - first)] = True

        end, waiting = first + len(blanked), list(self._expected)
        for index, commanded in enumerate(waiting):
            earliest, latest = self._bounds(commanded)
            if earliest >= end:
                return
            if find := self._settling(commanded, first, finds, own_time):
                finds.remove(find)
                found = first + find.row
                if index + 1 < len(waiting) and self._bounds(waiting[index + 1])[0] <= found:
                    blank(earliest, found)  # The find may be the next pulse's.
                elif not self._sure:  # Another output's smaller pulse may have come first.
                    blank(math.floor(self._shown_at(commanded)), found)
            else:
                blank(earliest, latest + self.timing.blank)
            if find or latest + self.timing.blank <= end:
                self._expected.remove(commanded)
