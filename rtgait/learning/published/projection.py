"""Linear maps fitted to features."""

import numpy as np

from rtgait.decoding.classifiers.affine import Affine
from rtgait.errors import require


def standardiser(rows: np.ndarray) -> Affine:
    spread = rows.std(axis=0, dtype=np.float64)
    scale = 1 / np.where(spread > 1e-12 * np.abs(rows).max(axis=0), spread, np.inf)
    return Affine(np.diag(scale), -rows.mean(axis=0, dtype=np.float64) * scale)


def then(first: Affine, second: Affine) -> Affine:
    """One map that does the work of two."""
    return Affine(second.weights @ first.weights, second.weights @ first.bias + second.bias, second.rectify)


def principal_components(rows: np.ndarray, dimensions: int) -> tuple[Affine, float]:
    """The leading components, each scaled to unit variance, and the share of variance that they hold."""
    from sklearn.decomposition import PCA

    dimensions = min(dimensions, rows.shape[1], len(rows) - 1)
    require(np.ptp(rows, axis=0).any(), "the features never vary; check the signal with `rtgait inspect`")
    solver = "covariance_eigh" if rows.shape[1] <= 1500 else "randomized"
    pca = PCA(dimensions, svd_solver=solver, random_state=0).fit(rows)
    variances = np.maximum(pca.explained_variance_, 1e-9 * pca.explained_variance_[0]).astype(np.float64)
    weights = pca.components_ / np.sqrt(variances)[:, None]
    return Affine(weights, -weights @ pca.mean_), float(pca.explained_variance_ratio_.sum())


def fisher_index(rows: np.ndarray, targets: np.ndarray) -> float:
    """Scatter between the classes over scatter within them: the trace of W^-1 B."""
    means = np.array([rows[targets == target].mean(axis=0) for target in range(targets.max() + 1)])
    within, between = rows - means[targets], means[targets] - rows.mean(axis=0)
    return float(np.trace(np.linalg.pinv(within.T @ within) @ between.T @ between))
