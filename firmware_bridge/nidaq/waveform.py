"""The voltages of one frame for a linear isolator. Numbers only."""

from collections.abc import Sequence

import numpy as np

from firmware_bridge.capabilities import Output

TICK_US = 10
"""The outputs' sample interval. It divides the timebase of every M and X Series card."""
RANGE_V = 10.0
MAX_STEPS = 32767
VOLTS_PER_STEP = RANGE_V / (MAX_STEPS + 1)
LEAD_TICKS = 10
"""A pulse begins this far into its frame, so that it lies within the frame's blank."""


def pulse_ticks(output: Output) -> int:
    """From the start of the frame to the end of the output's pulse."""
    return LEAD_TICKS + 2 * (output.phase_width_us // TICK_US) + output.gap_us // TICK_US


def frame_volts(outputs: Sequence[Output], steps: Sequence[int], ticks: int) -> np.ndarray:
    """A row for each output, with one whole biphasic pulse, cathodic first, and 0 V at the end.

    The card holds its last value when it runs out of samples. That is why the last value is always 0 V.
    """
    volts = np.zeros((len(outputs), ticks))
    for row, output, amplitude in zip(volts, outputs, steps, strict=True):
        if not 0 <= amplitude <= MAX_STEPS:
            raise ValueError(f"{amplitude} steps are outside the converter's range")
        end = pulse_ticks(output)
        if end >= ticks:
            raise ValueError(f"the pulse of output {output.number} does not end within its frame")
        width = output.phase_width_us // TICK_US
        row[LEAD_TICKS : LEAD_TICKS + width] = -amplitude * VOLTS_PER_STEP
        row[end - width : end] = amplitude * VOLTS_PER_STEP
    return volts
