"""What the loop reads from."""

import math
from typing import NamedTuple, overload

import numpy as np

from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from rtgait.frames import FASTEST_SLOW_HZ, FRAME_HZ, frame_start, nominal_rate
from rtgait.sources.sample_clock import USUAL_DRIFT_PPM

TOO_LATE_S = 0.24
"""Data that are this overdue are a fault. It is named just before the loop would blame itself for being behind."""
GIVE_UP_S = 2.0
"""A source has this long to send its first samples, and a pacing source this long to come back."""
ROUNDING_S = 1e-7
"""Two sources' frames that are due at the same moment must not be parted by a rounding error."""


class Frame(NamedTuple):
    """A sixtieth of a second of samples, and how old they are. Below 60 Hz, some frames hold no sample."""

    number: int
    samples: np.ndarray
    ready_s: float
    """When it is due to be acted on. The time budget runs from here."""
    missing: np.ndarray | None = None
    """The samples that were lost, if any."""
    wait_s: float = 0.0
    """How long before `ready_s` its last sample could first have reached the host."""
    link_s: float | None = None
    """How long that sample is thought to have travelled. None if there is no link, so that its time is exact."""
    trouble: DeviceError | None = None
    """Why no pulse may follow from it, if the source knows a reason."""

    @property
    def ended_s(self) -> float:
        """When its samples ended, on the host's clock. This lays the frames of all sources on one time base."""
        return self.ready_s - self.wait_s - (self.link_s or 0.0)


class Overdue(DeviceError):
    """No frame has come when it should have. One may come yet, so the source can be read again."""


@overload
def named(error: DeviceError, source: str | None) -> DeviceError: ...
@overload
def named(error: None, source: str | None) -> None: ...
def named(error: DeviceError | None, source: str | None) -> DeviceError | None:
    """In a rig with several sources, a message says which one it is about."""
    return type(error)(error.fault, f"source {source!r}: {error.message}") if error and source else error


class Source:
    """Making one touches no device. `open` takes it, and `start` starts the sample clock."""

    def __init__(self, rate_hz: float, channels: tuple[str, ...], clock: Clock) -> None:
        self.rate_hz, self.nominal_hz = rate_hz, nominal_rate(rate_hz)
        self.channels, self.clock = channels, clock
        self.units = ("",) * len(channels)
        """Of each channel, such as "V", "mV", "uV", "deg/s" or "m/s2", and "" if unknown. Final once it is open."""
        self.delay_s = 0.0
        """Each frame is handed on this long after it was sampled."""
        self.drift_ppm = USUAL_DRIFT_PPM
        """How much slower than the host's the clock of a stream may run."""
        self.stimulating = True
        """If not, a stream that falls behind is worth keeping, and gives an alarm in place of a fault."""
        self.pacing = True
        """Whether the loop waits for its frames. If not, it is polled once in each frame of the source that paces."""
        self.patience_s = TOO_LATE_S
        """How long `read` waits for a stream's frame beyond its time, before it raises Overdue."""
        self.alarm: DeviceError | None = None
        self._number = 0
        self._started = 0.0

    def open(self) -> None:
        pass

    def start(self) -> None:
        self._started = self.clock.now()

    def poll(self, now_s: float) -> bool:
        """Whether the next frame is due, so that `read` would not wait. It never waits itself."""
        return self._started + self._span()[1] / self.rate_hz + self.delay_s <= now_s + ROUNDING_S

    def read(self) -> Frame | None:
        """Wait for the next frame. None ends the run. A failure is a DeviceError, within a few seconds."""
        raise NotImplementedError

    def close(self) -> None:
        pass

    def _span(self) -> tuple[int, int]:
        return frame_start(self._number, self.nominal_hz), frame_start(self._number + 1, self.nominal_hz)

    @property
    def _evening_s(self) -> float:
        """How long the next frame is held so that frames, and with them the pulses, come at an even pace.

        A frame ends with a whole sample, so at 100 Hz frames would be 20, 20 and 10 ms apart, and at 50 Hz two would
        come at once. Each is held until it is as late as the latest of them.
        """
        if not self.pacing or self.nominal_hz > FASTEST_SLOW_HZ:
            return 0.0
        # Both are in sixtieths of a sample.
        overhang = -(self._number + 1) * self.nominal_hz % FRAME_HZ
        largest_overhang = FRAME_HZ - math.gcd(self.nominal_hz, FRAME_HZ)
        return (largest_overhang - overhang) / FRAME_HZ / self.rate_hz

    def _sleep_until(self, moment_s: float) -> None:
        if moment_s > self.clock.now() + ROUNDING_S:  # Even a sleep of no length would give up the processor.
            self.clock.sleep_until(moment_s)

    def _wait_for(self, samples: int) -> float:
        """Sleep until this many samples would have been taken, and return that moment."""
        moment = self._started + samples / self.rate_hz
        self._sleep_until(moment)
        return moment

    def _frame(
        self,
        samples: np.ndarray,
        earliest_s: float,
        missing: np.ndarray | None = None,
        wait_s: float | None = None,
        link_s: float | None = None,
        trouble: DeviceError | None = None,
    ) -> Frame:
        """The next frame, once it is due. `earliest_s` is when its last sample could first have been read."""
        wait_s = self.delay_s + self._evening_s if wait_s is None else wait_s
        missing = missing if missing is not None and missing.any() else None
        frame = Frame(self._number, samples, earliest_s + wait_s, missing, wait_s, link_s, trouble)
        self._number += 1
        if wait_s:
            self._sleep_until(frame.ready_s)
        return frame
