"""What every stimulator driver offers.

An amplitude is one whole number of the device's steps, used for both phases, and both have one width.
An unbalanced pulse cannot be asked for.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self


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
    step_ua: float
    max_steps: int
    width_step_us: int
    width_range_us: tuple[int, int]


class Pulse(NamedTuple):
    """One pulse, by an emulator's own record."""

    time_s: float
    output: int
    first_ua: float
    second_ua: float
    first_us: float
    gap_us: float
    second_us: float

    @property
    def current_ua(self) -> float:
        return abs(self.first_ua)

    @property
    def net_charge_nc(self) -> float:
        return (self.first_ua * self.first_us + self.second_ua * self.second_us) / 1000

    @property
    def seconds(self) -> float:
        return (self.first_us + self.gap_us + self.second_us) * 1e-6


class Stimulator:
    """No device: every pulse is accepted and none is delivered. Drivers override each method."""

    def open(self) -> None:
        """Take the port and leave every output at zero."""

    def send(self, steps: Sequence[int], deadline: float) -> bool:
        """One pulse on each output that is not 0, or none at all if it cannot leave by `deadline`.

        Call it every frame, with zeros when there is no pulse: that is the keep-alive.
        """
        return True

    def close(self) -> None:
        """Set every output to zero and give up the port. It never raises, and can be called again."""

    def __enter__(self) -> Self:
        try:
            self.open()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
