"""How long after its command a pulse shows in the samples, learnt from the pulses that are found.

Even pulses fit all lags that differ by their interval. Only a find with no pulse before it tells those apart.
"""

import math

import numpy as np

from rtgait.decoding.engine.stage import kernel
from rtgait.frames import FRAME_HZ

LONGEST_LAG_MS = 250
SPREAD_MS = 3
"""The place of a pulse is known to within this: the slowest stimulator takes as long to act on a command."""
_KEPT_SLOTS = 512
"""Enough for the longest lag while four outputs run at 100 Hz."""
_MEMORY = 0.97
"""For each pulse that is found. About the last 30 count."""
_LEAST_FINDS = 3.5
_LEAST_SHARE = 0.6
"""Of all that was found. Spikes of the signal itself agree on no lag."""
_AGAINST_WEIGHT = 4.0
_TIED = 3.5
"""The lag in use stays unless another leads it by this much."""
_ALIKE = 0.5
"""Half a fresh vote. Less tells nothing apart."""
_FOR, _AGAINST, _SCORE = range(3)
"""The rows of the votes, which have a column for each millisecond of lag."""


@kernel
def _vote(found_ms: float, slots_ms: np.ndarray, pulses: np.ndarray, votes: np.ndarray) -> float:
    """One find votes for its distance from each pulse, and against that from each empty slot. Returns the top score."""
    newest = votes[_SCORE]
    for lag in range(len(newest)):
        newest[lag] = 0.0
    for slot in range(len(slots_ms)):
        lag_ms = found_ms - slots_ms[slot]
        if -1 <= lag_ms <= LONGEST_LAG_MS:
            # It votes for every start of a spread that would hold it.
            for lag in range(max(0, math.ceil(lag_ms - SPREAD_MS - 1)), max(0, math.floor(lag_ms)) + 1):
                # After a stall an empty slot and a pulse fall together. The pulse explains the find.
                newest[lag] = 1.0 if pulses[slot] or newest[lag] > 0 else -1.0
    best = -math.inf
    for lag in range(len(newest)):
        votes[_FOR, lag] = _MEMORY * votes[_FOR, lag] + (newest[lag] > 0)
        votes[_AGAINST, lag] = _MEMORY * votes[_AGAINST, lag] + (newest[lag] < 0)
        votes[_SCORE, lag] = votes[_FOR, lag] - _AGAINST_WEIGHT * votes[_AGAINST, lag]
        best = max(best, votes[_SCORE, lag])
    return best


class ArtefactLag:
    """Each pulse that is found votes for its distance from every recent command. Places are in samples."""

    def __init__(self, rate_hz: int, pulse_hz: int = FRAME_HZ) -> None:
        self._samples_a_ms, self._default_hz, self._half_interval_ms = rate_hz / 1000, pulse_hz, round(500 / pulse_hz)
        self._slots_ms, self._pulses = np.full(_KEPT_SLOTS, -math.inf), np.zeros(_KEPT_SLOTS, dtype=np.bool_)
        self._slots = 0
        self._votes = np.zeros((3, LONGEST_LAG_MS + SPREAD_MS + 1))
        self._finds = 0.0
        self._settled = False
        """Whether the finds have ever agreed on a lag."""
        self._contradicted_since_ms = math.inf
        self.learnt_ms: float | None = None
        """The earliest that a pulse shows, once the pulses have shown the guess to be wrong."""
        _vote(0.0, self._slots_ms, self._pulses, self._votes)  # With no slot this only loads the kernel.

    def slot(self, place: float, pulse: bool, own_hz: float | None = None) -> None:
        """A pulse was commanded at this place, or would have been. `own_hz` is its rate, if it keeps its own time."""
        place_ms = place / self._samples_a_ms
        self._keep(place_ms, pulse)
        if pulse:
            self._half_interval_ms = round(500 / (own_hz or self._default_hz))
        if pulse and own_hz:
            # Such a train has no slots between its bursts. These two stay empty only at a burst's ends.
            self._keep(place_ms - 1000 / own_hz, False)
            self._keep(place_ms + 1000 / own_hz, False)

    def _keep(self, place_ms: float, pulse: bool) -> None:
        oldest = self._slots % _KEPT_SLOTS
        self._slots_ms[oldest], self._pulses[oldest] = place_ms, pulse
        self._slots += 1

    def found(self, place: int, guess_ms: float) -> None:
        found_ms, present_ms = place / self._samples_a_ms, round(guess_ms if self.learnt_ms is None else self.learnt_ms)
        best = _vote(found_ms, self._slots_ms, self._pulses, self._votes)
        self._finds = _MEMORY * self._finds + 1
        if not self._agreed(best):
            return
        if self._holds(present_ms, best):
            self._contradicted_since_ms = math.inf
        elif self._settled and not self._refuted(present_ms, found_ms):
            self._choose(present_ms, self._near(present_ms))
        else:
            self._choose(present_ms, slice(0, None))
            self._contradicted_since_ms = math.inf
        self._settled = True

    def _agreed(self, score: float) -> bool:
        return score >= max(_LEAST_FINDS, _LEAST_SHARE * self._finds)

    def _holds(self, lag_ms: int, best: float) -> bool:
        return lag_ms < self._votes.shape[1] and self._votes.item(_SCORE, lag_ms) >= best - min(_TIED, best / 2)

    def _near(self, lag_ms: int) -> slice:
        """The lags that pair each find with the same pulse as this one does."""
        return slice(max(0, lag_ms - self._half_interval_ms), lag_ms + self._half_interval_ms + 1)

    def _refuted(self, lag_ms: int, now_ms: float) -> bool:
        """Whether a find had no pulse about this long before it, and every longer lag has had the same test since."""
        for_, against, _ = self._votes[:, self._near(lag_ms)]
        if len(for_) and against[(for_ + against).argmax()] < _ALIKE:
            self._contradicted_since_ms = math.inf
            return False
        self._contradicted_since_ms = min(self._contradicted_since_ms, now_ms)
        return now_ms - self._contradicted_since_ms > LONGEST_LAG_MS

    def _choose(self, present_ms: int, lags: slice) -> None:
        scores = self._votes[_SCORE, lags]
        best = scores.max(initial=-math.inf)
        if not self._agreed(best) or self._holds(present_ms, best):
            return
        # Of those that are tied the longest is taken, so that the latency is never said to be less than it is.
        tied = lags.start + np.flatnonzero(scores >= best - _ALIKE)
        self.learnt_ms = float(tied[tied >= tied[-1] - SPREAD_MS].mean())
