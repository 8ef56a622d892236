"""firmware.c in Python, so that the emulator needs no compiler. The same tests hold both."""

import math
from typing import NamedTuple, Protocol

from firmware_bridge.interlock import protocol
from firmware_bridge.interlock.protocol import Cause, Command, Flag, Report

_TICKS_PER_MS = 2
_TIMEOUT_TICKS = 54 * _TICKS_PER_MS
_DEBOUNCE_TICKS = 20 * _TICKS_PER_MS
_SETTLE_TICKS = 10 * _TICKS_PER_MS
_FOLLOW_TICKS = 50 * _TICKS_PER_MS
_REPORT_TICKS = 5 * _TICKS_PER_MS
_WATCHDOG_TICKS = 16 * _TICKS_PER_MS
_LONG_STALL_TICKS = 250 * _TICKS_PER_MS
_STEADY_TICKS = 100 * _TICKS_PER_MS
_SECOND_STALL_TICKS = 2000 * _TICKS_PER_MS
_THIRD_STALL_TICKS = 30_000 * _TICKS_PER_MS


class Inputs(NamedTuple):
    """Which of the three input pins a contact grounds."""

    stop_loop_closed: bool
    hold_pressed: bool
    relay_released: bool


class Chip(Protocol):
    """The microcontroller, as its board sees it."""

    step_s: float
    enable: bool

    def step(self, inputs: Inputs, received: bytes) -> bytes:
        """Run for `step_s`, and return the bytes that it sent."""

    def restart(self) -> None: ...

    def hang(self) -> None: ...


class PythonChip:
    """One step is one tick of the firmware."""

    step_s = 0.001 / _TICKS_PER_MS

    def __init__(self, version: int = protocol.VERSION) -> None:
        self._version = version
        self.restart()

    def restart(self, cause: Cause = Cause.STARTED) -> None:
        self._cause = cause
        self.enable = self._running = self._hung = False
        self._clock = self._heartbeat_at = self._number = 0
        self._hold_ticks = self._settled_ticks = self._disagreeing_ticks = self._hung_ticks = 0
        self._newest = b""
        self._forget_stalls()

    def _forget_stalls(self) -> None:
        self._unsteady_ticks = 0
        self._stall_at = self._stall_before_at = -math.inf

    def hang(self) -> None:
        self._hung = True

    def step(self, inputs: Inputs, received: bytes) -> bytes:
        if self._hung:
            self._hung_ticks += 1
            if self._hung_ticks >= _WATCHDOG_TICKS:
                self.restart(Cause.WATCHDOG)
            return b""
        for byte in received:
            self._receive(byte, inputs)
        self._tick(inputs)
        return b"" if self._clock % _REPORT_TICKS else self._report(inputs)

    def _receive(self, byte: int, inputs: Inputs) -> None:
        self._newest = self._newest[1 - protocol.MESSAGE_BYTES :] + bytes([byte])
        message = protocol.decode_message(self._newest)
        if message is None or message.command not in tuple(Command):
            return
        if not protocol.is_ahead(message.number, self._number):
            return
        if (self._clock - message.clock) % 2**32 >= _TIMEOUT_TICKS:
            return
        self._number, self._heartbeat_at = message.number, self._clock
        self._running = message.command == Command.HEARTBEAT and self._cause == Cause.NONE
        if message.command == Command.RESET:
            self._forget_stalls()
            if inputs.stop_loop_closed and inputs.relay_released:
                self._cause = Cause.NONE

    def _tick(self, inputs: Inputs) -> None:
        released = inputs.relay_released
        self._clock += 1
        self._hold_ticks = self._hold_ticks + 1 if inputs.hold_pressed else 0
        self._disagreeing_ticks = self._disagreeing_ticks + 1 if self.enable == released else 0
        if not inputs.stop_loop_closed:
            self._latch(Cause.STOP)
        self._watch_heartbeats()
        if self._disagreeing_ticks >= _FOLLOW_TICKS:
            self._latch(Cause.NOT_CLOSING if self.enable else Cause.WELDED)
            self._disagreeing_ticks = 0
        allowed = self._running and not self._unsteady_ticks and self._hold_ticks >= _DEBOUNCE_TICKS
        self.enable = allowed and (self.enable or released)
        self._settled_ticks = self._settled_ticks + 1 if self.enable and not released else 0

    def _watch_heartbeats(self) -> None:
        if self._running and self._clock - self._heartbeat_at >= _TIMEOUT_TICKS:
            if not self._unsteady_ticks:
                self._begin_stall(self._heartbeat_at)
            if self._clock - self._stall_at >= _LONG_STALL_TICKS:
                self._latch(Cause.TIMEOUT)
            self._unsteady_ticks = _STEADY_TICKS
        elif self._unsteady_ticks:
            self._unsteady_ticks -= 1

    def _begin_stall(self, at: int) -> None:
        if at - self._stall_at < _SECOND_STALL_TICKS or at - self._stall_before_at < _THIRD_STALL_TICKS:
            self._latch(Cause.REPEATED_STALLS)
        self._stall_before_at, self._stall_at = self._stall_at, at

    def _latch(self, fault: Cause) -> None:
        self._running = False
        if self._cause in (Cause.NONE, Cause.STARTED) or fault == Cause.WELDED:
            self._cause = fault

    def _report(self, inputs: Inputs) -> bytes:
        flags = (
            Flag.RUNNING * self._running
            + Flag.STOP_LOOP_CLOSED * inputs.stop_loop_closed
            + Flag.HOLD_PRESSED * (self._hold_ticks >= _DEBOUNCE_TICKS)
            + Flag.RELAY_RELEASED * inputs.relay_released
            + Flag.RELAY_CLOSED * (self._settled_ticks >= _SETTLE_TICKS)
            + Flag.STALLED * (self._unsteady_ticks > 0)
        )
        return protocol.encode_report(Report(self._version, self._cause, flags, self._number, self._clock % 2**32))
