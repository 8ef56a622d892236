"""Finding pulses in the samples, by a marker channel or by the artefact itself."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtgait.decoding.engine.stage import kernel

_LEAD_S = 0.00015
_SHARPER = 10.0
_HOLD = 0.985
_NEW_PULSE_AFTER_S = 0.002
"""A marker that was low for less than this is between the phases of one pulse."""
_ECHO_SAMPLES = 2
"""The second differences of so many samples after a blank still hold blanked ones."""
_MUCH_LARGER = 3


class Find(NamedTuple):
    """A pulse that was found in a frame."""

    row: int
    peak: float
    """How far it stood over the threshold, as a multiple of it."""
    pretended: bool


@kernel
def _quantile(values: np.ndarray, count: int, share: float) -> float:
    """By selection, in place."""
    left, right, middle = 0, count - 1, int(share * count)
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
    samples: np.ndarray,
    missing: np.ndarray,
    share: float,
    past: np.ndarray,
    levels: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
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
        levels[channel] = max(_HOLD * levels[channel], _quantile(some, count, share) if count else 0.0)
        if levels[channel] > 0:
            for i in range(len(samples)):
                out[i] = max(out[i], bends[i] / (_SHARPER * levels[channel]))


@kernel
def _rising_edges(high: np.ndarray, new_after: int, low_samples: np.ndarray, out: np.ndarray) -> None:
    """Score each edge. That of a new pulse is infinite, so that it starts a blank even within another."""
    for i in range(len(high)):
        out[i] = 0.0
        if high[i] and low_samples[0]:
            out[i] = np.inf if low_samples[0] >= new_after else 2.0
        low_samples[0] = 0 if high[i] else low_samples[0] + 1


@kernel
def _mark(
    scores: np.ndarray, lead: int, length: int, echo: int, state: np.ndarray, blanked: np.ndarray, finds: np.ndarray
) -> int:
    """Blank from just before each score over 1. `finds` gets each blank's row and peak, and their number is returned.

    `state` holds the samples left of a blank, and its peak. For `echo` samples after one, much less starts no other.
    """
    left, peak, count = int(state[0]), state[1], 0
    for i in range(len(blanked)):
        # Within a blank only something much larger starts it again: the true pulse after a false alarm.
        least = _MUCH_LARGER * peak if left > 0 else peak / _MUCH_LARGER if left > -echo else 0.0
        if scores[i] > 1 and scores[i] >= least:
            finds[count, 0], count = i, count + 1
            peak = peak if left > 0 else 0.0
            left = length
            for j in range(max(0, i - lead), i):
                blanked[j] = True
        if left > 0:
            blanked[i], peak = True, max(peak, scores[i])
            if count:
                finds[count - 1, 1] = peak
        left -= 1
    state[0], state[1] = max(left, -_ECHO_SAMPLES), peak
    return count


def lead_samples(rate_hz: int) -> int:
    """A blank starts this many samples before the one at which its pulse is found."""
    return max(1, int(_LEAD_S * rate_hz))


class PulseFinder:
    """Blanks each pulse that it finds, frame by frame. Score a frame by its artefacts or its marker, then `mark` it."""

    def __init__(self, rate_hz: int, blank: int, channels: int) -> None:
        longest = rate_hz // 60 + 1
        self._lead, self._blank = lead_samples(rate_hz), blank
        self._past, self._levels = np.full((2, channels), np.nan), np.zeros(channels)
        self._work, self._scores, self._state = np.zeros((2, longest)), np.zeros(longest), np.zeros(2)
        self._new_after = max(1, round(_NEW_PULSE_AFTER_S * rate_hz))
        self._low_samples, self._finds = np.full(1, self._new_after), np.zeros((longest, 2))

    def score_artefacts(self, samples: np.ndarray, missing: np.ndarray, crowded: float = 0.0) -> None:
        """The threshold follows the median of the samples that are left if artefacts fill the share `crowded`."""
        _sharpness(samples, missing, (1 - crowded) / 2, self._past, self._levels, self._work, self._scores)

    def score_marker(self, marker: np.ndarray, level: float) -> None:
        """Only edges count: some stimulators hold their marker high for longer than a blank."""
        _rising_edges(np.abs(marker) > level, self._new_after, self._low_samples, self._scores)

    def mark(self, blanked: np.ndarray, pretended: Mapping[int, float], *, skip_echo: bool) -> list[Find]:
        """Set the flags of the frame that was scored. The `pretended` rows are given these scores first."""
        for row, score in pretended.items():
            self._scores[row] = score
        echo = _ECHO_SAMPLES * skip_echo
        count = _mark(self._scores, self._lead, self._blank, echo, self._state, blanked, self._finds)
        return [Find(int(row), peak, row in pretended) for row, peak in self._finds[:count].tolist()]
