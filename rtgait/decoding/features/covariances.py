"""The matrix logarithm of the channels' covariance, for the signal and for its differences."""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, kernel, shaped, summing_kernel
from rtgait.errors import require

GROUP = 16
"""Channels are taken this many at a time, which keeps the cost linear in their number."""


@kernel
def _diagonalise(matrix: np.ndarray, vectors: np.ndarray, size: int) -> None:
    """Jacobi's method, since LAPACK would allocate. The rows of `vectors` end as the eigenvectors."""
    for i in range(size):
        for j in range(size):
            vectors[i, j] = i == j
    for _ in range(20):
        turned = False
        for p in range(size):
            for q in range(p + 1, size):
                off, first, second = matrix[p, q], matrix[p, p], matrix[q, q]
                if off * off <= 1e-18 * abs(first * second):
                    continue
                turned = True
                theta = (second - first) / (2 * off)
                t = (1.0 if theta >= 0 else -1.0) / (abs(theta) + np.sqrt(theta * theta + 1))
                c = 1 / np.sqrt(t * t + 1)
                s = t * c
                for k in range(size):
                    a, b, u, v = matrix[p, k], matrix[q, k], vectors[p, k], vectors[q, k]
                    matrix[p, k], matrix[q, k] = c * a - s * b, s * a + c * b
                    vectors[p, k], vectors[q, k] = c * u - s * v, s * u + c * v
                matrix[p, p], matrix[q, q], matrix[p, q], matrix[q, p] = first - t * off, second + t * off, 0.0, 0.0
                for k in range(size):
                    matrix[k, p], matrix[k, q] = matrix[p, k], matrix[q, k]
        if not turned:
            return


@summing_kernel
def _covariances(
    window: np.ndarray, floors: np.ndarray, x: np.ndarray, matrix: np.ndarray, vectors: np.ndarray, out: np.ndarray
) -> None:
    place = 0
    for first in range(0, len(window), GROUP):
        size, width = min(GROUP, len(window) - first), window.shape[1]
        for i in range(size):
            row, mean = window[first + i], 0.0
            for n in range(width):
                mean += row[n]
            for n in range(width):
                x[i, n] = row[n] - mean / width
        for order in range(len(floors)):
            for i in range(size):
                row, rectified = x[i], 0.0
                for n in range(width):
                    rectified += abs(row[n])
                out[place] = np.log(rectified / width + np.sqrt(floors[order, first + i]))
                place += 1
                for j in range(i + 1):
                    other, total = x[j], 0.0
                    for n in range(width):
                        total += row[n] * other[n]
                    matrix[i, j] = matrix[j, i] = total / width
                matrix[i, i] += floors[order, first + i]
            _diagonalise(matrix, vectors, size)
            for k in range(size):
                matrix[k, k] = np.log(max(matrix[k, k], 1e-300))
            for i in range(size):
                for j in range(i + 1):
                    total = 0.0
                    for k in range(size):
                        total += vectors[k, i] * matrix[k, k] * vectors[k, j]
                    out[place] = total
                    place += 1
            width -= 1
            for i in range(size):
                row = x[i]
                for n in range(width):
                    row[n] = row[n + 1] - row[n]


@dataclass(frozen=True)
class Covariances:
    """For each group and each order of difference: the log mean absolute values, then the lower triangle."""

    floors: np.ndarray
    """Added to the variances: a row for the signal and one for each difference."""

    def bind(self, feed: Feed) -> Step:
        channels, width = shaped(feed.values, -1, -1).shape
        floors = shaped(self.floors, -1, channels)
        require(floors.min() > 0 and len(floors) < width, "a variance floor is not positive")
        sizes = [min(GROUP, channels - first) for first in range(0, channels, GROUP)]
        out = np.zeros(len(floors) * sum(size * (size + 3) // 2 for size in sizes))
        work = np.zeros((GROUP, width)), np.zeros((GROUP, GROUP)), np.zeros((GROUP, GROUP))
        return Step(_covariances, (feed.values, floors, *work, out), out)
