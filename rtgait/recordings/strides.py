"""Cutting a recording into strides."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rtgait.recordings.names import fold
from rtgait.recordings.recording import Recording, runs

USUAL_LENGTHS = (0.6, 1.6)
"""Outside these shares of the median, a stride is a flicker of the phase, a missed step or a pause."""


def contact_class(classes: Sequence[str]) -> int:
    """The label that starts a stride: stance or IC if there is one, else the first."""
    names = [fold(name) for name in classes]
    return next((names.index(name) for name in ("stance", "ic") if name in names), 0)


def stride_starts(recording: Recording) -> np.ndarray:
    if recording.labels is None:
        return np.zeros(0, dtype=np.int64)
    contact = recording.labels == contact_class(recording.classes)
    spans = [(start, stop) for start, stop, down in runs(contact) if down]
    # A recording that opens part of the way through that phase does not show its start.
    if (
        len(spans) > 1
        and spans[0][0] == 0
        and spans[0][1] < 0.6 * np.median([stop - start for start, stop in spans[1:]])
    ):
        spans = spans[1:]
    return np.array([start for start, _ in spans], dtype=np.int64)


def normalised(values: np.ndarray, starts: Sequence[int] | np.ndarray, points: int = 100) -> np.ndarray:
    """Each stride resampled to per cents of itself: strides by points by columns. Pauses are left out."""
    lengths = np.diff(starts)
    shares = (np.arange(points) + 0.5) / points
    strides = [
        [np.interp(shares * (stop - start) - 0.5, np.arange(stop - start), column) for column in values[start:stop].T]
        for start, stop in pairwise(starts)
        if USUAL_LENGTHS[0] < (stop - start) / np.median(lengths) < USUAL_LENGTHS[1]
    ]
    return np.array(strides).reshape(len(strides), values.shape[1], points).swapaxes(1, 2)
