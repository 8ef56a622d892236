"""The one owner of the stimulator's state. Nothing else opens it, fires it or closes it."""

from collections.abc import Sequence
from contextlib import suppress

from firmware_bridge.errors import DeviceError
from firmware_bridge.interlock.driver import Interlock
from rtgait.control.trigger import Trigger
from rtgait.messages.pulses import Pulse
from rtgait.sources.source import Frame


class StimulatorGuard:
    """A stimulator is either in service or shut. Shut, its outputs are at zero and it is sent nothing.

    An interlock, if there is one, gets heartbeats only while the stimulator is in service.
    """

    def __init__(self, trigger: Trigger, interlock: Interlock | None = None) -> None:
        self._trigger, self._stimulator = trigger, trigger.stimulator
        self.frames_ahead = trigger.ahead
        self._interlock, self._interlock_open = interlock, False
        self._connected = False
        self._in_service = False

    @property
    def in_service(self) -> bool:
        return self._in_service

    def connect(self) -> None:
        """Open the device with its outputs at zero. That takes time, so a reset calls it from another thread."""
        if self._interlock and self._interlock_open:
            self._interlock.reset()
        elif self._interlock:
            self._interlock.open()
            self._interlock_open = True
        self._stimulator.__enter__()
        self._connected = True

    def put_in_service(self) -> None:
        """Call it from the loop's thread, after `connect`."""
        self._in_service = self._connected

    def play(self, pulses: Sequence[Pulse], frame: Frame) -> list[float | None]:
        """Call it for every frame. Returns when each pulse begins, on the host's clock, or None if it did not leave."""
        if self._in_service:
            return self._trigger.play(pulses, frame)
        self._trigger.idle(frame)
        return [None] * len(pulses)

    def heartbeat(self, running: bool) -> bool:
        """Call it for every finished frame. Returns whether a pulse would now reach the subject."""
        if self._interlock is None:
            return True
        if not self._in_service:
            return False
        self._interlock.beat(running)
        return self._interlock.closed

    @property
    def interlock_state(self) -> str | None:
        if self._interlock is None:
            return None
        if not self._in_service:
            return "stopped until a reset"
        if self._interlock.paused:
            return "paused: hold-to-run is released"
        return "relay closed" if self._interlock.closed else "relay open"

    @property
    def alarm(self) -> DeviceError | None:
        return self._interlock.alarm if self._interlock and self._in_service else None

    def measured_ua(self) -> tuple[float, ...]:
        return self._trigger.measured_ua()

    def shut(self) -> None:
        """Take the stimulator out of service. One that a reset is connecting meanwhile is left to that reset."""
        if not self._in_service:
            return
        if self._interlock:
            with suppress(DeviceError):  # One that has failed opens its relay by itself.
                self._interlock.beat(running=False)
        self._disconnect()

    def close(self) -> None:
        """Open the relay, set the outputs to zero and give up the devices, whatever state they are in."""
        if self._interlock:
            self._interlock.close()
            self._interlock_open = False
        self._disconnect()

    def _disconnect(self) -> None:
        self._in_service = False
        if self._connected:
            self._connected = False
            self._stimulator.close()
