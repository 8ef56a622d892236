"""Log energies over several spans of time, corrected for a drifting gain."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, kernel, shaped
from rtgait.errors import require

_MOST_DRIFT = float(2 * np.log(4))  # A gain of 4, as a log energy.


@kernel
def _spans(
    energies: np.ndarray,
    floors: np.ndarray,
    usual: np.ndarray,
    contrasts: np.ndarray,
    rates: np.ndarray,
    cycle_rate: float,
    drift_rate: float,
    moving_above: float,
    relative: float,
    means: np.ndarray,
    slow: np.ndarray,
    drift: np.ndarray,
    counts: np.ndarray,
    out: np.ndarray,
) -> None:
    size, last = len(energies), len(rates)
    each = size // len(drift)
    counts[0] += 1
    spread = 0.0
    for i in range(size):
        value = contrasts[i] * (np.log(energies[i] + floors[i]) - usual[i])
        for span in range(last):
            means[span, i] += max(rates[span], 1 / counts[0]) * (value - means[span, i])
        rate = max(cycle_rate, 1 / counts[0])
        slow[i] += rate * (value - slow[i])
        means[last, i] += rate * ((means[1, i] - slow[i]) ** 2 - means[last, i])
        spread += means[last, i] / size
    # Standing is quiet too. It must not be taken for a loss of gain.
    if drift_rate > 0 and spread > moving_above:
        counts[1] += 1
        # The first strides count for more, so that a gain changed between sessions is soon found.
        rate = max(drift_rate, 1 / (6 / cycle_rate + counts[1]))
        for channel in range(len(drift)):
            level = 0.0
            for i in range(channel * each, (channel + 1) * each):
                level += slow[i] / each
            drift[channel] += rate * (min(max(level, -_MOST_DRIFT), _MOST_DRIFT) - drift[channel])
    for i in range(size):
        for span in range(last):
            against = drift[i // each]
            if relative > 0 and span < last - 1:
                against += relative * (means[last - 1, i] - against)
            out[span * size + i] = means[span, i] - against
        out[last * size + i] = np.log(means[last, i] + 0.01)


@kernel
def _spans_of_rows(rows: np.ndarray, settings: tuple[Any, ...], result: np.ndarray) -> None:
    out = settings[-1]
    for index in range(len(rows)):
        _spans(rows[index], *settings)
        for i in range(len(out)):
            result[index, i] = out[i]


@dataclass(frozen=True)
class Spans:
    """For each span a running mean of every log energy; then the log of how much each varied over the last cycle."""

    channels: int
    floors: np.ndarray
    usual: np.ndarray
    """The mean log energies in training."""
    spans: np.ndarray
    """In decisions, as is `cycle`. The second span is the one whose variation is measured."""
    cycle: float
    drift_cycles: float = 0.0
    """The gain is followed over this many cycles; 0 for not at all."""
    moving_above: float = 0.0
    """The variation under which the gain is not followed."""
    relative: float = 0.0
    """How far the shorter spans are measured against the longest, from 0 to 1. At 1 no gain can change them."""
    contrasts: np.ndarray | None = None
    """A factor on each log energy about its usual one, which makes up for the depth that noise has taken."""

    def run(self, rows: np.ndarray) -> np.ndarray:
        """Many decisions from a fresh state, in one call of the same kernel."""
        _, args, out = self.bind(Feed.of(rows.shape[1]))
        result = np.empty((len(rows), len(out)), dtype=np.float32)
        _spans_of_rows(np.ascontiguousarray(rows, dtype=np.float64), args[1:], result)
        return result

    def bind(self, feed: Feed) -> Step:
        size = feed.values.size
        spans, floors = shaped(self.spans, -1), shaped(self.floors, size)
        require(len(spans) > 1 and spans.min() >= 1 and self.cycle >= 1, "a span is shorter than one decision")
        require(floors.min() > 0 and self.channels > 0 and size % self.channels == 0, "the energies do not fit")
        drift_rate = 1 / (self.drift_cycles * self.cycle) if self.drift_cycles >= 4 else 0.0
        out = np.zeros((len(spans) + 1) * size)
        settings = (
            floors,
            shaped(self.usual, size),
            np.ones(size) if self.contrasts is None else shaped(self.contrasts, size),
            2 / (spans + 1),
            2 / (self.cycle + 1),
            drift_rate,
            float(self.moving_above),
            float(self.relative),
        )
        state = np.zeros((len(spans) + 1, size)), np.zeros(size), np.zeros(self.channels), np.zeros(2)
        return Step(_spans, (feed.values.reshape(-1), *settings, *state, out), out)
