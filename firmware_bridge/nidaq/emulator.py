"""A card behind the real nidaqmx classes: it stands in for the interpreter that would call NI's library."""

import math
from collections.abc import Callable
from typing import Any
from unittest import mock

import nidaqmx
import numpy as np
from nidaqmx.constants import RegenerationMode
from nidaqmx.errors import DaqError, DaqReadError, DaqWriteError

from firmware_bridge.amplifier import Signal
from firmware_bridge.clock import Clock
from firmware_bridge.nidaq.analog_emulator import AnalogOutputsEmulator, OutputTask

_CHANNEL_COUNT, _INPUT_BUFFER = 0x217B, 0x186C
_OUTPUT_BUFFER, _REGENERATION = 0x186D, 0x1453
_NAME = "emulator"


class CardEmulator:
    """Set `error` to a code that every call then fails with, or `stalled` to stop the sample clock."""

    def __init__(self, clock: Clock, signal: Signal) -> None:
        self._clock, self._signal = clock, signal
        self.error = 0
        self.stalled = False
        self.timebase_hz = 20e6
        self.calls: list[tuple[Any, ...]] = []
        """How it was set up."""
        self.on_rise: Callable[[float, int], None] = lambda at, line: None
        """Told, ahead of time, when a line will rise."""
        self.on_stop: Callable[[float], None] = lambda now: None
        """Told when the lines stop, so that later rises will not happen."""
        self.rate_hz = 0.0
        self.analog = AnalogOutputsEmulator(clock, self.unplug)
        self._analog_tasks: dict[int, OutputTask] = {}
        self._tasks = self._inputs = self._taken = self._written = self._port = 0
        self._input_task = self._buffer = -1
        self._started = math.inf
        self._rises: list[tuple[int, int]] = []

    def new_task(self) -> Any:
        with mock.patch("nidaqmx.utils._select_interpreter", return_value=self):
            return nidaqmx.Task()

    def unplug(self) -> None:
        self.error = -88709
        self.on_stop(self._clock.now())
        self.analog.lose_power()

    def _check(self) -> None:
        if self.error:
            raise DaqError("The emulator was told to fail.", self.error)

    def __getattr__(self, name: str) -> Callable[..., None]:
        if not name.startswith(("set_", "create_", "internal_get")):
            raise AttributeError(name)
        return lambda *arguments: self.calls.append((name, *arguments))

    def create_task(self, name: str) -> tuple[int, bool]:
        self._check()
        self._tasks += 1
        return self._tasks, True

    def get_task_attribute_string(self, task: int, attribute: int) -> str:
        return _NAME

    def create_ai_voltage_chan(self, task: int, channel: str, *more: Any) -> None:
        if not channel.rpartition("/ai")[2].isdigit():
            raise DaqError("Physical channel specified does not exist on this device.", -200170)
        self.calls.append(("create_ai_voltage_chan", task, channel, *more))
        self._input_task, self._inputs = task, self._inputs + 1

    def create_ao_voltage_chan(self, task: int, channel: str, name: str, low_v: float, high_v: float, *_: Any) -> None:
        self.analog.add(self._analog_tasks.setdefault(task, OutputTask()), channel, min(-low_v, high_v))

    def cfg_dig_edge_start_trig(self, task: int, terminal: str, edge: int) -> None:
        self._analog_tasks[task].trigger = terminal

    def set_write_attribute_int32(self, task: int, attribute: int, value: int) -> None:
        self.calls.append(("set_write_attribute_int32", task, attribute, value))
        if task in self._analog_tasks and attribute == _REGENERATION:
            self._analog_tasks[task].regenerates = value == RegenerationMode.ALLOW_REGENERATION.value

    def task_control(self, task: int, action: int) -> None:
        if task in self._analog_tasks:
            self.analog.reserve(self._analog_tasks[task])

    def reset_device(self, device: str) -> None:
        self._check()
        self._started = math.inf
        self.analog.reset()

    def write_analog_f64(
        self, task: int, count: int, start: bool, timeout: float, layout: int, volts: np.ndarray
    ) -> int:
        self._check()
        self.analog.write(self._analog_tasks[task], volts.reshape(-1, count), start)
        return count

    def get_write_attribute_uint64(self, task: int, attribute: int) -> int:
        self._check()
        return self.analog.generated(self._analog_tasks[task])

    def cfg_samp_clk_timing(self, task: int, rate_hz: float, *more: Any) -> None:
        self.calls.append(("cfg_samp_clk_timing", task, rate_hz, *more))
        if task == self._input_task:
            self.rate_hz = self.timebase_hz / (self.timebase_hz // rate_hz)
        elif task in self._analog_tasks:
            self._analog_tasks[task].rate_hz = self.timebase_hz / (self.timebase_hz // rate_hz)

    def set_buffer_attribute_uint32(self, task: int, attribute: int, value: int) -> None:
        self._buffer = value if attribute == _INPUT_BUFFER else self._buffer
        if task in self._analog_tasks and attribute == _OUTPUT_BUFFER:
            self._analog_tasks[task].buffer = value

    def get_timing_attribute_double(self, task: int, attribute: int) -> float:
        return self._analog_tasks[task].rate_hz if task in self._analog_tasks else self.rate_hz

    def get_write_attribute_uint32(self, task: int, attribute: int) -> int:
        return len(self._analog_tasks[task].outputs) if task in self._analog_tasks else 1

    def get_read_attribute_uint32(self, task: int, attribute: int) -> int:
        if attribute == _CHANNEL_COUNT:
            return self._inputs
        self._check()
        return 0 if self.stalled else max(0, self._clocked() - self._taken)

    def _clocked(self) -> int:
        return int(max(0.0, self._clock.now() - self._started) * self.rate_hz + 1e-6)

    def start_task(self, task: int) -> None:
        self._check()
        if task == self._input_task:
            self._started, self._taken = self._clock.now(), 0
            self._signal.start(self._started, self.rate_hz)
            self._announce()
            self.analog.inputs_started(self._started)
        elif task in self._analog_tasks:
            self.analog.start(self._analog_tasks[task])

    def stop_task(self, task: int) -> None:
        if task == self._input_task:
            self._started = math.inf
        elif task in self._analog_tasks:
            self.analog.stop(self._analog_tasks[task])
        else:
            self._written, self._port, self._rises = 0, 0, []
            self.on_stop(self._clock.now())

    def clear_task(self, task: int) -> None:
        self.stop_task(task)
        self._analog_tasks.pop(task, None)
        self._inputs *= task != self._input_task

    def read_analog_f64(
        self, task: int, count: int, timeout: float, fill: int, out: np.ndarray
    ) -> tuple[np.ndarray, int]:
        self._check()
        due, give_up = self._started + (self._taken + count) / self.rate_hz, self._clock.now() + timeout
        if self.stalled or due > give_up:
            self._clock.sleep_until(give_up)
            raise DaqReadError("Some or all of the samples requested have not yet been acquired.", -200284, 0)
        self._clock.sleep_until(due - 0.007)
        self._signal.prepare(count)
        self._clock.sleep_until(due)
        if self._clocked() - self._taken > self._buffer:
            raise DaqReadError("The application is not able to keep up with the hardware acquisition.", -200279, 0)
        self.analog.advance()
        out[:] = self._signal.read(count).T
        self._taken += count
        return out, count

    def write_digital_u32(
        self, task: int, count: int, start: bool, timeout: float, layout: int, ports: np.ndarray
    ) -> int:
        self._check()
        if self._clocked() >= self._written > 0:
            raise DaqWriteError("The generation has stopped to prevent the regeneration of old samples.", -200290, 0)
        rising = ports & ~np.append(np.uint32(self._port), ports[:-1])
        for place in np.flatnonzero(rising).tolist():
            self._rises += [(self._written + place, line) for line in range(32) if rising[place] >> line & 1]
        self._written, self._port = self._written + count, int(ports[-1])
        self._announce()
        return count

    def _announce(self) -> None:
        while self._rises and self._started < math.inf:
            sample, line = self._rises.pop(0)
            self.on_rise(self._started + sample / self.rate_hz, line)
