"""The process that owns the LSL outlets. It answers whatever it is sent with its error, or with None."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from firmware_bridge.errors import DeviceError
from firmware_bridge.lsl.outlet import Header, LslOutlet
from rtgait.service.child import Line

_LAST_SAMPLES_S = 0.3
"""liblsl sends from a thread of its own, and drops what is left when an outlet ends."""


class Sample(NamedTuple):
    """One sample of the stream of this name. Its time is on the monotonic clock, which is LSL's."""

    stream: str
    time_s: float
    values: Sequence[float] | Sequence[str]


class Streams:
    """The outlets of the models in use."""

    def __init__(self) -> None:
        self._outlets: dict[str, LslOutlet] = {}
        self.error: str | None = None

    def open(self, headers: Sequence[Header]) -> None:
        """Send these streams and no others. One whose header is unchanged goes on."""
        ended = [name for name, outlet in self._outlets.items() if outlet.header not in headers]
        if ended:
            time.sleep(_LAST_SAMPLES_S)
        for name in ended:
            self._outlets.pop(name).close()
        self.error = None
        try:
            for header in headers:
                if header.name not in self._outlets:
                    self._outlets[header.name] = LslOutlet(header)
        except DeviceError as error:
            self.error = error.message

    def push(self, samples: Sequence[Sample]) -> None:
        for stream, time_s, values in samples:
            if outlet := self._outlets.get(stream):
                outlet.push(time_s, values)


def main(line: Line) -> None:
    streams = Streams()
    while line.alive:
        messages = line.receive(1.0)
        for kind, items in messages:
            if kind == "open":
                streams.open(items)
            else:
                streams.push(items)
        if messages:
            line.send(streams.error)
    streams.open([])
