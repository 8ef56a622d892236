"""Log densities of Gaussian mixtures, one mixture for each class."""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, indices, shaped, summing_kernel
from rtgait.errors import require


@summing_kernel
def _log_densities(
    x: np.ndarray,
    means: np.ndarray,
    whitening: np.ndarray,
    offsets: np.ndarray,
    owners: np.ndarray,
    best_only: bool,
    centred: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(len(out)):
        out[i] = -np.inf
    for k in range(len(means)):
        for i in range(len(x)):
            centred[i] = x[i] - means[k, i]
        distance = 0.0
        if whitening.shape[1] < len(x):  # One row stands for a diagonal.
            for i in range(len(x)):
                distance += (whitening[k, 0, i] * centred[i]) ** 2
        else:
            for i in range(len(x)):
                total = 0.0
                for j in range(i + 1):
                    total += whitening[k, i, j] * centred[j]
                distance += total * total
        score, before = offsets[k] - 0.5 * distance, out[owners[k]]
        out[owners[k]] = max(before, score) if best_only else np.logaddexp(before, score)


@dataclass(frozen=True)
class Mixtures:
    """The weights of a class sum to its prior, so the output is log p(x, class)."""

    owners: np.ndarray
    """The class of each component."""
    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    """A matrix for each component, or a row of variances."""
    best_only: bool = False
    """A class scores as its best component, and not as their sum."""

    def bind(self, feed: Feed) -> Step:
        size = feed.values.size
        means = shaped(self.means, -1, size)
        count = len(means)
        owners, weights = indices(self.owners, count, count), shaped(self.weights, count)
        out = np.zeros(owners.max() + 1)
        require(len(np.unique(owners)) == len(out) and (weights > 0).all(), "a class has no mixture weight")
        if np.ndim(self.covariances) == 2:
            variances = shaped(self.covariances, count, size)
            require((variances > 0).all(), "a variance is not positive")
            scales = variances**-0.5
            whitening = scales[:, None, :]
        else:
            whitening = np.linalg.inv(np.linalg.cholesky(shaped(self.covariances, count, size, size)))
            scales = np.diagonal(whitening, axis1=1, axis2=2)
        offsets = np.log(weights) + np.log(scales).sum(axis=1) - 0.5 * size * np.log(2 * np.pi)
        args = (feed.values.reshape(-1), means, np.ascontiguousarray(whitening), offsets, owners)
        return Step(_log_densities, (*args, bool(self.best_only), np.zeros(size), out), out)
