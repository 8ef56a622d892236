"""What matters to someone who stimulates: the steps that get no burst, and the bursts that belong to no step."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rtgait.decoding.model import Model
from rtgait.recordings.names import fold
from rtgait.recordings.recording import UNLABELLED, runs

SWING_NAMES = ("swing", "sw")


class Steps(NamedTuple):
    """Counts. Switches per true change can be 1.0 while missed steps and false bursts are both common."""

    steps: int = 0
    missed: int = 0
    """True swings that no decided swing overlaps."""
    false: int = 0
    """Decided swings that lie wholly in true stance, and second ones within a true swing."""

    @classmethod
    def total(cls, counts: Iterable["Steps"]) -> "Steps":
        return cls(*map(sum, zip(*counts)))

    def summary(self) -> dict[str, int]:
        return {"steps": self.steps, "missed_steps": self.missed, "false_bursts": self.false}


def swing_of(model: Model, classes: tuple[str, ...]) -> int | None:
    """The class that is a step: swing, or else the one of a gait model's two classes that is not the resting one."""
    named = [code for code, name in enumerate(classes) if fold(name) in SWING_NAMES]
    if named:
        return named[0]
    if len(classes) == 2 and model.notes.get("rest") in classes:
        return 1 - classes.index(model.notes["rest"])
    return None


def bursts_in(on: np.ndarray) -> list[tuple[int, int]]:
    """The start and the stop of each run of true values."""
    return [(start, stop) for start, stop, value in runs(on) if value]


def count_steps(truth: np.ndarray, decided: np.ndarray, swing: int) -> Steps:
    """From the true and the decided class at each decision."""
    on = decided == swing
    overlaps = [len(bursts_in(on[start:stop])) for start, stop in bursts_in(truth == swing)]
    stance = (truth != swing) & (truth != UNLABELLED)
    in_stance = sum(bool(stance[start:stop].all()) for start, stop in bursts_in(on))
    return Steps(len(overlaps), overlaps.count(0), in_stance + sum(max(each - 1, 0) for each in overlaps))


def count_mistimed(truth: np.ndarray, decided: np.ndarray, swing: int) -> int:
    """True swings that get a burst for under half their length, and true stances that get one for over half.

    Without this count, a decoder that always decides swing would have no missed step and no false burst.
    """
    on = decided == swing
    swings = [on[start:stop].mean() for start, stop in bursts_in(truth == swing)]
    stances = [on[start:stop].mean() for start, stop in bursts_in((truth != swing) & (truth != UNLABELLED))]
    return sum(0 < share < 0.5 for share in map(float, swings)) + sum(share > 0.5 for share in map(float, stances))
