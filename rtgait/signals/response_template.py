"""The evoked response, as a function of the time since a pulse and of the outputs' amplitudes.

An epoch is the clean samples from one slot of a train to its next. Its causes are whether the slot was silent, whether
it had a pulse, and each output's amplitude. Each cause has a waveform on each channel, found by a running regression.
That of silence is whatever is locked to the frames with or without pulses, such as 60 Hz hum, and is never subtracted.
"""

from typing import NamedTuple

import numpy as np

from rtgait.decoding.engine.stage import kernel

SILENT, PULSE = 0, 1
MEMORY_S = 8.0
"""Long, because each pulse's own size and time are fitted, and only the shape must be remembered."""
_BIN_S, _SLOW_BIN_S, _SLOW_HZ = 0.000125, 0.00025, 4000
"""Pulses fall between samples, so waveforms are kept finer than a slow source's samples."""
_SIZE_SPREAD = 0.3
"""How far one response may be from its expected size. It is wide, as a recruitment curve is no straight line."""
_TIME_SPREAD_S = 0.0003
_BASELINE_WEIGHT = 0.25
"""The baseline from the epoch before counts as this many samples: movement can shift it by twice the signal."""
_RIDGE, _SILENT_RIDGE = 1e-5, 1e-2
"""The larger ridge lets the waveform of silence fade, once there has long been none."""
_FEWEST_SHARE = 0.02
"""Of the fullest bin's weight. A bin with less is bridged from its neighbours."""


class Epoch(NamedTuple):
    """Arrays for the clean samples of one epoch. The kernels are told how many rows are in use."""

    places: np.ndarray
    """Each sample's number in the stream."""
    bins: np.ndarray
    """Its time since the pulse, in bins."""
    samples: np.ndarray
    locked: np.ndarray
    """What silence's waveform gives for each sample."""
    expected: np.ndarray
    """The response that the amplitudes lead one to expect."""
    fitted: np.ndarray
    """The response of this very pulse, with its size and time fitted."""
    parts: np.ndarray
    """For each sample and channel, each cause's waveform. Silence's place holds the response's slope."""

    @classmethod
    def empty(cls, rows: int, channels: int, causes: int) -> "Epoch":
        samples, locked, expected, fitted = np.zeros((4, rows, channels))
        parts = np.zeros((rows, channels, causes))
        return cls(np.zeros(rows, dtype=np.int64), np.zeros(rows), samples, locked, expected, fitted, parts)


@kernel
def solve(matrix: np.ndarray, vector: np.ndarray) -> None:
    """In place, for a small positive definite matrix of which only the upper triangle is filled."""
    size = len(vector)
    for pivot in range(size):
        for row in range(pivot + 1, size):
            factor = matrix[pivot, row] / matrix[pivot, pivot]
            vector[row] -= factor * vector[pivot]
            for column in range(row, size):
                matrix[row, column] -= factor * matrix[pivot, column]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            vector[row] -= matrix[row, column] * vector[column]
        vector[row] /= matrix[row, row]


@kernel
def _predict(
    waves: np.ndarray, causes: np.ndarray, bins: np.ndarray, locked: np.ndarray, expected: np.ndarray, parts: np.ndarray
) -> None:
    last = waves.shape[0] - 1
    for row in range(len(bins)):
        low = min(int(bins[row]), last - 1)
        share, before, after = min(bins[row] - low, 1.0), max(low - 1, 0), min(low + 2, last)
        for channel in range(waves.shape[1]):
            total = slope = 0.0
            for cause in range(len(causes)):
                wave = (1 - share) * waves[low, channel, cause] + share * waves[low + 1, channel, cause]
                if cause == SILENT:
                    locked[row, channel] = wave
                    continue
                parts[row, channel, cause] = wave * (causes[cause] > 0)
                total += causes[cause] * wave
                slope += causes[cause] * (waves[after, channel, cause] - waves[before, channel, cause])
            expected[row, channel], parts[row, channel, SILENT] = total, slope / (after - before)


@kernel
def _fit(
    samples: np.ndarray,
    locked: np.ndarray,
    expected: np.ndarray,
    parts: np.ndarray,
    state: np.ndarray,
    spreads: np.ndarray,
    work: np.ndarray,
    changes: np.ndarray,
    fitted: np.ndarray,
) -> None:
    """Least squares for how much of each part this epoch holds beyond what was expected, with each baseline free."""
    baselines, variances, size = state[0], state[1], len(changes)
    matrix, sums = work[:size], work[size]
    for one in range(size):
        changes[one] = 0.0
        for other in range(size):
            matrix[one, other] = (one == other) / spreads[one] ** 2
    for channel in range(samples.shape[1]):
        weight, left_sum = 1 / variances[channel], 0.0
        for one in range(size):
            sums[one] = 0.0
        for row in range(len(samples)):
            left = samples[row, channel] - baselines[channel] - locked[row, channel] - expected[row, channel]
            left_sum += left
            for one in range(size):
                sums[one] += parts[row, channel, one]
                changes[one] += weight * parts[row, channel, one] * left
                for other in range(one, size):
                    matrix[one, other] += weight * parts[row, channel, one] * parts[row, channel, other]
        weight /= len(samples) + _BASELINE_WEIGHT
        for one in range(size):
            changes[one] -= weight * sums[one] * left_sum
            for other in range(one, size):
                matrix[one, other] -= weight * sums[one] * sums[other]
    solve(matrix, changes)
    for row in range(len(samples)):
        for channel in range(samples.shape[1]):
            fitted[row, channel] = expected[row, channel]
            for one in range(size):
                fitted[row, channel] += changes[one] * parts[row, channel, one]


@kernel
def _add(
    samples: np.ndarray,
    bins: np.ndarray,
    locked: np.ndarray,
    response: np.ndarray,
    causes: np.ndarray,
    whole: bool,
    state: np.ndarray,
    newness: float,
    sums: np.ndarray,
) -> None:
    """Add an epoch to the regression of each bin. A quiet epoch shows the response best, so it counts for most."""
    baselines, variances, count, size = state[0], state[1], len(samples), len(causes)
    ending = max(2, count // 5)
    for channel in range(samples.shape[1]):
        baseline = total = squares = 0.0
        for row in range(count - ending, count):
            baseline += (samples[row, channel] - (0.0 if whole else response[row, channel])) / ending
        for row in range(count):
            left = samples[row, channel] - baseline - locked[row, channel] - response[row, channel]
            total, squares = total + left, squares + left * left
        variance = min(max((squares - total * total / count) / (count - 1), state[2, channel]), state[3, channel])
        baselines[channel], variances[channel] = baseline, (variances[channel] + variance) / 2
        weight = newness / variances[channel]
        for row in range(count):
            value = samples[row, channel] - baseline - (1 - causes[SILENT]) * locked[row, channel]
            nearest = min(int(bins[row] + 0.5), sums.shape[0] - 1)
            for one in range(size):
                part = weight * causes[one]
                for other in range(one, size):
                    sums[nearest, channel, one, other] += part * causes[other]
                sums[nearest, channel, one, size] += part * value
            sums[nearest, channel, size, 0] += weight * bins[row]
            sums[nearest, channel, size, 1] += weight


@kernel
def _regress(sums: np.ndarray, channel: int, work: np.ndarray, waves: np.ndarray) -> None:
    """Solve each bin that has data, and draw straight lines between the mean times of those bins."""
    size, count = waves.shape[2], waves.shape[0]
    matrix, now, before = work[:size], work[size], work[size + 1]
    fullest = 0.0
    for index in range(count):
        fullest = max(fullest, sums[index, channel, size, 1])
    drawn, time_before = 0, -1.0
    for index in range(count):
        weight = sums[index, channel, size, 1]
        if not weight > _FEWEST_SHARE * fullest:
            continue
        for one in range(size):
            now[one] = sums[index, channel, one, size]
            for other in range(one, size):
                matrix[one, other] = sums[index, channel, one, other]
            matrix[one, one] += weight * (_SILENT_RIDGE if one == SILENT else _RIDGE)
        solve(matrix, now)
        time = sums[index, channel, size, 0] / weight
        while drawn < count and drawn <= time:
            share = 1.0 if time_before < 0 else (drawn - time_before) / max(time - time_before, 1e-9)
            for one in range(size):
                waves[drawn, channel, one] = (
                    now[one] if time_before < 0 else before[one] + share * (now[one] - before[one])
                )
            drawn += 1
        time_before = time
        for one in range(size):
            before[one] = now[one]
    for index in range(drawn, count if time_before >= 0 else 0):
        for one in range(size):
            waves[index, channel, one] = before[one]


class ResponseTemplate:
    """Learns the response from epoch to epoch, and says what it is in each."""

    def __init__(self, rate_hz: int, pulse_hz: float, outputs: int, levels: np.ndarray) -> None:
        """`levels` are each channel's quiet and loud spread in training."""
        quiet, loud = np.maximum(levels, 1e-15)
        bin_s = _SLOW_BIN_S if rate_hz < _SLOW_HZ else _BIN_S
        self.bins_a_sample, self.causes = 1 / (bin_s * rate_hz), PULSE + 1 + outputs
        bins, size = round(1 / (pulse_hz * bin_s)) + 2, self.causes
        self.waves = np.zeros((bins, len(quiet), size))
        self._sums = np.zeros((bins, len(quiet), size + 1, size + 1))
        self._state = np.array([np.zeros(len(quiet)), loud**2, quiet**2, loud**2])
        """Each channel's baseline, its variance in the last epochs, and the least and most that this is taken to be."""
        self._spreads = np.array([_TIME_SPREAD_S / bin_s, *[_SIZE_SPREAD] * (size - 1)])
        self._work, self._changes = np.zeros((size + 2, size)), np.zeros(size)
        self._newness, self._growth, self._next_channel = 1.0, np.exp(1 / (MEMORY_S * pulse_hz)), 0

    def forget(self) -> None:
        self._sums[:], self._newness = 0, 1.0

    def predict(self, epoch: Epoch, count: int, causes: np.ndarray) -> None:
        """Fill `locked`, `expected` and `parts`."""
        _predict(self.waves, causes, epoch.bins[:count], epoch.locked, epoch.expected, epoch.parts)

    def fit(self, epoch: Epoch, count: int) -> None:
        """Fill `fitted`, after `predict`."""
        given = epoch.samples[:count], epoch.locked, epoch.expected, epoch.parts
        _fit(*given, self._state, self._spreads, self._work, self._changes, epoch.fitted)

    def learn(self, epoch: Epoch, count: int, causes: np.ndarray, *, fitted: bool, whole: bool) -> None:
        """Call it after `predict`, and say whether `fit` was called too.

        The response is taken to be over at the end of a `whole` epoch, which therefore shows the baseline.
        """
        # New epochs count for more and more, which forgets the old ones without touching them.
        self._newness *= self._growth
        if self._newness > 1e6:
            self._sums /= self._newness
            self._newness = 1.0
        response = epoch.fitted if fitted else epoch.expected
        given = epoch.samples[:count], epoch.bins, epoch.locked, response
        _add(*given, causes, whole, self._state, self._newness, self._sums)
        channels = self.waves.shape[1]
        for _ in range(-(-channels // 4)):  # Each channel is solved again in every fourth epoch at least.
            _regress(self._sums, self._next_channel, self._work, self.waves)
            self._next_channel = (self._next_channel + 1) % channels
