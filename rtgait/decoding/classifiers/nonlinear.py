"""Nonlinear maps from regressors to a number: tanh units, regression trees and Sugeno rules."""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, indices, kernel, shaped
from rtgait.errors import require


@kernel
def _tanh(x: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(x)):
        out[i] = np.tanh(x[i])


@dataclass(frozen=True)
class Tanh:
    def bind(self, feed: Feed) -> Step:
        out = np.zeros(feed.values.size)
        return Step(_tanh, (feed.values.reshape(-1), out), out)


@kernel
def _trees(
    x: np.ndarray, roots: np.ndarray, inputs: np.ndarray, children: np.ndarray, numbers: np.ndarray, out: np.ndarray
) -> None:
    total = 0.0
    for node in roots:
        while children[node, 0] > node:
            node = children[node, 0] if np.float32(x[inputs[node]]) <= numbers[node] else children[node, 1]
        total += numbers[node]
    out[0] = total / len(roots)


@dataclass(frozen=True)
class Trees:
    """The mean of several trees. A node's children come after it, and a leaf's are 0."""

    roots: np.ndarray
    inputs: np.ndarray
    children: np.ndarray
    numbers: np.ndarray
    """A node's threshold, or a leaf's value."""

    def bind(self, feed: Feed) -> Step:
        numbers, out = shaped(self.numbers, -1), np.zeros(1)
        count = len(numbers)
        children = indices(self.children, count, count, 2)
        require(((children > np.arange(count)[:, None]) | (children[:, :1] == 0)).all(), "a tree has a loop")
        roots, inputs = indices(self.roots, count, -1), indices(self.inputs, feed.values.size, count)
        return Step(_trees, (feed.values.reshape(-1), roots, inputs, children, numbers, out), out)


@kernel
def _sugeno(
    x: np.ndarray, centres: np.ndarray, widths: np.ndarray, outputs: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    nearest = np.inf
    for rule in range(len(outputs)):
        work[rule] = 0.0
        for i in range(len(x)):
            work[rule] += 0.5 * ((x[i] - centres[rule, i]) / widths[rule, i]) ** 2
        nearest = min(nearest, work[rule])
    total = weighted = 0.0
    for rule in range(len(outputs)):
        strength = np.exp(nearest - work[rule])
        total, weighted = total + strength, weighted + strength * outputs[rule]
    out[0] = weighted / total


@dataclass(frozen=True)
class Sugeno:
    """Rules with constant outputs, each weighted by the product of its Gaussian memberships."""

    centres: np.ndarray
    widths: np.ndarray
    outputs: np.ndarray

    def bind(self, feed: Feed) -> Step:
        outputs, out = shaped(self.outputs, -1), np.zeros(1)
        centres, widths = (shaped(each, len(outputs), feed.values.size) for each in (self.centres, self.widths))
        require(widths.min() > 0, "a membership has no width")
        return Step(_sugeno, (feed.values.reshape(-1), centres, widths, outputs, np.zeros(len(outputs)), out), out)
