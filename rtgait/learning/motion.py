"""`emg-motion`: log covariances, a shrunk discriminant and a forward filter, with rejection and recalibration."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from rtgait.decoding.classifiers.affine import Affine
from rtgait.decoding.features.covariances import Covariances
from rtgait.decoding.model import Model
from rtgait.decoding.smoothing.forward import ForwardFilter
from rtgait.errors import listing, require
from rtgait.learning.blanking import MotionOptions
from rtgait.learning.corpus import Corpus
from rtgait.learning.gait import front_ends
from rtgait.settings import Settings

_DIFFERENCES = 2
_SHRINKAGES = (0.1, 0.02, 0.3)
_HOLD_S = 2.0


class Options(MotionOptions):
    reject_below: float = Field(0.0, ge=0, lt=1, description="a less probable decision is rejected")


class AdaptOptions(Settings):
    weight: float = Field(0.5, gt=0, le=1, description="how much the new recording counts against the old")
    reject_below: float | None = Field(None, ge=0, lt=1)


class Statistics(NamedTuple):
    means: np.ndarray
    within: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, targets: np.ndarray, count: int) -> "Statistics":
        means = np.array([rows[targets == target].mean(axis=0) for target in range(count)])
        return cls(means, (rows - means[targets]).T @ (rows - means[targets]) / len(rows))

    def discriminant(self, shrinkage: float) -> Affine:
        """Shrunk towards one variance for all: logarithms share a unit."""
        sphere = (np.trace(self.within) / len(self.within) + 1e-9) * np.eye(len(self.within))
        centre = self.means.mean(axis=0)
        weights = np.linalg.solve((1 - shrinkage) * self.within + shrinkage * sphere, (self.means - centre).T).T
        return Affine(weights, -0.5 * (weights * (self.means + centre)).sum(axis=1))


def _validated(rows: np.ndarray, targets: np.ndarray, count: int) -> tuple[float, float]:
    """The shrinkage, and the factor on the scores, that give each class's held-out thirds the least log loss."""
    thirds = np.zeros(len(targets), dtype=int)
    for target in range(count):
        thirds[targets == target] = np.arange((targets == target).sum()) * 3 // (targets == target).sum()
    fitted = [Statistics.of(rows[thirds != held], targets[thirds != held], count) for held in range(3)]
    losses = {}
    for shrinkage in _SHRINKAGES:
        scores = np.empty((len(rows), count))
        for held, each in enumerate(fitted):
            scores[thirds == held] = each.discriminant(shrinkage).apply(rows[thirds == held])
        for factor in np.geomspace(0.01, 0.5, 12).tolist():
            right = scores[np.arange(len(rows)), targets]
            losses[shrinkage, factor] = (np.logaddexp.reduce(factor * scores, axis=1) - factor * right).mean()
    return min(losses, key=losses.__getitem__)


def _stored(statistics: Statistics) -> dict[str, Any]:
    return {"_means": statistics.means.tolist(), "_within": statistics.within.astype(np.float32).tolist()}


def fit(preset: str, corpus: Corpus, options: Options) -> Model:
    timing, count = options.timing(corpus, 0.2, 0.032), len(corpus.classes)
    corpus.targets(timing)  # It refuses too little data before anything is computed from it.
    levels = corpus.levels(timing)
    floors = (0.1 * levels[0]) ** 2 + (1e-3 * levels[1]) ** 2 + (1e-6 * levels[1].max()) ** 2
    features = Covariances(np.tile(floors, (_DIFFERENCES + 1, 1)))
    cleaner = front_ends.muscle_cleaner(timing.rate_hz, front_ends.envelopes_in(corpus, timing))
    rows, targets = corpus.labelled(timing, [cleaner, features], steady=options.skip_transitions)
    shrinkage, factor = _validated(rows, targets, count)
    statistics = Statistics.of(rows, targets, count)
    leave = 1 / (_HOLD_S * timing.decision_hz)
    moves = (1 - leave) * np.eye(count) + leave / count
    # Counting a window for more than it is worth alone makes a change of motion show sooner.
    tracker = ForwardFilter(moves, np.ones(count), np.arange(count), np.arange(count), 2 * factor)
    notes = {"shrinkage": shrinkage, **_stored(statistics)}
    stages = (cleaner, features, statistics.discriminant(shrinkage), tracker)
    return Model(preset, timing, corpus.channels, corpus.classes, stages, levels, options.reject_below, notes)


def adapt(model: Model, corpus: Corpus, options: AdaptOptions) -> Model:
    """Move the classes' means towards a short new recording. A motion that it lacks moves as the others do."""
    model.check_rate(corpus.rate_hz, corpus.name)
    strange = set(corpus.classes) - set(model.classes)
    require(
        not strange, f"{corpus.name}: the model lacks the label {listing(sorted(strange))}; use its own, or train anew"
    )
    rows, targets = corpus.labelled(model.timing, model.stages[:-2])
    old = Statistics(np.array(model.notes["_means"]), np.array(model.notes["_within"]))
    new = Statistics.of(rows, targets, len(corpus.classes))
    seen = [model.classes.index(name) for name in corpus.classes]
    shifts = np.tile((new.means - old.means[seen]).mean(axis=0), (len(model.classes), 1))
    shifts[seen] = new.means - old.means[seen]
    # How far the means moved is how far they may move again: it belongs in the covariance.
    within = old.within + options.weight * (1 - options.weight) * shifts.T @ shifts / len(shifts)
    statistics = Statistics(old.means + options.weight * shifts, within)
    return replace(
        model,
        stages=(*model.stages[:-2], statistics.discriminant(model.notes["shrinkage"]), model.stages[-1]),
        reject_below=model.reject_below if options.reject_below is None else options.reject_below,
        notes=model.notes | _stored(statistics) | {"adapted": model.notes.get("adapted", 0) + 1},
    )
