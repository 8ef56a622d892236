"""The seven models of Galván-Duque et al. that give the gait phase as a number, from knee angle and foot switches.

A supervisor saturates and rounds the output. Labels are numbers, or names, which are numbered in the order they occur.
The lags and orders are chosen on the last 30 % of the training data. `anfis` has 8 x 3 x 3 rules. `narx` is a small
forest of regression trees. In `oe` the inputs share one denominator. `nnarx` and `nnarmax` use Levenberg-Marquardt, and
`nnrarx` one recursive pass. Running free, `nnarmax` knows no residual and takes it as 0.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from rtgait.decoding.classifiers.affine import Affine
from rtgait.decoding.classifiers.nonlinear import Tanh, Trees
from rtgait.decoding.classifiers.regressors import Regressors, Supervisor
from rtgait.decoding.engine.chain import Chain
from rtgait.decoding.engine.stage import Stage
from rtgait.decoding.model import Model, blanked_in
from rtgait.errors import require
from rtgait.frames import Timing
from rtgait.learning.corpus import Corpus
from rtgait.learning.published import identification
from rtgait.learning.published.anfis import fit_anfis
from rtgait.learning.published.identification import Network, Series, one_step
from rtgait.learning.published.phase_numbers import fit_percent, phase_numbers, phase_order
from rtgait.learning.published.projection import standardiser, then
from rtgait.settings import Settings

_MOST_ROWS = 5000


class Options(Settings):
    pass


class Orders(NamedTuple):
    lags: Sequence[int]
    """Of every input, in steps of 10 ms."""
    outputs: int
    seed: int = 0


def _rows(series: list[Series], orders: Orders) -> tuple[np.ndarray, np.ndarray]:
    rows, targets = one_step(series, orders.outputs)
    every = -(-len(rows) // _MOST_ROWS)
    return rows[::every], targets[::every]


def _linear(solve: Callable[[Sequence[Series], int], np.ndarray]) -> Callable[[list[Series], Orders], list[Stage]]:
    def learn(series: list[Series], orders: Orders) -> list[Stage]:
        weights = solve(series, orders.outputs)
        return [Affine(weights[None, :-1], weights[-1:])]

    return learn


def _anfis(series: list[Series], orders: Orders) -> list[Stage]:
    rows, targets = _rows(series, orders)
    require(
        rows.shape[1] <= 5, "anfis has a rule for every combination of its inputs; choose at most 5 with --channels"
    )
    angle = int(np.argmax([len(np.unique(column)) for column in rows.T]))
    return [fit_anfis(rows, targets, [8 if column == angle else 3 for column in range(rows.shape[1])])]


def _narx(series: list[Series], orders: Orders) -> list[Stage]:
    from sklearn.ensemble import ExtraTreesRegressor

    rows, targets = _rows(series, orders)
    # Free-running, the model meets its own errors. Some wrong past outputs in training teach it to recover.
    rng, astray = np.random.default_rng(0), rows.copy()
    astray[:, -orders.outputs :] += rng.normal(0, 0.5 * targets.std(), (len(rows), 1))
    forest = ExtraTreesRegressor(20, min_samples_leaf=2, max_leaf_nodes=300, random_state=0)
    trees = [each.tree_ for each in forest.fit(np.vstack([rows, astray]), np.tile(targets, 2)).estimators_]
    roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
    children = [np.column_stack([tree.children_left, tree.children_right]) for tree in trees]
    return [
        Trees(
            roots,
            np.concatenate([np.maximum(tree.feature, 0) for tree in trees]),
            np.concatenate([np.where(each < 0, 0, each + root) for each, root in zip(children, roots)]),
            np.concatenate([np.where(tree.children_left < 0, tree.value.ravel(), tree.threshold) for tree in trees]),
        )
    ]


def _network(preset: str) -> Callable[[list[Series], Orders], list[Stage]]:
    def learn(series: list[Series], orders: Orders) -> list[Stage]:
        rows, targets = _rows(series, orders)
        scaling, units = standardiser(rows), 7 if preset == "nnarmax" else 8
        middle, reach = (targets.max() + targets.min()) / 2, np.ptp(targets) / 1.6 + 1e-9
        rows, targets = scaling.apply(rows), (targets - middle) / reach
        if preset == "nnarmax":
            # The last residual is one more input, found by turns. In a free run nothing is known of it, so it is 0.
            flat, residuals = identification.random_weights(rows.shape[1] + 1, units, orders.seed), np.zeros(len(rows))
            for _ in range(4):
                extended = np.column_stack([rows, np.append(0.0, residuals[:-1])])
                flat = identification.levenberg_marquardt(extended, targets, flat, units, 15)
                residuals = targets - Network.of(flat, units).run(extended)[0]
        else:
            flat = identification.random_weights(rows.shape[1], units, orders.seed)
            if preset == "nnrarx":
                flat = identification.recursive(rows, targets, flat, units)
            else:
                flat = identification.levenberg_marquardt(rows, targets, flat, units, 60)
        hidden, output = Network.of(flat, units)
        first = then(scaling, Affine(hidden[:, : rows.shape[1]], hidden[:, -1]))
        return [
            first,
            Tanh(),
            Affine(output[None, :-1], output[-1:]),
            Tanh(),
            Affine(np.array([[reach]]), np.array([middle])),
        ]

    return learn


_SHORT = ([0], [0, 1], [0, 3], [0, 3, 6], [0, 2, 5, 10])
_LONG = ([0, 1], range(5), range(12), range(0, 30, 2), range(0, 60, 4))
_NETWORKS = [Orders(lags, 1, seed) for lags, seed in product(_SHORT[1:4], range(2))]
_METHODS: dict[str, tuple[Callable[[list[Series], Orders], list[Stage]], list[Orders]]] = {
    "anfis": (_anfis, [Orders([0], 0)]),
    "narx": (_narx, [Orders(lags, 1) for lags in _SHORT]),
    "arx": (_linear(identification.arx), [Orders(*each) for each in product(_LONG, (1, 2, 5))]),
    "oe": (_linear(identification.output_error), [Orders(*each) for each in product(_LONG[:4], (1, 2, 5))]),
    **{name: (_network(name), _NETWORKS) for name in ("nnarx", "nnrarx", "nnarmax")},
}


def fit(preset: str, corpus: Corpus, options: Options) -> Model:
    corpus.require_labels()
    classes, first = phase_order(corpus)
    numbers = [phase_numbers(each, classes, np.arange(len(each))) for each in corpus.recordings]
    known = [np.flatnonzero(np.isfinite(each)) for each in numbers]
    require(sum(map(len, known)) >= 200, f"{corpus.name}: has under 200 labelled samples; label several strides")
    learn, candidates = _METHODS[preset]
    count, step = len(corpus.channels), max(1, round(corpus.rate_hz / 100))

    def build(orders: Orders, outputs: list[np.ndarray]) -> Model:
        lags = np.minimum(step * np.array(orders.lags), corpus.rate_hz - 1)
        timing = Timing(corpus.rate_hz, window=int(lags.max()) + 1, hop=1, blank_ms=0)
        picks = np.repeat(np.arange(count), len(lags)), np.tile(lags, count)
        series = [*map(Series, corpus.features(timing, [Regressors(*picks, 0, 0.0)]), outputs)]
        regressors = Regressors(*picks, orders.outputs, float(np.nanmean(np.concatenate(outputs))))
        stages = (regressors, *learn(series, orders), Supervisor(first, len(classes), 4 if preset == "nnarmax" else 1))
        notes = {"input_lags": lags.tolist(), "past_outputs": orders.outputs}
        return Model(preset, timing, corpus.channels, classes, stages, notes=notes)

    # The orders are those that run free best on the last 30 % of each recording, when fitted on the rest.
    early = [
        np.arange(len(each)) < (np.quantile(places, 0.7) if len(places) else 0) for each, places in zip(numbers, known)
    ]

    def validated(orders: Orders) -> float:
        model = build(orders, [np.where(head, each, np.nan) for head, each in zip(early, numbers)])
        chain = Chain(model.timing, count, model.stages)
        values = np.concatenate(
            [chain.run(each.samples, blanked_in(each, model.timing))[:, -1] for each in corpus.recordings]
        )
        return fit_percent(np.where(np.concatenate(early), np.nan, np.concatenate(numbers)), values)

    return build(max(candidates, key=validated) if len(candidates) > 1 else candidates[0], numbers)
