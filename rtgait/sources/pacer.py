"""The source that paces the loop."""

import numpy as np

from firmware_bridge.errors import DeviceError
from rtgait.frames import FRAME_HZ, frame_start
from rtgait.sources.source import TOO_LATE_S, Frame, Overdue, Source, named
from rtgait.sources.stream import StreamSource

_PATIENCE_S = 0.1
"""The other sources' decoders are kept waiting this long for a frame. It is more than a usual bunch."""


class Pacer:
    """Hands on its source's frames, and names the source in its troubles.

    If other sources have decoders, a stream that fails must not stop them. Its frames then go on at its last pace, by
    the host's clock, with every sample lost. It takes up again if it comes back with its place in time.
    """

    def __init__(self, name: str | None, source: Source, *, others_decode: bool = False) -> None:
        """A rig's only source needs no name."""
        self._name, self._source = name, source
        self._bridges = others_decode and isinstance(source, StreamSource)
        if self._bridges:
            source.patience_s = source.delay_s + _PATIENCE_S
        self._last: Frame | None = None
        self._failure: DeviceError | None = None
        self._failed_at_s = 0.0

    @property
    def alarm(self) -> DeviceError | None:
        return named(self._source.alarm, self._name)

    def start(self) -> None:
        try:
            self._source.start()
        except DeviceError as error:
            raise named(error, self._name) from None

    def read(self) -> Frame | None:
        """As `Source.read`."""
        try:
            frame = self._next()
        except DeviceError as error:
            if not (self._bridges and self._last):
                raise named(error, self._name) from None
            if self._failure is None:
                self._failed_at_s = self._last.ready_s
            self._failure, self._source.pacing = error, False
            frame = self._lost_frame(self._last)
        self._last = frame
        if frame and frame.trouble:
            return frame._replace(trouble=named(frame.trouble, self._name))
        return frame

    def _next(self) -> Frame | None:
        last = self._last
        if last and self._failure and not self._has_caught_up(last):
            return self._lost_frame(last)
        self._failure, self._source.pacing = None, True
        frame = self._source.read()
        while frame and last and frame.number <= last.number:  # It has been handed on as lost.
            frame = self._source.read()
        return frame

    def _has_caught_up(self, last: Frame) -> bool:
        if not isinstance(self._failure, Overdue):
            return False
        newest, now_s = None, self._source.clock.now()
        while (newest is None or newest.number < last.number) and self._source.poll(now_s):
            newest = self._source.read()
        if newest is None:
            return False
        if newest.trouble:
            self._failure = Overdue(newest.trouble.fault, newest.trouble.message)
        return not newest.trouble and last.number - newest.number < _PATIENCE_S * FRAME_HZ / 2

    def _lost_frame(self, last: Frame) -> Frame:
        source, number = self._source, last.number + 1
        count = frame_start(number + 1, source.nominal_hz) - frame_start(number, source.nominal_hz)
        ready_s = last.ready_s + source.nominal_hz / source.rate_hz / FRAME_HZ
        source.clock.sleep_until(ready_s)
        may_be_a_pause = isinstance(self._failure, Overdue) and ready_s - self._failed_at_s < TOO_LATE_S
        return last._replace(
            number=number,
            samples=np.zeros((count, len(source.channels)), dtype=np.float32),
            ready_s=ready_s,
            missing=np.ones(count, dtype=np.bool_) if count else None,
            trouble=None if may_be_a_pause else self._failure,
        )
