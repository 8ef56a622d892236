"""The classifier of the gait presets: a small network and a linear discriminant, in one compiled call."""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, kernel, shaped, summing_kernel
from rtgait.errors import require


@summing_kernel
def _layer(x: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Uses as many of the inputs as there are weights. The last column is the bias."""
    inputs = weights.shape[1] - 1
    for i in range(len(weights)):
        row, total = weights[i], 0.0
        for j in range(inputs):
            total += row[j] * x[j]
        out[i] = total + row[inputs]


@kernel
def _log_sum(logs: np.ndarray) -> float:
    best, total = -np.inf, 0.0
    for each in logs:
        best = max(best, each)
    for each in logs:
        total += np.exp(each - best)
    return best + np.log(total)


@kernel
def _classify(
    x: np.ndarray,
    hidden: np.ndarray,
    last: np.ndarray,
    linear: np.ndarray,
    linear_share: float,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    parts = len(linear)
    _layer(x, hidden, work)
    for i in range(len(hidden)):
        work[i] = max(work[i], 0.0)
    _layer(work, last, out)
    out[parts] -= _log_sum(out[:parts])
    _layer(x, linear, work)
    for k in range(parts):
        out[k] += linear_share * (work[k] - out[k])
    total = _log_sum(out[:parts])
    for k in range(parts):
        out[k] -= total


@dataclass(frozen=True)
class Network:
    """Gives the log probability of each part of the stride if the subject walks, and then the log odds of standing.

    Each matrix has a row for each output, with the bias in its last column.
    """

    hidden: np.ndarray
    last: np.ndarray
    linear: np.ndarray
    """The discriminant. It sees only the first features, and says nothing of standing."""
    linear_share: float

    def bind(self, feed: Feed) -> Step:
        # Single precision halves what a frame must fetch from memory, which is most of the cost with many channels.
        hidden = shaped(self.hidden, -1, feed.values.size + 1, dtype=np.float32)
        last = shaped(self.last, -1, len(hidden) + 1, dtype=np.float32)
        linear = shaped(self.linear, len(last) - 1, -1, dtype=np.float32)
        require(linear.shape[1] <= hidden.shape[1], "the discriminant has more weights than there are features")
        work, out = np.zeros(max(len(hidden), len(last))), np.zeros(len(last))
        args = feed.values.reshape(-1), hidden, last, linear, float(self.linear_share), work, out
        return Step(_classify, args, out)
