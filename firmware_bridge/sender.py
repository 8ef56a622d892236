"""What the emulators of acquisition programs have in common: they send their signal in blocks, on their own time."""

import math
import threading
from typing import Self

import numpy as np

from firmware_bridge.amplifier import Signal
from firmware_bridge.clock import Clock, VirtualClock
from firmware_bridge.poor_link import PoorLink

_POLL_S = 0.002
_ROUNDING_S = 1e-9


class Sender:
    """Set `silent` to freeze it, or call `unplug` to kill it, or `restart`."""

    def __init__(self, clock: Clock, signal: Signal, rate_hz: float) -> None:
        self.clock, self.rate_hz = clock, rate_hz
        self.silent = self.streaming = False
        self.link = PoorLink()
        self.lock = threading.RLock()
        self.thread = threading.Thread(target=self._serve, name="emulator", daemon=True)
        self._signal = signal
        self._alive = True
        self._started_s, self._true_rate_hz = 0.0, rate_hz
        self._sent = 0

    def block_length(self, first: int) -> int:
        """How many samples the block has that begins with this one."""
        raise NotImplementedError

    def send(self, first: int, samples: np.ndarray) -> None:
        """Hand the host a block that has crossed the link. `first` skips the samples that the link dropped."""
        raise NotImplementedError

    def listen(self, now: float) -> None:
        """Take what the host has sent."""

    def hang_up(self) -> None:
        """Drop every connection."""

    def stream(self, now: float) -> None:
        self.streaming, self._started_s, self._sent = True, now, 0
        self._true_rate_hz = self.link.true_rate_hz(self.rate_hz)
        self.link.clear()
        self._signal.start(now, self._true_rate_hz)

    def sample_time_s(self, sample: int) -> float:
        return self._started_s + sample / self._true_rate_hz

    def service(self, now: float) -> float:
        """Do what is due by now, and return when more will be."""
        with self.lock:
            if not self._alive or self.silent:
                return math.inf
            self.listen(now)
            if not self.streaming:
                return math.inf
            next_block_s = self._sample(now)
            for first, samples in self.link.take(now + _ROUNDING_S):
                self.send(first, samples)
            return min(next_block_s, self.link.next_arrival)

    def _sample(self, now: float) -> float:
        """Put each finished block on the link, and return when the next will be finished."""
        while True:
            count = self.block_length(self._sent)
            due = self.sample_time_s(self._sent + count)
            if due > now + _ROUNDING_S:
                return due
            self.link.put(due, (self._sent, self._signal.read(count)), count / self.rate_hz)
            self._sent += count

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
