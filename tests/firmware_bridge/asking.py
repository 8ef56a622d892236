"""Short ways to ask a driver for pulses that are all due at once."""

import math

from firmware_bridge.stimulator import TimedPulse


def pulses_of(outputs, counts, due_s=0.0, deadline_s=math.inf):
    """One for each output whose counts are not 0."""
    return [
        TimedPulse(channel, each, output.phase_width_us, output.gap_us, due_s, deadline_s)
        for channel, (each, output) in enumerate(zip(counts, outputs, strict=True))
        if each
    ]


def play_now(driver, counts, deadline_s):
    return driver.play(pulses_of(driver._outputs, counts, driver._clock.now(), deadline_s))


def give(driver, counts, deadline_s):
    """Whether every pulse was given."""
    return None not in play_now(driver, counts, deadline_s)


def load(pulse_pal, counts, deadline_s):
    """For an edge, with no delay after it."""
    return pulse_pal.load(pulses_of(pulse_pal._outputs, counts, 0.0, deadline_s), 0.0)


def append(analog, counts, deadline_s, frame=None):
    """Whether every pulse was written at the start of this frame, which is by default the next."""
    pulses = pulses_of(analog._outputs, counts, 0.0, deadline_s)
    return None not in analog.append(pulses, analog.next_frame if frame is None else frame, 0.0)
