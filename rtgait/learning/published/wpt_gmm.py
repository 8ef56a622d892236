"""`wpt-gmm`: the method of Chu, Song et al. 2013. Its options give the paper's other variants.

After a blank of 4.16 ms, a window of 12.5 ms is split into Symlet 7 packets to depth 5, and the local discriminant
basis is kept. The mixtures are fitted by maximum a posteriori EM, with a search that splits and merges components.

Where the paper is silent, these choices were made. The window's mean is removed, and it is extended periodically, so
300 samples halve to 150, 75, 38, 19 and 10; a shorter window gets fewer levels. Components are scaled to unit variance,
which the prior presumes. The log-evidence is Laplace's approximation. The split index uses a density normalised over
the data, and the best split and merge are always tried.
"""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from rtgait.decoding.classifiers.affine import Affine
from rtgait.decoding.classifiers.softmax import Softmax
from rtgait.decoding.engine.stage import Stage
from rtgait.decoding.features.time_features import TimeFeatures
from rtgait.decoding.model import Model
from rtgait.frames import Timing
from rtgait.learning import classifiers
from rtgait.learning.best_basis import depth_for, discriminant_packets, packets_of
from rtgait.learning.blanking import BlankingOptions
from rtgait.learning.corpus import Corpus
from rtgait.learning.published.order_search import search
from rtgait.learning.published.projection import fisher_index, principal_components, standardiser, then

_LEARNERS: dict[str, Any] = {
    "proposed": search,
    "bayes": classifiers.bayes_mixture,
    "validation": classifiers.validated_mixture,
}


class Options(BlankingOptions):
    features: Literal["wpt", "wt", "tfd", "rbi"] = "wpt"
    dimensions: int = Field(3, ge=1, le=32)
    learning: Literal["proposed", "bayes", "validation"] = "proposed"
    classifier: Literal["gmm", "lda", "mlp", "threshold"] = "gmm"


def _features(corpus: Corpus, timing: Timing, kind: str) -> Stage:
    if kind == "wpt":
        return discriminant_packets(corpus, timing)
    if kind == "wt":
        depth = depth_for(timing.window)
        return packets_of([[(depth, 0), *((level, 1) for level in range(depth, 0, -1))]] * len(corpus.channels), depth)
    if kind == "tfd":
        return TimeFeatures(mav=True, rms=True, shape=True, ar_order=4, spectrum=True)
    return TimeFeatures(mav=True)


def _threshold(rows: np.ndarray, targets: np.ndarray) -> Affine:
    """On the first component, the cut between each two neighbouring classes with the fewest errors."""
    x = rows[:, 0]
    order = np.argsort([x[targets == target].mean() for target in range(targets.max() + 1)])
    weights, bias = np.zeros((len(order), rows.shape[1])), np.zeros(len(order))
    for lower, upper in zip(order, order[1:]):  # noqa: RUF007
        both = np.flatnonzero((targets == lower) | (targets == upper))
        both = both[np.argsort(x[both])]
        cut = x[both[np.cumsum(np.where(targets[both] == lower, 1, -1)).argmax()]]
        weights[upper, 0], bias[upper] = weights[lower, 0] + 1, bias[lower] - cut
    return Affine(weights, bias)


def fit(preset: str, corpus: Corpus, options: Options) -> Model:
    corpus.require_fast()
    timing = options.per_frame(corpus.rate_hz)
    corpus.targets(timing)
    levels = corpus.levels(timing)
    features = _features(corpus, timing, options.features)
    rows, targets = corpus.labelled(timing, [features], np.float32)
    if options.features == "tfd":
        # Counts and volts share no unit, so the largest numbers would take every component.
        scaling = standardiser(rows)
        projection, held = principal_components(scaling.apply(rows), options.dimensions)
        projection = then(scaling, projection)
    else:
        projection, held = principal_components(rows, options.dimensions)
    rows = projection.apply(rows)
    notes: dict[str, Any] = {"variance_held": held, "fisher_index": fisher_index(rows, targets)}
    scores: list[Stage]
    if options.classifier == "gmm":
        mixtures = classifiers.class_mixtures(rows, targets, _LEARNERS[options.learning])
        notes["orders"] = np.bincount(mixtures.owners).tolist()
        scores = [mixtures]
    elif options.classifier == "mlp":
        scores = [*classifiers.mlp(rows, targets)]
    else:
        scores = [(classifiers.lda if options.classifier == "lda" else _threshold)(rows, targets)]
    stages = (features, projection, *scores, Softmax())
    return Model(preset, timing, corpus.channels, corpus.classes, stages, levels, notes=notes)
