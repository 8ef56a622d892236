"""What a stride is: from one contact of a foot with the ground to its next."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

import numpy as np

from rtgait.frames import FRAME_S
from rtgait.recordings.names import fold
from rtgait.recordings.recording import Recording, runs

USUAL_LENGTHS = (0.6, 1.6)
"""Outside these shares of the median, a stride is a flicker of the phase, a missed step or a pause."""
LONGEST_STRIDE_S = 8.0
"""The slowest supported walkers take about 5 s. Anything longer holds a pause."""
_STRIDES_REMEMBERED = 3
"""The median of three passes over one stumble, and follows a change of pace within two strides."""


def contact_class(classes: Sequence[str]) -> int:
    """The label that starts a stride: stance or IC if there is one, else the first."""
    names = [fold(name) for name in classes]
    return next((names.index(name) for name in ("stance", "ic") if name in names), 0)


class StrideCounter:
    """Finds the strides of one leg as they happen, a frame at a time."""

    def __init__(self) -> None:
        self.contacts = 0
        self.began = False
        """Whether a stride began in the newest frame."""
        self.last_s = 0.0
        """How long the stride before lasted, or as much of the first as was seen."""
        self.in_contact: bool | None = None
        self._frames = 0
        self._recent_s: deque[float] = deque(maxlen=_STRIDES_REMEMBERED)

    @property
    def seconds(self) -> float:
        """Since the newest contact."""
        return self._frames * FRAME_S

    @property
    def usual_s(self) -> float | None:
        """The median of the last few whole strides, leaving out one that has only just ended."""
        return median(self._recent_s) if self._recent_s else None

    def add(self, in_contact: bool | None) -> None:
        """None stands for a frame with no decision."""
        if self.began and self.contacts > 1 and self.last_s <= LONGEST_STRIDE_S:
            self._recent_s.append(self.last_s)
        self._frames += 1
        self.began = in_contact is True and self.in_contact is False
        if self.began:
            self.contacts, self.last_s, self._frames = self.contacts + 1, self.seconds, 0
        if in_contact is not None:
            self.in_contact = in_contact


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
