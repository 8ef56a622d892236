"""How long after its command a pulse shows in the samples, learnt from the pulses that are found."""

import math
from collections import deque

import numpy as np

from rtgait.frames import FRAME_HZ

LONGEST_LAG_MS = 250
SPREAD_MS = 3
"""The place of a pulse is known to within this: the slowest stimulator takes as long to act on a command."""
_MEMORY = 0.97
"""For each pulse that is found. About the last 30 count."""
_LEAST_FINDS = 3.5
_LEAST_SHARE = 0.6
"""Of all that was found. Spikes of the signal itself agree on no lag."""
_AGAINST = 4.0
"""Even pulses fit all lags that differ by their interval. A find with no pulse before it tells those apart."""
_TIED = 3.5
"""The lag in use stays unless another leads it by this much."""
_ALIKE = 0.5
"""Half a fresh vote. Less tells nothing apart."""


class ArtefactLag:
    """Each pulse that is found votes for its distance from every recent command. Places are in samples."""

    def __init__(self, rate_hz: int, pulse_hz: int = FRAME_HZ) -> None:
        self._samples_a_ms, self._interval_ms = rate_hz / 1000, 1000 / pulse_hz
        self._slots: deque[tuple[float, bool]] = deque(maxlen=FRAME_HZ)
        self._for, self._against = np.zeros((2, LONGEST_LAG_MS + SPREAD_MS + 1))
        self._finds = 0.0
        self._settled = False
        """Whether the finds have ever agreed on a lag."""
        self.learnt_ms: float | None = None
        """The earliest that a pulse shows, once the pulses have shown the guess to be wrong."""

    def slot(self, place: float, pulse: bool) -> None:
        """A pulse was commanded at this place, or would have been."""
        self._slots.append((place, pulse))

    def found(self, place: int, guess_ms: float) -> None:
        self._for *= _MEMORY
        self._against *= _MEMORY
        self._finds = _MEMORY * self._finds + 1
        for commanded, pulse in self._slots:
            lag_ms = (place - commanded) / self._samples_a_ms
            if -1 <= lag_ms <= LONGEST_LAG_MS:
                # It votes for every start of a spread that would hold it.
                votes = self._for if pulse else self._against
                votes[max(0, math.ceil(lag_ms - SPREAD_MS - 1)) : max(0, math.floor(lag_ms)) + 1] += 1
        self._choose(round(guess_ms if self.learnt_ms is None else self.learnt_ms))

    def _choose(self, present_ms: int) -> None:
        scores = self._for - _AGAINST * self._against
        enough = max(_LEAST_FINDS, _LEAST_SHARE * self._finds)
        if scores.max() < enough:
            return
        if self._settled and not self._contradicted(present_ms):
            # Nothing then speaks for a lag that is whole intervals away, though rounding may give it more votes.
            scores[np.abs(np.arange(len(scores)) - present_ms) > self._interval_ms / 2] = -math.inf
        self._settled, best = True, scores.max()
        if best < enough:
            return
        if present_ms < len(scores) and scores[present_ms] >= best - min(_TIED, best / 2):
            return
        # Of those that are tied the longest is taken, so that the latency is never said to be less than it is.
        tied = np.flatnonzero(scores >= best - _ALIKE)
        self.learnt_ms = float(tied[tied >= tied[-1] - SPREAD_MS].mean())

    def _contradicted(self, lag_ms: int) -> bool:
        """Whether a recent find had no pulse about this long before it."""
        half_ms = round(self._interval_ms / 2)
        near = slice(max(0, lag_ms - half_ms), lag_ms + half_ms + 1)
        for_, against = self._for[near], self._against[near]
        return not len(for_) or bool(against[(for_ + against).argmax()] >= _ALIKE)
