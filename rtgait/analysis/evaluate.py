"""Cross-validation, and the figures that sum it up. Nothing is fitted on test data."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from rtgait.analysis.protocol import Fold, Protocol
from rtgait.analysis.scoring import Events, Score, score
from rtgait.analysis.steps import Steps, swing_of
from rtgait.analysis.stress import Stress, trials_of
from rtgait.analysis.tables import sheets_of
from rtgait.analysis.timing import Aim, burst_starts, bursts_summary, progress_errors
from rtgait.decoding.model import REJECTED, Model
from rtgait.errors import InputError, require
from rtgait.learning import presets
from rtgait.learning.excerpts import was_trained_on
from rtgait.learning.published.phase_numbers import fit_percent
from rtgait.policy.schedule import LONGEST_LEAD_MS
from rtgait.recordings.names import in_order
from rtgait.recordings.recording import UNLABELLED, Recording
from rtgait.sheet import Sheet

Progress = Callable[[Iterable[Any], int], Iterable[Any]]
USUAL_LEAD_MS = 100.0
"""About what a muscle needs from the first pulse to a useful force."""
EVENT_NAMES = {"stance": "initial contact", "swing": "toe off", "IC": "initial contact", "SW": "toe off"}


class Variant(NamedTuple):
    preset: str
    options: Mapping[str, Any]
    channels: Sequence[str] = ()
    """Those that it is trained on, if not all."""

    def trained(self, recordings: Sequence[Recording]) -> Model:
        chosen = [each.with_channels(self.channels or each.channels) for each in recordings]
        return presets.train(self.preset, chosen, self.options)


@dataclass(frozen=True, eq=False)
class Outcome:
    fold: Fold
    model: Model
    scores: list[Score]

    @property
    def accuracy(self) -> float:
        return _mean(np.concatenate([each.right for each in self.scores]))

    @cached_property
    def seen(self) -> list[str] | None:
        """The test recordings that training saw too. None for a given model that cannot tell."""
        if self.fold.train:
            return [each.name for each in self.fold.test if each in self.fold.train]
        verdicts = [was_trained_on(self.model, each) for each in self.fold.test]
        return None if None in verdicts else [each.name for each, seen in zip(self.fold.test, verdicts) if seen]

    @property
    def fit(self) -> float:
        """In per cent, for a model that gives the phase as a number."""
        truth = [np.asarray(each.numbers) for each in self.scores]
        return fit_percent(
            np.concatenate(truth), np.concatenate([np.asarray(each.prediction.values) for each in self.scores])
        )


def _mean(values: Any) -> float:
    return float(np.mean(values)) if len(values) else float("nan")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Models with their scores on test recordings."""

    outcomes: list[Outcome]
    lead_ms: float = USUAL_LEAD_MS
    start_at: str | None = None
    """Bursts are timed against this point, PHASE:PERCENT, or else against `lead_ms` before toe off."""
    stress: Stress | None = None

    @property
    def scores(self) -> list[Score]:
        return [each for outcome in self.outcomes for each in outcome.scores]

    @property
    def classes(self) -> tuple[str, ...]:
        orders = {each.prediction.classes for each in self.scores}
        return orders.pop() if len(orders) == 1 else in_order({name for order in orders for name in order})

    @property
    def seen(self) -> list[str] | None:
        """The test recordings that training saw too, or None if that is not known."""
        verdicts = [each.seen for each in self.outcomes]
        return None if None in verdicts else [name for names in verdicts for name in names or ()]

    def confusion(self) -> np.ndarray:
        """True classes by decided ones, with a last column for rejected decisions."""
        classes = self.classes
        counts = np.zeros((len(classes), len(classes) + 1), dtype=np.int64)
        for each in self.scores:
            places, scored = (
                np.array([*map(classes.index, each.prediction.classes), REJECTED]),
                each.truth != UNLABELLED,
            )
            np.add.at(counts, (places[each.truth[scored]], places[each.prediction.codes[scored]]), 1)
        return counts

    def events(self) -> dict[str, Events]:
        """By the name of the event, for each class that ever starts."""
        joined = {name: Events() for name in self.classes}
        for each in self.scores:
            for name, events in zip(each.prediction.classes, each.events):
                total = joined[name]
                total.delays_s += events.delays_s
                total.shares += events.shares
                total.missed, total.false = total.missed + events.missed, total.false + events.false
        return {
            EVENT_NAMES.get(name, f"start of {name}"): each
            for name, each in joined.items()
            if each.delays_s or each.missed
        }

    def summary(self) -> dict[str, Any]:
        """Accuracies are shares from 0 to 1. A negative delay is an early decision."""
        counts, scores, model = self.confusion(), self.scores, self.outcomes[0].model
        totals, right = counts.sum(axis=1), np.diag(counts)
        decided, true = np.sum([each.switches() for each in scores], axis=0).tolist()
        steps = [each.steps for each in scores if each.steps]
        result: dict[str, Any] = {
            **(Steps.total(steps).summary() if steps else {}),
            "preset": model.preset,
            "seen_in_training": self.seen,
            "decisions": int(totals.sum()),
            "accuracy": float(right.sum() / totals.sum()),
            "balanced_accuracy": _mean(right[totals > 0] / totals[totals > 0]),
            "mean_fold_accuracy": _mean([each.accuracy for each in self.outcomes if each.accuracy >= 0]),
            "switches": decided,
            "true_switches": true,
            "switches_per_true": decided / true if true else None,
        }
        if model.reject_below:
            result["rejected_share"] = float(counts[:, -1].sum() / totals.sum())
            result["accepted_accuracy"] = float(right.sum() / max(counts[:, :-1].sum(), 1))
        if "vote_delay_ms" in model.notes:
            result["vote_delay_ms"] = model.notes["vote_delay_ms"]
        if trials := [hit for each in scores for hit in each.trials_right]:
            result["whole_trial_accuracy"] = _mean(trials)
        folds = [{"name": each.fold.name, "accuracy": each.accuracy} for each in self.outcomes]
        if scores[0].numbers is not None:
            folds = [fold | {"fit_percent": each.fit} for fold, each in zip(folds, self.outcomes)]
            result["fit_percent"] = _mean([each.fit for each in self.outcomes])
            result["stride_fits_percent"] = [fit for each in scores for fit in each.stride_fits]
        events = {
            name: {
                "found": len(each.delays_s),
                "missed": each.missed,
                "false": each.false,
                "mean_delay_ms": 1000 * _mean(each.delays_s),
                "p95_delay_ms": 1000 * float(np.quantile(each.delays_s or [np.nan], 0.95)),
                "mean_absolute_delay_ms": 1000 * _mean(np.abs(each.delays_s)),
                "share_of_phase": _mean(each.shares),
            }
            for name, each in self.events().items()
        }
        result |= self._timing() | ({"stress": self.stress.summary()} if self.stress else {})
        return result | {
            "classes": self.classes,
            "confusion": counts[:, :-1].tolist(),
            "events": events,
            "folds": folds,
        }

    def sheets(self) -> list[Sheet]:
        return sheets_of(self.summary()) + ([self.stress.sheet()] if self.stress else [])

    def _timing(self) -> dict[str, Any]:
        """Of models that tell how far a phase has come."""
        errors, bursts, aim = [], [], None
        for outcome in self.outcomes:
            model = outcome.model
            aim = self._aim_for(model)
            for test, each in zip(outcome.fold.test, outcome.scores):
                if model.stride is None or each.labels is None:
                    return {}
                errors.append(progress_errors(model.stride, each.prediction, each.labels, model.timing.rate_hz))
                found = burst_starts(model, each.prediction, each.labels, test.rate_hz, aim) if aim else []
                bursts += [(each.name, burst) for burst in found]
        result: dict[str, Any] = {"progress_error_share": _mean(np.concatenate(errors))}
        return result | ({"bursts": bursts_summary(aim, bursts)} if aim else {})

    def _aim_for(self, model: Model) -> Aim | None:
        if self.start_at is not None:
            return Aim.parse(self.start_at)
        swing = swing_of(model, model.classes)
        return None if swing is None else Aim(model.classes[swing], self.lead_ms)

    def stressed(self, *, skip_transitions: bool = False, progress: Progress | None = None) -> Self:
        """With the same models scored on disturbed copies of their test recordings."""
        tests = [(fold, each.model, test) for fold, each in enumerate(self.outcomes) for test in each.fold.test]
        trials = [
            trial
            for each in (progress(tests, len(tests)) if progress else tests)
            for trial in trials_of(*each, skip_transitions=skip_transitions)
        ]
        return replace(self, stress=Stress(trials))


def _train_and_score(variant: Variant, fold: Fold, skip_transitions: bool) -> tuple[Model, list[Score]]:
    options = dict(variant.options)
    if skip_transitions and "skip_transitions" in presets.method_of(variant.preset).Options.model_fields:
        options["skip_transitions"] = True
    model = variant._replace(options=options).trained(fold.train)
    return model, [score(model, each, skip_transitions=skip_transitions) for each in fold.test]


def _checked(evaluation: Evaluation) -> Evaluation:
    require(
        evaluation.confusion().any(),
        f"{evaluation.scores[0].name}: no decision falls on a labelled sample; check the labels",
    )
    return evaluation


def cross_validate(
    variants: Sequence[Variant],
    folds: Sequence[Fold],
    *,
    skip_transitions: bool = False,
    jobs: int = -1,
    progress: Progress | None = None,
) -> list[Evaluation]:
    from joblib import Parallel, delayed

    require(jobs == -1 or jobs > 0, f"--jobs must be at least 1, not {jobs}")
    for variant in variants:
        presets.options_of(variant.preset, variant.options)
    tasks = [delayed(_train_and_score)(variant, fold, skip_transitions) for variant in variants for fold in folds]
    # Arrays that joblib maps from disk are read-only, and every kernel would be compiled again for them.
    results = Parallel(jobs if len(tasks) > 1 else 1, return_as="generator", max_nbytes=None)(tasks)
    done = list(progress(results, len(tasks)) if progress else results)
    return [
        _checked(Evaluation([Outcome(fold, *result) for fold, result in zip(folds, done[index * len(folds) :])]))
        for index in range(len(variants))
    ]


def folds_for(variants: Sequence[Variant], recordings: Sequence[Recording], plan: Protocol) -> list[Fold]:
    """The protocol's folds, but for one walk whose first half has too few steps to calibrate on.

    Calibration reads no labels, so such a walk is calibrated on and scored whole. The results say so.
    """
    folds = plan.folds(recordings)
    if len(recordings) > 1 or plan.holds_out or any(each.preset not in presets.BY_RULE for each in variants):
        return folds
    try:
        for each in variants:
            each.trained(folds[0].train)
    except InputError:
        whole = plan.prepared(recordings)
        return [Fold("whole walk", whole, whole)]
    return folds


def as_it_is(model: Model, recordings: Sequence[Recording], plan: Protocol) -> Evaluation:
    folds = [Fold(each.name, (), [each]) for each in plan.prepared(recordings)]
    scores = [score(model, fold.test[0], skip_transitions=plan.skip_transitions) for fold in folds]
    return _checked(Evaluation([Outcome(fold, model, [each]) for fold, each in zip(folds, scores)]))


def evaluate(
    method: str | Model,
    recordings: Sequence[Recording],
    options: Mapping[str, Any] | None = None,
    *,
    jobs: int = -1,
    progress: Progress | None = None,
    stress: bool = False,
    lead_ms: float | None = None,
    start_at: str | None = None,
    **protocol: Any,
) -> Evaluation:
    """Cross-validate a preset, or score a model on every recording. The keywords are the command's flags."""
    plan = Protocol.parse(protocol, "evaluate")
    require(lead_ms is None or start_at is None, "--lead-ms and --start-at each say where a burst starts; keep one")
    require(0 <= (lead_ms or 0) <= LONGEST_LEAD_MS, f"--lead-ms must be 0 to {LONGEST_LEAD_MS:g}, not {lead_ms}")
    aim = None if start_at is None else Aim.parse(start_at)
    if isinstance(method, str):
        variants = [Variant(method, options or {})]
        folds = folds_for(variants, recordings, plan)
        [result] = cross_validate(variants, folds, skip_transitions=plan.skip_transitions, jobs=jobs, progress=progress)
    else:
        require(
            not (options or plan.holds_out),
            "a given model is scored as it is, on whole files; drop the options for training and holding out",
        )
        result = as_it_is(method, recordings, plan)
    model = result.outcomes[0].model
    if aim:
        model.require_stride("--start-at")
        aim.schedule(model)
    if lead_ms is not None:
        model.require_stride("--lead-ms")
        require(swing_of(model, model.classes) is not None, "the model has no phase 'swing'; use --start-at")
    result = replace(result, lead_ms=USUAL_LEAD_MS if lead_ms is None else lead_ms, start_at=start_at)
    return result.stressed(skip_transitions=plan.skip_transitions, progress=progress) if stress else result
