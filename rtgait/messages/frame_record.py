"""All that happened in one frame of a run."""

from typing import NamedTuple

import numpy as np


class FrameRecord(NamedTuple):
    number: int
    samples: np.ndarray
    blanked: np.ndarray
    missing: np.ndarray | None
    code: int
    """The newest decision, as an index into the model's classes; -1 for none."""
    outputs: tuple[float, ...]
    """The probability of each class and then, in some presets, the phase as a number."""
    offered_ua: tuple[float, ...]
    """For each channel, what the gate allowed."""
    sent_ua: tuple[float, ...]
    """The same, or 0 where the pulse was withheld."""
    clock_s: float
    """The monotonic clock when the frame was decided."""
    decided_s: float
    """From the frame's last sample to its decision."""
    latency_s: float
    """From the frame's last sample to the command written."""
    measured_ua: tuple[float, ...] = ()
    """For each channel, the current that the stimulator measured in its newest pulse, or NaN if it has given none since
    the frame before. Empty for a stimulator that measures nothing."""
    progress: float = float("nan")
    """From 0 to 1 through the decided phase, where the model gives it."""
    block: int = -1
    """Which of the configuration's blocks was running, counted from 0 as the file lists them; -1 for none."""
    sham_ua: tuple[float, ...] = ()
    """In a sham block, what each channel would have been sent. `offered_ua` and `sent_ua` are then 0."""
    cleaned: np.ndarray | None = None
    """`samples` as the decoder saw them, in a frame from which an evoked response was subtracted."""
    before_due_s: float = 0.0
    """The part of `latency_s` before the frame was due: its time on the link, and the wait for `source.delay_ms`."""
