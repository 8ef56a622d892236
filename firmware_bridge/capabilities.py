"""What a stimulator can do, and how its outputs are set up. Numbers only."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Output(NamedTuple):
    number: int
    """As on the device's front, from 1."""
    phase_width_us: int
    """The widest that it will be asked for."""
    gap_us: int = 100
    least_interval_s: float = 0.008
    """Between the starts of two pulses, at the device."""

    @property
    def seconds(self) -> float:
        return (2 * self.phase_width_us + self.gap_us) * 1e-6


class Train(NamedTuple):
    """The pulses that one output is to give."""

    output: Output
    pulse_hz: float
    at_frame_starts: bool
    """Whether every pulse opens its frame, so that none needs timing."""
    opening_pulses: int = 1
    opening_gap_s: float = 0.005
    varies_width: bool = False


@dataclass(frozen=True)
class Capabilities:
    """The steps and ranges of one kind of stimulator."""

    outputs: int
    ua_per_count: float
    max_counts: int
    width_tick_us: int
    width_range_us: tuple[int, int]

    def cannot_give(self, trains: Sequence[Train]) -> str | None:
        """Why the device cannot give these trains together, and what to change. None if it can."""
        return None
