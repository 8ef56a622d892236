"""Log scores to probabilities."""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, kernel


@kernel
def _softmax(scores: np.ndarray, out: np.ndarray) -> None:
    best = -np.inf
    for score in scores:
        best = max(best, score)
    total = 0.0
    for i in range(len(out)):
        out[i] = np.exp(scores[i] - best)
        total += out[i]
    for i in range(len(out)):
        out[i] /= total


@dataclass(frozen=True)
class Softmax:
    def bind(self, feed: Feed) -> Step:
        out = np.zeros(feed.values.size)
        return Step(_softmax, (feed.values.reshape(-1), out), out)
