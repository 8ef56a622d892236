"""All that happened in one frame of a run."""

from typing import NamedTuple

import numpy as np

from rtgait.messages.pulses import PulseRecord


class TrackRecord(NamedTuple):
    """What a further decoder, or a further source with no decoder, had in one frame of the source that paces."""

    samples: np.ndarray
    """Those that came since the frame before. There may be none, or several frames' worth."""
    blanked: np.ndarray
    missing: np.ndarray | None
    code: int
    outputs: tuple[float, ...]
    progress: float
    cleaned: np.ndarray | None
    first_sample: int
    """How many samples its source had given before these."""
    behind_s: float
    """How long before the pacing frame's samples its source's newest ones ended. Drift and delay show here."""


class FrameRecord(NamedTuple):
    """One frame of the source that paces the loop, with the first decoder of that source."""

    number: int
    samples: np.ndarray
    blanked: np.ndarray
    missing: np.ndarray | None
    code: int
    """The newest decision, as an index into the model's classes; -1 for none."""
    outputs: tuple[float, ...]
    """The probability of each class and then, in some presets, the phase as a number or the pitch."""
    offered_ua: tuple[float, ...]
    """For each channel, the largest current that the gate allowed."""
    sent_ua: tuple[float, ...]
    """For each channel, the largest current that was sent."""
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
    pulses: tuple[PulseRecord, ...] = ()
    """Every pulse that this frame asked for, in order of time."""
    tracks: tuple[TrackRecord, ...] = ()
    """The rig's other decoders and sources."""
