"""A channel's settings in the counts and ticks of one device."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from firmware_bridge.capabilities import Capabilities, Output, Train
from rtgait.frames import FRAME_HZ, PULSE_RATES_HZ
from rtgait.policy.channel import Channel
from rtgait.safety.bounds import NO_PULSE, Ceiling, Envelope, Strength
from rtgait.safety.limits import SLOWEST_PULSE_HZ, whole_counts, whole_ticks_us

_ROUNDING = 1e-6


def full_strength(channel: Channel, device: Capabilities) -> Strength:
    counts = min(whole_counts(channel.maximum_ua, device), device.max_counts)
    return Strength(counts, whole_ticks_us(channel.phase_width_us, device))


def threshold_strength(channel: Channel, device: Capabilities) -> Strength:
    full = full_strength(channel, device)
    if channel.ramps_width:
        return Strength(full.counts, whole_ticks_us(channel.threshold_us or 0, device))
    return Strength(whole_counts(channel.threshold_ua or 0, device), full.width_us)


def _ramp_pulses(ramp_ms: float, pulse_hz: float) -> int:
    """Rounded up, so that no ramp is steeper than what was written. 16.7 ms still counts as one pulse at 60 Hz."""
    return max(1, math.ceil(ramp_ms * pulse_hz / 1000 - 0.01))


@dataclass(frozen=True)
class Drive:
    """How one output is driven: from which strength to which, how steeply, and how often."""

    channel: Channel
    """With the changes of `ctl set`, the block and feedback."""
    device: Capabilities
    ceiling: Ceiling
    maximum: Strength
    """The operator's."""
    threshold: Strength
    top: Strength
    """Where the ramp ends: at the maximum or under it."""
    pulse_hz: float

    @classmethod
    def of(cls, channel: Channel, maximum: Strength, ceiling: Ceiling, device: Capabilities, usual_hz: float) -> Self:
        """Whatever `channel` says, no level is over the maximum, and no threshold over the top or the file's limit."""
        full, threshold = full_strength(channel, device), threshold_strength(channel, device)
        counts, width_us = max(1, min(full.counts, maximum.counts)), max(full.width_us, ceiling.narrowest_us)
        if channel.ramps_width:
            top = Strength(counts, min(width_us, whole_ticks_us(maximum.charge // counts, device)))
            allowed_us = whole_ticks_us(ceiling.between_bursts // counts, device)
            threshold_us = min(threshold.width_us, top.width_us, allowed_us)
            threshold = Strength(counts, threshold_us if threshold_us >= ceiling.narrowest_us else 0)
        else:
            top = Strength(min(counts, maximum.charge // width_us), width_us)
            threshold = Strength(min(threshold.counts, top.counts, ceiling.between_bursts // width_us), width_us)
        return cls(channel, device, ceiling, maximum, threshold, top, channel.pulse_hz or usual_hz)

    @cached_property
    def up_pulses(self) -> int:
        return _ramp_pulses(self.channel.ramp_up_ms, self.pulse_hz)

    @cached_property
    def down_pulses(self) -> int:
        return _ramp_pulses(self.channel.ramp_down_ms, self.pulse_hz)

    @cached_property
    def gap_us(self) -> int:
        return whole_ticks_us(self.channel.gap_us, self.device)

    @cached_property
    def at_frame_starts(self) -> bool:
        """The paper's scheme: each pulse opens its frame, and leaves as soon as the frame before is decided."""
        feedback = self.channel.feedback
        rate_varies = feedback is not None and feedback.start_hz is not None
        return self.pulse_hz in PULSE_RATES_HZ and self.channel.opening_pulses == 1 and not rate_varies

    @property
    def level_range(self) -> tuple[float, float]:
        """The lowest and the highest level that feedback may choose, in the unit of its start."""
        channel, feedback, ua_per_count = self.channel, self.channel.feedback, self.device.ua_per_count
        assert feedback
        if feedback.start_hz is not None:
            return SLOWEST_PULSE_HZ, self.pulse_hz
        if feedback.start_us is not None:
            lowest, highest = max(channel.threshold_us or 0, self.ceiling.narrowest_us), self.top.width_us
            return min(lowest, highest), highest
        highest_ua = self.top.counts * ua_per_count
        return min(channel.threshold_ua or ua_per_count, highest_ua), highest_ua

    @cached_property
    def frames_a_chance(self) -> int:
        """A pulse can fall in every frame whose number is a multiple of this."""
        return round(FRAME_HZ / self.pulse_hz) if self.at_frame_starts else 1

    @cached_property
    def extend_frames(self) -> int:
        return round(self.channel.extend_ms * FRAME_HZ / 1000)

    @property
    def train(self) -> Train:
        channel = self.channel
        output = Output(channel.output, self.top.width_us, self.gap_us, self.ceiling.least_gap_s)
        opening = channel.opening_pulses, channel.opening_gap_ms / 1000
        return Train(output, self.pulse_hz, self.at_frame_starts, *opening, varies_width=channel.ramps_width)

    def envelope(self, reaching: Strength | None = None) -> Envelope:
        """Its slope reaches the maximum in `ramp_up_ms`, and `reaching` too, if a test burst asks for more."""
        strengths = (self.maximum, self.top, reaching or NO_PULSE)
        ramps_width, threshold, tick_us = self.channel.ramps_width, self.threshold, self.device.width_tick_us
        most_counts = max(each.counts for each in (strengths[1:] if ramps_width else strengths))
        widest_us = max(each.width_us for each in (strengths if ramps_width else strengths[1:]))
        slope_us = math.ceil((widest_us - threshold.width_us) / self.up_pulses / tick_us) * tick_us
        if not threshold.width_us:  # No device gives less.
            slope_us = max(slope_us, self.ceiling.narrowest_us)
        slope = Strength(math.ceil((most_counts - threshold.counts) / self.up_pulses), slope_us)
        return Envelope(threshold, slope, 1 / self.pulse_hz)

    def strength(self, height: float) -> Strength:
        """At this share of the way from the threshold to the top."""
        threshold, top = self.threshold, self.top
        if height in (0, 1):
            return top if height else threshold
        if not self.channel.ramps_width:
            return Strength(threshold.counts + int(height * (top.counts - threshold.counts) + _ROUNDING), top.width_us)
        above_us = whole_ticks_us(height * (top.width_us - threshold.width_us) + _ROUNDING, self.device)
        return Strength(top.counts, max(threshold.width_us + above_us, self.ceiling.narrowest_us))
