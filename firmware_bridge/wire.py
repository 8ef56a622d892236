"""The far end of a serial cable: a pty with an emulated device behind it."""

import math
import os
import random
import select
import threading
import tty
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from firmware_bridge.clock import Clock, VirtualClock
from firmware_bridge.stimulator import DeliveredPulse


class WireDevice:
    """Open `port` with the real driver. Set `silent` or `babbling`, or call `unplug`, to inject a fault."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.silent = self.babbling = False
        self.stalled_until = -math.inf
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.port = os.ttyname(self._slave)
        self.lock = threading.RLock()
        self._plugged = True
        self._noise, self._next_babble = random.Random(0), 0.0
        self.thread = threading.Thread(target=self._serve, name="emulator", daemon=True)

    def receive(self, data: bytes, now: float) -> None:
        raise NotImplementedError

    def advance(self, now: float) -> float:
        """Do what is due by now, and return when more will be."""
        return math.inf

    def reply(self, data: bytes) -> None:
        if self._plugged and not self.silent:
            with suppress(BlockingIOError):  # As on a real device, what the host does not collect is lost.
                os.write(self._master, data)

    def service(self, now: float) -> float:
        with self.lock:
            if not self._plugged:
                return math.inf
            due = self.advance(now)
            if now < self.stalled_until:
                return min(due, self.stalled_until)
            with suppress(BlockingIOError):
                while data := os.read(self._master, 4096):
                    self.receive(data, now)
            if self.babbling and now >= self._next_babble:
                self._next_babble = now + 0.005
                self.reply(self._noise.randbytes(8))
            return min(self.advance(now), self._next_babble if self.babbling else math.inf)

    def _serve(self) -> None:
        while self._plugged:
            wait_s = self.service(self.clock.now()) - self.clock.now()
            listening = [self._master] if self.clock.now() >= self.stalled_until else []
            with suppress(OSError):  # It may be unplugged while it waits.
                select.select(listening, [], [], min(max(wait_s, 0.0), 0.01))

    def unplug(self) -> None:
        with self.lock:
            if self._plugged:
                self._plugged = False
                os.close(self._master)
                os.close(self._slave)

    def __enter__(self) -> Self:
        if isinstance(self.clock, VirtualClock):
            self.clock.devices.append(self.service)
        else:
            self.thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.service(self.clock.now())
        self.unplug()
        if self.thread.ident:
            self.thread.join()


class StimulatorDevice(WireDevice):
    """Keeps the pulses that it would have delivered."""

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock)
        self.pulses: list[DeliveredPulse] = []
        self.on_pulse: Callable[[DeliveredPulse], None] = lambda pulse: None

    @property
    def safe(self) -> bool:
        """Whether no trigger or stray command could make it deliver current."""
        raise NotImplementedError

    def stall(self, seconds: float) -> None:
        """From now, messages wait for this long and are then handled in order. A pulse under way goes on.

        An emulator that keeps a queue of its own holds that back until `stalled_until` too.
        """
        with self.lock:
            self.stalled_until = self.clock.now() + seconds

    def deliver(self, pulse: DeliveredPulse) -> None:
        self.pulses.append(pulse)
        self.on_pulse(pulse)
