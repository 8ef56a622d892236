"""The interlock behind a pty: a chip, its two buttons and a relay that takes time to move."""

import bisect
import math
import select
from collections.abc import Iterable

from firmware_bridge.clock import Clock, VirtualClock
from firmware_bridge.interlock.chip import Chip, Inputs, PythonChip
from firmware_bridge.stimulator import DeliveredPulse
from firmware_bridge.wire import WireDevice

_SWITCHES = ("stop_pressed", "stop_wire_cut", "stop_wire_shorted", "hold_released", "welded", "coil_broken")
_BYTE_S = 100e-6  # One byte at 115200 baud, rounded up.
_SERVICE_S = 0.005  # The time between reports.
# A small signal relay. One contact opens before the other closes.
_LEAVES_REST_S, _CLOSES_S = 0.003, 0.007
_OPENS_S, _BACK_AT_REST_S = 0.003, 0.005


class InterlockEmulator(WireDevice):
    """Stands in for the board. Work its buttons and faults with `set`, `chip.hang()` and `chip.restart()`."""

    def __init__(self, clock: Clock, chip: Chip | None = None) -> None:
        super().__init__(clock)
        self.chip = chip or PythonChip()
        self._state = dict.fromkeys(_SWITCHES, False)
        self.enable_changes: list[float] = []
        """When the enable pin went high, low, high and so on."""
        self.relay_changes: list[float] = []
        """When the subject's contact closed, opened, closed and so on."""
        self._time_s = self._coil_changed_s = clock.now()
        self._coil_on, self._released = False, True
        self._on_the_wire = bytearray()
        self._byte_arrives_s = math.inf

    def set(self, **state: bool) -> None:
        """Work a button, or make or mend a fault, from now on. The keywords are those in `_SWITCHES`."""
        if not state.keys() <= self._state.keys():
            raise TypeError(f"an interlock has only {', '.join(self._state)}")
        with self.lock:
            self.service(self.clock.now())
            self._state |= state

    def closed_at(self, time_s: float) -> bool:
        """Whether the subject was connected at a moment that has passed."""
        self.service(self.clock.now())
        return bisect.bisect(self.relay_changes, time_s) % 2 == 1

    def passed(self, pulses: Iterable[DeliveredPulse]) -> list[DeliveredPulse]:
        """Those of a stimulator's pulses that reached the subject, in whole or in part."""
        return [each for each in pulses if self.closed_at(each.time_s) or self.closed_at(each.time_s + each.seconds)]

    def service(self, now: float) -> float:
        with self.lock:
            late = not isinstance(self.clock, VirtualClock) and now - self._time_s > 2 * _SERVICE_S
            if late and self._plugged and select.select([self._master], [], [], 0)[0]:
                self._time_s = now  # These bytes may have come in time, and a late thread is not the host's fault.
            return super().service(now)

    def catch_up(self) -> None:
        """If its thread is late, do that thread's work in the caller's."""
        if self.clock.now() - self._time_s > 2 * _SERVICE_S:
            self.service(self.clock.now())

    def unplug(self) -> None:
        """The cable is also its power."""
        with self.lock:
            if self._plugged:
                now = self.clock.now()
                self.advance(now)
                _note(self.enable_changes, False, now)
                _note(self.relay_changes, self._state["welded"], now + _OPENS_S)
            super().unplug()

    def receive(self, data: bytes, now: float) -> None:
        if not self._on_the_wire:
            self._byte_arrives_s = now + _BYTE_S
        self._on_the_wire += data

    def advance(self, now: float) -> float:
        while self._time_s + self.chip.step_s <= now:
            self._time_s += self.chip.step_s
            self._step()
        return now + _SERVICE_S

    def _step(self) -> None:
        state, received = self._state, b""
        while self._on_the_wire and self._byte_arrives_s <= self._time_s:
            received += bytes([self._on_the_wire.pop(0)])
            self._byte_arrives_s += _BYTE_S
        loop_closed = state["stop_wire_shorted"] or not (state["stop_pressed"] or state["stop_wire_cut"])
        if sent := self.chip.step(Inputs(loop_closed, not state["hold_released"], self._released), received):
            self.reply(sent)
        _note(self.enable_changes, self.chip.enable, self._time_s)
        # The stop button's second contact is in the coil's circuit.
        self._move_relay(self.chip.enable and not state["stop_pressed"] and not state["coil_broken"])

    def _move_relay(self, coil_on: bool) -> None:
        if coil_on != self._coil_on:
            self._coil_on, self._coil_changed_s = coil_on, self._time_s
        since_s, closed = self._time_s - self._coil_changed_s, len(self.relay_changes) % 2 == 1
        if self._state["welded"]:
            closed, self._released = True, False
        elif coil_on:
            closed |= since_s >= _CLOSES_S
            self._released &= since_s < _LEAVES_REST_S
        else:
            closed &= since_s < _OPENS_S
            self._released |= since_s >= _BACK_AT_REST_S
        _note(self.relay_changes, closed, self._time_s)


def _note(changes: list[float], on: bool, time_s: float) -> None:
    if on != (len(changes) % 2 == 1):
        changes.append(time_s)
