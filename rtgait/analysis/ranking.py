"""Decoders of one walk, in the order of how often they would harm the subject."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from rtgait.analysis.evaluate import Evaluation
from rtgait.analysis.steps import Steps, count_mistimed, swing_of
from rtgait.errors import require
from rtgait.sheet import Sheet

_CHANCE = 0.05
_UNSAFE = 0.1
"""A winner that gets more than this share of its steps wrong is the least bad, and no more."""
_HOW = (
    "A wrong step is a missed step, a false burst, or a mistimed one: a swing with a burst for under half of it, or a "
    "stance with one for over half. Accuracy only breaks a tie."
)


class Entry(NamedTuple):
    """One decoder's figures."""

    decoder: str
    steps: int
    missed_steps: int
    false_bursts: int
    mistimed: int
    accuracy: float
    toe_off_error_ms: float
    initial_contact_error_ms: float
    """Mean absolute errors."""
    seen_in_training: list[str] | None
    train_with: str

    @classmethod
    def of(cls, name: str, evaluation: Evaluation, train_with: str = "") -> Self:
        steps, mistimed = [], 0
        for outcome in evaluation.outcomes:
            for each in outcome.scores:
                swing = swing_of(outcome.model, each.prediction.classes)
                require(each.steps, f"{name}: decides no swing, so it has no steps to compare; use `rtgait evaluate`")
                assert each.steps and swing is not None
                steps.append(each.steps)
                mistimed += count_mistimed(each.truth, each.prediction.codes, swing)
        summary = evaluation.summary()
        errors_ms = [
            summary["events"].get(event, {}).get("mean_absolute_delay_ms", np.nan)
            for event in ("toe off", "initial contact")
        ]
        total = Steps.total(steps)
        require(total.steps, f"{name}: the test data holds no labelled step; hold out another part")
        return cls(name, *total, mistimed, summary["accuracy"], errors_ms[0], errors_ms[1], evaluation.seen, train_with)

    @property
    def wrong(self) -> int:
        return self.missed_steps + self.false_bursts + self.mistimed

    def __str__(self) -> str:
        counts = f"{self.missed_steps} missed, {self.false_bursts} false, {self.mistimed} mistimed"
        return f"{self.wrong} in {self.steps} steps ({counts})"


@dataclass(frozen=True)
class Ranking:
    """`refused` says, for each decoder that could not be trained, why not."""

    entries: list[Entry]
    refused: Mapping[str, str]

    @property
    def ranked(self) -> list[Entry]:
        return sorted(self.entries, key=lambda each: (each.wrong / each.steps, -each.accuracy))

    def why(self) -> str:
        """Why the winner won, and how much that is worth."""
        from scipy.stats import binomtest

        first, *others = self.ranked
        if not others:
            words = [f"{first.decoder} is the only decoder that could be scored. Its wrong steps: {first}."]
        elif first.wrong / first.steps == others[0].wrong / others[0].steps:
            words = [
                f"{first.decoder} ties with {others[0].decoder} on wrong steps, {first}, and is first by accuracy: "
                f"{100 * first.accuracy:.1f} % against {100 * others[0].accuracy:.1f} %."
            ]
        else:
            second = others[0]
            words = [
                f"{first.decoder} is first because it has the fewest wrong steps: {first}, against {second} "
                f"for {second.decoder}."
            ]
            if binomtest(first.wrong, first.wrong + second.wrong).pvalue > _CHANCE:
                words.append("So small a lead could be chance; more steps would tell.")
        accurate = max(self.ranked, key=lambda each: each.accuracy)
        if accurate is not first:
            words.append(f"{accurate.decoder} has a higher accuracy, but its wrong steps are {accurate}.")
        if first.wrong > _UNSAFE * first.steps:
            words.append(f"Even the first gets over {100 * _UNSAFE:g} % of the steps wrong.")
        return " ".join(words)

    def _caveats(self) -> list[str]:
        seen = [each.decoder for each in self.ranked if each.seen_in_training]
        unknown = [each.decoder for each in self.ranked if each.seen_in_training is None]
        return [
            *[f"Trained on the test data, which flatters them: {', '.join(seen)}."] * bool(seen),
            *[f"Perhaps trained on the test data: {', '.join(unknown)}."] * bool(unknown),
            *(f"Not ranked: {name} ({cause})." for name, cause in self.refused.items()),
        ]

    def summary(self) -> dict[str, Any]:
        ranking = [each._asdict() for each in self.ranked]
        return {"winner": self.ranked[0].decoder, "why": self.why(), "ranking": ranking, "refused": self.refused}

    def sheet(self) -> Sheet:
        header = ["decoder", "rank", "steps", "missed steps", "false bursts", "mistimed", "accuracy, %"]
        header += ["toe off error, ms", "initial contact error, ms", "train with"]
        rows = [
            [
                *(each.decoder, rank, each.steps, each.missed_steps, each.false_bursts, each.mistimed),
                *(100 * each.accuracy, each.toe_off_error_ms, each.initial_contact_error_ms, each.train_with or None),
            ]
            for rank, each in enumerate(self.ranked, 1)
        ]
        return Sheet("Ranked by wrong steps", header, rows, " ".join([self.why(), *self._caveats(), _HOW]))
