"""Two energies for each EMG channel."""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, shaped, summing_kernel
from rtgait.errors import require


@summing_kernel
def _powers(window: np.ndarray, follow: np.ndarray, offsets: np.ndarray, seen: np.ndarray, out: np.ndarray) -> None:
    seen[0] += 1
    width = window.shape[1]
    for channel in range(len(window)):
        row = window[channel]
        if follow[channel] > 0:
            mean = 0.0
            for i in range(width):
                mean += row[i]
            offsets[channel] += max(follow[channel], 1 / seen[0]) * (mean / width - offsets[channel])
        level = change = 0.0
        for i in range(width):
            level += (row[i] - offsets[channel]) ** 2
        for i in range(width - 1):
            change += (row[i + 1] - row[i]) ** 2
        out[2 * channel], out[2 * channel + 1] = level / width, change / (width - 1)


@dataclass(frozen=True)
class Powers:
    """The mean square about a slowly followed offset, and that of the first difference, which mains hardly reaches."""

    follow: np.ndarray
    """The share of the way that each channel's offset moves at a decision; 0 for a signal that is an envelope."""

    def bind(self, feed: Feed) -> Step:
        channels, width = shaped(feed.values, -1, -1).shape
        require(width > 1, "a window of one sample has no difference")
        out = np.zeros(2 * channels)
        return Step(_powers, (feed.values, shaped(self.follow, channels), np.zeros(channels), np.zeros(1), out), out)
