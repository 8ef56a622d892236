"""What the emulators of acquisition programs have in common: they send their signal in blocks, on their own time."""

import math
import threading
from typing import Self

import numpy as np

from firmware_bridge.amplifier import Signal
from firmware_bridge.clock import Clock, VirtualClock

_POLL_S = 0.002


class Sender:
    """Set `silent` to freeze it, or call `unplug` to kill it, or `restart`."""

    def __init__(self, clock: Clock, signal: Signal, rate_hz: float) -> None:
        self.clock, self.rate_hz = clock, rate_hz
        self.silent = self.streaming = False
        self.lock = threading.RLock()
        self.thread = threading.Thread(target=self._serve, name="emulator", daemon=True)
        self._signal = signal
        self._alive = True
        self._started_s = 0.0
        self._sent = 0

    def block_length(self, first: int) -> int:
        """How many samples the block has that begins with this one."""
        raise NotImplementedError

    def send(self, first: int, samples: np.ndarray) -> None:
        raise NotImplementedError

    def listen(self, now: float) -> None:
        """Take what the host has sent."""

    def hang_up(self) -> None:
        """Drop every connection."""

    def stream(self, now: float) -> None:
        self.streaming, self._started_s, self._sent = True, now, 0
        self._signal.start(now, self.rate_hz)

    def sample_time_s(self, sample: int) -> float:
        return self._started_s + sample / self.rate_hz

    def service(self, now: float) -> float:
        """Do what is due by now, and return when more will be."""
        with self.lock:
            if not self._alive or self.silent:
                return math.inf
            self.listen(now)
            while self.streaming:
                count = self.block_length(self._sent)
                due = self.sample_time_s(self._sent + count)
                if due > now + 1e-9:
                    return due
                self.send(self._sent, self._signal.read(count))
                self._sent += count
            return math.inf

    def _serve(self) -> None:
        while self._alive:
            self.clock.sleep_until(min(self.service(self.clock.now()), self.clock.now() + _POLL_S))

    def restart(self) -> None:
        with self.lock:
            self.streaming = False
            self.hang_up()

    def unplug(self) -> None:
        with self.lock:
            self._alive = False
            self.hang_up()

    def __enter__(self) -> Self:
        if isinstance(self.clock, VirtualClock):
            self.clock.devices.append(self.service)
        else:
            self.thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()
        if self.thread.ident:
            self.thread.join()
