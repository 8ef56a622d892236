"""A recording, or the simulator, played in real time."""

from firmware_bridge.amplifier import Signal
from firmware_bridge.clock import Clock
from rtgait.recordings.recording import Recording
from rtgait.sources.source import Frame, Source


class FileSource(Source):
    def __init__(self, recording: Recording, clock: Clock, *, repeat: bool = False) -> None:
        super().__init__(recording.rate_hz, recording.channels, clock)
        self.units = tuple(recording.units.get(name, "") for name in recording.channels)
        self._samples, self._missing = recording.samples, recording.missing
        self._period = len(recording) // self.nominal_hz * self.nominal_hz if repeat else 0

    def read(self) -> Frame | None:
        start, stop = self._span()
        first = start % self._period if self._period else start
        rows = slice(first, first + stop - start)
        if rows.stop > len(self._samples):
            return None
        missing = None if self._missing is None else self._missing[rows]
        return self._frame(self._samples[rows], self._wait_for(stop), missing)


class SimulatorSource(Source):
    def __init__(self, signal: Signal, rate_hz: float, channels: tuple[str, ...], clock: Clock) -> None:
        super().__init__(rate_hz, channels, clock)
        self._signal = signal

    def start(self) -> None:
        super().start()
        self._signal.start(self._started, self.rate_hz)

    def read(self) -> Frame:
        start, stop = self._span()
        self._wait_for((2 * start + 3 * stop) // 5)  # The loop's budget for the last frame is over.
        self._signal.prepare(stop - start)
        ready_s = self._wait_for(stop)
        return self._frame(self._signal.read(stop - start), ready_s)
