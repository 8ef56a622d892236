"""The analog outputs of the emulated card, with an isolator behind each.

As on a real card, an output holds its last value after an underflow, a stop or a reset, and a task repeats its
samples for ever unless it is told not to.
"""

import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from nidaqmx.errors import DaqError, DaqWriteError

from firmware_bridge.clock import Clock
from firmware_bridge.stimulator import DeliveredPulse


@dataclass
class OutputTask:
    """What a program has set up, and how far the card has played it."""

    outputs: list[int] = field(default_factory=list)
    range_v: float = 0.0
    rate_hz: float = 0.0
    """0 for a task with no clock, which sets the outputs at once."""
    trigger: str = ""
    regenerates: bool = True
    buffer: int = 1000
    waiting: bool = False
    started_s: float = math.inf
    written: int = 0
    played: int = 0
    error: int = 0
    blocks: deque[tuple[int, np.ndarray]] = field(default_factory=deque)
    """Each write that has not been played to its end, with the number of its first sample."""


class AnalogOutputsEmulator:
    """Keeps the pulses that the isolators would have delivered. `volts` is each output's level."""

    def __init__(self, clock: Clock, unplug: Callable[[], None]) -> None:
        self.clock, self.unplug = clock, unplug
        self.isolator_ua_per_volt = 100.0
        self.volts = dict.fromkeys((1, 2, 3, 4), 0.0)
        self.on_pulse: Callable[[DeliveredPulse], None] = lambda pulse: None
        self.silent = False
        """The outputs' clock stands still."""
        self._lock = threading.RLock()
        self._task: OutputTask | None = None
        self._pulses: list[DeliveredPulse] = []
        self._coming: list[DeliveredPulse] = []
        self._stalled_until = -math.inf

    @property
    def pulses(self) -> list[DeliveredPulse]:
        self.advance()
        return self._pulses

    @property
    def safe(self) -> bool:
        """Whether every output is at 0 V and will stay there."""
        with self._lock:
            self.advance()
            task = self._task
            to_play = task is not None and any(
                volts[:, 0 if task.regenerates else max(0, task.played - first) :].any() for first, volts in task.blocks
            )
            return not to_play and not any(self.volts.values())

    def stall(self, seconds: float) -> None:
        """Writes hang for this long, as behind a busy driver. The card plays on."""
        self._stalled_until = self.clock.now() + seconds

    def starve(self) -> None:
        """The bus fails to feed the card, which stops where it is."""
        with self._lock:
            self.advance()
            if self._task:
                self._cut(self._task, -200621)

    def lose_power(self) -> None:
        with self._lock:
            self.reset()
            self.volts = dict.fromkeys(self.volts, 0.0)

    def reset(self) -> None:
        with self._lock:
            if task := self._task:
                self.stop(task)
                task.error = -88709

    def add(self, task: OutputTask, channel: str, range_v: float) -> None:
        number = channel.rpartition("/ao")[2]
        if not number.isdigit() or int(number) + 1 not in self.volts:
            raise DaqError("Physical channel specified does not exist on this device.", -200170)
        task.outputs.append(int(number) + 1)
        task.range_v = range_v

    def reserve(self, task: OutputTask) -> None:
        if self._task is not None and self._task is not task:
            raise DaqError("The specified resource is reserved.", -50103)
        self._task = task

    def write(self, task: OutputTask, volts: np.ndarray, auto_start: bool) -> None:
        if self.clock.now() < self._stalled_until:
            self.clock.sleep_until(self._stalled_until)
        with self._lock:
            self.advance()
            if task.error:
                raise DaqWriteError("The generation has stopped.", task.error, 0)
            self.reserve(task)
            if np.abs(volts).max() > task.range_v:
                raise DaqWriteError("Attempted writing analog data that is too large or too small.", -200561, 0)
            if not task.rate_hz:
                self.volts.update(zip(task.outputs, volts[:, -1].tolist()) if auto_start else ())
            elif task.written + volts.shape[1] - task.played > task.buffer:
                raise DaqWriteError("Some or all of the samples could not be written to the buffer yet.", -200292, 0)
            else:
                self._queue(task, volts.copy())

    def _queue(self, task: OutputTask, volts: np.ndarray) -> None:
        task.blocks.append((task.written, volts))
        for output, row in zip(task.outputs, volts):
            self._coming += _pulses_in(row * self.isolator_ua_per_volt, output, task.written, task.rate_hz)
        self._coming.sort()
        task.written += volts.shape[1]

    def start(self, task: OutputTask) -> None:
        with self._lock:
            if not task.written:
                raise DaqError("Generation cannot be started, because the output buffer is empty.", -200462)
            task.waiting = bool(task.trigger)
            if not task.waiting:
                task.started_s = self.clock.now()

    def inputs_started(self, now: float) -> None:
        with self._lock:
            if (task := self._task) and task.waiting and task.trigger.endswith("/ai/StartTrigger"):
                task.waiting, task.started_s = False, now

    def generated(self, task: OutputTask) -> int:
        self.advance()
        return task.played

    def stop(self, task: OutputTask) -> None:
        with self._lock:
            if task is self._task:
                self.advance()
                self._cut(task, 0)
                self._task = None

    def _cut(self, task: OutputTask, error: int) -> None:
        """Nothing more is played, and a pulse that is under way stays as far as it got."""
        now = self.clock.now()
        for place in range(max(0, len(self._pulses) - len(self.volts)), len(self._pulses)):
            pulse = self._pulses[place]
            played_us = 1e6 * (now - pulse.time_s)
            if task.blocks and played_us < 1e6 * pulse.seconds:
                second_us = max(0.0, played_us - pulse.first_us - pulse.gap_us)
                self._pulses[place] = pulse._replace(first_us=min(pulse.first_us, played_us), second_us=second_us)
        task.error, task.started_s = error, math.inf
        task.blocks.clear()
        self._coming.clear()

    def advance(self) -> None:
        """Play what is due by now."""
        with self._lock:
            task, now = self._task, self.clock.now()
            if task is None or now < task.started_s or self.silent:
                return
            due = int((now - task.started_s) * task.rate_hz + 1e-6) + 1
            while task.regenerates and task.written <= due:
                self._queue(task, task.blocks[-1][1])
            task.played = min(due, task.written)
            while self._coming and task.started_s + self._coming[0].time_s <= now:
                pulse = self._coming.pop(0)
                self._pulses.append(pulse._replace(time_s=task.started_s + pulse.time_s))
                self.on_pulse(self._pulses[-1])
            while len(task.blocks) > 1 and task.blocks[1][0] < task.played:
                task.blocks.popleft()
            first, volts = task.blocks[0]
            self.volts.update(zip(task.outputs, volts[:, task.played - 1 - first].tolist()))
            if due > task.written:
                self._cut(task, -200290)


def _pulses_in(current_ua: np.ndarray, output: int, first: int, rate_hz: float) -> list[DeliveredPulse]:
    """Each two stretches of current make a pulse. Its time counts from the start of the task."""
    if not current_ua.any():
        return []
    edges = [0, *(np.flatnonzero(np.diff(current_ua)) + 1).tolist(), len(current_ua)]
    phases = [(start, stop, float(current_ua[start])) for start, stop in pairwise(edges) if current_ua[start]]
    if len(phases) % 2:
        phases.append((phases[-1][1], phases[-1][1], 0.0))
    tick_us, pulses = 1e6 / rate_hz, []
    for (start, stop, first_ua), (second_start, second_stop, second_ua) in zip(phases[::2], phases[1::2]):
        lengths_us = [tick_us * ticks for ticks in (stop - start, second_start - stop, second_stop - second_start)]
        pulses.append(DeliveredPulse((first + start) / rate_hz, output, first_ua, second_ua, *lengths_us))
    return pulses
