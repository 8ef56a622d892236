"""A pulse as the signal side knows it: when it was commanded, on which channel, and how strong."""

from collections.abc import Sequence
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


class Onset(NamedTuple):
    """The pulses of one rate that begin together, placed in one source's samples."""

    place: float
    """The newest sample that could have reached the host when they were commanded."""
    levels: Sequence[float]
    """Each channel's charge as a share of its maximum. All are 0 for a sham pulse, and for a slot without a pulse."""
    own_hz: float | None = None
    """The rate of a train that keeps its own time. None for the slots that open frames at the default rate."""
    sham: bool = False

    @property
    def real(self) -> bool:
        return any(self.levels)
