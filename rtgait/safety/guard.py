"""The one owner of the stimulator's state. Nothing else opens it, fires it or closes it."""

from collections.abc import Sequence

from rtgait.safety.trigger import Trigger
from rtgait.sources.source import Frame


class StimulatorGuard:
    """A stimulator is either in service or shut. Shut, its outputs are at zero and it is sent nothing."""

    def __init__(self, trigger: Trigger) -> None:
        self._trigger, self._stimulator = trigger, trigger.stimulator
        self.frames_ahead = trigger.ahead
        self._connected = False
        self._in_service = False

    @property
    def in_service(self) -> bool:
        return self._in_service

    def connect(self) -> None:
        """Open the device with its outputs at zero. That takes time, so a reset calls it from another thread."""
        self._stimulator.__enter__()
        self._connected = True

    def put_in_service(self) -> None:
        """Call it from the loop's thread, after `connect`."""
        self._in_service = self._connected

    def fire(self, steps: Sequence[int], frame: Frame) -> bool:
        """Call it for every frame. Returns whether the pulses left."""
        if self._in_service:
            return self._trigger.fire(steps, frame)
        self._trigger.idle(frame)
        return False

    @property
    def sent_at_s(self) -> float:
        """When a pulse was last written, if the driver keeps that. It returns later, once the device has replied."""
        return self._stimulator.sent_at_s

    def measured_ua(self) -> tuple[float, ...]:
        return self._trigger.measured_ua()

    def shut(self) -> None:
        """Take the stimulator out of service. One that a reset is connecting meanwhile is left to that reset."""
        if self._in_service:
            self.close()

    def close(self) -> None:
        """Set the outputs to zero and give up the device, whatever state it is in."""
        self._in_service = False
        if self._connected:
            self._connected = False
            self._stimulator.close()
