"""Changing a recording's rate by any ratio, causally.

The samples drive an analog low-pass filter, as impulses, and its output is read at the new rate. That filter is a sum
of decaying exponentials, one for each pole, so its output between two samples follows exactly from its state at the
earlier one. No later sample is needed, and the two rates need no common multiple.

The filter is flat within 0.05 dB up to 40 % of the lower rate, and at least 70 dB down from half of it. Labels, gaps
and blanks keep their times, and no lost or blanked sample reaches the filter.
"""

import math
from dataclasses import replace

import numpy as np

from rtgait.errors import require
from rtgait.recordings.recording import UNLABELLED, Recording
from rtgait.recordings.table import MAX_VALUES

_MOST_RATIO = 100
_ORDER = 11
"""An elliptic filter of odd order passes a constant unchanged."""
_RIPPLE_DB = 0.01
_STOP_DB = 85
_PASS_SHARE = 0.8
"""The pass band's share of the lower Nyquist frequency. The stop band then starts below that frequency."""
_SMOOTHING_EDGE = 4
"""A Butterworth pair at this multiple of the pass band. Without it the stop band's many images add up to -57 dB."""


def _poles_and_weights(ratio: float) -> tuple[np.ndarray, np.ndarray]:
    """The filter as the real part of a sum of weight * exp(pole * time), with time in old samples."""
    from scipy.signal import ellipap

    zeros, poles, gain = ellipap(_ORDER, _RIPPLE_DB, _STOP_DB)
    poles = np.append(poles, _SMOOTHING_EDGE * np.exp([0.75j * np.pi, -0.75j * np.pi]))
    gain *= _SMOOTHING_EDGE**2
    residues = np.array([gain * np.prod(pole - zeros) / np.prod(pole - poles[poles != pole]) for pole in poles])
    edge = np.pi * _PASS_SHARE * min(1.0, ratio)
    upper = poles.imag > -1e-9
    pair = np.where(poles.imag > 1e-9, 2, 1)  # One of each conjugate pair stands for both.
    return edge * poles[upper], edge * (pair * residues)[upper]


def _filtered(values: np.ndarray, ratio: float, latest: np.ndarray, since: np.ndarray) -> np.ndarray:
    from scipy.signal import lfilter

    rest = values[0]  # As though the signal had stood here for ever, so that an offset does not ring.
    output = np.full(len(latest), rest)
    for pole, weight in zip(*_poles_and_weights(ratio)):
        state = lfilter([1.0], [1.0, -np.exp(pole)], values - rest)
        output += (weight * state[latest] * np.exp(pole * since)).real
    return output


def _held(values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Each unusable sample replaced by the last usable one, so that no artefact or gap reaches the filter."""
    last_usable = np.maximum.accumulate(np.where(usable, np.arange(len(values)), usable.argmax()))
    return np.nan_to_num(values[last_usable].astype(np.float64), posinf=0, neginf=0)


def _touched(mask: np.ndarray, latest: np.ndarray) -> np.ndarray:
    """Whether each new sample's latest old sample is masked, or any since the new sample before."""
    masked_so_far = np.cumsum(mask)[latest]
    return mask[latest] | (np.diff(masked_so_far, prepend=0) > 0)


def resampled(recording: Recording, rate_hz: float) -> Recording:
    """The recording at another rate. Labels, blanks and gaps keep their times."""
    if rate_hz == recording.rate_hz:
        return recording
    ratio = rate_hz / recording.rate_hz
    require(
        ratio <= _MOST_RATIO,
        f"{recording.name}: has {recording.rate_hz:g} Hz, which can be raised {_MOST_RATIO} times; lower --resample",
    )
    length = math.ceil(len(recording) * ratio - 1e-6)
    require(length > 1, f"{recording.name}: at {rate_hz:g} Hz it has fewer than two samples; raise --resample")
    require(
        length * len(recording.channels) <= MAX_VALUES,
        f"{recording.name}: at {rate_hz:g} Hz it would hold over {MAX_VALUES:,} values; lower --resample",
    )
    places = np.arange(length) * recording.rate_hz / rate_hz
    latest = np.minimum(places.astype(np.int64), len(recording) - 1)
    since = places - latest
    usable = np.ones(len(recording), dtype=np.bool_)
    for mask in (recording.missing, recording.blanked):
        if mask is not None:
            usable &= ~mask
    samples = np.empty((length, len(recording.channels)), dtype=np.float32)
    for index, values in enumerate(recording.samples.T):
        finite = np.isfinite(values)
        samples[:, index] = _filtered(_held(values, usable & finite), ratio, latest, since)
        samples[_touched(~finite, latest), index] = np.nan
    labels = None if recording.labels is None else recording.labels[latest]
    blanked = None if recording.blanked is None else _touched(recording.blanked, latest)
    missing = None if recording.missing is None else _touched(recording.missing, latest)
    if missing is not None:
        samples[missing] = 0
        if labels is not None:
            labels[missing] = UNLABELLED
    times = recording.time_of(latest) + since / recording.rate_hz
    if np.abs(times - times[0] - np.arange(length) / rate_hz).max() < 1 / recording.rate_hz:
        times = times[0] + np.arange(length) / rate_hz  # The file's rounding would look like jitter at a higher rate.
    return replace(
        recording, samples=samples, rate_hz=rate_hz, labels=labels, times=times, blanked=blanked, missing=missing
    )
