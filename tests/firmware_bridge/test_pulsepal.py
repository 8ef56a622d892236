import math
from contextlib import suppress

import pytest

from firmware_bridge.capabilities import Capabilities, Output
from firmware_bridge.clock import VirtualClock
from firmware_bridge.errors import DeviceError
from firmware_bridge.link import Link
from firmware_bridge.pulsepal import protocol
from firmware_bridge.pulsepal.driver import PulsePal, capabilities
from firmware_bridge.pulsepal.emulator import PulsePalEmulator
from firmware_bridge.pulsepal.protocol import Key, Op
from firmware_bridge.wire import WireDevice
from tests.firmware_bridge.asking import give, load, pulses_of

OUTPUTS = [Output(1, 250), Output(3, 500, 0)]
ABORT = protocol.message(Op.ABORT)


def amplitude(output, counts):
    return b"".join(protocol.phase_voltages(output, counts))


@pytest.fixture
def device():
    with PulsePalEmulator(VirtualClock()) as emulator:
        yield emulator


@pytest.fixture
def raw(device):
    """Write bytes to the emulator and let some time pass."""
    link = Link(device.port, "stimulator", device.clock)

    def write(data, seconds=0.01):
        link.write(data)
        device.clock.sleep_until(device.clock.now() + seconds)

    yield write
    link.close()


@pytest.mark.parametrize(
    ("ours", "captured"),
    [
        (protocol.message(Op.HANDSHAKE), "D5 48"),
        (protocol.set_one(Key.BIPHASIC, 1, 1), "D5 4A 01 01 01"),
        (amplitude(1, 3277), "D5 4A 02 01 33 73 D5 4A 03 01 CD 8C"),
        (protocol.set_one(Key.REST, 1, protocol.ZERO), "D5 4A 11 01 00 80"),
        (protocol.set_one(Key.PHASE_1, 1, 10), "D5 4A 04 01 0A 00 00 00"),
        (protocol.set_one(Key.TRAIN, 1, 20), "D5 4A 0A 01 14 00 00 00"),
        (protocol.set_one(Key.LINK_1, 1, 0), "D5 4A 0C 01 00"),
        (protocol.set_one(Key.TRIGGER_MODE, 1, 0), "D5 4A 80 01 00"),
        (protocol.continuous_off(3), "D5 52 03 00"),
        (protocol.trigger([1, 2]) + ABORT, "D5 4D 03 D5 50"),
    ],
)
def test_messages_equal_the_vendors(ours, captured):
    assert ours == bytes.fromhex(captured)


def test_the_program_has_the_documented_layout():
    body = protocol.quiet_program(OUTPUTS)[2:]
    assert len(body) == 178 and body[:12] == bytes.fromhex("05000000 02000000 05000000")
    assert body[128:152] == b"\x00\x80" * 12 and body[152:168] == b"\1\0\0\0" * 4 and body[168:] == bytes(10)


def test_the_emulator_powers_up_dangerous(device, raw):
    device.edge(0.0, trigger_input=1)
    raw(b"", 1.5)
    assert (
        len(device.pulses) > 300
        and {(p.first_ua, p.second_ua) for p in device.pulses} == {(500, 0)}
        and not device.safe
    )


def test_an_incomplete_message_eats_the_next_and_then_halts_the_device(device, raw):
    raw(amplitude(1, 5)[:4])
    raw(ABORT)
    assert device.values[Key.VOLTAGE_1, 1] == 0x50D5
    raw(b"\xd5\x4a", 0.6)
    raw(protocol.trigger([1]))
    assert device.halted and not device.pulses


def test_a_pulse_is_unbalanced_by_half_an_amplitude_by_traffic_and_by_an_abort(device, raw):
    raw(protocol.quiet_program(OUTPUTS) + amplitude(1, 100)[:6] + protocol.trigger([1]))
    raw(amplitude(1, 100) + protocol.trigger([1]))
    for intruder in (protocol.set_one(Key.REST, 1, protocol.ZERO), ABORT):
        raw(protocol.trigger([1]), 0.0004)
        raw(intruder)
    assert [pulse.net_charge_nc == 0 for pulse in device.pulses] == [False, True, False, False]


def test_a_trigger_during_a_train_fires_even_after_an_abort(device, raw):
    raw(protocol.quiet_program(OUTPUTS) + amplitude(1, 100) + protocol.trigger([1]), 0.0005)
    raw(protocol.trigger([1]) + ABORT)
    assert len(device.pulses) == 2


def test_the_emulators_continuous_flag_outlives_a_program_an_abort_and_the_defaults(device, raw):
    device.continuous.add(1)
    raw(protocol.quiet_program(OUTPUTS) + ABORT)
    device.click_joystick()
    raw(protocol.trigger([1]), 3.0)
    raw(bytes.fromhex("D5 52 01 00"), 1.0)
    assert 2.9 < device.pulses[-1].time_s < 3.02 and not device.continuous


def test_in_the_emulator_zeroing_behind_a_waiting_trigger_leaves_one_phase(device, raw):
    raw(protocol.quiet_program([Output(1, 400)]) + amplitude(1, 100))
    device.stall(2.7)
    raw(protocol.trigger([1]) + protocol.set_one(Key.LINK_1, 1, 0) * 6 + amplitude(1, 0), 3.0)
    assert [(pulse.time_s > 2.7, pulse.first_ua < 0, pulse.second_ua) for pulse in device.pulses] == [(True, True, 0)]


def wait(device, seconds):
    device.clock.sleep_until(device.clock.now() + seconds)


def send(device, driver, counts):
    """One frame."""
    start = device.clock.now()
    sent = give(driver, counts, start + 1 / 120)
    device.clock.sleep_until(start + 1 / 60)
    return sent


@pytest.fixture
def driver(device):
    with PulsePal(device.port, OUTPUTS, device.clock) as opened:
        yield opened


def test_the_capabilities_are_the_converters():
    assert capabilities(100) == Capabilities(4, pytest.approx(1000 / 32768), 32767, 50, (50, 2000), rest_s=0.001)
    for counts in (-1, 32768):
        with pytest.raises(ValueError, match="outside"):
            amplitude(1, counts)


def test_the_driver_gives_one_balanced_pulse_for_each_call_however_fast_they_come(device, driver):
    assert device.safe
    for counts in ([3277, 0], [3277, 0], [1, 32767], [0, 0]):
        assert give(driver, counts, math.inf)
    wait(device, 0.01)
    driver.play([])
    wait(device, 0.001)
    assert device.safe
    assert [(p.output, round(p.first_ua), p.first_us, p.gap_us) for p in device.pulses] == [
        (1, -100, 250, 100),
        (1, -100, 250, 100),
        (3, -1000, 500, 0),
        (1, 0, 250, 100),
    ]
    assert all(pulse.net_charge_nc == 0 for pulse in device.pulses)


def test_new_amplitudes_and_their_trigger_leave_in_one_write(device, driver, monkeypatch):
    writes, write = [], Link.write
    monkeypatch.setattr(Link, "write", lambda link, data: (writes.append(data), write(link, data)))
    assert send(device, driver, [100, 0]) and send(device, driver, [200, 0])
    assert len(writes) == len(device.pulses) == 2 and amplitude(1, 200) in writes[1]
    assert send(device, driver, [200, 0]) and amplitude(1, 200) not in writes[2]


def test_the_same_amplitudes_are_written_again_after_anything_that_zeroed_them(device, driver):
    def withdraw():
        device.stall(0.02)
        assert send(device, driver, [100, 0]) and not send(device, driver, [100, 0])

    for zero in (lambda: None, withdraw, lambda: send(device, driver, [0, 0]), lambda: (driver.close(), driver.open())):
        zero()
        assert send(device, driver, [100, 0])
    assert len(device.pulses) == 4


@pytest.mark.parametrize("when", ["before", "during", "after"])
def test_a_continuous_flag_never_outlasts_the_host(device, when):
    device.continuous |= {1, 2, 3, 4} if when == "before" else set()
    with PulsePal(device.port, OUTPUTS, device.clock) as driver:
        assert not device.continuous
        for _ in range(3):
            device.continuous |= {1, 3} if when == "during" else set()
            assert give(driver, [100, 100], device.clock.now() + 0.01)
            device.continuous |= {1, 3} if when == "after" else set()
            wait(device, 1 / 60)
        wait(device, 600)  # The host has died.
        assert len(device.pulses) == 6 and all(pulse.net_charge_nc == 0 for pulse in device.pulses)
    assert not device.continuous


@pytest.mark.parametrize("width_us", [50, 400, 2000])
@pytest.mark.parametrize("frames", [0, 1, 30])
def test_a_trigger_that_waits_in_a_stalled_device_gives_no_pulse_whole_or_in_part(device, width_us, frames):
    with PulsePal(device.port, [Output(1, width_us)], device.clock) as driver:
        send(device, driver, [100])
        device.stall(2.7)
        with suppress(DeviceError):
            for _ in range(1 + frames):
                send(device, driver, [100])
        if frames == 1:  # The host dies without closing.
            wait(device, 3)
    wait(device, 3)
    assert len(device.pulses) == 1 and device.safe


@pytest.mark.parametrize("between", [[0, 0], [200, 0]])
def test_one_request_is_refused_after_a_withdrawn_pulse_so_that_no_rise_counts_from_it(device, driver, between):
    device.stall(0.02)
    assert send(device, driver, [100, 0]) and send(device, driver, between) != any(between)
    assert send(device, driver, [0, 0]) and device.safe
    assert [send(device, driver, [300, 0]) for _ in range(2)] == [any(between), True]
    assert {round(pulse.current_ua) for pulse in device.pulses} == {9}


def test_a_pulse_whose_reply_is_merely_slow_is_not_withdrawn(device, driver):
    device.stall(0.009)
    assert give(driver, [100, 0], math.inf) and driver.play([]) == []
    assert give(driver, [100, 0], math.inf)
    driver.close()
    assert len(device.pulses) == 2


def test_no_trigger_follows_a_frame_that_was_not_confirmed(device, driver):
    send(device, driver, [0, 0])
    device.silent = True
    send(device, driver, [0, 0])
    with pytest.raises(DeviceError, match="stopped answering"):
        while not send(device, driver, [100, 100]):
            pass
    assert not device.pulses and device.safe


def test_a_pulse_waits_for_a_keep_alive_that_is_answered_before_its_deadline(device, driver):
    device.stall(0.02)
    assert send(device, driver, [0, 0]) and send(device, driver, [100, 0]) and len(device.pulses) == 1


def test_loaded_pulses_fire_on_input_2_and_only_on_the_outputs_that_were_loaded(device, driver):
    for counts, trigger_input in [([100, 200], 1), ([100, 200], 2), ([0, 200], 2)]:
        assert load(driver, counts, device.clock.now() + 0.008)
        device.edge(device.clock.now(), trigger_input)
        wait(device, 1 / 60)
    assert [pulse.output for pulse in device.pulses] == [1, 3, 3]
    driver.close()
    assert not any(device.values[key, output] for key in (Key.LINK_1, Key.LINK_2) for output in (1, 2, 3, 4))


def test_amplitudes_count_as_loaded_only_if_confirmed_by_the_deadline(device, driver, monkeypatch):
    device.stall(0.012)
    assert not load(driver, [100, 0], device.clock.now() + 0.008)
    before = device.clock.now()
    assert load(driver, [0, 0], before + 0.008) and device.clock.now() == before
    assert not load(driver, [200, 0], before + 0.001)
    assert load(driver, [300, 0], before + 0.008)
    write = Link.write
    monkeypatch.setattr(Link, "write", lambda link, data: (write(link, data), wait(device, 0.01)))
    assert not load(driver, [400, 0], device.clock.now() + 0.008)  # The replies are in, but the host was away.


@pytest.mark.parametrize("edge_in_s", [0.0015, 0.0, -0.0005, -0.001])
@pytest.mark.parametrize("closing", [False, True])
def test_nothing_is_written_into_a_pulse_that_the_card_triggers(device, driver, edge_in_s, closing):
    load(driver, [100, 100], math.inf)
    edge = device.clock.now() + 0.01
    device.edge(edge)
    driver.expect_edge([0, 1], edge)
    device.clock.sleep_until(edge - edge_in_s)
    driver.close() if closing else load(driver, [200, 200], math.inf)
    assert edge + 0.002 < device.clock.now() < edge + 0.004
    assert [(pulse.first_us, pulse.net_charge_nc) for pulse in device.pulses] == [(250, 0), (500, 0)]


def test_closing_lets_a_pulse_come_that_was_reported_as_given(device, driver):
    load(driver, [100, 100], math.inf)
    device.edge(device.clock.now() + 0.003)
    driver.expect_edge([0, 1], device.clock.now() + 0.003)
    driver.close()
    assert whole(device.pulses) == [(250, 250, 0), (500, 500, 0)] and device.safe


@pytest.mark.parametrize(("firmware", "model"), [(20, 2), (22, 2), (22, 3), (23, 3)])
def test_later_firmware_and_a_model_3_that_has_just_been_powered_work(firmware, model):
    with PulsePalEmulator(VirtualClock(), firmware=firmware, model=model) as device:
        with PulsePal(device.port, OUTPUTS, device.clock) as driver:
            assert driver.firmware == firmware and send(device, driver, [100, 100])
        assert len(device.pulses) == 2 and device.safe


def test_only_the_first_opening_waits_for_a_device_to_start(device, driver):
    driver.close()
    device.silent, before = True, device.clock.now()
    with pytest.raises(DeviceError, match="does not answer as a Pulse Pal") as raised:
        driver.open()
    assert raised.value.fault == "stimulator_silent" and 1 <= device.clock.now() - before < 1.1


def test_a_refused_setting_is_a_fault_with_its_cause(device, driver):
    device.refusing = True
    for action in (lambda: [send(device, driver, [100, 0]) for _ in range(2)], driver.switch_off):
        with pytest.raises(DeviceError, match="refused a setting") as raised:
            action()
        assert raised.value.fault == "stimulator_error"
        driver.close()


def test_a_confirmation_that_nothing_asked_for_is_a_fault(device, driver):
    device.reply(b"\x01")
    with pytest.raises(DeviceError, match="sent 01"):
        send(device, driver, [100, 0])


def test_replies_to_an_earlier_host_do_not_spoil_the_handshake_nor_is_its_pulse_cut(device, raw):
    raw(protocol.quiet_program([Output(1, 2000)]))
    device.stall(0.5)
    raw(amplitude(1, 100) + protocol.trigger([1]))
    device.continuous.add(2)
    PulsePal(device.port, [], device.clock, exclusive=False).switch_off()
    assert device.safe and not device.continuous and [pulse.net_charge_nc for pulse in device.pulses] == [0]


def test_switching_off_fails_if_the_device_falls_silent_after_the_handshake(device):
    def fall_silent(now):
        device.silent = device.safe
        return math.inf

    device.clock.devices.append(fall_silent)
    with pytest.raises(DeviceError, match="stopped answering"):
        PulsePal(device.port, [], device.clock).switch_off()


@pytest.mark.parametrize(("answer", "cause"), [(b"K\x13\0\0\0", "Pulse Pal 1"), (b"W\x16\0\0\0", "does not answer as")])
def test_model_1_and_other_firmware_are_refused_and_sent_nothing_more(answer, cause):
    heard = []
    with WireDevice(VirtualClock()) as other:
        other.receive = lambda data, now: (heard.append(data), other.reply(answer))
        with pytest.raises(DeviceError, match=cause) as raised:
            PulsePal(other.port, OUTPUTS, other.clock).__enter__()
    assert raised.value.fault == "stimulator_error" and heard == [bytes.fromhex("D5 48")]


@pytest.mark.parametrize(("keys", "size"), [((1, 12, 13, 14, 15, 16, 128), 1), ((2, 3, 17), 2), (range(4, 12), 4)])
def test_each_setting_is_unsigned_and_has_its_documented_size(keys, size):
    for key in keys:
        assert protocol.set_one(key, 1, 256**size - 1) == bytes([0xD5, 0x4A, key, 1]) + b"\xff" * size


def whole(pulses):
    return [(pulse.first_us, pulse.second_us, pulse.net_charge_nc) for pulse in pulses]


@pytest.fixture
def long_pulses(device):
    with PulsePal(device.port, [Output(1, 2000, 1000), Output(2, 100)], device.clock) as opened:
        yield opened


def test_another_outputs_pulse_waits_until_the_first_has_ended(device, long_pulses):
    assert give(long_pulses, [100, 0], math.inf) and give(long_pulses, [0, 100], math.inf)
    wait(device, 0.01)
    assert whole(device.pulses) == [(2000, 2000, 0), (100, 100, 0)]


def test_closing_lets_a_pulse_end_that_a_stalled_device_has_only_just_begun(device, long_pulses):
    device.stall(0.009)
    assert give(long_pulses, [100, 0], math.inf)
    wait(device, 0.002)
    long_pulses.close()
    assert whole(device.pulses) == [(2000, 2000, 0)]


def test_a_bad_receipt_is_reported_by_the_next_frame_and_its_pulse_is_not_cut(device, long_pulses):
    send(device, long_pulses, [100, 0])
    device.refusing = True
    assert give(long_pulses, [100, 0], math.inf)
    device.refusing = False
    wait(device, 0.0005)
    with pytest.raises(DeviceError, match="refused a setting"):
        give(long_pulses, [0, 0], math.inf)
    long_pulses.close()
    wait(device, 0.01)
    assert whole(device.pulses) == [(2000, 2000, 0)] * 2


def test_a_refusal_among_confirmations_is_named(device, driver):
    device.refusing = True
    with pytest.raises(DeviceError, match="refused a setting"):
        [send(device, driver, [0, 0]) for _ in range(2)]


def test_the_continuous_flag_is_cleared_with_new_amplitudes_too(device, driver):
    for write in (give, load):
        device.continuous.add(1)
        assert write(driver, [100, 0], math.inf) and not device.continuous


def test_loaded_amplitudes_are_not_written_again_with_their_trigger(device, driver, monkeypatch):
    assert load(driver, [100, 0], math.inf) and device.values[Key.LINK_2, 1] == 1
    writes, write = [], Link.write
    monkeypatch.setattr(Link, "write", lambda link, data: (writes.append(data), write(link, data)))
    assert send(device, driver, [100, 0]) and amplitude(1, 100) not in writes[0] and len(device.pulses) == 1


def later(device, counts, after_s, late_s=math.inf):
    due_s = device.clock.now() + after_s
    return pulses_of(OUTPUTS, counts, due_s, due_s + late_s)


def test_the_device_times_a_pulse_to_a_tick_or_two_and_the_host_does_not_wait_for_it(device, driver):
    for after_s in (0.00501, 0.00501, 0.0):
        now_s = device.clock.now()
        starts_s = driver.play(later(device, [100, 100], after_s))
        assert starts_s == [now_s + after_s] * 2 and device.clock.now() < now_s + 0.001
        wait(device, 1 / 60)
        assert device.pulses[-1].time_s - starts_s[0] < 0.0005
    assert device.pulses[0].time_s - (now_s - 2 / 60) < 0.0052


def test_a_phase_under_one_tick_cannot_be_asked_for():
    with pytest.raises(ValueError, match="never end"):
        protocol.shape(1, 49, 0)


def test_a_pulse_that_waits_holds_up_only_its_own_output_and_writes_that_could_meet_it(device, driver):
    (first_s,) = driver.play(later(device, [100, 0], 0.012))
    now_s = device.clock.now()
    assert not load(driver, [200, 0], now_s + 0.002) and device.clock.now() == now_s
    assert driver.play(later(device, [0, 100], 0.0)) == [now_s]
    device.clock.sleep_until(first_s - 0.0015)
    assert driver.play(later(device, [0, 100], 0.0))[0] > first_s + 0.0006
    wait(device, 0.01)
    assert [pulse.output for pulse in device.pulses] == [3, 1, 3] and round(device.pulses[1].current_ua) == 3


def test_a_trigger_with_a_delay_is_not_withdrawn_before_its_pulse_is_due(device, driver):
    device.stall(0.012)
    driver.play(later(device, [100, 0], 0.015))
    assert driver.play([]) == []
    wait(device, 0.05)
    assert whole(device.pulses) == [(250, 250, 0)]


def test_a_loaded_pulse_follows_its_edge_by_its_own_delay_and_other_outputs_are_zeroed(device, driver):
    assert send(device, driver, [100, 100])
    edge_s = device.clock.now() + 0.02
    pulses = pulses_of(OUTPUTS, [100, 0], edge_s + 0.007)
    with pytest.raises(ValueError, match="each output one pulse"):
        driver.load(pulses * 2, edge_s)
    assert driver.load(pulses, edge_s) and device.values[Key.VOLTAGE_1, 3] == protocol.ZERO
    device.edge(edge_s)
    wait(device, 0.05)
    assert device.pulses[-1].time_s == pytest.approx(edge_s + 0.007125)
    assert driver.load([], edge_s)
    wait(device, 0.002)
    assert device.safe


@pytest.mark.parametrize(("channels", "waits_s"), [([], 0.0), ([0], 0.0015)])
def test_no_write_meets_an_edge_though_its_pulse_is_still_far_off(device, driver, channels, waits_s):
    edge_s = device.clock.now() + 0.02
    driver.load(pulses_of(OUTPUTS, [100, 0], edge_s + 0.015), edge_s)
    driver.expect_edge(channels, edge_s)
    device.clock.sleep_until(edge_s - 0.0005)
    assert driver.play(later(device, [0, 100], 0.0)) == [pytest.approx(edge_s - 0.0005 + waits_s)]


def test_the_smallest_current_is_written_after_opening_and_after_a_frame_without_pulses(device, driver):
    assert all(send(device, driver, counts) for counts in ([1, 0], [0, 0], [1, 0])) and len(device.pulses) == 2


def test_a_train_ends_four_ticks_after_its_one_pulse():
    assert protocol.shape(2, 250, 100)[-1] == protocol.set_one(Key.TRAIN, 2, 16)
    assert protocol.trigger_to_end_s(250, 100) == pytest.approx(0.0009)


@pytest.mark.parametrize(("trouble", "stall_s", "after_s"), [("silent", 0.0, 0.007), ("refusing", 0.005, 0.0)])
def test_closing_does_not_cut_a_pulse_whose_receipt_is_lost_or_bad(device, long_pulses, trouble, stall_s, after_s):
    send(device, long_pulses, [100, 0])
    setattr(device, trouble, True)
    device.stall(stall_s)
    long_pulses.play(pulses_of([Output(1, 2000, 1000)], [100], device.clock.now() + after_s))
    device.refusing = False
    wait(device, 0.001)
    long_pulses.close()
    assert whole(device.pulses) == [(2000, 2000, 0)] * 2


def test_a_receipt_that_came_between_frames_costs_no_pulse(device, driver):
    device.stall(0.009)
    assert send(device, driver, [100, 0]) and give(driver, [100, 0], math.inf)


def test_a_host_that_is_held_up_before_its_write_reports_the_pulse_that_much_later(device, driver, monkeypatch):
    write, asked_s = Link.write, device.clock.now()
    monkeypatch.setattr(Link, "write", lambda link, data: (wait(device, 0.003), write(link, data)))
    assert driver.play(later(device, [100, 0], 0.0)) == [pytest.approx(asked_s + 0.003)]
