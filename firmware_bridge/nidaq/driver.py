"""Continuous, hardware-timed input, and digital lines on the same sample clock.

The lines never regenerate: they play only what the host has written, and stop when that runs out.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx import constants
from nidaqmx.stream_readers import AnalogMultiChannelReader
from nidaqmx.stream_writers import DigitalSingleChannelWriter

from firmware_bridge.link import SILENCE_S
from firmware_bridge.nidaq.causes import UNDERFLOWS, code_of, explained

_BUFFER_S = 2
_CONTINUOUS = constants.AcquisitionType.CONTINUOUS


class Card:
    def __init__(self, device: str, new_task: Callable[[], Any] | None = None) -> None:
        self._device, self._new_task = device, new_task or nidaqmx.Task
        self._input: Any = None
        self._output: Any = None
        self._buffers: dict[int, np.ndarray] = {}

    def open_inputs(self, inputs: Sequence[str], rate_hz: int, range_v: float, terminal: str, reads: set[int]) -> float:
        """Returns the rate that the card really runs at. `reads` are the counts that `read` will be asked for."""
        with explained(self._device):
            self._input = task = self._new_task()
            wiring = constants.TerminalConfiguration[terminal.upper()]
            channels = [
                task.ai_channels.add_ai_voltage_chan(f"{self._device}/{name}", "", wiring, -range_v, range_v)
                for name in inputs
            ]
            task.timing.cfg_samp_clk_timing(rate_hz, sample_mode=_CONTINUOUS, samps_per_chan=_BUFFER_S * rate_hz)
            task.in_stream.input_buf_size = _BUFFER_S * rate_hz
            task.in_stream.auto_start = False
            task.in_stream.wait_mode = constants.WaitMode.SLEEP
            task.in_stream.sleep_time = 0.0005
            with suppress(nidaqmx.errors.DaqError):  # It lowers the latency, where the card has it.
                eager = constants.InputDataTransferCondition.ON_BOARD_MEMORY_NOT_EMPTY
                for channel in channels:
                    channel.ai_data_xfer_req_cond = eager
            task.control(constants.TaskMode.TASK_COMMIT)
            self._reader = AnalogMultiChannelReader(task.in_stream)
            self._buffers = {count: np.zeros((len(inputs), count)) for count in reads}
            return float(task.timing.samp_clk_rate)

    def open_lines(self, lines: Sequence[int], rate_hz: int) -> None:
        """Lines of port 0, the one that can follow a clock."""
        with explained(self._device):
            self._output = task = self._new_task()
            names = ",".join(f"{self._device}/port0/line{line}" for line in lines)
            task.do_channels.add_do_chan(names, line_grouping=constants.LineGrouping.CHAN_FOR_ALL_LINES)
            task.timing.cfg_samp_clk_timing(rate_hz, f"/{self._device}/ai/SampleClock", sample_mode=_CONTINUOUS)
            task.out_stream.regen_mode = constants.RegenerationMode.DONT_ALLOW_REGENERATION
            task.out_stream.output_buf_size = rate_hz
            self._writer = DigitalSingleChannelWriter(task.out_stream, auto_start=False)

    def start(self, first_lines: np.ndarray | None = None) -> None:
        """Start, or start again. The lines go first, so that both begin on the same edge of the clock."""
        for task in filter(None, (self._output, self._input)):
            with suppress(nidaqmx.errors.DaqError):  # Stopping reports the error that made a restart necessary.
                task.stop()
        with explained(self._device):
            if first_lines is not None:
                self._writer.write_many_sample_port_uint32(first_lines, timeout=0)
                self._output.start()
            self._input.start()

    def read(self, count: int) -> tuple[np.ndarray, int]:
        """A row for each input, in a buffer that the next read overwrites, and how many samples still wait."""
        with explained(self._device):
            self._reader.read_many_sample(self._buffers[count], count, timeout=SILENCE_S)
            return self._buffers[count], int(self._input.in_stream.avail_samp_per_chan)

    def waiting(self) -> int:
        """How many samples can be read without waiting."""
        with explained(self._device):
            return int(self._input.in_stream.avail_samp_per_chan)

    def write(self, lines: np.ndarray) -> bool:
        """Append port values. False means that the lines had already run out, and have stopped."""
        with explained(self._device):
            try:
                self._writer.write_many_sample_port_uint32(lines, timeout=0)
            except nidaqmx.errors.DaqError as error:
                if code_of(error) in UNDERFLOWS:
                    return False
                raise
        return True

    def close(self) -> None:
        tasks, self._output, self._input = (self._output, self._input), None, None
        for task in filter(None, tasks):
            with suppress(nidaqmx.errors.Error):
                task.close()
