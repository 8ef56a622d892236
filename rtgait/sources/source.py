"""What the loop reads from."""

from typing import NamedTuple

import numpy as np

from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from rtgait.frames import frame_start, nominal_rate
from rtgait.sources.sample_clock import USUAL_DRIFT_PPM


class Frame(NamedTuple):
    """A sixtieth of a second of samples, and how old they are."""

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


class Overdue(DeviceError):
    """No frame has come when it should have. One may come yet, so the source can be read again."""


class Source:
    """Making one touches no device. `open` takes it, and `start` starts the sample clock."""

    def __init__(self, rate_hz: float, channels: tuple[str, ...], clock: Clock) -> None:
        self.rate_hz, self.nominal_hz = rate_hz, nominal_rate(rate_hz)
        self.channels, self.clock = channels, clock
        self.delay_s = 0.0
        """Each frame is handed on this long after it was sampled."""
        self.drift_ppm = USUAL_DRIFT_PPM
        """How much slower than the host's the clock of a stream may run."""
        self.stimulating = True
        """If not, a stream that falls behind is worth keeping, and gives an alarm in place of a fault."""
        self.alarm: DeviceError | None = None
        self._number = 0
        self._started = 0.0

    def open(self) -> None:
        pass

    def start(self) -> None:
        self._started = self.clock.now()

    def read(self) -> Frame | None:
        """Wait for the next frame. None ends the run. A failure is a DeviceError, within a few seconds."""
        raise NotImplementedError

    def close(self) -> None:
        pass

    def _span(self) -> tuple[int, int]:
        return frame_start(self._number, self.nominal_hz), frame_start(self._number + 1, self.nominal_hz)

    def _wait_for(self, samples: int) -> float:
        """Sleep until this many samples would have been taken, and return that moment."""
        moment = self._started + samples / self.rate_hz
        self.clock.sleep_until(moment)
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
        wait_s = self.delay_s if wait_s is None else wait_s
        missing = missing if missing is not None and missing.any() else None
        frame = Frame(self._number, samples, earliest_s + wait_s, missing, wait_s, link_s, trouble)
        self._number += 1
        if wait_s:
            self.clock.sleep_until(frame.ready_s)
        return frame
