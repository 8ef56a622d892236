"""Hum and movement taken out of a nerve signal, which lies far above both.

Each stretch of the window between blanks loses its own best-fitting polynomial. Nothing is remembered from one stretch
to the next, so nothing rings.
"""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, kernel, shaped, summing_kernel
from rtgait.errors import require

_SPARE_TERMS = 3
"""A polynomial needs two terms for each cycle that it is to follow, and about this many more."""
_SAMPLES_PER_TERM = 3


@kernel
def _fill_basis(length: int, terms: int, basis: np.ndarray) -> None:
    """Gram's polynomials, which are orthonormal over evenly spaced samples."""
    before = 0.0
    for i in range(length):
        basis[0, i] = 1 / np.sqrt(length)
    for k in range(1, terms):
        norm = k / 2 * np.sqrt((length**2 - k**2) / (4.0 * k**2 - 1))
        for i in range(length):
            basis[k, i] = ((i - (length - 1) / 2) * basis[k - 1, i] - before * basis[max(k - 2, 0), i]) / norm
        before = norm


@summing_kernel
def _subtract(row: np.ndarray, basis: np.ndarray, terms: int) -> None:
    whole = terms - terms % 3
    for k in range(0, whole, 3):  # Three at once, so that each sample is loaded once for them.
        one, two, three = basis[k], basis[k + 1], basis[k + 2]
        a = b = c = 0.0
        for i in range(len(row)):
            a, b, c = a + one[i] * row[i], b + two[i] * row[i], c + three[i] * row[i]
        for i in range(len(row)):
            row[i] -= a * one[i] + b * two[i] + c * three[i]
    for k in range(whole, terms):
        shape, size = basis[k], 0.0
        for i in range(len(row)):
            size += shape[i] * row[i]
        for i in range(len(row)):
            row[i] -= size * shape[i]


@kernel
def _detrend(
    window: np.ndarray,
    places: np.ndarray,
    terms_per_sample: float,
    made: np.ndarray,
    basis: np.ndarray,
    out: np.ndarray,
) -> None:
    start = 0
    for stop in range(1, len(places) + 1):
        if stop < len(places) and places[stop] == places[stop - 1] + 1:
            continue
        length = stop - start
        terms = max(1, min(int(length * terms_per_sample) + _SPARE_TERMS, length // _SAMPLES_PER_TERM))
        if made[0] != length:
            _fill_basis(length, terms, basis)
            made[0] = length
        for channel in range(len(window)):
            source, row = window[channel, start:stop], out[channel, start:stop]
            for i in range(length):
                row[i] = source[i]
            _subtract(row, basis, terms)
        start = stop


@dataclass(frozen=True)
class Detrend:
    """The window of samples, less all that is slower than `below_hz`."""

    rate_hz: int
    below_hz: float

    def terms(self, length: int) -> int:
        """How many terms the polynomial of a stretch has."""
        return max(1, min(int(length * (2 * self.below_hz / self.rate_hz)) + _SPARE_TERMS, length // _SAMPLES_PER_TERM))

    def bind(self, feed: Feed) -> Step:
        require(self.rate_hz > 0 and self.below_hz >= 0, "a frequency is negative")
        out = np.zeros_like(shaped(feed.values, -1, len(feed.places)))
        basis = np.zeros((self.terms(len(feed.places)), len(feed.places)))
        args = feed.values, feed.places, 2 * self.below_hz / self.rate_hz, np.zeros(1, np.int64), basis, out
        return Step(_detrend, args, out)
