"""The `[[channel]]` and `[limits]` tables, and what they come to in the steps of one device."""

import math
from dataclasses import dataclass
from typing import Self

from pydantic import Field

from firmware_bridge.stimulator import Capabilities, Output
from rtgait.errors import require
from rtgait.safety.gate import Ceiling
from rtgait.settings import Settings


class Limits(Settings):
    max_current_ua: float = Field(gt=0, le=1e6)
    max_charge_nc: float = Field(gt=0, le=1e6)
    max_on_s: float = Field(gt=0, le=3600)
    max_rise_ua: float | None = Field(None, gt=0, le=1e6)


class Channel(Settings):
    name: str = Field(min_length=1)
    output: int = Field(ge=1)
    active_in: list[str] = Field(min_length=1)
    threshold_ua: float = Field(ge=0)
    maximum_ua: float = Field(gt=0)
    phase_width_us: int = Field(gt=0, le=10**6)
    gap_us: int = Field(100, ge=0, le=1000)
    ramp_up_ms: float = Field(ge=0, le=60_000)
    ramp_down_ms: float = Field(ge=0, le=60_000)


def whole_steps(current_ua: float, step_ua: float) -> int:
    """Rounded down, so that no pulse is larger than what was written."""
    return math.floor(current_ua / step_ua + 1e-9)


@dataclass(frozen=True)
class Drive:
    """One channel in device steps and pulse slots."""

    channel: Channel
    output: Output
    threshold: int
    maximum: int
    up_slots: int
    down_slots: int
    ceiling: Ceiling

    @classmethod
    def of(cls, channel: Channel, limits: Limits, device: Capabilities, pulse_hz: int) -> Self:
        def check(condition: bool, message: str) -> None:
            require(condition, f"channel {channel.name!r}: {message}")

        step, top_ua, (shortest, longest) = device.step_ua, channel.maximum_ua, device.width_range_us
        charge_nc = top_ua * channel.phase_width_us / 1000
        check(
            channel.output <= device.outputs,
            f"the stimulator has no output {channel.output}; use 1 to {device.outputs}",
        )
        check(
            top_ua <= limits.max_current_ua,
            f"maximum_ua {top_ua:g} is over max_current_ua {limits.max_current_ua:g}; lower it",
        )
        check(
            charge_nc <= limits.max_charge_nc * (1 + 1e-12),
            f"maximum_ua and phase_width_us give {charge_nc:g} nC, "
            f"over max_charge_nc {limits.max_charge_nc:g}; lower one",
        )
        check(channel.threshold_ua < top_ua, f"threshold_ua {channel.threshold_ua:g} is not under maximum_ua; lower it")
        check(
            shortest <= channel.phase_width_us <= longest,
            f"phase_width_us must be {shortest} to {longest} on this device",
        )
        width, gap = (
            us // device.width_step_us * device.width_step_us for us in (channel.phase_width_us, channel.gap_us)
        )
        threshold, maximum = whole_steps(channel.threshold_ua, step), whole_steps(top_ua, step)
        check(
            top_ua <= device.max_steps * step * 1.0001,  # A converter's full scale is one step short of round.
            f"maximum_ua {top_ua:g} is over the {device.max_steps * step:.0f} uA that the device can give; lower it",
        )
        maximum = min(maximum, device.max_steps)
        up, down = (max(1, math.ceil(ms * pulse_hz / 1000 - 0.01)) for ms in (channel.ramp_up_ms, channel.ramp_down_ms))
        check(
            maximum - threshold >= min(3, max(up, down)) and (threshold > 0 or channel.threshold_ua == 0),
            f"the stimulator's step of {step:g} uA cannot ramp from threshold_ua {channel.threshold_ua:g} "
            f"to maximum_ua {top_ua:g}; use a stimulator with finer steps",
        )
        rise = math.ceil((maximum - threshold) / up)
        check(
            (maximum - threshold) / up * step <= (limits.max_rise_ua or math.inf) >= step,
            f"the ramp rises {rise * step:.4g} uA a pulse, over max_rise_ua; lengthen ramp_up_ms",
        )
        rise = min(rise, whole_steps(limits.max_rise_ua, step)) if limits.max_rise_ua else rise
        on_slots = int(limits.max_on_s * pulse_hz + 1e-9)
        check(on_slots > 0, "max_on_s is shorter than one pulse interval; raise it")
        current = min(whole_steps(limits.max_current_ua, step), device.max_steps)
        ceiling = Ceiling(current, whole_steps(1000 * limits.max_charge_nc / width, step), threshold, rise, on_slots)
        return cls(channel, Output(channel.output, width, gap), threshold, maximum, up, down, ceiling)
