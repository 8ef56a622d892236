"""Mains hum and a wandering baseline, tracked on the clean samples alone and taken out of EMG.

An ordinary notch or high-pass rings at every blank. A Kalman filter does not: it knows when each sample was taken,
and across a blank it only grows less sure. Its gains depend on those times alone, so all channels share them.
"""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, kernel, shaped
from rtgait.errors import require

_LEVEL, _SLOPE, _FIRST_TONE = 0, 1, 2
"""The state: the baseline, its change in one sample, and then a cosine's and a sine's size for each tone."""
_TONE_DOUBT = 10.0
"""A tone's variance at the start, in units of the signal's own: large, so that hum is gone within two frames."""


@kernel
def _wait(samples: int, wander: np.ndarray, doubt: np.ndarray, states: np.ndarray) -> None:
    """Let this many samples pass."""
    for channel in range(len(states)):
        states[channel, _LEVEL] += samples * states[channel, _SLOPE]
    for k in range(len(wander)):
        doubt[_LEVEL, k] += samples * doubt[_SLOPE, k]
    for k in range(len(wander)):
        doubt[k, _LEVEL] += samples * doubt[k, _SLOPE]
        doubt[k, k] += samples * wander[k]
    doubt[_LEVEL, _LEVEL] += wander[_SLOPE] * (samples - 1) * samples * (2.0 * samples - 1) / 6
    doubt[_LEVEL, _SLOPE] += wander[_SLOPE] * (samples - 1) * samples / 2
    doubt[_SLOPE, _LEVEL] = doubt[_LEVEL, _SLOPE]


@kernel
def _observe(shape: np.ndarray, doubt: np.ndarray, gain: np.ndarray) -> float:
    """Take in one sample, to which each state adds `shape`. Returns the variance of its surprise."""
    variance = 1.0
    for i in range(len(shape)):
        total = 0.0
        for j in range(len(shape)):
            total += doubt[i, j] * shape[j]
        gain[i] = total
        variance += total * shape[i]
    share = 1 / variance
    for i in range(len(shape)):
        for j in range(len(shape)):
            doubt[i, j] -= gain[i] * gain[j] * share
    return variance


@kernel
def _remove(
    window: np.ndarray,
    fresh: np.ndarray,
    places: np.ndarray,
    rate_hz: int,
    settings: np.ndarray,
    envelopes: np.ndarray,
    last: np.ndarray,
    doubt: np.ndarray,
    states: np.ndarray,
    out: np.ndarray,
) -> None:
    tones_hz, wander, shape, gain = settings[0], settings[1], settings[2], settings[3]
    channels, width = window.shape
    count = min(fresh[0], width)
    for channel in range(channels):
        for i in range(width - count):
            out[channel, i] = out[channel, i + count]
    for i in range(width - count, width):
        if last[0] < 0:
            for channel in range(channels):
                states[channel, _LEVEL] = window[channel, i]
        else:
            _wait(min(places[i] - last[0], rate_hz), wander, doubt, states)
        last[0] = places[i]
        for k in range(_FIRST_TONE, len(shape), 2):
            angle = 2 * np.pi * tones_hz[k] * (places[i] % rate_hz) / rate_hz
            shape[k], shape[k + 1] = np.cos(angle), np.sin(angle)
        variance = _observe(shape, doubt, gain)
        for channel in range(channels):
            surprise = window[channel, i]
            for k in range(len(shape)):
                surprise -= shape[k] * states[channel, k]
            left = surprise / variance
            for k in range(len(shape)):
                states[channel, k] += gain[k] * left
            out[channel, i] = left + states[channel, _LEVEL] if envelopes[channel] else left


@dataclass(frozen=True)
class Interference:
    """The window of samples, less each channel's baseline and tones."""

    rate_hz: int
    baseline_hz: float
    """About the corner of the high-pass that this amounts to."""
    tones_hz: np.ndarray
    """Whole numbers."""
    notch_hz: float
    """About half the width of the notch at each tone."""
    envelopes: np.ndarray
    """True for a channel that is an envelope already. Its baseline is all that it says, so it loses only the tones."""

    def wander(self) -> np.ndarray:
        """The variance that each state gains in one sample, in units of the signal's own."""
        per_sample = 2 * np.pi / self.rate_hz
        tones = np.full(2 * len(self.tones_hz), 2 * (self.notch_hz * per_sample) ** 2)
        return np.array([0.0, (self.baseline_hz * per_sample) ** 4, *tones])

    def first_doubt(self) -> np.ndarray:
        slope = (2 * np.pi * self.baseline_hz / self.rate_hz) ** 2
        return _TONE_DOUBT * np.diag([1.0, slope, *np.ones(2 * len(self.tones_hz))])

    @staticmethod
    def tone_sizes(step: Step) -> np.ndarray:
        """A view of a bound stage's state: for each channel, the size of each tone's cosine and then of its sine."""
        states: np.ndarray = step.args[-2]
        return states[:, _FIRST_TONE:]

    def bind(self, feed: Feed) -> Step:
        channels, width = shaped(feed.values, -1, len(feed.places)).shape
        tones_hz = shaped(self.tones_hz, -1, dtype=np.int64)
        require(0 < tones_hz.min() <= tones_hz.max() < self.rate_hz / 2, "a tone lies outside the signal's band")
        size = _FIRST_TONE + 2 * len(tones_hz)
        settings = np.zeros((4, size))  # Two rows of settings and two to work in: each argument costs time.
        settings[0, _FIRST_TONE:], settings[1], settings[2, _LEVEL] = np.repeat(tones_hz, 2), self.wander(), 1.0
        envelopes, out = shaped(self.envelopes, channels, dtype=np.bool_), np.zeros((channels, width))
        state = np.full(1, -1), shaped(self.first_doubt(), size, size), np.zeros((channels, size))
        given = feed.values, feed.fresh, feed.places, int(self.rate_hz), shaped(settings, 4, size), envelopes
        return Step(_remove, (*given, *state, out), out)
