"""Insole forces on a common scale, and the fuzzy rules that read them."""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, kernel, shaped
from rtgait.errors import require

_LOADED = 0.25


@kernel
def _scale(forces: np.ndarray, fixed: float, gain: float, memory: float, state: np.ndarray, out: np.ndarray) -> None:
    total = 0.0
    for i in range(len(out)):
        total += forces[i]
    if total > _LOADED * state[0]:
        state[1] = min(state[1] + 1, memory)
        state[0] += (total - state[0]) / state[1]
    for i in range(len(out)):
        out[i] = forces[i] / fixed if fixed > 0 else gain * forces[i] / state[0]


@dataclass(frozen=True)
class ForceScale:
    """Forces over the body's weight or, where that is 0, over the running mean of their sum while the foot is down."""

    body_weight: float
    usual_load: float
    """Where the running mean starts."""
    load_in_weights: float
    """The usual load as a share of body weight, so that both ways give the same scale; 1 if no weight was known."""
    memory: float
    """In samples."""

    def bind(self, feed: Feed) -> Step:
        require(self.usual_load > 0 and self.memory >= 1 and self.body_weight >= 0, "a force scale is not positive")
        out, state = np.zeros(feed.values.size), np.array([self.usual_load, self.memory / 50])
        settings = float(self.body_weight), float(self.load_in_weights), float(self.memory)
        return Step(_scale, (feed.values.reshape(-1), *settings, state, out), out)


@kernel
def _rules(forces: np.ndarray, rules: np.ndarray, threshold: float, sensitivity: float, out: np.ndarray) -> None:
    for rule in range(len(out)):
        out[rule] = 0.0
        for i in range(len(forces)):
            if rules[rule, i] != 0:  # (1 + tanh z) / 2 is 1 / (1 + exp(-2 z)).
                out[rule] -= np.logaddexp(0.0, -2 * rules[rule, i] * sensitivity * (forces[i] - threshold))


@dataclass(frozen=True)
class FuzzyRules:
    """The log of each rule's membership. A rule has 1 for a force that is large, -1 for small and 0 for either."""

    rules: np.ndarray
    threshold: float
    sensitivity: float

    def bind(self, feed: Feed) -> Step:
        rules = shaped(self.rules, -1, feed.values.size)
        out = np.zeros(len(rules))
        return Step(_rules, (feed.values.reshape(-1), rules, float(self.threshold), float(self.sensitivity), out), out)
