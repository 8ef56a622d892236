"""A pulse, from the policy's request to what became of it."""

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
