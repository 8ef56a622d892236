"""A pulse, from the policy's request to what became of it."""

from enum import IntEnum
from typing import NamedTuple


class Pulse(NamedTuple):
    """One balanced, two-phase pulse in a frame's plan."""

    channel: int
    """Its place among the configuration's channels, from 0."""
    offset_s: float
    """From the start of the plan. At 0 it leaves as soon as the frame has been decided."""
    counts: int
    """The current, in whole counts of the device's converter."""
    width_us: int
    """Of each phase."""
    gap_us: int
    """Between the two phases."""


class Fate(IntEnum):
    """What became of a pulse that was asked for. Sessions store these numbers."""

    SENT = 0
    REFUSED = 1
    """By the gate, as during a forced rest."""
    WITHHELD = 2
    """It was allowed, and could not leave in time."""
    SHAM = 3
    """It would have been sent but for a sham block."""
    NO_STIMULATOR = 4
    """It would have been sent, but the stimulator's kind is "none"."""


class PulseRecord(NamedTuple):
    """One pulse as it was asked for, as it was allowed, and whether it was sent."""

    channel: int
    after_s: float
    """From the end of its frame's samples to the pulse, on the signal's clock. The planned time if it did not leave."""
    asked_ua: float
    asked_us: int
    allowed_ua: float
    allowed_us: int
    in_burst: bool
    """Whether it was above the channel's threshold."""
    fate: Fate
