"""The majority of the last decisions."""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, kernel
from rtgait.errors import require


@kernel
def _vote(scores: np.ndarray, ballots: np.ndarray, seen: np.ndarray, out: np.ndarray) -> None:
    best = 0
    for i in range(len(out)):
        out[i] = 0.0
        if scores[i] > scores[best]:
            best = i
    ballots[seen[0] % len(ballots)] = best
    seen[0] += 1
    count, total = min(seen[0], len(ballots)), 0.0
    for age in range(count):
        weight = 1 + 1e-3 * 0.5**age  # A tie goes to the class that was seen last.
        out[ballots[(seen[0] - 1 - age) % len(ballots)]] += weight
        total += weight
    for i in range(len(out)):
        out[i] /= total


@dataclass(frozen=True)
class Vote:
    """Takes scores and gives each class's share of the votes."""

    length: int

    def bind(self, feed: Feed) -> Step:
        require(0 < self.length <= 1000, "a vote needs 1 to 1000 decisions")
        out = np.zeros(feed.values.size)
        return Step(_vote, (feed.values.reshape(-1), np.zeros(self.length, np.int64), np.zeros(1, np.int64), out), out)
