"""The process that owns the LSL outlets. It answers whatever it is sent with its error, or with None."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from firmware_bridge.errors import DeviceError
from firmware_bridge.lsl.outlet import LslOutlet
from rtgait.service.child import Line

_LAST_SAMPLES_S = 0.3
"""liblsl sends from a thread of its own, and drops what is left when an outlet ends."""


class Stamped(NamedTuple):
    """What is sent of one frame. Times are on the monotonic clock, which is LSL's."""

    sampled_s: float
    code: int
    pulsed_s: float
    sent_ua: tuple[float, ...]


class Streams:
    """The outlets of the model in use."""

    def __init__(self) -> None:
        self._outlet: LslOutlet | None = None
        self._description: tuple[Any, ...] = ()
        self.error: str | None = None

    def open(self, name: str, phases: Sequence[str], channels: Sequence[str]) -> None:
        if self._description == (name, phases, channels):
            return
        self.close()  # A stream's description cannot change, and a decision means nothing without its phases.
        try:
            self._outlet = LslOutlet(name, phases, channels)
            self._description, self.error = (name, phases, channels), None
        except DeviceError as error:
            self._description, self.error = (), error.message

    def frames(self, frames: Sequence[Stamped]) -> None:
        if self._outlet is None:
            return
        for sampled_s, code, pulsed_s, sent_ua in frames:
            self._outlet.decision(sampled_s, code)
            if any(sent_ua):
                self._outlet.pulses(pulsed_s, sent_ua)

    def event(self, time_s: float, text: str) -> None:
        if self._outlet:
            self._outlet.event(time_s, text)

    def close(self) -> None:
        outlet, self._outlet = self._outlet, None
        if outlet:
            time.sleep(_LAST_SAMPLES_S)
            outlet.close()


def main(line: Line) -> None:
    streams = Streams()
    handlers: dict[str, Any] = {"open": streams.open, "frames": streams.frames, "event": streams.event}
    while line.alive:
        messages = line.receive(1.0)
        for kind, *arguments in messages:
            handlers[kind](*arguments)
        if messages:
            line.send(streams.error)
    streams.close()
