"""A perceptron with one hidden layer, fitted by Adam.

scikit-learn's takes neither graded targets nor fresh noise at each step, and is several times slower at this size.
"""

from typing import NamedTuple

import numpy as np

_HIDDEN = 96
_BATCH = 256
_NOISE_ROWS = 2048
"""Noise is drawn once, and each batch takes it from a random place."""
_WARM_UP_STEPS = 20
_WEIGHT_DECAY = 0.05
_MOMENTUM_RATE, _SQUARES_RATE = 0.1, 0.01


class Layers(NamedTuple):
    """Each has a row for each output, with the bias in its last column."""

    hidden: np.ndarray
    last: np.ndarray

    @classmethod
    def random(cls, inputs: int, outputs: int) -> "Layers":
        rng = np.random.default_rng(0)
        hidden = rng.normal(0, 1 / np.sqrt(inputs), (_HIDDEN, inputs))
        last = rng.normal(0, 0.3 / np.sqrt(_HIDDEN), (outputs, _HIDDEN))
        return cls(*(np.pad(each, ((0, 0), (0, 1))) for each in (hidden, last)))


def gradients(layers: Layers, rows: np.ndarray, wanted: np.ndarray) -> Layers:
    """Of the summed cross-entropy. `rows` end in a column of ones, and `wanted` has a column for each row."""
    hidden = np.maximum(layers.hidden @ rows.T, 0)
    errors = layers.last[:, :-1] @ hidden + layers.last[:, -1:]
    errors = np.exp(errors - errors.max(axis=0))
    errors = errors / errors.sum(axis=0) - wanted
    blame = layers.last[:, :-1].T @ errors
    blame *= hidden > 0
    return Layers(blame @ rows, np.column_stack([errors @ hidden.T, errors.sum(axis=1)]))


def fitted(
    start: Layers, rows: np.ndarray, targets: np.ndarray, wanted: np.ndarray, noise: np.ndarray, steps: int, rate: float
) -> Layers:
    """`wanted` holds the probabilities to give for each target, and `noise` the spread to add to each input."""
    rng = np.random.default_rng(0)
    layers = Layers(*(each.astype(np.float32) for each in start))
    momenta, squares = ([np.zeros_like(each) for each in layers] for _ in range(2))
    noises = rng.standard_normal((_NOISE_ROWS + _BATCH, len(noise)), dtype=np.float32) * noise.astype(np.float32)
    batch, wanted = np.ones((_BATCH, len(noise) + 1), dtype=np.float32), wanted.T.astype(np.float32)
    for step in range(1, steps + 1):
        drawn, place = rng.integers(len(rows), size=_BATCH), rng.integers(_NOISE_ROWS)
        np.add(rows[drawn], noises[place : place + _BATCH], out=batch[:, :-1])
        # The rate rises at first, and falls to nearly nothing over the second half.
        now = rate * min(step / _WARM_UP_STEPS, 1, 2 * (1 - step / steps) + 0.01)
        slopes = gradients(layers, batch, wanted[:, targets[drawn]])
        for weights, slope, momentum, square in zip(layers, slopes, momenta, squares):
            momentum += _MOMENTUM_RATE * (slope - momentum)
            square += max(_SQUARES_RATE, 1 / step) * (slope * slope - square)
            weights *= 1 - now * _WEIGHT_DECAY
            weights -= now * momentum / (np.sqrt(square) + 1e-6)
    return layers
