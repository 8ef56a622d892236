"""What every stimulator driver offers.

A current is one whole number of the device's counts, used for both phases, and both have one width.
An unbalanced pulse cannot be asked for.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self


class TimedPulse(NamedTuple):
    """One pulse that a driver is asked for. Its times are on the host's clock."""

    channel: int
    """Its output's place among those that the driver was given."""
    counts: int
    width_us: int
    gap_us: int
    due_s: float
    deadline_s: float
    """It is dropped if it cannot be commanded by then."""

    @property
    def seconds(self) -> float:
        return (2 * self.width_us + self.gap_us) * 1e-6


class DeliveredPulse(NamedTuple):
    """One pulse, by an emulator's own record."""

    time_s: float
    output: int
    first_ua: float
    second_ua: float
    first_us: float
    gap_us: float
    second_us: float
    marked_s: float | None = None
    """How long the device's sync output stays high from `time_s`, if not for just the pulse. 0 is not at all."""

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

    def play(self, pulses: Sequence[TimedPulse]) -> list[float | None]:
        """Give one frame's pulses, which are in order of time. Call it for every frame: that is the keep-alive.

        Returns when each pulse was commanded to begin, or None for one that was not given. After such a pulse, its
        channel's later ones are not given either, since they may be larger.
        A DeviceError means that none was given. A failure after the first pulse is raised by the next call.
        """
        return [pulse.due_s for pulse in pulses]

    def close(self) -> None:
        """Set every output to zero and give up the port. It never raises, and can be called again."""

    def switch_off(self) -> None:
        """Open the port, leave the device unable to deliver, and close it. DeviceError unless the device confirms."""
        if type(self) is not Stimulator:
            raise NotImplementedError(f"{type(self).__name__} has no way to switch its device off")

    def __enter__(self) -> Self:
        try:
            self.open()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
