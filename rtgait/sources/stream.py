"""Frames from an amplifier that streams over a cable, a radio or a network."""

import numpy as np

from firmware_bridge.amplifier import Amplifier
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from rtgait.sources.source import Frame, Source

_GIVE_UP_S = 2.0


class StreamSource(Source):
    def __init__(
        self, amplifier: Amplifier, port: str, rate_hz: float, channels: tuple[str, ...], clock: Clock
    ) -> None:
        super().__init__(rate_hz, channels, clock)
        self._amplifier, self._port = amplifier, port
        self._samples = np.zeros((0, len(channels)), dtype=np.float32)
        self._lost = np.zeros(0, dtype=np.bool_)
        self._arrived = 0.0

    def open(self) -> None:
        self._amplifier.open()

    def start(self) -> None:
        self._amplifier.start()

    def read(self) -> Frame:
        start, stop = self._span()
        count, give_up = stop - start, self.clock.now() + _GIVE_UP_S
        while len(self._samples) < count:
            if self.clock.now() >= give_up:
                raise DeviceError("source_stalled", f"{self._port} sends no samples; check its link and its power")
            samples, lost = self._amplifier.receive(count - len(self._samples), give_up)
            self._samples, self._lost = np.concatenate([self._samples, samples]), np.concatenate([self._lost, lost])
            self._arrived = self.clock.now()
        samples, lost = np.ascontiguousarray(self._samples[:count]), self._lost[:count]
        self._samples, self._lost = self._samples[count:], self._lost[count:]
        # The samples behind this frame show how long ago it ended.
        return self._frame(samples, self._arrived - len(self._samples) / self.rate_hz, lost)

    def close(self) -> None:
        self._amplifier.close()
