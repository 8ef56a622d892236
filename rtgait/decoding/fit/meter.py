"""The last few seconds of a signal, summed up in the terms of a `Signature`."""

import numpy as np

from rtgait.decoding.engine.program import Program
from rtgait.decoding.engine.stage import Feed, Stage, Step, kernel, summing_kernel
from rtgait.decoding.signature import CHANGE, LEVEL, MOST_COMPARED, REMOVED
from rtgait.errors import require
from rtgait.frames import FRAME_HZ, Timing

BLOCK_FRAMES = 3
"""50 ms: enough samples for a steady r.m.s., and shorter than a burst of muscle activity."""
BLOCK_HZ = FRAME_HZ // BLOCK_FRAMES
MEMORY_BLOCKS = 70
"""3.5 s: over a stride of the slowest walk, yet a change is found within 5 s."""
QUIET, MIDDLE, LOUD = range(3)
_BLOCKS, _SAMPLES = range(2)
_SHARES = (0.1, 0.5, 0.9)
_LEAST_POWER = 1e-60
"""Gives a flat channel a logarithm."""


@summing_kernel
def _add(raw: np.ndarray, cleaned: np.ndarray, fresh: np.ndarray, sums: np.ndarray) -> int:
    """Add the new samples' mean squares to `sums`, weighted by their number, which is returned."""
    width = raw.shape[1]
    count = min(fresh[0], width)
    if count < 2:
        return 0
    for channel in range(len(raw)):
        before, after = raw[channel, width - count :], cleaned[channel, width - count :]
        level = change = mean = removed = 0.0
        for i in range(count):
            level += after[i] ** 2
            mean += before[i] - after[i]
        for i in range(count):
            removed += (before[i] - after[i] - mean / count) ** 2
        for i in range(count - 1):
            change += (after[i + 1] - after[i]) ** 2
        sums[LEVEL, channel] += level
        sums[CHANGE, channel] += change * count / (count - 1)
        sums[REMOVED, channel] += removed
    return count


@kernel
def _close_block(
    sums: np.ndarray, samples: int, number: int, blocks: np.ndarray, ranked: np.ndarray, ranges: np.ndarray
) -> None:
    """Put a block in the place of the oldest. `ranked` holds the same numbers in rising order, for the quantiles."""
    place, count = number % MEMORY_BLOCKS, min(number + 1, MEMORY_BLOCKS)
    for measure in range(len(sums)):
        for channel in range(sums.shape[1]):
            size = 0.5 * np.log(sums[measure, channel] / samples + _LEAST_POWER)
            sums[measure, channel] = 0.0
            row, i = ranked[measure, channel], 0
            while i < count - 1 and (number < MEMORY_BLOCKS or row[i] != blocks[measure, channel, place]):
                i += 1
            while i > 0 and row[i - 1] > size:
                row[i] = row[i - 1]
                i -= 1
            while i < count - 1 and row[i + 1] < size:
                row[i] = row[i + 1]
                i += 1
            row[i] = blocks[measure, channel, place] = size
            for k in range(len(_SHARES)):
                ranges[k, measure, channel] = row[int(_SHARES[k] * (count - 1) + 0.5)]


@kernel
def _measure(
    raw: np.ndarray,
    cleaned: np.ndarray,
    fresh: np.ndarray,
    block_samples: float,
    sums: np.ndarray,
    blocks: np.ndarray,
    ranked: np.ndarray,
    ranges: np.ndarray,
    counts: np.ndarray,
) -> None:
    counts[_SAMPLES] += _add(raw, cleaned, fresh, sums)
    if counts[_SAMPLES] >= block_samples:
        _close_block(sums, counts[_SAMPLES], counts[_BLOCKS], blocks, ranked, ranges)
        counts[_BLOCKS] += 1
        counts[_SAMPLES] = 0


@summing_kernel
def _correlate(levels: np.ndarray, number: int, lag: int, scores: np.ndarray, pattern: np.ndarray) -> None:
    count = min(number, MEMORY_BLOCKS)
    for channel in range(len(scores)):
        row, mean, squares = scores[channel], 0.0, 1e-12
        for i in range(count):
            row[i] = levels[channel, (number - count + i) % MEMORY_BLOCKS]
        for i in range(count):
            mean += row[i] / count
        for i in range(count):
            squares += (row[i] - mean) ** 2 / count
        for i in range(count):
            row[i] = (row[i] - mean) / np.sqrt(squares)
    for k in range(len(pattern)):
        pairs = max(count - k * lag, 0)
        for first in range(len(scores)):
            for second in range(len(scores)):
                later, earlier, total = scores[first, count - pairs :], scores[second], 0.0
                for i in range(pairs):
                    total += later[i] * earlier[i]
                pattern[k, first, second] = total / max(pairs, 1)


class Meter:
    """Takes a frame at a time. Training and the fit check both measure with it."""

    def __init__(self, timing: Timing, channels: int, cleaner: Stage, lag: int) -> None:
        feed, self._lag, self._samples_seen = Feed.of(channels, timing.window), lag, 0
        cleaning = cleaner.bind(feed)
        require(cleaning.out.shape == feed.values.shape, "the first stage does not give a window")
        self._blocks, ranked = np.zeros((2, 3, channels, MEMORY_BLOCKS))
        compared = channels if channels <= MOST_COMPARED else 1
        self._scores, self._pattern = np.zeros((compared, MEMORY_BLOCKS)), np.zeros((2, compared, compared))
        self.blocks = 0
        """How many there have been. Blanks that leave fewer samples than in training make each one last longer."""
        self.ranges = np.zeros((3, 3, channels))
        """By `QUIET`, `MIDDLE` or `LOUD`, by measure and by channel."""
        counts, block_samples = np.zeros(2, dtype=np.int64), (BLOCK_FRAMES - 0.5) * timing.window
        state = np.zeros((3, channels)), self._blocks, ranked, self.ranges, counts
        measuring = Step(_measure, (feed.values, cleaning.out, feed.fresh, block_samples, *state), self.ranges)
        self._program = Program(feed, [cleaning, measuring], counts)

    def join(self) -> None:
        """From now on, a frame is one compiled call."""
        self._program.join()

    def update(self, samples: np.ndarray, blanked: np.ndarray) -> bool:
        """True if this frame ended a block. The arrays must have passed `is_frame`."""
        before, self.blocks = self.blocks, self._program.run(samples, blanked, self._samples_seen, True)
        self._samples_seen += len(blanked)
        return self.blocks > before

    def pattern(self) -> np.ndarray:
        """As in a `Signature`. The next call overwrites it."""
        _correlate(self._blocks[LEVEL], self.blocks, self._lag, self._scores, self._pattern)
        return self._pattern
