"""Short excerpts of a model's training data, by which it knows that data again: renamed, saved anew or cut."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from rtgait.decoding.model import Model
from rtgait.recordings.recording import Recording

NOTE = "_excerpts"
"""Their key in a model's notes."""
_PER_MODEL, _FEWEST_PER_RECORDING = 32, 2
_LENGTH = 16
_SHORTEST = 5
"""Three steps give this many whole runs of a switch."""
_TOLERANCE = 0.1
"""Of an excerpt's roughness. Rounding in a text file is less, and the next stride of a smooth signal is more."""

Excerpt = dict[str, Any]


def _run_lengths(values: np.ndarray) -> np.ndarray:
    return np.diff(np.flatnonzero(np.diff(values))).astype(np.float64)


def _roughness(values: np.ndarray) -> float:
    return float(np.quantile(np.abs(np.diff(values, 2)), 0.75))


def _of_channel(recording: Recording, column: int, count: int, *, as_runs: bool) -> list[Excerpt]:
    """Spread evenly, from the first value to the last. Flat and coarse stretches are left out, for they recur."""
    series = _run_lengths(recording.samples[:, column]) if as_runs else recording.samples[:, column]
    if len(series) < _SHORTEST:
        return []
    starts = np.unique(np.linspace(0, max(len(series) - _LENGTH, 0), count).astype(int))
    parts = [series[start : start + _LENGTH].astype(np.float64) for start in starts]
    kept = [part for part in parts if len(np.unique(part)) > (2 if as_runs else _LENGTH // 2) and _roughness(part)]
    return [{"channel": recording.channels[column], "runs": as_runs, "values": part.tolist()} for part in kept]


def _of_recording(recording: Recording, count: int) -> list[Excerpt]:
    """Of the most telling channel: its samples or, for a switch, how long it held each value."""
    best: list[Excerpt] = []
    for as_runs, column in product((False, True), range(len(recording.channels))):
        best = max(best, _of_channel(recording, column, count, as_runs=as_runs), key=len)
        if len(best) > count / 2:
            break
    return best


def excerpts_of(recordings: Sequence[Recording], channels: Sequence[str]) -> list[Excerpt]:
    count = max(_PER_MODEL // len(recordings), _FEWEST_PER_RECORDING)
    return [excerpt for each in recordings for excerpt in _of_recording(each.with_channels(channels), count)]


def _holds(series: np.ndarray, values: np.ndarray, tolerance: float) -> bool:
    starts = np.flatnonzero(np.abs(series[: max(len(series) - len(values) + 1, 0)] - values[0]) <= tolerance)
    for offset, value in enumerate(values):
        starts = starts[np.abs(series[starts + offset] - value) <= tolerance]
    return bool(len(starts))


def was_trained_on(model: Model, recording: Recording) -> bool | None:
    """Whether the recording holds some of the model's training data. None if the model keeps no excerpts."""
    if not model.notes.get(NOTE):
        return None
    samples = recording.with_channels(model.channels).samples
    for each in model.notes[NOTE]:
        series = samples[:, model.channels.index(each["channel"])]
        values = np.array(each["values"])
        if each["runs"] and _holds(_run_lengths(series), values, 0):
            return True
        if not each["runs"] and _holds(series, values, _TOLERANCE * _roughness(values)):
            return True
    return False
