"""Finding pulses in the samples, by a marker channel or by the artefact itself."""

import numpy as np

from rtgait.decoding.engine.stage import kernel

_LEAD_S = 0.00015
_SHARPER = 10.0
_HOLD = 0.985


@kernel
def _median(values: np.ndarray, count: int) -> float:
    """By selection, in place."""
    left, right, middle = 0, count - 1, count // 2
    while left < right:
        pivot, i, j = values[middle], left, right
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        left, right = (i if j < middle else left), (j if middle < i else right)
    return values[middle]


@kernel
def _sharpness(
    samples: np.ndarray, missing: np.ndarray, past: np.ndarray, levels: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """Each sample's second difference over the threshold, on the channel where that is largest."""
    bends, some = work[0], work[1]
    for i in range(len(samples)):
        out[i] = 0.0
    stride = max(1, len(samples) // 48)
    for channel in range(samples.shape[1]):
        before, last, count = past[0, channel], past[1, channel], 0
        for i in range(len(samples)):
            value = np.nan if missing[i] else samples[i, channel]
            bend = abs(value - 2 * last + before)
            before, last, bends[i] = last, value, bend if bend < np.inf else 0.0
        for i in range(0, len(samples), stride):
            some[count], count = bends[i], count + 1
        past[0, channel], past[1, channel] = before, last
        # The level of the loudest recent frames: a burst of the signal itself must not pass for a pulse.
        levels[channel] = max(_HOLD * levels[channel], _median(some, count) if count else 0.0)
        if levels[channel] > 0:
            for i in range(len(samples)):
                out[i] = max(out[i], bends[i] / (_SHARPER * levels[channel]))


@kernel
def _mark(scores: np.ndarray, lead: int, length: int, state: np.ndarray, blanked: np.ndarray) -> int:
    """Blank from just before each score over 1, and return where the last blank began, or -1.

    `state` holds the samples left of a blank, and its peak.
    """
    left, peak, found = int(state[0]), state[1], -1
    for i in range(len(blanked)):
        # Within a blank only something much larger starts it again: the true pulse after a false alarm.
        if scores[i] > 1 and (left <= 0 or scores[i] > 3 * peak):
            found = i
            peak = peak if left > 0 else 0.0
            left = length
            for j in range(max(0, i - lead), i):
                blanked[j] = True
        if left > 0:
            blanked[i], peak = True, max(peak, scores[i])
        left -= 1
    state[0], state[1] = max(left, 0), peak
    return found


class PulseFinder:
    """Blanks each pulse that it finds, frame by frame."""

    def __init__(self, rate_hz: int, blank: int, channels: int) -> None:
        longest = rate_hz // 60 + 1
        self._lead, self._blank = max(1, int(_LEAD_S * rate_hz)), blank
        self._past, self._levels = np.full((2, channels), np.nan), np.zeros(channels)
        self._work, self._scores, self._state = np.zeros((2, longest)), np.zeros(longest), np.zeros(2)

    @property
    def peak(self) -> float:
        """How far the last pulse that was found stood over the threshold, as a multiple of it."""
        return float(self._state[1])

    def by_artefact(self, samples: np.ndarray, missing: np.ndarray, blanked: np.ndarray) -> int:
        """Set the flags of one frame, and return the sample at which its last pulse began, or -1."""
        _sharpness(samples, missing, self._past, self._levels, self._work, self._scores)
        return _mark(self._scores, self._lead, self._blank, self._state, blanked)

    def by_marker(self, marker: np.ndarray, level: float, blanked: np.ndarray) -> int:
        self._scores[: len(marker)] = 2.0 * (np.abs(marker) > level)
        return _mark(self._scores, self._lead, self._blank, self._state, blanked)
