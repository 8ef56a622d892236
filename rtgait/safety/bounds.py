"""The bounds that the gate holds a pulse to, in counts of the device's converter and in microseconds."""

from typing import NamedTuple

from rtgait.safety.on_time import TimeLimits


class Strength(NamedTuple):
    """The current of a pulse, and the width of each phase."""

    counts: int
    width_us: int

    @property
    def charge(self) -> int:
        return self.counts * self.width_us


NO_PULSE = Strength(0, 0)


class Ceiling(NamedTuple):
    """`[limits]` for one output. Nothing changes it while the daemon runs."""

    counts: int
    charge: int
    between_bursts: int
    """The highest charge of a threshold. That level has no limit on time."""
    rise_counts: int
    least_gap_s: float
    pulse_hz: float
    time: TimeLimits
    narrowest_us: int
    width_tick_us: int


class Envelope(NamedTuple):
    """What the settings in force make of an output's bursts. The gate checks it, and then holds each pulse to it."""

    threshold: Strength
    """Above it the output counts as on. An output may start here, unless `max_rise_ua` is less."""
    slope: Strength
    """The ramp's rise from one pulse to the next."""
    interval_s: float


def _ramped(last: int, threshold: int, slope: int) -> int:
    return threshold if last < threshold else last + slope


def limited_rise(asked: Strength, last: Strength, maximum: Strength, envelope: Envelope, ceiling: Ceiling) -> Strength:
    """The most of `asked` that may follow `last`. Current, width and charge each rise no faster than the ramp."""
    threshold, slope = envelope.threshold, envelope.slope
    widest_us = max(maximum.width_us, asked.width_us)
    charge_slope = slope.counts * widest_us + slope.width_us * maximum.counts

    counts = min(asked.counts, _ramped(last.counts, threshold.counts, slope.counts))
    counts = min(counts, last.counts + ceiling.rise_counts)
    width_us = min(asked.width_us, _ramped(last.width_us, threshold.width_us, slope.width_us))
    charge = _ramped(last.charge, threshold.charge, charge_slope)
    charge = min(charge, last.charge + ceiling.rise_counts * widest_us)
    if counts * width_us <= charge:
        return Strength(counts, width_us)

    # The width gives way first, as far as its threshold, and then the current.
    fitting_us = charge // counts // ceiling.width_tick_us * ceiling.width_tick_us
    width_us = min(width_us, max(fitting_us, threshold.width_us, ceiling.narrowest_us))
    return Strength(min(counts, charge // width_us), width_us)
