"""Whether a channel's settings fit the limits and the device. Each refusal names the key to change."""

import math
from collections.abc import Iterator, Sequence

from firmware_bridge.capabilities import Capabilities
from rtgait.errors import listing, require
from rtgait.frames import FRAME_HZ
from rtgait.policy.channel import Channel, Feedback
from rtgait.policy.drive import Drive, full_strength, threshold_strength
from rtgait.safety.limits import ROUNDING, Limits

LONGEST_USUAL_ON_S = 10.0
"""No phase of gait lasts this long, so more is likely to be milliseconds written as seconds."""
FEWEST_RAMP_LEVELS = 3
_JITTER_MS = 1.0
"""A driver counts the gap from the device's reply. A train with no room for that falls behind, and loses pulses."""
_FULL_SCALE_SLACK = 1.0001
"""A converter's full scale is one count short of a round number."""


def cautions(limits: Limits, channels: Sequence[Channel]) -> Iterator[str]:
    """What is allowed, but more likely a slip than a choice."""
    if limits.max_on_s > LONGEST_USUAL_ON_S:
        yield f"max_on_s lets an output stay on for {limits.max_on_s:g} seconds; if you meant milliseconds, correct it"
    for channel in channels if limits.max_threshold_ua is None else ():
        if (channel.threshold_ua or 0) > limits.max_current_ua / 2:
            yield (
                f"channel {channel.name!r} gets {channel.threshold_ua:g} uA between bursts, with no limit on time; "
                "lower threshold_ua, or confirm it with max_threshold_ua"
            )
        if (channel.threshold_us or 0) * channel.maximum_ua / 1000 > limits.max_charge_nc / 2:
            yield (
                f"channel {channel.name!r} gets pulses of {channel.threshold_us} us between bursts, with no limit on "
                "time; lower threshold_us, or confirm it with max_threshold_ua"
            )


def check_strength(channel: Channel, limits: Limits, device: Capabilities) -> None:
    maximum_ua, (narrowest_us, widest_us) = channel.maximum_ua, device.width_range_us
    charge_nc = maximum_ua * channel.phase_width_us / 1000
    full_scale_ua = device.max_counts * device.ua_per_count
    require(
        maximum_ua <= limits.max_current_ua,
        f"maximum_ua {maximum_ua:g} is over max_current_ua {limits.max_current_ua:g}; lower it",
    )
    require(
        charge_nc <= limits.max_charge_nc + ROUNDING,
        f"maximum_ua and phase_width_us give {charge_nc:g} nC, over max_charge_nc {limits.max_charge_nc:g}; lower one",
    )
    require(
        channel.output <= device.outputs, f"the stimulator has no output {channel.output}; use 1 to {device.outputs}"
    )
    require(
        narrowest_us <= channel.phase_width_us <= widest_us,
        f"phase_width_us must be {narrowest_us} to {widest_us} on this device",
    )
    require(
        maximum_ua <= full_scale_ua * _FULL_SCALE_SLACK,
        f"maximum_ua {maximum_ua:g} is over the {full_scale_ua:.0f} uA that the device can give; lower it",
    )
    require(
        full_strength(channel, device).counts > 0,
        f"the stimulator's step of {device.ua_per_count:g} uA cannot ramp to maximum_ua {maximum_ua:g}; "
        "use a stimulator with finer steps",
    )


def check_threshold(channel: Channel, written: Channel, limits: Limits, device: Capabilities) -> None:
    """The level between bursts has no limit on time, so only the file, which has `written`, may raise its ceiling."""
    remedy = "that the file allows between bursts; lower it, or raise max_threshold_ua under [limits] and restart"
    if channel.threshold_ua is not None:
        threshold_ua = channel.threshold_ua
        most_ua = (written.threshold_ua or 0) if limits.max_threshold_ua is None else limits.max_threshold_ua
        require(threshold_ua <= most_ua, f"threshold_ua {threshold_ua:g} is over the {most_ua:g} uA {remedy}")
        require(threshold_ua < channel.maximum_ua, f"threshold_ua {threshold_ua:g} is not under maximum_ua; lower it")
    if threshold_us := channel.threshold_us:
        most_us, narrowest_us = float(written.threshold_us or 0), device.width_range_us[0]
        if limits.max_threshold_ua is not None:  # The same charge as that current has at the full width.
            most_us = limits.max_threshold_ua * written.phase_width_us / written.maximum_ua
        require(threshold_us <= most_us, f"threshold_us {threshold_us} is over the {most_us:g} us {remedy}")
        require(threshold_us < channel.phase_width_us, f"threshold_us {threshold_us} is not under phase_width_us")
        require(threshold_us >= narrowest_us, f"threshold_us must be 0, or {narrowest_us} or more on this device")


def check_ramp(drive: Drive, limits: Limits) -> None:
    channel, device = drive.channel, drive.device
    full, threshold = full_strength(channel, device), threshold_strength(channel, device)
    if channel.ramps_width:
        levels = (full.width_us - threshold.width_us) // device.width_tick_us
        rise_ua = drive.envelope().slope.width_us / full.width_us * channel.maximum_ua
        rise = f"in charge as much as by {rise_ua:.4g} uA"
        too_coarse = (
            f"the stimulator's step of {device.width_tick_us} us cannot ramp from threshold_us {channel.threshold_us} "
            f"to phase_width_us {channel.phase_width_us}; move them apart, or use a stimulator with finer steps"
        )
    else:
        levels = full.counts - threshold.counts
        rise_ua = levels / drive.up_pulses * device.ua_per_count
        rise = f"{rise_ua:.4g} uA"
        too_coarse = (
            f"the stimulator's step of {device.ua_per_count:g} uA cannot ramp from threshold_ua "
            f"{channel.threshold_ua:g} to maximum_ua {channel.maximum_ua:g}; use a stimulator with finer steps"
        )
    require(levels >= min(FEWEST_RAMP_LEVELS, max(drive.up_pulses, drive.down_pulses)), too_coarse)
    require(threshold.counts > 0 or not channel.threshold_ua, too_coarse)
    require(
        drive.ceiling.rise_counts > 0,
        f"max_rise_ua is under the stimulator's step of {device.ua_per_count:g} uA; raise it",
    )
    require(
        rise_ua <= (limits.max_rise_ua or math.inf),
        f"the ramp rises {rise} a pulse, over max_rise_ua; lengthen ramp_up_ms",
    )


def check_rhythm(drive: Drive, limits: Limits) -> None:
    channel, time, pulse_hz = drive.channel, drive.ceiling.time, drive.pulse_hz
    interval_ms, least_ms = 1000 / pulse_hz, limits.min_pulse_gap_ms
    interval_frames = math.ceil(FRAME_HZ / pulse_hz - ROUNDING)
    closest_ms = channel.opening_gap_ms if channel.opening_pulses > 1 else interval_ms
    require(
        pulse_hz <= limits.max_pulse_hz,
        f"{pulse_hz:g} pulses a second are over max_pulse_hz {limits.max_pulse_hz:g}; lower pulse_hz",
    )
    require(
        interval_ms - _JITTER_MS >= least_ms,
        f"at {pulse_hz:g} Hz the pulses can come closer than min_pulse_gap_ms {least_ms:g}, as they vary by "
        f"{_JITTER_MS:g} ms; lower one of the two",
    )
    require(closest_ms >= least_ms, f"opening_gap_ms {closest_ms:g} is under min_pulse_gap_ms {least_ms:g}; raise it")
    require(
        closest_ms <= interval_ms,
        f"opening_gap_ms {closest_ms:g} is longer than the {interval_ms:.3g} ms between the other pulses; lower it",
    )
    require(
        1000 * drive.train.output.seconds < closest_ms - ROUNDING,
        f"a pulse would not be over when the next begins {closest_ms:g} ms later; lower phase_width_us",
    )
    require(time.on_frames >= interval_frames, "max_on_s is shorter than one pulse interval; raise it")
    require(time.duty_frames >= interval_frames, "max_duty_percent leaves no room for a pulse; raise it")


def check_block(form: Channel, channel: Channel) -> None:
    """`form` is the channel as a block has it."""
    remedy = "give the channel the highest of the blocks' amplitudes"
    require(
        (form.threshold_ua or 0) < form.maximum_ua <= channel.maximum_ua,
        f"maximum_ua must be over the channel's threshold_ua and at most its maximum_ua; {remedy}",
    )
    require(
        form.maximum_ua * form.phase_width_us <= channel.maximum_ua * channel.phase_width_us * (1 + ROUNDING),
        f"phase_width_us {form.phase_width_us} gives more charge than the channel's maximum; lower the block's "
        "maximum_ua, or give the channel the widest phase and narrow it in the other blocks",
    )


def check_feedback_phase(feedback: Feedback, phases: Sequence[str]) -> None:
    require(
        feedback.during in (None, *phases),
        f"feedback.during is {feedback.during!r} but the model's phases are {listing(phases)}; use one of those",
    )


def check_feedback_start(drive: Drive) -> None:
    feedback = drive.channel.feedback
    assert feedback
    (lowest, _), key = drive.level_range, feedback.level.key
    highest = getattr(drive.channel, key) or drive.pulse_hz
    require(
        lowest <= feedback.start <= highest,
        f"feedback.{feedback.start_key} is {feedback.start:g}; keep it from {lowest:g} to {key} {highest:g}",
    )
