"""System identification for the knee presets: ARX, output error, and small networks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

_DECAY = 1e-3


class Series(NamedTuple):
    inputs: np.ndarray
    """A row of lagged inputs for each sample."""
    output: np.ndarray
    """NaN where it is not known."""


def one_step(series: Sequence[Series], order: int) -> tuple[np.ndarray, np.ndarray]:
    """Regressors with the true past outputs, newest first, and the output that follows them."""
    tables = []
    for inputs, output in series:
        padded = np.append(np.full(order, np.nan), output)
        tables.append(
            np.column_stack([inputs, *(padded[order - lag : len(padded) - lag] for lag in range(1, order + 1)), output])
        )
    table = np.concatenate(tables)
    table = table[np.isfinite(table).all(axis=1)]
    return table[:, :-1], table[:, -1]


def arx(series: Sequence[Series], order: int) -> np.ndarray:
    """By least squares: the weights on the inputs, those on the past outputs, and an offset."""
    rows, targets = one_step(series, order)
    return np.linalg.lstsq(np.column_stack([rows, np.ones(len(rows))]), targets, rcond=1e-10)[0]


def output_error(series: Sequence[Series], order: int) -> np.ndarray:
    """The same weights, fitted to the free run. The inputs share one denominator."""
    width = series[0].inputs.shape[1]
    start = float(np.nanmean(np.concatenate([each.output for each in series])))

    def run(weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        poles = np.append(1.0, -weights[width:-1])
        with np.errstate(all="ignore"):
            free = start + lfilter([1.0], poles, inputs @ weights[:width] + weights[-1] - start * poles.sum())
        return np.clip(np.nan_to_num(free, nan=1e6), -1e6, 1e6)

    def errors(weights: np.ndarray) -> np.ndarray:
        return np.concatenate([(run(weights, inputs) - output)[np.isfinite(output)] for inputs, output in series])

    def slopes(weights: np.ndarray) -> np.ndarray:
        parts = []
        for inputs, output in series:
            past = np.append(np.full(order, start), run(weights, inputs))
            rows = np.column_stack(
                [inputs, *(past[order - lag : -lag] for lag in range(1, order + 1)), np.ones(len(inputs))]
            )
            parts.append(lfilter([1.0], np.append(1.0, -weights[width:-1]), rows, axis=0)[np.isfinite(output)])
        return np.concatenate(parts)

    static = np.insert(arx(series, 0), width, np.zeros(order))
    first = min(arx(series, order), static, key=lambda weights: (errors(weights) ** 2).sum())
    return least_squares(errors, first, slopes, x_scale="jac", max_nfev=60).x


class Network(NamedTuple):
    """One layer of tanh units and one tanh output. The last weight of each unit is its offset."""

    hidden: np.ndarray
    output: np.ndarray

    @classmethod
    def of(cls, flat: np.ndarray, units: int) -> "Network":
        return cls(flat[: -units - 1].reshape(units, -1), flat[-units - 1 :])

    def run(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs, and their slopes with respect to every weight."""
        rows = np.column_stack([rows, np.ones(len(rows))])
        units = np.column_stack([np.tanh(rows @ self.hidden.T), np.ones(len(rows))])
        outputs = np.tanh(units @ self.output)
        inner = ((1 - units**2) * self.output)[:, :-1, None] * rows[:, None, :]
        return outputs, (1 - outputs**2)[:, None] * np.column_stack([inner.reshape(len(rows), -1), units])


def random_weights(inputs: int, units: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).uniform(-0.5, 0.5, units * (inputs + 2) + 1)


def levenberg_marquardt(rows: np.ndarray, targets: np.ndarray, first: np.ndarray, units: int, steps: int) -> np.ndarray:
    root = np.sqrt(_DECAY)
    return least_squares(
        lambda flat: np.append(Network.of(flat, units).run(rows)[0] - targets, root * flat),
        first,
        lambda flat: np.vstack([Network.of(flat, units).run(rows)[1], root * np.eye(len(flat))]),
        method="lm",
        max_nfev=steps,
    ).x


def recursive(rows: np.ndarray, targets: np.ndarray, first: np.ndarray, units: int) -> np.ndarray:
    """Recursive Gauss-Newton: the weights move after every sample, in one pass."""
    flat, spread = first.copy(), 10 * np.eye(len(first))
    for row, target in zip(rows, targets):
        [output], [slope] = Network.of(flat, units).run(row[None])
        gain = spread @ slope / (1 + slope @ spread @ slope)
        flat += gain * (target - output)
        spread -= np.outer(gain, slope @ spread)
    return flat
