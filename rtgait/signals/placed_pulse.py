"""A pulse as the signal side knows it: when it was commanded, on which channel, and how strong."""

from typing import NamedTuple


class PlacedPulse(NamedTuple):
    """A pulse that has been commanded, or that would have been but for a sham block."""

    time_s: float
    """When it was commanded to begin, on the host's clock. That may be up to two frames ahead."""
    channel: int
    """Its index among the configuration's channels."""
    level: float
    """Its charge, as a share of the channel's maximum."""
    sham: bool = False
    pulse_hz: float | None = None
    """The rate of its train, if that is not the pipeline's default."""
    at_frame_start: bool = True
    """Whether every pulse of its train opens a frame."""
