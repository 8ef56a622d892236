"""The core that the knee presets share: past inputs and past outputs in, and a supervisor at the end."""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, indices, kernel, shaped
from rtgait.errors import require


@kernel
def _regressors(
    window: np.ndarray, places: np.ndarray, fed_back: np.ndarray, start: float, started: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(places)):
        out[i] = window[places[i]]
    for i in range(len(out) - 1, len(places) - 1, -1):
        out[i] = start if not started[0] else out[i - 1] if i > len(places) else fed_back[0]
    started[0] = True


@dataclass(frozen=True)
class Regressors:
    """Some samples of the window, then the model's own last outputs, newest first."""

    channels: np.ndarray
    lags: np.ndarray
    outputs: int
    start: float
    """Stands for the outputs before the first sample."""

    def bind(self, feed: Feed) -> Step:
        count, width = shaped(feed.values, -1, -1).shape
        channels = indices(self.channels, count, -1)
        places = channels * width + (width - 1 - indices(self.lags, width, len(channels)))
        require(0 <= self.outputs <= 100, "too many past outputs")
        out = np.zeros(len(places) + self.outputs)
        state = feed.fed_back, float(self.start), np.zeros(1, np.bool_)
        return Step(_regressors, (feed.values.reshape(-1), places.astype(np.uint32), *state, out), out)


@kernel
def _supervise(
    x: np.ndarray, first: float, fed_back: np.ndarray, recent: np.ndarray, state: np.ndarray, out: np.ndarray
) -> None:
    count = len(out) - 1
    fed_back[0] = recent[state[1] % len(recent)] = min(max(x[0], -1e6), 1e6) if x[0] == x[0] else first
    state[1] += 1
    value = 0.0
    for i in range(len(recent)):
        value += recent[i] / min(state[1], len(recent))
    wanted = int(min(max(value - first, 0.0), count - 1.0) + 0.5)
    if state[1] == 1:
        state[0] = wanted
    elif 0 < (wanted - state[0]) % count <= (count + 1) // 2:  # Further round the cycle, it is behind and not ahead.
        state[0] = (state[0] + 1) % count
    for i in range(count):
        out[i] = i == state[0]
    out[count] = value


@dataclass(frozen=True)
class Supervisor:
    """Saturates and rounds the phase, and lets it only stay or go on to the next. The model's own value comes last."""

    first: float
    """The number of the first phase."""
    phases: int
    smoothing: int = 1
    """The value is the mean of this many outputs."""

    def bind(self, feed: Feed) -> Step:
        require(
            feed.values.size == 1 and 1 < self.phases <= 1000 and 0 < self.smoothing <= 100,
            "the supervisor does not fit",
        )
        out, state = np.zeros(self.phases + 1), (feed.fed_back, np.zeros(self.smoothing), np.zeros(2, np.int64))
        return Step(_supervise, (feed.values.reshape(-1), float(self.first), *state, out), out)
