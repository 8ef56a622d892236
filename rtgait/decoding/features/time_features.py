"""The classic features of a window: amplitude, waveform shape, autoregression and spectrum."""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, shaped, summing_kernel
from rtgait.errors import require


@summing_kernel
def _autoregression(padded: np.ndarray, lags: np.ndarray, before: np.ndarray, out: np.ndarray) -> None:
    """Yule-Walker coefficients by Levinson's recursion: x[n] is about the sum of out[k] x[n - 1 - k].

    `padded` is x and then a zero for each lag.
    """
    x, width = padded, len(padded) - len(lags) + 1
    for lag in range(0, len(lags), 4):  # Four at once, so that each sample is loaded once for them.
        one, two, three, four = x[lag:], x[lag + 1 :], x[lag + 2 :], x[lag + 3 :]
        a = b = c = d = 0.0
        for i in range(width):
            a, b, c, d = a + x[i] * one[i], b + x[i] * two[i], c + x[i] * three[i], d + x[i] * four[i]
        lags[lag], lags[lag + 1], lags[lag + 2], lags[lag + 3] = a, b, c, d
    error = lags[0]
    for order in range(len(out)):
        rest = lags[order + 1]
        for k in range(order):
            before[k] = out[k]
            rest -= out[k] * lags[order - k]
        out[order] = rest / error if error > 1e-12 * lags[0] else 0.0
        for k in range(order):
            out[k] = before[k] - out[order] * before[order - 1 - k]
        error *= 1 - out[order] ** 2


@summing_kernel
def _time_features(
    window: np.ndarray,
    mav: bool,
    rms: bool,
    shape: bool,
    fourier: np.ndarray,
    x: np.ndarray,
    lags: np.ndarray,
    before: np.ndarray,
    out: np.ndarray,
) -> None:
    width, order = window.shape[1], len(before)
    second, third = x[1:], x[2:]
    place = 0
    for channel in range(len(window)):
        row = window[channel]
        mean = 0.0
        for i in range(width):
            mean += row[i]
        mean /= width
        rectified = squared = 0.0
        for i in range(width):
            x[i] = row[i] - mean
        for i in range(width):
            rectified += abs(x[i])
            squared += x[i] * x[i]
        if mav:
            out[place] = rectified / width
            place += 1
        if rms:
            out[place] = np.sqrt(squared / width)
            place += 1
        if shape:
            crossings, turns = 1.0 * (x[width - 2] * x[width - 1] < 0), 0.0
            length = abs(x[width - 1] - x[width - 2])
            for i in range(width - 2):
                crossings += 1.0 if x[i] * second[i] < 0 else 0.0
                length += abs(second[i] - x[i])
                turns += 1.0 if (second[i] - x[i]) * (second[i] - third[i]) > 0 else 0.0
            out[place], out[place + 1], out[place + 2] = crossings, turns, length
            place += 3
        if order:
            _autoregression(x, lags, before, out[place : place + order])
            place += order
        for line in range(len(fourier)):
            real = imaginary = 0.0
            for i in range(width):
                real += fourier[line, 0, i] * x[i]
                imaginary += fourier[line, 1, i] * x[i]
            out[place] = np.sqrt(real * real + imaginary * imaginary)
            place += 1


@dataclass(frozen=True)
class TimeFeatures:
    """For each channel in turn, after its mean is removed, those that are on, in this order."""

    mav: bool = False
    rms: bool = False
    shape: bool = False
    """Zero crossings, slope sign changes and waveform length."""
    ar_order: int = 0
    spectrum: bool = False
    """The magnitudes of the Fourier transform, padded to a power of two: 257 for 300 samples."""

    def bind(self, feed: Feed) -> Step:
        channels, width = shaped(feed.values, -1, -1).shape
        require(0 <= self.ar_order < width - 1, f"a window of {width} samples is too short for these features")
        padded = 1 << (width - 1).bit_length()
        lines = padded // 2 + 1 if self.spectrum else 0
        require(lines <= 4097, f"a window of {width} samples is too long for the spectrum")
        angles = 2 * np.pi * np.outer(np.arange(lines), np.arange(width)) / padded
        fourier = np.ascontiguousarray(np.stack([np.cos(angles), np.sin(angles)], axis=1))
        flags = bool(self.mav), bool(self.rms), bool(self.shape)
        out = np.zeros(channels * (flags[0] + flags[1] + 3 * flags[2] + self.ar_order + lines))
        lags = self.ar_order // 4 * 4 + 4
        work = np.zeros(width + lags - 1), np.zeros(lags), np.zeros(self.ar_order)
        return Step(_time_features, (feed.values, *flags, fourier, *work, out), out)
