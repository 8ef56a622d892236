"""What every stimulator driver promises, against its emulator on the virtual clock."""

import math
from contextlib import contextmanager, suppress
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.capabilities import Output
from firmware_bridge.clock import VirtualClock
from firmware_bridge.errors import DeviceError
from firmware_bridge.pulsepal.driver import PulsePal
from firmware_bridge.pulsepal.emulator import PulsePalEmulator
from firmware_bridge.sciencemode.driver import ScienceMode
from firmware_bridge.sciencemode.emulator import ScienceModeEmulator
from firmware_bridge.stimulator import Stimulator
from tests.firmware_bridge.asking import give, play_now

FRAME_S, BUDGET_S = 1 / 60, 1 / 120
OUTPUTS = [Output(1, 400), Output(3, 250, 0)]
KINDS = {
    "pulsepal-21": (PulsePal, PulsePalEmulator),
    "pulsepal-22": (PulsePal, lambda clock: PulsePalEmulator(clock, firmware=22)),
    "rehamove3": (ScienceMode, ScienceModeEmulator),
    "p24": (ScienceMode, lambda clock: ScienceModeEmulator(clock, "p24")),
}
pytestmark = pytest.mark.parametrize("kind", KINDS)


@contextmanager
def opened(kind, outputs=OUTPUTS):
    driver_class, emulator_class = KINDS[kind]
    with emulator_class(VirtualClock()) as device, driver_class(device.port, outputs, device.clock) as driver:
        yield device, driver


def wait(device, seconds):
    device.clock.sleep_until(device.clock.now() + seconds)


def play(device, driver, requests, late_s=()):
    """One request a frame, as the loop makes them. Returns whether each was sent."""
    start, sent = device.clock.now(), []
    for number, counts in enumerate(requests):
        ready = start + number * FRAME_S
        device.clock.sleep_until(ready + (late_s[number] if number < len(late_s) else 0))
        sent.append(give(driver, counts, ready + BUDGET_S))
    device.clock.sleep_until(start + len(requests) * FRAME_S)
    return sent


def stall_later(device, after_s, seconds):
    at = [device.clock.now() + after_s]

    def begin(now):
        if now >= at[0]:
            at[0] = math.inf
            device.stall(seconds)
        return at[0]

    device.clock.devices.insert(0, begin)


def closest_s(pulses):
    times = [[pulse.time_s for pulse in pulses if pulse.output == output] for output in range(1, 9)]
    return min((after - before for each in times for before, after in pairwise(each)), default=math.inf)


@pytest.mark.parametrize("ramping", [False, True])
def test_a_stall_of_100_ms_is_followed_by_no_double_pulse(kind, ramping):
    for stall_ms in range(96, 114):
        with opened(kind) as (device, driver):
            stall_later(device, 1.9 * FRAME_S, stall_ms / 1000)
            sent = play(device, driver, [(20 + ramping * number, 20) for number in range(12)])
        assert closest_s(device.pulses) >= 0.008 and sent[-1] and not all(sent)


def test_a_stall_may_begin_between_any_two_messages_of_a_frame(kind):
    for tick in range(0, 52):
        for stall_s in (0.004, 0.0125, 0.0163, 0.021):
            with opened(kind) as (device, driver):
                stall_later(device, tick * 50e-6, stall_s)
                play(device, driver, [(20, 30)] * 4)
            assert closest_s(device.pulses) >= 0.008, (tick, stall_s)
            assert {pulse.net_charge_nc for pulse in device.pulses} == {0}, (tick, stall_s)


@given(
    st.lists(st.tuples(st.sampled_from([0, 5, 9]), st.sampled_from([0, 7])), min_size=8, max_size=24),
    st.lists(st.floats(0, 0.012), max_size=24),
    st.lists(st.tuples(st.floats(0, 0.2), st.floats(0, 0.03) | st.floats(0, 0.4)), max_size=3),
    st.sampled_from([50, 400, 2000]),
)
def test_whatever_the_stalls_and_the_lateness_pulses_are_whole_asked_for_and_8_ms_apart(
    kind, requests, late_s, stalls, width_us
):
    with opened(kind, [Output(1, width_us), Output(2, 100)]) as (device, driver):
        for after_s, seconds in stalls:
            stall_later(device, after_s, seconds)
        with suppress(DeviceError):
            play(device, driver, requests, late_s)
        driver.close()
        wait(device, 1.0)
        assert device.safe
    assert closest_s(device.pulses) >= 0.008
    assert all(pulse.net_charge_nc == 0 for pulse in device.pulses)
    assert len(device.pulses) <= sum(bool(counts) for request in requests for counts in request)


@pytest.mark.parametrize("width_us", [100, 700])
def test_no_pulse_is_withheld_from_a_sound_device_even_after_a_frame_at_its_deadline(kind, width_us):
    count = 8 if kind == "p24" else 4
    with opened(kind, [Output(number, width_us) for number in range(1, count + 1)]) as (device, driver):
        assert all(play(device, driver, [(9,) * count] * 9, late_s=[0, 0.0083, 0, 0, 0.0083, 0.0083, 0]))
    assert len(device.pulses) == 9 * count and closest_s(device.pulses) >= 0.008


def test_a_pulse_waits_only_for_the_outputs_that_have_just_fired(kind):
    with opened(kind) as (device, driver):
        assert give(driver, (9, 0), math.inf)
        assert not give(driver, (9, 0), device.clock.now() + 0.005)
        assert give(driver, (0, 9), device.clock.now() + 0.002)
        assert give(driver, (9, 9), math.inf)
    assert [pulse.output for pulse in device.pulses] == [1, 3, 1, 3] and 0.008 <= closest_s(device.pulses) < 0.0105


@pytest.mark.parametrize("earlier", [[], [(9, 9)]])
def test_no_pulse_leaves_after_its_deadline(kind, earlier):
    with opened(kind) as (device, driver):
        play(device, driver, earlier)
        assert not give(driver, (9, 9), device.clock.now() - 1e-6)
        wait(device, 0.05)
        assert len(device.pulses) == 2 * len(earlier)
        assert give(driver, (9, 9), device.clock.now())
    assert len(device.pulses) == 2 * len(earlier) + 2


def test_a_host_that_oversleeps_while_it_keeps_pulses_apart_sends_nothing(kind, monkeypatch):
    with opened(kind) as (device, driver):
        give(driver, (9, 9), math.inf)
        sleep_until = device.clock.sleep_until
        monkeypatch.setattr(device.clock, "sleep_until", lambda moment: sleep_until(moment + 0.02))
        assert not give(driver, (9, 9), device.clock.now() + 0.012)
    assert len(device.pulses) == 2


def test_the_driver_tells_when_the_pulse_left_and_returns_once_it_is_confirmed(kind):
    with opened(kind) as (device, driver):
        before = device.clock.now()
        assert play_now(driver, (9, 9), math.inf)[0] == before < device.clock.now() < before + 0.003


def test_a_stalled_device_never_holds_the_loop_for_a_frame(kind):
    with opened(kind) as (device, driver):
        device.stall(0.2)
        for counts in [(9, 9), (9, 9), (0, 0), (9, 9), (0, 0)]:
            start = device.clock.now()
            give(driver, counts, start + BUDGET_S)
            assert device.clock.now() - start <= (0.0095 if any(counts) else 0)
            device.clock.sleep_until(start + FRAME_S)


@pytest.mark.parametrize("counts", [(0, 0), (9, 9)])
def test_silence_is_a_fault_after_250_ms_and_not_before(kind, counts):
    with opened(kind) as (device, driver):
        play(device, driver, [counts] * 3)
        device.stall(0.24)
        assert play(device, driver, [counts] * 20)[-1]
        device.silent, start = True, device.clock.now()
        with pytest.raises(DeviceError, match=device.port) as raised:
            play(device, driver, [counts] * 30)
        assert raised.value.fault == "stimulator_silent" and 0.25 < device.clock.now() - start < 0.31


def test_a_host_that_was_away_does_not_blame_the_device(kind):
    with opened(kind) as (device, driver):
        for counts in [(0, 0), (9, 9), (0, 0), (0, 0)]:
            wait(device, 1.0)
            assert give(driver, counts, device.clock.now() + BUDGET_S)


@pytest.mark.parametrize(("trouble", "fault"), [("babbling", "stimulator_error"), ("unplug", "stimulator_lost")])
def test_noise_and_a_lost_cable_are_named_before_another_pulse(kind, trouble, fault):
    with opened(kind) as (device, driver):
        device.unplug() if trouble == "unplug" else setattr(device, trouble, True)
        wait(device, FRAME_S)
        with pytest.raises(DeviceError, match=device.port) as raised:
            give(driver, (9, 9), math.inf)
    assert raised.value.fault == fault and not device.pulses


def test_closing_lets_the_last_pulse_end_frees_the_port_and_can_be_undone(kind):
    with opened(kind, [Output(2, 2000, 1000)]) as (device, driver):
        for _ in range(2):
            assert give(driver, (9,), device.clock.now())
            before = device.clock.now()
            driver.close()
            assert device.safe and device.clock.now() - before < 0.045
            driver.close()
            driver.open()
    assert [(pulse.first_us, pulse.net_charge_nc) for pulse in device.pulses] == [(2000, 0)] * 2
    assert closest_s(device.pulses) >= 0.008


def test_a_driver_that_gave_up_on_a_stalled_device_opens_it_again(kind):
    with opened(kind) as (device, driver):
        device.stall(0.6)
        with pytest.raises(DeviceError):
            play(device, driver, [(9, 9)] * 30)
        driver.close()
        wait(device, 0.5)
        driver.open()
        assert all(play(device, driver, [(9, 9)] * 2))


def test_switching_off_gets_past_a_host_that_hangs_only_if_asked_to(kind):
    with opened(kind) as (device, driver):
        play(device, driver, [(9, 9)])
        with pytest.raises(DeviceError, match="another program holds it"):
            KINDS[kind][0](device.port, [], device.clock).switch_off()
        assert not device.safe
        KINDS[kind][0](device.port, [], device.clock, exclusive=False).switch_off()
        assert device.safe and len(device.pulses) == 2


@pytest.mark.parametrize("trouble", [None, "silent", "stall"])
def test_switching_off_is_confirmed_or_fails_and_always_frees_the_port(kind, trouble):
    with opened(kind) as (device, driver):
        driver.close()
        off = KINDS[kind][0](device.port, [], device.clock)
        if trouble:
            device.stall(10) if trouble == "stall" else setattr(device, trouble, True)
            with pytest.raises(DeviceError):
                off.switch_off()
            device.silent = False
            wait(device, 10)
        else:
            off.switch_off()
        driver.open()


def test_a_driver_without_a_way_to_switch_off_cannot_claim_to(kind):
    class Unfinished(Stimulator):
        pass

    assert KINDS[kind][0].switch_off is not Stimulator.switch_off and Stimulator().switch_off() is None
    with pytest.raises(NotImplementedError):
        Unfinished().switch_off()
