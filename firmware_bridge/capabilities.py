"""What a stimulator can do, and how its outputs are set up. Numbers only."""

from dataclasses import dataclass
from typing import NamedTuple


class Output(NamedTuple):
    number: int
    """As on the device's front, from 1."""
    phase_width_us: int
    gap_us: int = 100

    @property
    def seconds(self) -> float:
        return (2 * self.phase_width_us + self.gap_us) * 1e-6


@dataclass(frozen=True)
class Capabilities:
    outputs: int
    ua_per_count: float
    max_counts: int
    width_tick_us: int
    width_range_us: tuple[int, int]
