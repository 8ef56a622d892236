"""A linear map with an offset: a projection, a discriminant or one layer of a network."""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, kernel, shaped, summing_kernel


@summing_kernel
def _affine(x: np.ndarray, weights: np.ndarray, bias: np.ndarray, rectify: bool, out: np.ndarray) -> None:
    for i in range(len(out)):
        total = bias[i]
        for j in range(len(x)):
            total += weights[i, j] * x[j]
        out[i] = max(total, 0.0) if rectify else total


@dataclass(frozen=True)
class Affine:
    weights: np.ndarray
    bias: np.ndarray
    rectify: bool = False

    def bind(self, feed: Feed) -> Step:
        weights = shaped(self.weights, -1, feed.values.size)
        out = np.zeros(len(weights))
        args = (feed.values.reshape(-1), weights, shaped(self.bias, len(out)), self.rectify, out)
        return Step(_affine, args, out)

    def apply(self, rows: np.ndarray) -> np.ndarray:
        """The same map on many rows at once, for fitting the stage that follows."""
        mapped = rows @ self.weights.T.astype(rows.dtype) + self.bias
        return np.maximum(mapped, 0.0) if self.rectify else mapped


@kernel
def _scale(x: np.ndarray, factors: np.ndarray, bias: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = factors[i] * x[i] + bias[i]


@dataclass(frozen=True)
class Scale:
    """The diagonal case."""

    factors: np.ndarray
    bias: np.ndarray

    def bind(self, feed: Feed) -> Step:
        out = np.zeros(feed.values.size)
        return Step(
            _scale, (feed.values.reshape(-1), shaped(self.factors, len(out)), shaped(self.bias, len(out)), out), out
        )
