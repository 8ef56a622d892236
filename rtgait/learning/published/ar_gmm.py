"""`ar-gmm`: the scheme of Huang, Englehart, Hudgins and Chan. Its options give the paper's other classifiers.

Windows do not overlap in training. Each class is a diagonal Gaussian mixture on standardised features, with a variance
floor of 0.05. `ar` has six coefficients, and the order is chosen by two-fold validation.
"""

from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field

from rtgait.decoding.classifiers.affine import Affine, Scale
from rtgait.decoding.classifiers.softmax import Softmax
from rtgait.decoding.engine.stage import Stage, run_rows
from rtgait.decoding.features.time_features import TimeFeatures
from rtgait.decoding.model import Model
from rtgait.decoding.smoothing.vote import Vote
from rtgait.learning import classifiers
from rtgait.learning.blanking import MotionOptions
from rtgait.learning.corpus import Corpus
from rtgait.learning.published.projection import standardiser, then

FEATURES = {
    "td": TimeFeatures(mav=True, shape=True),
    "ar": TimeFeatures(rms=True, ar_order=6),
    "both": TimeFeatures(mav=True, rms=True, shape=True, ar_order=6),
}
_ORDERS = (1, 2, 3, 4, 6, 8)


class Options(MotionOptions):
    features: Literal["td", "ar", "both"] = "both"
    classifier: Literal["gmm", "lda", "perceptron", "mlp"] = "gmm"
    order: int | None = Field(None, ge=1, le=64)
    vote: int = Field(4, ge=0, le=100, description="m: the vote is over 2 m + 1 decisions, and m of them late")


def _mixtures(rows: np.ndarray, targets: np.ndarray, order: int) -> Stage:
    return classifiers.class_mixtures(rows, targets, partial(classifiers.floored_mixture, order=order))


def _best_order(rows: np.ndarray, targets: np.ndarray) -> int:
    """By two-fold validation on the halves of each class."""
    later = classifiers.last_share(targets, 0.5)

    def right(order: int) -> int:
        scores = (run_rows([_mixtures(rows[~held], targets[~held], order)], rows[held]) for held in (later, ~later))
        return sum(int((each.argmax(axis=1) == targets[held]).sum()) for each, held in zip(scores, (later, ~later)))

    return max(_ORDERS, key=right)


def _linear(rows: np.ndarray, targets: np.ndarray, kind: str) -> list[Affine]:
    if kind == "lda":
        return [classifiers.lda(rows, targets, 1e-3)]
    return classifiers.mlp(rows, targets, [()] if kind == "perceptron" else [(8,), (32,)])


def fit(preset: str, corpus: Corpus, options: Options) -> Model:
    timing, features = options.timing(corpus, 0.256, 0.032), FEATURES[options.features]
    rows, targets = corpus.labelled(timing, [features], every=8, steady=options.skip_transitions)  # Disjoint windows.
    scaling = standardiser(rows)
    rows = scaling.apply(rows)
    notes: dict[str, Any] = {"vote_delay_ms": 1000 * options.vote / timing.decision_hz}
    scores: list[Stage]
    if options.classifier == "gmm":
        notes["order"] = options.order or _best_order(rows, targets)
        scores = [Scale(np.diag(scaling.weights).copy(), scaling.bias), _mixtures(rows, targets, notes["order"])]
    else:
        first, *rest = _linear(rows, targets, options.classifier)
        scores = [then(scaling, first), *rest]
    stages = (features, *scores, Vote(2 * options.vote + 1) if options.vote else Softmax())
    return Model(preset, timing, corpus.channels, corpus.classes, stages, corpus.levels(timing), notes=notes)
