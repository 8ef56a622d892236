"""Made-up subjects for the learner, unlike the simulated limb: a curve from level to outcome, noise and fatigue."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtgait.policy.learner import Learner

TARGET = 5.0
SHAPES: dict[str, Callable[[float], float]] = {
    "straight": lambda place: min(place, 1),
    "s-shaped": lambda place: max(1 / (1 + np.exp(-7 * (place - 0.5))) - 0.03, 0),
    "steep at first": lambda place: 1 - np.exp(-2.5 * place),
    "steep at last": lambda place: min(place, 1) ** 1.7,
    "in steps": lambda place: round(25 * min(place, 1)) / 25,
    "two humps": lambda place: min(place, 1) + 0.04 * np.sin(4 * np.pi * min(place, 1)),
}
"""Each gives the share of the full response, from 0 at the threshold to about 1 at saturation."""


@dataclass
class Response:
    """One subject. Outcomes are degrees, and levels are milliamperes."""

    shape: Callable[[float], float]
    threshold: float
    saturation: float
    unaided: float
    full: float
    noise: float
    tiring: float
    """The share of the strength that is lost in the end."""
    rng: np.random.Generator
    strides: int = 0

    def outcome(self, level: float) -> float:
        share = self.shape(max(level - self.threshold, 0) / (self.saturation - self.threshold))
        strength = 1 - self.tiring * (1 - np.exp(-self.strides / 40))
        self.strides += 1
        return float(self.unaided + self.full * share * strength + self.rng.normal(0, self.noise))


def subject(shape: str, seed: int) -> Response:
    """Gains span more than 3 times."""
    rng = np.random.default_rng(seed)
    threshold, unaided = rng.uniform(8, 20), rng.uniform(-12, -3)
    full = (TARGET - unaided) * rng.uniform(1.7, 2.4)
    saturation = threshold + full / 3 ** rng.uniform(0, 1) / 0.7
    return Response(SHAPES[shape], threshold, saturation, unaided, full, rng.uniform(0.3, 0.6), 0.35, rng)


def walk(learner: Learner, response: Response, strides: int) -> tuple[np.ndarray, np.ndarray]:
    """Each stride's level, and by how much its outcome passed the target."""
    levels, outcomes = [], []
    for _ in range(strides):
        levels.append(learner.level)
        outcomes.append(response.outcome(learner.level))
        learner.learn(levels[-1], outcomes[-1])
    return np.array(levels), np.array(outcomes) - learner.target
