"""What the loop reads from."""

from typing import NamedTuple

import numpy as np

from firmware_bridge.clock import Clock
from rtgait.frames import frame_start, nominal_rate


class Frame(NamedTuple):
    number: int
    samples: np.ndarray
    ready_s: float
    """When its last sample had been taken. The time budget runs from here."""
    missing: np.ndarray | None = None
    """The samples that were lost, if any."""


class Source:
    """Making one touches no device. `open` takes it, and `start` starts the sample clock."""

    def __init__(self, rate_hz: float, channels: tuple[str, ...], clock: Clock) -> None:
        self.rate_hz, self.nominal_hz = rate_hz, nominal_rate(rate_hz)
        self.channels, self.clock = channels, clock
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

    def _frame(self, samples: np.ndarray, ready_s: float, missing: np.ndarray | None = None) -> Frame:
        self._number += 1
        return Frame(self._number - 1, samples, ready_s, missing if missing is not None and missing.any() else None)
