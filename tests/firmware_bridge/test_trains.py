"""Pulses at their own times within a frame, by each emulated serial stimulator's record."""

import math
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_bridge.capabilities import Output, Train
from firmware_bridge.clock import VirtualClock
from firmware_bridge.errors import DeviceError
from firmware_bridge.pulsepal import driver as pulsepal
from firmware_bridge.pulsepal.emulator import PulsePalEmulator
from firmware_bridge.sciencemode import driver as sciencemode
from firmware_bridge.sciencemode.emulator import ScienceModeEmulator
from firmware_bridge.serial_stimulator import LATE_S
from firmware_bridge.stimjim import driver as stimjim
from firmware_bridge.stimjim.emulator import StimjimEmulator
from firmware_bridge.stimulator import TimedPulse

FRAME_S, LEAD_S, DECIDING_S = 1 / 60, 0.0025, 0.0005
KINDS = {
    "pulsepal": (pulsepal.PulsePal, PulsePalEmulator, pulsepal.capabilities(100)),
    "rehamove3": (sciencemode.ScienceMode, ScienceModeEmulator, sciencemode.capabilities("rehamove3")),
    "p24": (sciencemode.ScienceMode, lambda clock: ScienceModeEmulator(clock, "p24"), sciencemode.capabilities("p24")),
    "stimjim": (stimjim.Stimjim, StimjimEmulator, stimjim.CAPABILITIES),
}
OUTPUTS = [Output(1, 300, least_interval_s=0.004), Output(2, 300, least_interval_s=0.004)]
pytestmark = pytest.mark.parametrize("kind", KINDS)


@contextmanager
def opened(kind, outputs=OUTPUTS):
    driver_class, emulator_class, _ = KINDS[kind]
    with emulator_class(VirtualClock()) as device, driver_class(device.port, outputs, device.clock) as driver:
        yield device, driver


def pulse_at(time_s, channel=0, counts=20, width_us=300):
    return TimedPulse(channel, counts, width_us, 100, time_s, time_s + LATE_S)


def train(pulse_hz, count, channel=0, first_s=0.0, **shape):
    return [pulse_at(first_s + number / pulse_hz, channel, **shape) for number in range(count)]


def play(device, driver, pulses, late_s=None):
    """Hand the pulses over a frame at a time. Returns each with the start that was reported, on the device's clock."""
    clock, played = device.clock, []
    zero_s = clock.now() + LEAD_S
    for frame in range(math.floor(max(pulse.due_s for pulse in pulses) / FRAME_S) + 3):
        plan = [
            pulse._replace(due_s=zero_s + pulse.due_s, deadline_s=zero_s + pulse.deadline_s)
            for pulse in sorted(pulses, key=lambda pulse: pulse.due_s)
            if math.floor(pulse.due_s / FRAME_S) == frame
        ]
        ready_s = zero_s - LEAD_S + frame * FRAME_S
        clock.sleep_until(max(ready_s, clock.now()) + DECIDING_S + (late_s or {}).get(frame, 0.0))
        played += zip(plan, driver.play(plan), strict=True)
    return played


def times_s(device, output=1):
    return np.array([pulse.time_s for pulse in device.pulses if pulse.output == output])


@pytest.mark.parametrize("pulse_hz", [10, 35, 40, 50, 90, 100])
@pytest.mark.parametrize("channels", [1, 2])
def test_intervals_are_even_across_the_edges_of_frames(kind, pulse_hz, channels):
    with opened(kind) as (device, driver):
        play(device, driver, [pulse for channel in range(channels) for pulse in train(pulse_hz, 22, channel)])
    for output in range(1, channels + 1):
        assert np.diff(times_s(device, output)) == pytest.approx([1 / pulse_hz] * 21, abs=0.0002)


@pytest.mark.parametrize("first_ms", [0, 5, 9, 12, 16.5])
def test_a_triplet_keeps_its_gaps_wherever_it_falls_in_the_frame(kind, first_ms):
    with opened(kind) as (device, driver):
        play(device, driver, [pulse for channel in (0, 1) for pulse in train(200, 3, channel, first_ms / 1000)])
    for output in (1, 2):
        assert np.diff(times_s(device, output)) == pytest.approx([0.005] * 2, abs=0.0002)


def test_each_pulse_has_its_own_current_and_width_and_begins_when_the_driver_says(kind):
    shapes = [(10, 50), (20, 200), (20, 450), (5, 450), (30, 100)]
    with opened(kind) as (device, driver):
        played = play(device, driver, [pulse_at(number / 100, 0, *shape) for number, shape in enumerate(shapes)])
    count_ua = KINDS[kind][2].ua_per_count
    assert [(round(pulse.current_ua / count_ua), pulse.first_us) for pulse in device.pulses] == shapes
    assert all(pulse.net_charge_nc == 0 for pulse in device.pulses)
    after_s = times_s(device) - [start_s for _, start_s in played]
    assert after_s.min() >= 0 and after_s.max() < 0.0011  # A ScienceMode device takes 1 ms over a command.


def test_a_late_pulse_is_dropped_with_its_channels_later_ones_and_the_other_channel_goes_on(kind):
    pulses = [*train(100, 4), pulse_at(0.012, channel=1)]
    with opened(kind) as (device, driver):
        played = play(device, driver, pulses, late_s={0: LEAD_S + LATE_S})
    assert [(pulse.channel, start_s is not None) for pulse, start_s in played] == [
        *[(0, False), (0, False), (1, True)],
        *[(0, True), (0, True)],
    ]
    assert [pulse.output for pulse in device.pulses] == [2, 1, 1]


def test_nothing_follows_the_last_plan(kind):
    with opened(kind) as (device, driver):
        now_s = device.clock.now()
        assert None not in driver.play(train(100, 2, first_s=now_s + 0.009))
        device.clock.sleep_until(now_s + 60)
        assert len(device.pulses) == 2 and device.pulses[-1].time_s < now_s + 2 * FRAME_S


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(10, 100), st.floats(10, 100), st.floats(0, FRAME_S), st.sampled_from([50, 300, 500]))
def test_two_trains_at_any_rates_lose_no_pulse_and_are_never_far_off(kind, one_hz, other_hz, apart_s, width_us):
    pulses = train(one_hz, 8, 0, width_us=width_us) + train(other_hz, 8, 1, apart_s, width_us=width_us)
    with opened(kind) as (device, driver):
        played = play(device, driver, pulses)
    assert len(device.pulses) == 16 and all(pulse.net_charge_nc == 0 for pulse in device.pulses)
    assert all(0 <= start_s - pulse.due_s + 1e-9 < 0.003 for pulse, start_s in played)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.dictionaries(st.integers(0, 8), st.floats(0, 0.02)), st.floats(0, 0.1), st.floats(0, 0.04))
def test_after_stalls_of_host_or_device_pulses_are_whole_apart_and_none_is_unreported(kind, late_s, after_s, stall_s):
    def stall(now_s):
        if stall_at_s and now_s >= stall_at_s[0]:
            stall_at_s.clear()
            device.stall(stall_s)
        return stall_at_s[0] if stall_at_s else math.inf

    with opened(kind) as (device, driver):
        stall_at_s = [device.clock.now() + after_s]
        device.clock.devices.insert(0, stall)
        played = play(device, driver, train(100, 14) + train(200, 3, 1, 0.03), late_s)
        with suppress(DeviceError):
            driver.close()
    assert all(np.diff(times_s(device, output)).min(initial=1) >= 0.004 for output in (1, 2))
    assert all(pulse.net_charge_nc == 0 for pulse in device.pulses)
    assert len(device.pulses) <= sum(start_s is not None for _, start_s in played)


def test_the_closest_doublet_that_is_accepted_is_given_and_a_closer_one_is_refused_with_the_reason(kind):
    capabilities, outputs = KINDS[kind][2], [Output(number, 500, least_interval_s=0.001) for number in (1, 2)]

    def reason(gap_ms):
        return capabilities.cannot_give([Train(output, 40, False, 2, gap_ms / 1000) for output in outputs])

    gap_ms = next(tenths / 10 for tenths in range(10, 100) if reason(tenths / 10) is None)
    assert f"raise opening_gap_ms to {gap_ms:g}" in reason(gap_ms - 0.1)
    with opened(kind, outputs) as (device, driver):
        play(device, driver, [pulse for at in (0, 1) for pulse in train(1000 / gap_ms, 2, at, width_us=500)])
    assert np.diff(times_s(device)) == pytest.approx([gap_ms / 1000], abs=0.0005)


def test_a_rate_that_leaves_no_room_for_every_output_is_refused_with_one_that_does(kind):
    capabilities = KINDS[kind][2]
    outputs = [Output(number, 2000, 1000) for number in (1, 2)]
    reason = capabilities.cannot_give([Train(output, 100, False) for output in outputs])
    if not capabilities.in_turn:
        assert reason is None
        return
    assert "one after another" in reason
    pulse_hz = int(reason.partition("lower pulse_hz to ")[2].partition(",")[0])
    assert capabilities.cannot_give([Train(output, pulse_hz, False) for output in outputs]) is None
    assert capabilities.cannot_give([Train(output, pulse_hz + 1, False) for output in outputs])


def test_the_second_of_two_outputs_is_reported_and_kept_apart_by_its_own_start(kind):
    with opened(kind) as (device, driver):
        now_s = device.clock.now()
        starts_s = driver.play([pulse_at(now_s, 0, width_us=1500), pulse_at(now_s, 1)])
        starts_s += driver.play([pulse_at(now_s, 1)._replace(deadline_s=math.inf)])
        device.clock.sleep_until(now_s + 1)
    assert times_s(device, 2) - starts_s[1:] == pytest.approx([0.0005] * 2, abs=0.00055)
    assert 0.004 <= np.diff(times_s(device, 2))[0] < 0.006


def test_a_pulse_is_not_late_for_having_waited_for_a_long_one_of_the_frame_before(kind):
    with opened(kind) as (device, driver):
        now_s = device.clock.now()
        assert driver.play([pulse_at(now_s + 0.001, 0, width_us=2000)])[0]
        assert driver.play([pulse_at(now_s + 0.0011, 1)])[0]
    assert [pulse.net_charge_nc for pulse in device.pulses] == [0, 0]


def test_a_pulse_that_cannot_keep_apart_from_the_last_in_time_is_dropped_without_waiting(kind):
    with opened(kind, [Output(1, 300, least_interval_s=0.05)]) as (device, driver):
        driver.play([pulse_at(device.clock.now())])
        now_s = device.clock.now()
        assert driver.play([pulse_at(now_s)]) == [None] and device.clock.now() < now_s + LATE_S


def test_a_slow_reply_is_awaited_for_8_ms_after_the_last_pulse_and_no_longer(kind):
    with opened(kind) as (device, driver):
        due_s = device.clock.now() + 0.001
        device.on_pulse = lambda pulse: setattr(device, "silent", True)
        driver.play([pulse_at(due_s, channel, width_us=950) for channel in (0, 1)])
        if KINDS[kind][2].in_turn:
            assert device.clock.now() == pytest.approx(due_s + 0.004 + 0.008)
        else:
            assert device.clock.now() < due_s  # Its receipt is for the trigger, which goes ahead of time.
