"""Frames from an NI card, and the lines and analog outputs that its clock times."""

import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from firmware_bridge.clock import Clock
from rtgait.frames import FRAME_HZ, Timing, frame_start
from rtgait.sources.source import Frame, Source

if TYPE_CHECKING:
    from firmware_bridge.nidaq.analog import AnalogOutputs
    from firmware_bridge.nidaq.driver import Card

AHEAD = 2
"""When frame n is finished, n + 1 is playing, so the lines of n + 2 are written."""
TRIGGER_LEAD_S = 1e-4
_TRIGGER_HIGH_S = 2.5e-4


class CardInputs(NamedTuple):
    """How the card is wired and set."""

    inputs: dict[str, str]
    rate_hz: int
    range_v: float
    terminal: str
    trigger_line: int | None
    blank_line: int | None


class CardSource(Source):
    """Reads the card a frame at a time, and keeps its lines and its analog outputs in step with its samples."""

    def __init__(self, card: "Card", settings: CardInputs, clock: Clock) -> None:
        super().__init__(settings.rate_hz, tuple(settings.inputs), clock)
        self._card, self.settings = card, settings
        self.units = ("V",) * len(self.channels)
        self._blanks: np.ndarray | None = None
        self._blank = 0
        self._high: list[tuple[int, int, int]] = []  # Each line that is to be high, with its first and last sample + 1.
        self._analog: AnalogOutputs | None = None
        self._lines_lock = threading.Lock()
        self._ran_out = False
        self._resumes = self._next_lines = 0
        self._ready_s = 0.0

    def drive_lines(self, timing: Timing) -> None:
        """Call before `open`. The blanking line follows this timing even without pulses, and also blanks each pulse."""
        line, self._blank = self.settings.blank_line, timing.blank
        self._blanks = timing.blanks().astype(np.uint32) * np.uint32(0 if line is None else 1 << line)

    def drive_outputs(self, analog: "AnalogOutputs") -> None:
        """These outputs start together with the inputs, at first and whenever they have stopped."""
        self._analog = analog

    def open(self) -> None:
        settings = self.settings
        reads = set(np.diff(frame_start(np.arange(FRAME_HZ + 1), self.nominal_hz)).tolist())
        inputs = list(settings.inputs.values())
        self.rate_hz = self._card.open_inputs(inputs, settings.rate_hz, settings.range_v, settings.terminal, reads)
        if self._blanks is not None:
            lines = [line for line in (settings.trigger_line, settings.blank_line) if line is not None]
            self._card.open_lines(lines, settings.rate_hz)

    def _lines(self, number: int, frames: int = 1) -> np.ndarray:
        assert self._blanks is not None
        first = number % FRAME_HZ
        return self._blanks[frame_start(first, self.nominal_hz) : frame_start(first + frames, self.nominal_hz)].copy()

    def _frame_start_s(self, number: int) -> float:
        """Counted from the latest start of the inputs."""
        return (frame_start(number, self.nominal_hz) - frame_start(self._resumes, self.nominal_hz)) / self.rate_hz

    def seconds_of(self, number: int) -> float:
        """How long a frame lasts. At 1 kHz that is 17, 17 and 16 ms in turn."""
        return self._frame_start_s(number + 1) - self._frame_start_s(number)

    def start(self) -> None:
        if self._analog:
            self._analog.follow(self._resumes, self._frame_start_s)
        self._card.start(None if self._blanks is None else self._lines(self._resumes, AHEAD))
        self._next_lines, self._ran_out = self._resumes + AHEAD, False
        self._started = self.clock.now()

    def write_lines(self, number: int, triggers_s: Sequence[float] = (), pulses_s: Sequence[float] = ()) -> bool:
        """Write the lines of this frame, with triggers and the blanks of pulses at these times from its start.

        False if the lines have run out, and the acquisition thread must restart them.
        """
        if self._blanks is None:
            return True
        if not self._lines_lock.acquire(blocking=False):
            return False
        try:
            if self._ran_out or number != self._next_lines:
                return False
            lines, first = self._lines(number), frame_start(number, self.nominal_hz)
            self._plan_lines(first, triggers_s, pulses_s)
            for line, rise, fall in self._high:
                lines[max(0, rise - first) : max(0, fall - first)] |= np.uint32(1 << line)
            self._high = [(line, rise, fall) for line, rise, fall in self._high if fall > first + len(lines)]
            self._next_lines += 1
            self._ran_out = not self._card.write(lines)
            return not self._ran_out
        finally:
            self._lines_lock.release()

    def _plan_lines(self, first: int, triggers_s: Sequence[float], pulses_s: Sequence[float]) -> None:
        if (line := self.settings.trigger_line) is not None:
            for offset_s in triggers_s:
                rise = first + int((offset_s + TRIGGER_LEAD_S) * self.rate_hz)
                self._high.append((line, rise, rise + max(1, round(_TRIGGER_HIGH_S * self.rate_hz))))
        if (line := self.settings.blank_line) is not None:
            for offset_s in pulses_s:
                rise = first + int(offset_s * self.rate_hz)
                self._high.append((line, rise, rise + self._blank))

    def read(self) -> Frame:
        if self._ran_out or (self._analog and self._analog.waiting):
            # Only a common start puts outputs and samples in step again. The frames between are marked as lost.
            with self._lines_lock:
                self._resumes = self._number + max(1, round((self.clock.now() - self._ready_s) * FRAME_HZ))
                self.start()
        start, stop = self._span()
        if self._number < self._resumes:
            ready_s = self._started - (self._resumes - self._number - 1) / FRAME_HZ
            lost = np.zeros((stop - start, len(self.channels)), dtype=np.float32)
            return self._frame(lost, ready_s, np.ones(stop - start, dtype=np.bool_))
        volts, waiting = self._card.read(stop - start)
        self._ready_s = self.clock.now() - waiting / self.rate_hz
        return self._frame(np.array(volts.T, dtype=np.float32, order="C"), self._ready_s)

    def close(self) -> None:
        self._card.close()
