"""The card's analog outputs as a stimulator, through a linear isolator.

The card plays only what the host has written, one frame at a time, and never repeats it. Each frame holds whole
pulses and ends at 0 V, so a host that hangs or dies leaves 0 V.

The outputs start on the inputs' start trigger, and both count the card's one timebase. So a frame's place in the
output follows exactly from the two real rates, and pulses stay locked to the inputs' frames at any input rate.
"""

import math
import threading
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx import constants
from nidaqmx.stream_writers import AnalogMultiChannelWriter

from firmware_bridge.capabilities import Capabilities, Output
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.nidaq import waveform
from firmware_bridge.nidaq.causes import NO_SUCH_CHANNEL, RESERVED, UNDERFLOWS, code_of, explained
from firmware_bridge.stimulator import Stimulator

OUTPUTS = 4
FRAMES_AHEAD = 2
"""When frame n has been read, n + 1 is playing, so n + 2 is the one to write."""
RATE_HZ = 1_000_000 // waveform.TICK_US
_BUFFER_S = 0.06
"""Room for three frames and no more, so that pulses cannot queue up."""
_SETTLE_S = 0.001
_LETTING_GO_S = 1.5
"""A daemon that is ending, or that nobody can disarm, gives up the outputs within this time."""
_RETRY_S = 0.05


def capabilities(isolator_ua_per_volt: float) -> Capabilities:
    ua_per_count = waveform.VOLTS_PER_STEP * isolator_ua_per_volt
    return Capabilities(OUTPUTS, ua_per_count, waveform.MAX_STEPS, waveform.TICK_US, (2 * waveform.TICK_US, 2000))


class AnalogOutputs(Stimulator):
    """Output 1 is ao0. Call `follow` just before each start of the inputs, and then `send` once for every frame."""

    def __init__(
        self, device: str, outputs: Sequence[Output], clock: Clock, new_task: Callable[[], Any] | None = None
    ) -> None:
        self._device, self._outputs, self._clock = device, outputs, clock
        self._new_task = new_task or nidaqmx.Task
        self._lock = threading.Lock()  # The inputs are started from another thread than the one that sends.
        self._task: Any = None
        self._opened = False
        self._frame_start_s: Callable[[int], float] = lambda frame: 0.0
        self._last_pulse_ends = 0
        self.running = False
        """If not, the outputs rest at 0 V until `follow` starts them together with the inputs."""
        self.next_frame = 0
        """The frame in which the pulses of the next `send` will fall."""

    @property
    def waiting(self) -> bool:
        """Whether it is open, and can give no pulse until `follow` is called."""
        return self._opened and not self.running

    def open(self) -> None:
        with self._lock, explained(self._device, "stimulator"):
            self._write_zero()
            try:
                self._prepare()
            except BaseException:
                self._release()
                raise
            self._opened = True

    def follow(self, first_frame: int, frame_start_s: Callable[[int], float]) -> None:
        """Wait for the inputs, which will begin with this frame. `frame_start_s` counts from their start."""
        with self._lock, explained(self._device, "stimulator"):
            if not self._opened:
                return
            if self.running:
                self._halt()
            if self._task is None:
                self._prepare()
            self.next_frame, self._frame_start_s = first_frame, frame_start_s
            for _ in range(FRAMES_AHEAD):
                self._write_frame([0] * len(self._outputs))
            self._task.start()
            self.running = True

    def send(self, steps: Sequence[int], deadline: float, frame: int | None = None) -> bool:
        """With `frame`, nothing is written unless that is the next one: one from before a restart is too old."""
        if not self._lock.acquire(blocking=False):
            return False
        try:
            if not self.running or (frame is not None and frame < self.next_frame):
                return False
            in_time = self._clock.now() <= deadline
            with explained(self._device, "stimulator"):
                if frame not in (None, self.next_frame):  # A frame was left out, so the outputs are out of step.
                    self._halt()
                    return False
                return self._append(steps if in_time else [0] * len(steps)) and in_time
        finally:
            self._lock.release()

    def _append(self, steps: Sequence[int]) -> bool:
        try:
            self._write_frame(steps)
        except nidaqmx.errors.DaqError as error:
            if code_of(error) not in UNDERFLOWS:
                raise
            self._last_pulse_ends = 0  # The card has stopped, so there is nothing to wait for.
            self._halt()  # A starved bus can stop the card anywhere, even within a pulse.
            return False
        return True

    def _write_frame(self, steps: Sequence[int]) -> None:
        first, stop = (round(self._frame_start_s(frame) * RATE_HZ) for frame in (self.next_frame, self.next_frame + 1))
        self._writer.write_many_sample(waveform.frame_volts(self._outputs, steps, stop - first), timeout=0)
        self.next_frame += 1
        if any(steps):
            self._last_pulse_ends = first + max(map(waveform.pulse_ticks, self._outputs))

    def _add_outputs(self, task: Any) -> None:
        for output in self._outputs:
            _add_output(task, self._device, output.number)

    def _prepare(self) -> None:
        self._task = task = self._new_task()
        self._add_outputs(task)
        task.timing.cfg_samp_clk_timing(RATE_HZ, sample_mode=constants.AcquisitionType.CONTINUOUS)
        task.triggers.start_trigger.cfg_dig_edge_start_trig(f"/{self._device}/ai/StartTrigger")
        task.out_stream.regen_mode = constants.RegenerationMode.DONT_ALLOW_REGENERATION
        task.out_stream.output_buf_size = round(_BUFFER_S * RATE_HZ)
        task.control(constants.TaskMode.TASK_COMMIT)
        if not math.isclose(task.timing.samp_clk_rate, RATE_HZ, rel_tol=1e-12):
            raise DeviceError(
                "stimulator_unavailable",
                f"{self._device}: its outputs cannot run at exactly {RATE_HZ} Hz; use an M or X Series card",
            )
        self._writer = AnalogMultiChannelWriter(task.out_stream, auto_start=False)

    def _write_zero(self) -> None:
        """A task with no clock sets the outputs at once."""
        with closing(self._new_task()) as task:
            self._add_outputs(task)
            writer = AnalogMultiChannelWriter(task.out_stream, auto_start=True)
            writer.write_one_sample(np.zeros(len(self._outputs)), timeout=_BUFFER_S)

    def _halt(self) -> None:
        """Stop, and set 0 V. A pulse that is already written ends first: stopping within it would unbalance it."""
        self._release()
        self._write_zero()

    def _release(self) -> None:
        task, self._task, self.running = self._task, None, False
        if task is not None:
            with suppress(nidaqmx.errors.Error):
                self._wait_out_pulse(task)
            with suppress(nidaqmx.errors.Error):
                task.close()
        self._last_pulse_ends = 0

    def _wait_out_pulse(self, task: Any) -> None:
        if not self._last_pulse_ends:
            return
        left_s = (self._last_pulse_ends - task.out_stream.total_samp_per_chan_generated) / RATE_HZ
        if left_s >= 0:
            self._clock.sleep_until(self._clock.now() + left_s + _SETTLE_S)

    def switch_off(self) -> None:
        """Set 0 V. If a program that hangs still holds the outputs, a reset of the card takes them from it.

        A reset could cut a pulse in half, so a program that is still alive gets time to let go first.
        """
        with explained(self._device, "stimulator"):
            give_up_s = self._clock.now() + _LETTING_GO_S
            while not self._write_zero_if_free():
                if self._clock.now() >= give_up_s:
                    with closing(self._new_task()) as task:
                        self._add_outputs(task)
                        task.devices[0].reset_device()
                    self._write_zero()  # On older cards a reset leaves the voltage as it was.
                    return
                self._clock.sleep_until(self._clock.now() + _RETRY_S)

    def _write_zero_if_free(self) -> bool:
        try:
            self._write_zero()
        except nidaqmx.errors.DaqError as error:
            if code_of(error) != RESERVED:
                raise
            return False
        return True

    def close(self) -> None:
        with self._lock, suppress(nidaqmx.errors.Error):
            if self._opened:
                self._opened = False
                self._halt()


def outputs_of(device: str, new_task: Callable[[], Any] | None = None) -> list[int]:
    """The numbers of the outputs that the card has. It neither takes nor moves any."""
    found = []
    with explained(device, "stimulator"), closing((new_task or nidaqmx.Task)()) as task:
        for number in range(1, OUTPUTS + 1):
            try:
                _add_output(task, device, number)
            except nidaqmx.errors.DaqError as error:
                if code_of(error) != NO_SUCH_CHANNEL:
                    raise
            else:
                found.append(number)
    return found


def _add_output(task: Any, device: str, number: int) -> None:
    name = f"{device}/ao{number - 1}"
    task.ao_channels.add_ao_voltage_chan(name, min_val=-waveform.RANGE_V, max_val=waveform.RANGE_V)


def switch_off_card(device: str, clock: Clock) -> None:
    """Set every output of the card to 0 V, whichever of them a run may have used."""
    numbers = outputs_of(device)
    if not numbers:
        raise DeviceError("stimulator_unavailable", f"{device} has no analog output; correct the device")
    AnalogOutputs(device, [Output(number, 0) for number in numbers], clock).switch_off()
