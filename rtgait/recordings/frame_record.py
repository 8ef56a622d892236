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
