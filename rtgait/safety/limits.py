"""The `[limits]` and `[[channel]]` tables, and what they come to in the steps of one device."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from pydantic import Field, model_validator

from firmware_bridge.capabilities import Capabilities, Output
from rtgait.errors import InputError, require
from rtgait.frames import FRAME_HZ
from rtgait.safety.gate import Ceiling
from rtgait.safety.on_time import DUTY_WINDOW_FRAMES, TimeLimits
from rtgait.settings import Settings

USUAL_REST_S = 1.0
"""About one human stride: long enough to be a rest, and short enough that walking on has its support back soon."""
LONGEST_USUAL_ON_S = 10.0
"""No phase of gait lasts this long, so more is likely to be milliseconds written as seconds."""
FEWEST_RAMP_STEPS = 3
_ROUNDING = 1e-9
"""A value that is exactly on a limit must not miss it by floating-point error."""


class Limits(Settings):
    """What the file allows on every output. No command changes it."""

    max_current_ua: float = Field(gt=0, le=1e6)
    max_charge_nc: float = Field(gt=0, le=1e6)
    max_on_s: float = Field(gt=0, le=3600)
    max_rise_ua: float | None = Field(None, gt=0, le=1e6)
    max_threshold_ua: float | None = Field(None, ge=0, le=1e6)
    min_rest_s: float = Field(USUAL_REST_S, ge=0.25, le=3600)
    max_duty_percent: float = Field(100.0, gt=0, le=100)


class StridePoint(Settings):
    """A point of the stride, such as 80 per cent through stance."""

    phase: str
    percent: float = Field(ge=0, le=100)


class Channel(Settings):
    """One output of the stimulator: when it is on, and its pulses."""

    name: str = Field(min_length=1)
    output: int = Field(ge=1)
    active_in: list[str] = Field([])
    lead_ms: float = Field(0.0, ge=0)
    start: StridePoint | None = None
    stop: StridePoint | None = None
    threshold_ua: float = Field(ge=0)
    maximum_ua: float = Field(gt=0)
    phase_width_us: int = Field(gt=0, le=10**6)
    gap_us: int = Field(100, ge=0, le=1000)
    ramp_up_ms: float = Field(ge=0, le=60_000)
    ramp_down_ms: float = Field(ge=0, le=60_000)

    @model_validator(mode="after")
    def _is_ever_on(self) -> Self:
        if not (self.active_in or self.start or self.stop):
            raise ValueError("active_in is missing or empty; name the phases in which it is on, or give start and stop")
        return self


def cautions(limits: Limits, channels: Sequence[Channel]) -> Iterator[str]:
    """What is allowed, but more likely a slip than a choice."""
    if limits.max_on_s > LONGEST_USUAL_ON_S:
        yield f"max_on_s lets an output stay on for {limits.max_on_s:g} seconds; if you meant milliseconds, correct it"
    for channel in channels:
        if limits.max_threshold_ua is None and channel.threshold_ua > limits.max_current_ua / 2:
            yield (
                f"channel {channel.name!r} gets {channel.threshold_ua:g} uA between bursts, with no limit on time; "
                "lower threshold_ua, or confirm it with max_threshold_ua"
            )


def whole_steps(current_ua: float, ua_per_count: float) -> int:
    """Rounded down, so that no pulse is larger than what was written."""
    return math.floor(current_ua / ua_per_count + _ROUNDING)


def _whole_frames(seconds: float) -> int:
    return math.floor(seconds * FRAME_HZ + _ROUNDING)


def _ramp_slots(ramp_ms: float, pulse_hz: int) -> int:
    """Rounded up, so that no ramp is steeper than what was written. 16.7 ms still counts as one frame."""
    return max(1, math.ceil(ramp_ms * pulse_hz / 1000 - 0.01))


@dataclass(frozen=True)
class Drive:
    """One channel in device steps and pulse slots, checked against the limits and the device."""

    channel: Channel
    output: Output
    threshold: int
    maximum: int
    up_slots: int
    down_slots: int
    ceiling: Ceiling

    @classmethod
    def of(cls, channel: Channel, written: Channel, limits: Limits, device: Capabilities, pulse_hz: int) -> Self:
        """`written` is the channel as the file has it, and `channel` the same with the amplitudes now in force."""
        try:
            _check_limits(channel, written, limits)
            _check_device(channel, device)
            drive = cls._in_steps(channel, limits, device, pulse_hz)
            drive._check_ramp(limits, device.ua_per_count, pulse_hz)
        except InputError as error:
            raise InputError(f"channel {channel.name!r}: {error}") from None
        return drive

    @classmethod
    def _in_steps(cls, channel: Channel, limits: Limits, device: Capabilities, pulse_hz: int) -> Self:
        def steps(current_ua: float) -> int:
            return min(whole_steps(current_ua, device.ua_per_count), device.max_counts)

        width_us = channel.phase_width_us // device.width_tick_us * device.width_tick_us
        gap_us = channel.gap_us // device.width_tick_us * device.width_tick_us
        threshold, maximum = steps(channel.threshold_ua), steps(channel.maximum_ua)
        up_slots, down_slots = _ramp_slots(channel.ramp_up_ms, pulse_hz), _ramp_slots(channel.ramp_down_ms, pulse_hz)
        ceiling = Ceiling(
            current=steps(limits.max_current_ua),
            charge=whole_steps(1000 * limits.max_charge_nc / width_us, device.ua_per_count),
            threshold=threshold,
            slope=math.ceil((maximum - threshold) / up_slots),
            rise=steps(limits.max_rise_ua or limits.max_current_ua),
            time=TimeLimits(
                on_frames=_whole_frames(limits.max_on_s),
                rest_frames=math.ceil(limits.min_rest_s * FRAME_HZ),
                duty_frames=math.floor(limits.max_duty_percent * DUTY_WINDOW_FRAMES / 100),
            ),
        )
        return cls(channel, Output(channel.output, width_us, gap_us), threshold, maximum, up_slots, down_slots, ceiling)

    def _check_ramp(self, limits: Limits, ua_per_count: float, pulse_hz: int) -> None:
        channel, span = self.channel, self.maximum - self.threshold
        too_coarse = (
            f"the stimulator's step of {ua_per_count:g} uA cannot ramp from threshold_ua {channel.threshold_ua:g} "
            f"to maximum_ua {channel.maximum_ua:g}; use a stimulator with finer steps"
        )
        require(span >= min(FEWEST_RAMP_STEPS, max(self.up_slots, self.down_slots)), too_coarse)
        require(self.threshold > 0 or channel.threshold_ua == 0, too_coarse)
        require(self.ceiling.rise > 0, f"max_rise_ua is under the stimulator's step of {ua_per_count:g} uA; raise it")
        rise_ua = span / self.up_slots * ua_per_count
        require(
            rise_ua <= (limits.max_rise_ua or math.inf),
            f"the ramp rises {rise_ua:.4g} uA a pulse, over max_rise_ua; lengthen ramp_up_ms",
        )
        slot_frames = FRAME_HZ // pulse_hz
        require(self.ceiling.time.on_frames >= slot_frames, "max_on_s is shorter than one pulse interval; raise it")
        require(self.ceiling.time.duty_frames >= slot_frames, "max_duty_percent leaves no room for a pulse; raise it")


def _check_limits(channel: Channel, written: Channel, limits: Limits) -> None:
    maximum_ua, threshold_ua = channel.maximum_ua, channel.threshold_ua
    charge_nc = maximum_ua * channel.phase_width_us / 1000
    # The level between bursts has no limit on time, so only the file may raise its ceiling.
    highest_threshold_ua = written.threshold_ua if limits.max_threshold_ua is None else limits.max_threshold_ua
    require(
        maximum_ua <= limits.max_current_ua,
        f"maximum_ua {maximum_ua:g} is over max_current_ua {limits.max_current_ua:g}; lower it",
    )
    require(
        charge_nc <= limits.max_charge_nc + _ROUNDING,
        f"maximum_ua and phase_width_us give {charge_nc:g} nC, over max_charge_nc {limits.max_charge_nc:g}; lower one",
    )
    require(
        threshold_ua <= highest_threshold_ua,
        f"threshold_ua {threshold_ua:g} is over the {highest_threshold_ua:g} uA that the file allows between bursts; "
        "lower it, or raise max_threshold_ua under [limits] and restart",
    )
    require(threshold_ua < maximum_ua, f"threshold_ua {threshold_ua:g} is not under maximum_ua; lower it")


def _check_device(channel: Channel, device: Capabilities) -> None:
    shortest_us, longest_us = device.width_range_us
    full_scale_ua = device.max_counts * device.ua_per_count
    require(
        channel.output <= device.outputs, f"the stimulator has no output {channel.output}; use 1 to {device.outputs}"
    )
    require(
        shortest_us <= channel.phase_width_us <= longest_us,
        f"phase_width_us must be {shortest_us} to {longest_us} on this device",
    )
    require(
        channel.maximum_ua <= full_scale_ua * 1.0001,  # A converter's full scale is one step short of a round number.
        f"maximum_ua {channel.maximum_ua:g} is over the {full_scale_ua:.0f} uA that the device can give; lower it",
    )
