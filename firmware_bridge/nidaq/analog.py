"""The card's analog outputs as a stimulator, through a linear isolator.

The card plays only what the host has written, one frame at a time, and never repeats it. Each write holds whole
pulses and ends at 0 V, so a host that hangs or dies leaves 0 V. If a pulse crosses the end of its frame, the write runs
on to the end of the pulse, and the next is that much shorter.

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
from firmware_bridge.stimulator import Stimulator, TimedPulse

OUTPUTS = 4
FRAMES_AHEAD = 2
"""When frame n has been read, n + 1 is playing, so n + 2 is the one to write."""
RATE_HZ = 1_000_000 // waveform.TICK_US
_BUFFER_S = 0.06
"""Room for three frames and one pulse, so that pulses cannot queue up."""
_SETTLE_S = 0.001
_LETTING_GO_S = 1.5
"""A daemon that is ending, or that nobody can disarm, gives up the outputs within this time."""
_RETRY_S = 0.05


def capabilities(isolator_ua_per_volt: float) -> Capabilities:
    ua_per_count = waveform.VOLTS_PER_COUNT * isolator_ua_per_volt
    widths_us, rest_s = (2 * waveform.TICK_US, 2000), (waveform.LEAD_TICKS + 1) / RATE_HZ
    return Capabilities(OUTPUTS, ua_per_count, waveform.MAX_COUNTS, waveform.TICK_US, widths_us, rest_s)


class AnalogOutputs(Stimulator):
    """Output 1 is ao0. Call `follow` just before each start of the inputs, and then `append` once for every frame."""

    def __init__(
        self, device: str, outputs: Sequence[Output], clock: Clock, new_task: Callable[[], Any] | None = None
    ) -> None:
        self._device, self._outputs, self._clock = device, outputs, clock
        self._new_task = new_task or nidaqmx.Task
        self._lock = threading.Lock()  # The inputs are started from another thread than the one that writes.
        self._task: Any = None
        self._opened = False
        self._frame_start_s: Callable[[int], float] = lambda frame: 0.0
        self._written = self._last_pulse_ends = 0  # In ticks from the start, as all places are.
        self._allowed: list[int] = []  # The first place at which each output's next pulse may be.
        self.running = False
        """If not, the outputs rest at 0 V until `follow` starts them together with the inputs."""
        self.next_frame = 0
        """The frame in which the pulses of the next `append` will fall."""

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
            self._written, self._allowed = 0, [0] * len(self._outputs)
            for _ in range(FRAMES_AHEAD):
                self._write_frame((), 0.0)
            self._task.start()
            self.running = True

    def play(self, pulses: Sequence[TimedPulse]) -> list[float | None]:
        raise NotImplementedError("the card's pulses belong to a frame, so they are given with `append`")

    def append(self, pulses: Sequence[TimedPulse], frame: int, frame_s: float) -> list[float | None]:
        """As `play`, for the frame that begins at `frame_s` on the host's clock.

        Nothing is written unless that is the next frame: one from before a restart is too old.
        """
        nothing: list[float | None] = [None] * len(pulses)
        if not self._lock.acquire(blocking=False):
            return nothing
        try:
            if not self.running or frame < self.next_frame:
                return nothing
            with explained(self._device, "stimulator"):
                if frame == self.next_frame:
                    try:
                        return self._write_frame(pulses, frame_s)
                    except nidaqmx.errors.DaqError as error:
                        if code_of(error) not in UNDERFLOWS:
                            raise
                    self._last_pulse_ends = 0  # The card has stopped, so there is nothing to wait for.
                self._halt()  # A frame was left out, or a starved bus stopped the card, perhaps within a pulse.
                return nothing
        finally:
            self._lock.release()

    def _write_frame(self, pulses: Sequence[TimedPulse], frame_s: float) -> list[float | None]:
        first, stop = (round(self._frame_start_s(frame) * RATE_HZ) for frame in (self.next_frame, self.next_frame + 1))
        now_s, placed = self._clock.now(), []
        starts_s: list[float | None] = []
        for pulse in pulses:
            if now_s > pulse.deadline_s:
                starts_s.append(None)
                continue
            due = first + round((pulse.due_s - frame_s) * RATE_HZ)
            place = max(due, self._written, self._allowed[pulse.channel])
            self._allowed[pulse.channel] = place + round(self._outputs[pulse.channel].least_interval_s * RATE_HZ)
            placed.append((place - self._written, pulse))
            starts_s.append(pulse.due_s + (place - due) / RATE_HZ)
        volts = waveform.write_volts(self._outputs, placed, stop - self._written)
        self._writer.write_many_sample(volts, timeout=0)
        if placed:
            self._last_pulse_ends = self._written + int(np.flatnonzero(volts.any(axis=0)).max(initial=0)) + 1
        self._written += volts.shape[1]
        self.next_frame += 1
        return starts_s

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
