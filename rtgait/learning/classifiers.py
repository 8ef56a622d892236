"""Classifiers fitted offline and turned into stages that give log scores."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rtgait.decoding.classifiers.affine import Affine
from rtgait.decoding.classifiers.mixtures import Mixtures
from rtgait.learning.em import Mixture, Points, Prior, initial, log_volume, map_em

_LARGEST_SWEPT_ORDER = 8


def mixtures_stage(mixtures: Sequence[Mixture], priors: np.ndarray) -> Mixtures:
    return Mixtures(
        owners=np.repeat(np.arange(len(mixtures)), [each.order for each in mixtures]),
        weights=np.concatenate([each.weights * prior for each, prior in zip(mixtures, priors)]),
        means=np.concatenate([each.means for each in mixtures]),
        covariances=np.concatenate([each.covariances for each in mixtures]),
    )


def class_mixtures(rows: np.ndarray, targets: np.ndarray, learn: Callable[[np.ndarray], Mixture]) -> Mixtures:
    """A mixture for each class, weighted by the class's share of the rows."""
    counts = np.bincount(targets)
    return mixtures_stage([learn(rows[targets == target]) for target in range(len(counts))], counts / counts.sum())


def _orders(x: np.ndarray) -> range:
    return range(1, max(1, min(_LARGEST_SWEPT_ORDER, len(x) // (4 * (x.shape[1] + 1)))) + 1)


def bayes_mixture(x: np.ndarray) -> Mixture:
    """Maximum-likelihood EM for each order, chosen by Laplace's approximation under a flat prior."""
    points, prior, rng = Points(x), Prior.flat(x), np.random.default_rng(0)
    size = x.shape[1]
    # Flat over the data's range for each mean, and over ten times its precision for each entry of one.
    log_width = np.log(np.maximum(np.ptp(x, axis=0), 1e-9)).sum()
    log_width += size * (size + 1) / 2 * np.log(10 / max(x.var(axis=0).mean(), 1e-12))

    def evidence(mixture: Mixture) -> float:
        shares, log_densities = points.expect(mixture)
        counts = shares.sum(axis=1)
        if mixture.order > 1 and counts.min() < size + 1:  # The peak is singular there.
            return -np.inf
        flat = np.log(np.arange(1, mixture.order)).sum() - mixture.order * log_width
        return float(log_densities.sum() + flat + log_volume(counts, mixture, prior))

    return max((map_em(points, initial(x, order, rng), prior)[0] for order in _orders(x)), key=evidence)


def floored_mixture(x: np.ndarray, order: int, floor: float = 0.05) -> Mixture:
    """A diagonal mixture by maximum-likelihood EM, with no variance under `floor`.

    scikit-learn adds its regulariser to every variance, which is not the published rule.
    """
    from sklearn.cluster import kmeans_plusplus

    order = max(1, min(order, len(x) // 2))
    means = kmeans_plusplus(x, order, random_state=0)[0]
    variances = np.tile(np.maximum(x.var(axis=0), floor), (order, 1))
    mixture = Mixture(np.full(order, 1 / order), means, variances)
    before = -np.inf
    for _ in range(100):
        joint = diagonal_log_joint(x, mixture)
        total = np.logaddexp.reduce(joint, axis=1)
        if total.mean() - before < 1e-4:
            break
        before = total.mean()
        shares = np.exp(joint - total[:, None]) + 1e-12
        counts = shares.sum(axis=0)
        means = shares.T @ x / counts[:, None]
        mixture = Mixture(counts / counts.sum(), means, np.maximum(shares.T @ x**2 / counts[:, None] - means**2, floor))
    return mixture


def diagonal_log_joint(x: np.ndarray, mixture: Mixture) -> np.ndarray:
    """log p(k) p(x | k), a column for each component."""
    weights, means, variances = mixture
    constant = np.log(weights) - 0.5 * (np.log(2 * np.pi * variances) + means**2 / variances).sum(axis=1)
    return constant + x @ (means / variances).T - 0.5 * x**2 @ (1 / variances).T


def validated_mixture(x: np.ndarray) -> Mixture:
    """A floored diagonal mixture, of the order that best explains the held-out last quarter."""
    head, tail = np.split(x, [len(x) * 3 // 4])

    def held_out(order: int) -> float:
        return float(np.logaddexp.reduce(diagonal_log_joint(tail, floored_mixture(head, order)), axis=1).sum())

    return floored_mixture(x, max(_orders(head), key=held_out))


def linear_stage(weights: np.ndarray, bias: np.ndarray) -> Affine:
    """scikit-learn keeps one row for two classes; a stage has a row for each."""
    if len(weights) == 1:
        weights, bias = np.vstack([0 * weights, weights]), np.append(0.0, bias)
    return Affine(np.array(weights, dtype=np.float64), np.array(bias, dtype=np.float64))


def lda(rows: np.ndarray, targets: np.ndarray, shrinkage: float = 1e-6) -> Affine:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    fitted = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=shrinkage).fit(rows, targets)
    return linear_stage(fitted.coef_, fitted.intercept_)


def fit_quietly(estimator: Any, *data: np.ndarray, **more: Any) -> Any:
    """Fit with a fixed budget of steps, where running out of them is expected."""
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return estimator.fit(*data, **more)


def network_stages(network: Any) -> list[Affine]:
    """The layers of a scikit-learn perceptron."""
    *hidden, last = zip(network.coefs_, network.intercepts_)
    layers = [Affine(weights.T.astype(np.float64), bias.astype(np.float64), True) for weights, bias in hidden]
    return [*layers, linear_stage(last[0].T, last[1])]


def mlp(
    rows: np.ndarray, targets: np.ndarray, shapes: Sequence[tuple[int, ...]] = ((8,), (32,), (16, 16))
) -> list[Affine]:
    """A perceptron by back-propagation, in the shape that does best on each class's last quarter."""
    from sklearn.neural_network import MLPClassifier

    def fit(shape: tuple[int, ...], keep: np.ndarray) -> Any:
        epochs = int(np.clip(300_000 // keep.sum(), 10, 300))
        batch = int(min(keep.sum(), 128))
        network = MLPClassifier(shape, batch_size=batch, learning_rate_init=3e-3, max_iter=epochs, random_state=0)
        return fit_quietly(network, rows[keep], targets[keep])

    held = last_share(targets, 0.25)
    best = shapes[0]
    if len(shapes) > 1:
        best = max(shapes, key=lambda shape: fit(shape, ~held).score(rows[held], targets[held]))
    return network_stages(fit(best, np.ones(len(rows), dtype=np.bool_)))


def last_share(targets: np.ndarray, share: float) -> np.ndarray:
    """Marks the last rows of each class. Neighbours are alike, so a random choice would leak."""
    held = np.zeros(len(targets), dtype=np.bool_)
    for target in np.unique(targets):
        places = np.flatnonzero(targets == target)
        held[places[len(places) - max(1, int(share * len(places))) :]] = True
    return held


def shrunk_discriminant(rows: np.ndarray, targets: np.ndarray, count: int, shrinkage: float = 0.1) -> Affine:
    """LDA on standardised rows, with an output for each of `count` classes even if some have no row."""
    members = (targets == np.arange(count)[:, None]).astype(rows.dtype)
    counts = members.sum(axis=1, dtype=np.float64) + 1e-3
    means = members @ rows / counts[:, None]
    within = (rows.T @ rows - means.T * counts @ means) / max(len(rows), 1)
    within = (1 - shrinkage) * within + (shrinkage * np.trace(within) / len(within) + 1e-6) * np.eye(len(within))
    weights = np.linalg.solve(within, means.T).T
    return Affine(weights, np.log(counts / counts.sum()) - 0.5 * (weights * means).sum(axis=1))
