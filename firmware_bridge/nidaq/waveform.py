"""The voltages of one write for linear isolators. Numbers only."""

from collections.abc import Sequence

import numpy as np

from firmware_bridge.capabilities import Output
from firmware_bridge.stimulator import TimedPulse

TICK_US = 10
"""The outputs' sample interval. It divides the timebase of every M and X Series card."""
RANGE_V = 10.0
MAX_COUNTS = 32767
VOLTS_PER_COUNT = RANGE_V / (MAX_COUNTS + 1)
LEAD_TICKS = 10
"""Every pulse begins this long after its time, so that it lies within its blank."""


def pulse_volts(pulse: TimedPulse) -> np.ndarray:
    """One whole biphasic pulse, cathodic first, with 0 V before and after it."""
    if not 0 <= pulse.counts <= MAX_COUNTS:
        raise ValueError(f"{pulse.counts} counts are outside the converter's range")
    width, level_v = pulse.width_us // TICK_US, pulse.counts * VOLTS_PER_COUNT
    return np.repeat((0.0, -level_v, 0.0, level_v, 0.0), (LEAD_TICKS, width, pulse.gap_us // TICK_US, width, 1))


def write_volts(outputs: Sequence[Output], pulses: Sequence[tuple[int, TimedPulse]], ticks: int) -> np.ndarray:
    """A row for each output, with each pulse at its tick. It is longer than `ticks` if a pulse has not ended by then.

    The card holds its last value when it runs out of samples. That is why the last value is always 0 V.
    """
    shapes = [(tick, pulse.channel, pulse_volts(pulse)) for tick, pulse in pulses]
    volts = np.zeros((len(outputs), max([ticks, *(tick + len(shape) for tick, _, shape in shapes)])))
    for tick, channel, shape in shapes:
        place = volts[channel, tick : tick + len(shape)]
        if place.any():
            raise ValueError(f"two pulses of output {outputs[channel].number} overlap")
        place[:] = shape
    return volts
