"""What every stimulator driver offers.

An amplitude is one whole number of the device's steps, used for both phases, and both have one width.
An unbalanced pulse cannot be asked for.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from firmware_bridge.clock import Clock

SHORTEST_INTERVAL_S = 0.008
"""Between the starts of two pulses on one output, at the device. It is just under half a frame."""
REPLY_WAIT_S = 0.008
"""How long `send` waits for the device to confirm a pulse. A sound device takes about a millisecond."""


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


class PulseSpacing:
    """Keeps the pulses of each output apart at the device.

    A device that stalls fires late, so the time of a write says nothing about its pulse. Only the reply does.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._began_by_s: dict[int, float] = {}

    def began_by(self, latest_s: Mapping[int, float]) -> None:
        """Note for each output the latest time at which its last pulse can have begun."""
        self._began_by_s.update(latest_s)

    def wait(self, delays_s: Mapping[int, float], deadline: float) -> bool:
        """Wait until these outputs may be asked for, or return False at once if that is after `deadline`.

        Each output has the least time by which its pulse will follow the write.
        """
        allowed_s = -math.inf
        for output, delay_s in delays_s.items():
            last_s = self._began_by_s.get(output, -math.inf)
            allowed_s = max(allowed_s, last_s + SHORTEST_INTERVAL_S - delay_s)
        if allowed_s > deadline:
            return False
        if allowed_s > self._clock.now():
            self._clock.sleep_until(allowed_s)
        return True


class Stimulator:
    """No device: every pulse is accepted and none is delivered. Drivers override each method."""

    sent_at_s = -math.inf
    """When `send` last wrote a pulse. It returns later than that, because it waits for the device's reply."""

    def open(self) -> None:
        """Take the port and leave every output at zero."""

    def send(self, steps: Sequence[int], deadline: float) -> bool:
        """One pulse on each output that is not 0, or none at all if it cannot leave by `deadline`.

        Call it every frame, with zeros when there is no pulse: that is the keep-alive.
        """
        return True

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
