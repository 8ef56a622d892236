"""An amplifier's LSL sender, as a stand-in for pylsl.

The real library runs only on the real clock, and its senders listen on every network interface. This one opens no
port. It has the library's traps: a pull that would hang raises instead, and a full buffer drops its oldest samples.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np

from firmware_bridge.amplifier import Signal
from firmware_bridge.clock import Clock
from firmware_bridge.sender import Sender

_POLL_S = 0.001


class _Timeout(RuntimeError):
    pass


class _Lost(RuntimeError):
    pass


@dataclass(frozen=True)
class Description:
    """Stands in for `pylsl.StreamInfo`."""

    stream_name: str
    rate_hz: float
    count: int
    labels: list[str] | None
    units: list[str | None] | None = None

    def name(self) -> str:
        return self.stream_name

    def hostname(self) -> str:
        return "emulator"

    def nominal_srate(self) -> float:
        return self.rate_hz

    def channel_count(self) -> int:
        return self.count

    def channel_format(self) -> int:
        return 1

    def get_channel_labels(self) -> list[str] | None:
        return self.labels

    def get_channel_units(self) -> list[str | None] | None:
        return self.units


class LslEmulator(Sender):
    """Give the driver `pylsl`. It streams from the moment that an inlet opens the stream."""

    def __init__(
        self,
        clock: Clock,
        signal: Signal,
        name: str,
        inputs: Sequence[int | str],
        rate_hz: float,
        chunk_s: float = 0.004,
    ) -> None:
        """The signal's columns are wired to these inputs: numbers from 1, or labels of further channels."""
        super().__init__(clock, signal, rate_hz)
        numbered = max((each for each in inputs if isinstance(each, int)), default=0)
        labels = [f"Ch{number + 1}" for number in range(numbered)] + [each for each in inputs if isinstance(each, str)]
        self._wired = [each - 1 if isinstance(each, int) else labels.index(each) for each in inputs]
        self._chunk_s = chunk_s
        self.description = Description(name, rate_hz, len(labels), labels)
        self.stamp_jitter_s = 0.0
        """0 for a sender that stamps by its device's counter."""
        self.lose = 0
        """Set it to lose that many of the next samples."""
        self.inlets: list[Inlet] = []
        self._noise = np.random.default_rng(0)
        self.pylsl = SimpleNamespace(
            cf_string=3,
            util=SimpleNamespace(TimeoutError=_Timeout, LostError=_Lost),
            resolve_streams=self._resolve,
            StreamInlet=lambda info, **options: Inlet(self, **options),
        )

    def _resolve(self, seconds: float) -> list[Description]:
        return [replace(self.description, labels=None)] if self._alive and not self.silent else []

    def block_length(self, first: int) -> int:
        return max(1, round(self.rate_hz * self._chunk_s))

    def send(self, first: int, samples: np.ndarray) -> None:
        rows = np.zeros((len(samples), self.description.count), dtype=np.float32)
        rows[:, self._wired] = samples
        pushed_s = self.sample_time_s(first + len(rows) - 1) + self.stamp_jitter_s * self._noise.random()
        stamps_s = pushed_s - np.arange(len(rows))[::-1] / self.description.rate_hz
        lost, self.lose = min(self.lose, len(rows)), max(0, self.lose - len(rows))
        for inlet in self.inlets:
            inlet.arrive(rows[lost:], stamps_s[lost:])

    def hang_up(self) -> None:
        for inlet in self.inlets:
            inlet.lost = True


class Inlet:
    """Stands in for `pylsl.StreamInlet`."""

    def __init__(self, sender: LslEmulator, max_buflen: int = 360, recover: bool = True, as_numpy: bool = True) -> None:
        self._sender, self._recover = sender, recover
        self._room = round(max_buflen * sender.rate_hz)
        self._rows = np.zeros((0, sender.description.count), dtype=np.float32)
        self._stamps_s = np.zeros(0)
        self._described = self._opened = self.lost = False
        with sender.lock:
            sender.inlets.append(self)

    def _reach(self, timeout_s: float) -> None:
        if self.lost and not self._recover:
            raise _Lost("the stream has been lost.")
        if self.lost or self._sender.silent:
            assert timeout_s < math.inf, "the real library would hang here"
            self._sender.clock.sleep_until(self._sender.clock.now() + timeout_s)
            raise _Timeout("the operation failed due to a timeout.")

    def info(self, timeout_s: float = math.inf) -> Description:
        self._reach(timeout_s)
        self._described = True
        return self._sender.description

    def open_stream(self, timeout_s: float = math.inf) -> None:
        self._reach(timeout_s)
        with self._sender.lock:
            self._opened = True
            if not self._sender.streaming:
                self._sender.stream(self._sender.clock.now())

    def arrive(self, rows: np.ndarray, stamps_s: np.ndarray) -> None:
        if self._opened and not self.lost:
            self._rows = np.concatenate([self._rows, rows])[-self._room :]
            self._stamps_s = np.concatenate([self._stamps_s, stamps_s])[-self._room :]

    def pull_chunk(self, timeout_s: float, most: int, min_samples: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        if not self._described:
            self.info()
        sender, clock = self._sender, self._sender.clock
        until = clock.now() + timeout_s
        while True:
            due = sender.service(clock.now())
            if self.lost and not self._recover:
                raise _Lost("the stream has been lost.")
            if len(self._rows) >= (min_samples or most) or clock.now() >= until:
                break
            clock.sleep_until(min(until, due if due < math.inf else clock.now() + _POLL_S))
        with sender.lock:
            chunk = self._rows[:most], self._stamps_s[:most]
            self._rows, self._stamps_s = self._rows[most:], self._stamps_s[most:]
            return chunk

    def close_stream(self) -> None:
        with self._sender.lock:
            self._sender.inlets.remove(self)
