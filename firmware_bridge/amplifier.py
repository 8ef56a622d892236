"""What serial amplifiers and their emulators have in common."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from firmware_bridge.clock import Clock
from firmware_bridge.poor_link import PoorLink
from firmware_bridge.wire import WireDevice

Row = tuple[int, ...] | None
"""The codes of one sample, or None for a sample that was lost."""


class Received(NamedTuple):
    samples: np.ndarray
    lost: np.ndarray


def received_of(rows: list[Row], width: int) -> Received:
    """Lost samples become zeros in their own place."""
    filler = (0,) * width
    codes = np.array([row or filler for row in rows], dtype=np.float32).reshape(-1, width)
    return Received(codes, np.array([row is None for row in rows], dtype=np.bool_))


class Amplifier(Protocol):
    def open(self) -> None: ...

    def start(self) -> None: ...

    def receive(self, wanted: int, until: float) -> Received:
        """All that has come, once that is about `wanted` samples or the time is up."""

    def close(self) -> None: ...


class Signal(Protocol):
    """What an emulated input is wired to."""

    def start(self, now: float, rate_hz: float) -> None:
        """The next sample is taken at `now`."""

    def prepare(self, count: int) -> None:
        """A hint: this many samples will be read soon, and there is time to spare now."""

    def read(self, count: int) -> np.ndarray:
        """A row for each sample and a column for each input."""


class StreamingDevice(WireDevice):
    """Sends its signal in small batches while it streams."""

    def __init__(self, clock: Clock, signal: Signal) -> None:
        super().__init__(clock)
        self._signal = signal
        self._rate_hz = self._started = 0.0
        self._sent = 0
        self.link = PoorLink()
        self.mangle: Callable[[bytes], bytes] = lambda data: data
        """Replace it to lose, corrupt or add bytes."""

    @property
    def streaming(self) -> bool:
        return self._rate_hz > 0

    def stream(self, now: float, rate_hz: float) -> None:
        """Start, or stop with a rate of 0."""
        self._rate_hz, self._started, self._sent = self.link.true_rate_hz(rate_hz), now, 0
        self.link.clear()
        if rate_hz:
            self._signal.start(now, self._rate_hz)

    def encode(self, first: int, samples: np.ndarray) -> bytes:
        raise NotImplementedError

    def advance(self, now: float) -> float:
        if not self.streaming:
            return np.inf
        batch = max(1, round(self._rate_hz * 0.002))
        count = int((now - self._started) * self._rate_hz + 1e-6) // batch * batch - self._sent
        if count > 0:
            self.link.put(now, self.mangle(self.encode(self._sent, self._signal.read(count))), count / self._rate_hz)
            self._sent += count
        if packets := self.link.take(now):
            self.reply(b"".join(packets))
        return min(self._started + (self._sent + batch) / self._rate_hz, self.link.next_arrival)
