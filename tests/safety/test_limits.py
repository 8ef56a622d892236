"""What the file's limits come to in a device's steps, and each refusal exactly at its edge."""

from dataclasses import replace

import pytest

from firmware_bridge.capabilities import Capabilities, Output
from rtgait.errors import InputError
from rtgait.policy.channel import Channel
from rtgait.policy.checks import cautions
from rtgait.safety.bounds import Ceiling
from rtgait.safety.limits import Limits, whole_counts, whole_ticks_us
from rtgait.safety.on_time import TimeLimits
from tests.policy.player import protocol_of

DEVICE = Capabilities(outputs=2, ua_per_count=2.0, max_counts=500, width_tick_us=50, width_range_us=(50, 500))
LIMITS = {"max_current_ua": 2000, "max_charge_nc": 1000, "max_on_s": 2}
CHANNEL = {"name": "calf", "output": 2, "active_in": ["stance"], "threshold_ua": 20, "maximum_ua": 200}
CHANNEL |= {"phase_width_us": 250, "ramp_up_ms": 100, "ramp_down_ms": 50}
WIDTH = {"modulate": "width", "threshold_ua": None, "threshold_us": 50}
DOUBLET = {"opening_pulses": 2, "min_pulse_gap_ms": 1}


def tables(own_hz=None, **changes):
    limits = {key: changes.pop(key) for key in list(changes) if key in Limits.model_fields}
    return Limits(**LIMITS | limits), Channel(**CHANNEL | changes, pulse_hz=own_hz)


def drive(pulse_hz=60, ua_per_count=2.0, written_ua=None, **changes):
    limits, channel = tables(**changes)
    written = channel if written_ua is None else tables(threshold_ua=written_ua)[1]
    protocol = protocol_of([written], limits, pulse_hz, device=replace(DEVICE, ua_per_count=ua_per_count))
    protocol.check_settings([channel], 0)
    return protocol.drive(0, channel)


def test_everything_is_rounded_to_the_safe_side():
    found = drive(
        **{"threshold_ua": 21.9, "maximum_ua": 203.9, "phase_width_us": 299, "gap_us": 249, "ramp_up_ms": 101},
        **{"max_current_ua": 301.9, "max_charge_nc": 500.4, "max_rise_ua": 41.9},
        **{"max_on_s": 2.016, "min_rest_s": 1.001, "max_duty_percent": 50.1},
    )
    assert (found.train.output, found.threshold, found.top) == (Output(2, 250, 200, 0.008), (10, 250), (101, 250))
    assert (found.up_pulses, found.down_pulses, found.envelope().slope) == (7, 3, (13, 0))
    assert found.ceiling == Ceiling(150, 250_200, 2500, 20, 0.008, 60, TimeLimits(120, 61, 300), 50, 50)


def test_no_ceiling_is_above_the_devices_range_and_a_slope_is_rounded_up():
    found = drive(maximum_ua=202)
    assert (found.ceiling.counts, found.ceiling.rise_counts, found.envelope().slope.counts) == (500, 500, 16)


def test_a_width_is_rounded_down_to_the_devices_tick():
    assert [whole_ticks_us(width_us, DEVICE) for width_us in (99.9, 100 - 1e-12, 149)] == [50, 100, 100]


def test_a_value_exactly_on_a_step_or_a_frame_is_not_lost_to_floating_point():
    assert (
        whole_counts(0.3, replace(DEVICE, ua_per_count=0.1)) == 3 and drive(max_on_s=2.05).ceiling.time.on_frames == 123
    )


@pytest.mark.parametrize(
    ("ramp_ms", "pulse_hz", "slots"), [(0, 60, 1), (16.7, 60, 1), (17, 60, 2), (100, 20, 2), (5001, 60, 301)]
)
def test_a_ramp_takes_whole_slots(ramp_ms, pulse_hz, slots):
    assert drive(pulse_hz, ramp_up_ms=ramp_ms).up_pulses == slots


@pytest.mark.parametrize(
    ("others", "key", "allowed", "refused", "cause"),
    [
        ({"max_current_ua": 300}, "maximum_ua", 300, 300.1, "maximum_ua 300.1 is over max_current_ua 300"),
        ({"max_charge_nc": 50}, "maximum_ua", 200, 200.1, "give 50.025 nC, over max_charge_nc 50"),
        ({"max_charge_nc": 30.03, "phase_width_us": 300}, "maximum_ua", 100.1 + 1e-12, 100.2, "over max_charge_nc"),
        ({"written_ua": 30}, "threshold_ua", 30, 31, "over the 30 uA that the file allows"),
        ({"written_ua": 30, "max_threshold_ua": 40}, "threshold_ua", 40, 41, "over the 40 uA"),
        ({"written_ua": 30, "max_threshold_ua": 0}, "threshold_ua", 0, 2, "over the 0 uA"),
        ({}, "threshold_ua", 194, 200, "not under maximum_ua"),
        ({}, "output", 2, 3, "no output 3"),
        ({}, "phase_width_us", 50, 49, "must be 50 to 500"),
        ({}, "phase_width_us", 500, 501, "must be 50 to 500"),
        ({}, "maximum_ua", 1000.1, 1000.2, "over the 1000 uA that the device can give"),
        ({}, "threshold_ua", 194, 196, "step of 2 uA cannot ramp"),
        ({"ramp_up_ms": 0, "ramp_down_ms": 0}, "maximum_ua", 22, 21, "cannot ramp"),
        ({"ramp_up_ms": 0, "ramp_down_ms": 30}, "maximum_ua", 24, 22, "cannot ramp"),
        ({"ramp_up_ms": 30, "ramp_down_ms": 0}, "maximum_ua", 24, 22, "cannot ramp"),
        (
            {"threshold_ua": 0, "ramp_up_ms": 0, "ramp_down_ms": 0},
            "maximum_ua",
            2,
            1.9,
            "cannot ramp to maximum_ua 1.9",
        ),
        ({"written_ua": 0}, "threshold_ua", 0, 1, "over the 0 uA"),
        ({"max_pulse_hz": 100, "min_pulse_gap_ms": 11.5}, "own_hz", 80, 80.01, "closer than min_pulse_gap_ms"),
        (DOUBLET | {"phase_width_us": 500}, "opening_gap_ms", 1.1001, 1.1, "would not be over"),
        (WIDTH | {"ramp_up_ms": 0, "ramp_down_ms": 0}, "threshold_us", 200, 250, "not under phase_width_us"),
        ({}, "threshold_ua", 2, 1, "cannot ramp"),
        ({"ramp_up_ms": 2000}, "max_rise_ua", 2, 1.9, "max_rise_ua is under the stimulator's step"),
        ({}, "max_rise_ua", 30, 29.9, "rises 30 uA a pulse"),
        ({"pulse_hz": 20}, "max_on_s", 0.05, 0.049, "shorter than one pulse interval"),
        ({"pulse_hz": 20}, "max_duty_percent", 0.5, 0.49, "no room for a pulse"),
        ({}, "own_hz", 60, 60.1, "60.1 pulses a second are over max_pulse_hz 60"),
        ({"opening_pulses": 2}, "opening_gap_ms", 8, 7.9, "opening_gap_ms 7.9 is under min_pulse_gap_ms 8"),
        ({"opening_pulses": 3, "own_hz": 50}, "opening_gap_ms", 20, 20.1, "longer than the 20 ms between"),
        (WIDTH, "phase_width_us", 200, 150, "step of 50 us cannot ramp from threshold_us 50"),
        (WIDTH | {"ramp_up_ms": 0, "ramp_down_ms": 0}, "phase_width_us", 100, 50, "not under phase_width_us"),
        (WIDTH, "threshold_us", 0, 49, "must be 0, or 50 or more"),
        (WIDTH | {"max_threshold_ua": 80}, "threshold_us", 100, 101, "over the 100 us that the file allows"),
        (WIDTH, "max_rise_ua", 40, 39.9, "rises in charge as much as by 40 uA a pulse"),
    ],
)
def test_a_limit_may_be_reached_and_not_passed(others, key, allowed, refused, cause):
    drive(**others | {key: allowed})
    with pytest.raises(InputError, match=f"^channel 'calf': .*{cause}"):
        drive(**others | {key: refused})


@pytest.mark.parametrize(
    ("changes", "caution"),
    [
        ({"max_on_s": 10, "threshold_ua": 1000}, None),
        ({"max_on_s": 10.5}, "on for 10.5 seconds"),
        ({"threshold_ua": 1001}, "'calf' gets 1001 uA between bursts"),
        ({"threshold_ua": 1001, "max_threshold_ua": 1001}, None),
        (WIDTH | {"maximum_ua": 2000, "threshold_us": 250}, None),
        (WIDTH | {"maximum_ua": 1, "max_current_ua": 1, "max_charge_nc": 0.2}, None),
        ({"threshold_ua": 0, "max_charge_nc": 0.3}, None),
        (WIDTH | {"maximum_ua": 2001, "threshold_us": 250}, "'calf' gets pulses of 250 us between bursts"),
        (WIDTH | {"maximum_ua": 2000, "threshold_us": 251}, "'calf' gets pulses of 251 us between bursts"),
    ],
)
def test_a_likely_slip_gets_a_caution(changes, caution):
    limits, channel = tables(**changes)
    assert [caution in each for each in cautions(limits, [channel])] == ([True] if caution else [])


def test_a_threshold_of_no_width_in_the_file_cannot_be_raised():
    limits, written = tables(**WIDTH | {"threshold_us": 0})
    with pytest.raises(InputError, match="over the 0 us"):
        protocol_of([written], limits).check_settings([written.changed({"threshold_us": 1}, "")], 0)


def test_a_channel_needs_a_phase_or_a_point_of_the_stride():
    for key in ("start", "stop"):
        tables(active_in=[], **{key: {"phase": "stance", "percent": 80}})
    with pytest.raises(ValueError, match="active_in is missing or empty"):
        tables(active_in=[])
