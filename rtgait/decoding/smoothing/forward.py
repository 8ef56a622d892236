"""The forward filter of a hidden Markov model: each class's probability, given the past alone."""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, indices, kernel, shaped
from rtgait.errors import require


@kernel
def _forward(
    scores: np.ndarray,
    transitions: np.ndarray,
    emitters: np.ndarray,
    owners: np.ndarray,
    sharpness: float,
    loyalty: float,
    likelihoods: np.ndarray,
    expected: np.ndarray,
    belief: np.ndarray,
    out: np.ndarray,
) -> None:
    best = -np.inf
    for score in scores:
        best = max(best, score)
    for k in range(len(scores)):
        # The floor keeps one wild sample from ruling a state out for good.
        gap = sharpness * (scores[k] - best)
        likelihoods[k] = np.exp(gap if gap > -200.0 else -200.0)
    total = 0.0
    for i in range(len(belief)):
        belief[i] = expected[i] * likelihoods[emitters[i]]
        total += belief[i]
        expected[i] = 0.0
    previous = 0
    for c in range(len(out)):
        if out[c] > out[previous]:
            previous = c
    bonus = loyalty if out[previous] > 0 else 1.0
    for c in range(len(out)):
        out[c] = 0.0
    for i in range(len(belief)):
        share = belief[i] / total
        out[owners[i]] += share
        row = transitions[i]
        for j in range(len(belief)):
            expected[j] += share * row[j]
    total = 1 + (bonus - 1) * out[previous]
    out[previous] *= bonus
    for c in range(len(out)):
        out[c] /= total


@dataclass(frozen=True)
class ForwardFilter:
    """Takes log likelihoods. Several states may share one, and several may belong to one class."""

    transitions: np.ndarray
    initial: np.ndarray
    emitters: np.ndarray
    """For each state, which log likelihood is its own."""
    owners: np.ndarray
    """For each state, its class."""
    sharpness: float = 1.0
    """Multiplies the log likelihoods. Under 1 it allows for neighbouring frames that say the same thing twice."""
    loyalty: float = 1.0
    """Multiplies the odds of the class last decided: hysteresis."""

    def bind(self, feed: Feed) -> Step:
        initial = shaped(self.initial, -1)
        count = len(initial)
        transitions, owners = shaped(self.transitions, count, count), indices(self.owners, count, count)
        require(transitions.min() >= 0 and np.allclose(transitions.sum(axis=1), 1), "transitions do not sum to 1")
        require(initial.min() >= 0 and initial.sum() > 0 and self.loyalty > 0, "a probability is negative")
        out = np.zeros(owners.max() + 1)
        settings = transitions, indices(self.emitters, feed.values.size, count), owners
        state = np.zeros(feed.values.size), initial, np.zeros(count)
        args = feed.values.reshape(-1), *settings, float(self.sharpness), float(self.loyalty), *state, out
        return Step(_forward, args, out)
