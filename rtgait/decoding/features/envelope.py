"""Each channel less its baseline, filtered, and then its mean absolute value over the window."""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, shaped, summing_kernel
from rtgait.errors import require


@summing_kernel
def _envelope(
    window: np.ndarray,
    fresh: np.ndarray,
    sections: np.ndarray,
    scales: np.ndarray,
    baseline_samples: int,
    power: float,
    seen: np.ndarray,
    baselines: np.ndarray,
    delays: np.ndarray,
    ring: np.ndarray,
    out: np.ndarray,
) -> None:
    width = window.shape[1]
    count = min(fresh[0], width)
    for i in range(width - count, width):
        place = seen[0] % width
        seen[0] += 1
        for channel in range(len(window)):
            if seen[0] <= baseline_samples:
                baselines[channel] += (window[channel, i] - baselines[channel]) / seen[0]
            x = window[channel, i] - baselines[channel]
            for k in range(len(sections)):
                y = sections[k, 0] * x + delays[channel, k, 0]
                delays[channel, k, 0] = sections[k, 1] * x - sections[k, 4] * y + delays[channel, k, 1]
                delays[channel, k, 1] = sections[k, 2] * x - sections[k, 5] * y
                x = y
            ring[channel, place] = abs(x)
    for channel in range(len(window)):
        total = 0.0
        for i in range(width):
            total += ring[channel, i]
        out[channel] = (scales[channel] * total / max(1, min(seen[0], width))) ** power


@dataclass(frozen=True)
class Envelope:
    sections: np.ndarray
    """Second-order sections, as SciPy gives them."""
    scales: np.ndarray
    baseline_samples: int
    """The baseline is the mean of the samples so far, until there are this many."""
    power: float = 1.0

    def bind(self, feed: Feed) -> Step:
        channels, width = shaped(feed.values, -1, -1).shape
        sections, out = shaped(self.sections, -1, 6), np.zeros(channels)
        require(self.baseline_samples >= 0, "the baseline's length is negative")
        settings = sections, shaped(self.scales, channels), int(self.baseline_samples), float(self.power)
        state = (
            np.zeros(1, np.int64),
            np.zeros(channels),
            np.zeros((channels, len(sections), 2)),
            np.zeros((channels, width)),
        )
        return Step(_envelope, (feed.values, feed.fresh, *settings, *state, out), out)
