"""Models on disturbed copies of their test recordings: what each trouble costs, and whether the fit check tells."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rtgait.analysis.scoring import score
from rtgait.analysis.steps import Steps
from rtgait.analysis.trouble import BAD_DAY, WRONG_SIGNALS, disturbed
from rtgait.decoding.fit.check import Fit, check
from rtgait.decoding.model import Model
from rtgait.recordings.recording import Recording
from rtgait.sheet import Sheet

CLEAN = "clean"
HARMFUL_POINTS = 10
"""The fit check should flag a wrong signal that costs more accuracy than this."""
HARMLESS_POINTS = 3
"""And it should stay quiet on a bad day that costs no more than this."""
_CHECKED_S = 5
_REPEATS = 2


class Trial(NamedTuple):
    """One test recording under one kind of trouble."""

    trouble: str
    fold: int
    right: int
    decisions: int
    lost_points: float
    steps: Steps | None
    flagged: bool | None
    """None for a model that has no fit check."""


def _flagged(model: Model, recording: Recording) -> bool | None:
    """A recording that is too short for the check is played again until it is long enough."""
    if model.signature is None:
        return None
    plays = int(np.ceil(_CHECKED_S / recording.seconds))
    return check(model, [recording] * plays).verdict.state == Fit.UNFIT


def trials_of(fold: int, model: Model, recording: Recording, *, skip_transitions: bool = False) -> Iterator[Trial]:
    recording = recording.with_channels(model.channels)
    clean = score(model, recording, skip_transitions=skip_transitions)
    if not len(clean.right):
        return
    yield Trial(CLEAN, fold, clean.right.sum(), len(clean.right), 0.0, clean.steps, _flagged(model, recording))
    # Each recording gets other phases and gains, and the same ones at every run.
    seed = zlib.crc32(recording.samples[:1000].tobytes())
    for name, recipe in (BAD_DAY | WRONG_SIGNALS).items():
        if len(model.channels) == 1 and name in ("swapped leads", "loose lead"):
            continue
        for repeat in range(1 if name.startswith("gain ") else _REPEATS):
            spoilt = disturbed(recording, recipe, seed + repeat)
            now = score(model, spoilt, skip_transitions=skip_transitions)
            lost = 100 * float(clean.right.mean() - now.right.mean())
            yield Trial(name, fold, now.right.sum(), len(now.right), lost, now.steps, _flagged(model, spoilt))


def _count(trials: Sequence[Trial]) -> dict[str, int] | None:
    if any(each.flagged is None for each in trials):
        return None
    return {"flagged": sum(bool(each.flagged) for each in trials), "of": len(trials)}


def as_fraction(count: dict[str, int] | None) -> str | None:
    return None if count is None else "{flagged} of {of}".format(**count)


@dataclass(frozen=True)
class Stress:
    trials: Sequence[Trial]

    def _figures(self, trouble: str) -> dict[str, Any]:
        trials = [each for each in self.trials if each.trouble == trouble]
        folds = [each.fold for each in trials]
        right = np.bincount(folds, [each.right for each in trials])
        decisions = np.bincount(folds, [each.decisions for each in trials])
        steps = [each.steps for each in trials if each.steps]
        result: dict[str, Any] = {"mean_fold_accuracy": float(np.mean(right[decisions > 0] / decisions[decisions > 0]))}
        return result | {"steps": Steps.total(steps).summary() if steps else None, "fit_check": _count(trials)}

    def summary(self) -> dict[str, Any]:
        harmful = [each for each in self.trials if each.trouble in WRONG_SIGNALS and each.lost_points > HARMFUL_POINTS]
        harmless = [each for each in self.trials if each.trouble in BAD_DAY and each.lost_points <= HARMLESS_POINTS]
        checked = _count(self.trials) is not None
        return {
            "troubles": {name: self._figures(name) for name in dict.fromkeys(each.trouble for each in self.trials)},
            "harmful_wrong_signals": _count(harmful) if checked else None,
            "harmless_bad_days": _count(harmless) if checked else None,
        }

    def sheet(self) -> Sheet:
        result, rows = self.summary(), []
        clean = result["troubles"][CLEAN]["mean_fold_accuracy"]
        for name, each in result["troubles"].items():
            accuracy, steps = each["mean_fold_accuracy"], each["steps"] or {}
            counts = [steps.get(key) for key in ("steps", "missed_steps", "false_bursts")]
            change = f"{100 * (accuracy - clean):+.1f}"
            rows.append([name, *counts, 100 * accuracy, change, as_fraction(each["fit_check"])])
        header = ["test signal", "steps", "missed", "false bursts", "accuracy, %", "change, points", "called unfit"]
        note = "This model has no fit check."
        if result["harmful_wrong_signals"]:
            note = (
                f"The fit check flagged {as_fraction(result['harmful_wrong_signals'])} wrong signals that cost over "
                f"{HARMFUL_POINTS} points, and {as_fraction(result['harmless_bad_days'])} bad days that cost "
                f"{HARMLESS_POINTS} or less."
            )
        return Sheet("A bad day, and wrong signals", header, rows, note)
