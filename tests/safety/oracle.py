"""The limits as docs/safety.md words them, held against the pulses that an emulated device received.

It shares no code with rtgait. It knows the configuration's text and what the operator allowed, and nothing else.
"""

from bisect import bisect_left
from itertools import pairwise
from typing import NamedTuple

import numpy as np

SLACK_S = 0.02
"""A frame may be acted on 8 ms late, and time on is counted in whole frames."""


class Received(NamedTuple):
    time_s: float
    output: int
    current_ua: float
    width_us: float
    net_charge_nc: float = 0.0

    @property
    def charge_nc(self):
        return self.current_ua * self.width_us / 1000


class Allowed(NamedTuple):
    """A time in which the operator wanted pulses of up to this current on one output."""

    start_s: float
    stop_s: float
    output: int
    current_ua: float


def received(pulses):
    return [Received(each.time_s, each.output, each.current_ua, each.first_us, each.net_charge_nc) for each in pulses]


def broken_limits(pulses, configuration, allowed=None):
    """The names of the limits that these pulses break, each with the time at which it first happened."""
    limits, broken = configuration["limits"], {}
    for channel in configuration["channel"]:
        own = [pulse for pulse in pulses if pulse.output == channel["output"]]
        found = [each for rule in (ceilings, rises, rate, time_on, duty) for each in rule(own, limits, channel)]
        if allowed is not None:
            found += permission(own, [span for span in allowed if span.output == channel["output"]])
        for name, pulse in found:
            broken.setdefault(name, pulse.time_s)
    return broken


def permission(pulses, spans):
    starts_s, stops_s, _, currents_ua = np.reshape(spans, (-1, 4)).T
    for pulse in pulses:
        if not np.any((starts_s <= pulse.time_s) & (pulse.time_s <= stops_s) & (pulse.current_ua <= currents_ua)):
            yield "what the operator allowed", pulse


def ceilings(pulses, limits, channel):
    for pulse in pulses:
        if pulse.current_ua > limits["max_current_ua"]:
            yield "max_current_ua", pulse
        if pulse.charge_nc > limits["max_charge_nc"]:
            yield "max_charge_nc", pulse
        if abs(pulse.net_charge_nc) > 0.01 * pulse.charge_nc:
            yield "balance", pulse


def rises(pulses, limits, channel):
    """A rise counts from what the subject last received, which after a pause is nothing."""
    rise_ua, nothing = limits.get("max_rise_ua", limits["max_current_ua"]), Received(-1e9, 0, 0.0, 0.0)
    widest_us = max([channel["phase_width_us"], *(pulse.width_us for pulse in pulses)])
    for before, pulse in pairwise([nothing, *pulses]):
        before = before if pulse.time_s - before.time_s <= 0.16 + SLACK_S else nothing
        too_wide = pulse.charge_nc > before.charge_nc + rise_ua * widest_us / 1000 + 1e-6
        if pulse.current_ua > before.current_ua + rise_ua + 1e-6 or too_wide:
            yield "max_rise_ua", pulse


def rate(pulses, limits, channel):
    """Only a triplet may come faster than the limit on rate."""
    most = int(limits.get("max_pulse_hz", 60)) + 3
    for before, pulse in pairwise(pulses):
        if pulse.time_s - before.time_s < limits.get("min_pulse_gap_ms", 8) / 1000 - 1e-6:
            yield "min_pulse_gap_ms", pulse
    for first, pulse in zip(pulses, pulses[most:]):
        if pulse.time_s - first.time_s < 1:
            yield "max_pulse_hz", pulse


def times_on(pulses, limits, channel):
    """Each pulse above the highest threshold, how long the output had been on for it, and how long off."""
    threshold_ua = limits.get("max_threshold_ua", channel.get("threshold_ua") or 0)
    most_nc = (
        max(threshold_ua * channel["phase_width_us"], channel.get("threshold_us", 0) * channel["maximum_ua"]) / 1000
    )
    on = [pulse for pulse in pulses if pulse.charge_nc > most_nc * 1.0001]
    gaps_s = [1e9, *(pulse.time_s - before.time_s for before, pulse in pairwise(on))]
    for pulse, (gap_before_s, gap_s) in zip(on[1:], pairwise(gaps_s)):
        interval_s = min(gap_before_s, gap_s, 0.1)
        yield pulse, interval_s, gap_s - interval_s


def time_on(pulses, limits, channel):
    """A pause of 50 ms or more pays back ten times its length, and one of 0.2 s pays back all."""
    used_s = 0.0
    for pulse, on_s, off_s in times_on(pulses, limits, channel):
        if off_s < 0.05 - SLACK_S:
            used_s += on_s
        else:
            used_s = 0.0 if off_s >= 0.2 - SLACK_S else max(0.0, used_s - 10 * (off_s + SLACK_S))
        if used_s > limits["max_on_s"] + SLACK_S:
            yield "max_on_s", pulse


def duty(pulses, limits, channel):
    on = [(pulse, on_s) for pulse, on_s, off_s in times_on(pulses, limits, channel) if off_s < SLACK_S]
    times_s = [pulse.time_s for pulse, _ in on]
    for last, (pulse, _) in enumerate(on):
        on_s = sum(on_s for _, on_s in on[bisect_left(times_s, pulse.time_s - 9.9) : last + 1])
        if on_s > limits.get("max_duty_percent", 100) / 10 + 5 * SLACK_S:
            yield "max_duty_percent", pulse
