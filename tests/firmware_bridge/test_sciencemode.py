import binascii
import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.capabilities import Capabilities, Output
from firmware_bridge.clock import VirtualClock
from firmware_bridge.errors import DeviceError
from firmware_bridge.sciencemode.driver import ScienceMode, capabilities
from firmware_bridge.sciencemode.emulator import ScienceModeEmulator
from firmware_bridge.sciencemode.protocol import Packet, Parser, encode, points, pulse, read_pulse
from tests.firmware_bridge.asking import give, play_now

UPDATE = (
    b"\x03\x23\x00\x50"
    + points([(200, 40), (100, 0), (200, -40)])
    + b"\x23\x00\x28"
    + points([(100, 20), (100, 0), (100, -20)])
)
REFERENCE = [
    (Packet(0, 0, b"\0"), "F0 81 55 81 58 81 55 81 55 00 00 00 0F"),
    (pulse(1, 0, 40, 250, 100), "F0 81 55 81 4E 81 D3 81 AF 04 02 82 81 5A A5 50 00 06 44 B0 00 81 5A A4 10 00 0F"),
    (Packet(2, 4), "F0 81 55 81 59 81 9C 81 78 08 04 0F"),
    (Packet(0, 30, b"\0"), "F0 81 55 81 58 81 75 81 29 00 1E 00 0F"),
    (
        Packet(1, 32, UPDATE),
        "F0 81 55 81 7E 81 5D 81 42 04 20 03 23 00 50 0C 85 50 00 06 44 B0 00 0C 84 10 00 23 00 28 06 45 00 00 "
        "06 44 B0 00 06 44 60 00 0F",
    ),
    (Packet(2, 36, b"\2"), "F0 81 55 81 58 81 16 81 94 08 24 02 0F"),
    (Packet(3, 34), "F0 81 55 81 59 81 14 81 18 0C 22 0F"),
    (pulse(2, 1, 1, 250, 100), "F0 81 55 81 4E 81 E4 81 74 08 02 A2 81 5A A4 B4 00 06 44 B0 00 81 5A A4 AC 00 0F"),
    (pulse(3, 0, 20, 500, 100), "F0 81 55 81 4C 81 AB 81 2D 0C 02 82 1F 45 00 00 06 44 B0 00 1F 44 60 00 0F"),
    (pulse(63, 5, 40, 250, 100), "F0 81 55 81 4E 81 2D 81 2E FC 02 B2 81 5A A5 50 00 06 44 B0 00 81 5A A4 10 00 0F"),
    (Packet(0, 1, b"\0"), "F0 81 55 81 58 81 66 81 64 00 01 00 0F"),
    (Packet(1, 3, b"\0\0"), "F0 81 55 81 5B 81 C6 81 F4 04 03 00 00 0F"),
    (Packet(1, 3, b"\x0a\0"), "F0 81 55 81 5B 81 29 81 3F 04 03 0A 00 0F"),
    (Packet(1, 3, b"\0\0\0"), "F0 81 55 81 5A 81 47 81 8F 04 03 00 00 00 0F"),
    (Packet(2, 5, b"\0"), "F0 81 55 81 58 81 03 81 01 08 05 00 0F"),
    (Packet(0, 62), "F0 81 55 81 59 81 82 81 C8 00 3E 0F"),
    (Packet(0, 63, b"\0\0\1"), "F0 81 55 81 5A 81 BD 81 73 00 3F 00 00 01 0F"),
    (Packet(0, 67, b"\x0b"), "F0 81 55 81 58 81 BC 81 A1 00 43 0B 0F"),
    (pulse(1, 1, 15, 250, 100), "F0 81 55 81 4E 81 0F 81 04 04 02 A2 81 5A A4 EC 00 06 44 B0 00 81 5A A4 74 00 0F"),
]


@pytest.mark.parametrize(("packet", "reference"), REFERENCE)
def test_reference_packets_are_written_and_read(packet, reference):
    assert encode(packet) == bytes.fromhex(reference) and Parser().feed(bytes.fromhex(reference)) == [packet]


@given(
    st.lists(st.builds(Packet, st.integers(0, 63), st.integers(0, 1023), st.binary(max_size=20)), max_size=6),
    st.binary(max_size=9),
    st.integers(1, 30),
)
def test_packets_survive_junk_between_them_and_any_chunking(packets, junk, size):
    junk = junk.replace(b"\xf0", b"")
    stream, parser = b"".join(junk + encode(each) for each in packets), Parser()
    assert [
        each for start in range(0, len(stream), size) for each in parser.feed(stream[start : start + size])
    ] == packets
    assert parser.junk == len(junk) * len(packets)


@pytest.fixture(params=["rehamove3", "p24"])
def opened(request):
    with ScienceModeEmulator(VirtualClock(), request.param) as device:
        device.mode = 3  # Left running by another program.
        with ScienceMode(
            device.port, [Output(1, 250), Output(8 if request.param == "p24" else 4, 400)], device.clock
        ) as driver:
            yield device, driver


def frames(device, driver, count, counts=(40, 1)):
    for _ in range(count):
        start = device.clock.now()
        give(driver, counts, start + 0.008)
        device.clock.sleep_until(start + 1 / 60)


def test_pulses_are_mirrored_and_the_high_voltage_ends_off(opened):
    device, driver = opened
    settings = driver.link.serial
    assert (settings.baudrate, settings.stopbits, settings.rtscts, settings.write_timeout) == (3_000_000, 2, True, 0.25)
    frames(device, driver, 70)
    driver.close()
    assert len(device.pulses) == 140 and device.safe
    assert {pulse[2:7] for pulse in device.pulses} == {(20_000, -20_000, 250, 100, 250), (500, -500, 400, 100, 400)}


def test_unanswered_pulses_are_capped_so_that_no_backlog_becomes_a_burst(opened):
    device, driver = opened
    device.stall(0.2)
    frames(device, driver, 12)
    device.clock.sleep_until(device.clock.now() + 0.1)
    assert len(device.pulses) == 2


@pytest.mark.parametrize(
    ("spoil", "counts", "fault"),
    [
        (lambda device: device.open_electrodes.add(1), (40, 0), "electrode_error"),
        (lambda device: setattr(device, "mode", 0), (40, 0), "stimulator_error"),
        (lambda device: setattr(device, "mode", 0), (0, 0), "stimulator_error"),
        (lambda device: setattr(device, "silent", True), (0, 0), "stimulator_silent"),
    ],
)
def test_errors_are_named_even_between_pulses(opened, spoil, counts, fault):
    device, driver = opened
    spoil(device)
    with pytest.raises(DeviceError) as raised:
        frames(device, driver, 20, counts)
    assert raised.value.fault == fault and not device.pulses


def test_the_capabilities_are_the_rated_ones():
    assert capabilities("p24") == Capabilities(8, 500, 260, 1, (10, 2000), rest_s=0.001, in_turn=True)
    assert (capabilities("rehamove3").outputs, capabilities("rehamove3").width_range_us) == (4, (20, 2000))


@pytest.mark.parametrize("kind", ["rehamove3", "p24"])
def test_the_narrowest_pulse_that_is_allowed_is_one_that_the_device_takes(kind):
    outputs = [Output(1, capabilities(kind).width_range_us[0])]
    with ScienceModeEmulator(VirtualClock(), kind) as device, ScienceMode(device.port, outputs, device.clock) as driver:
        assert give(driver, [9], math.inf) and len(device.pulses) == 1


@pytest.mark.parametrize(
    ("reply", "fault", "cause"),
    [
        (lambda asked: Packet(asked, 3, b"\x1c"), "electrode_error", "too low a current"),
        (lambda asked: Packet(asked, 3, b"\x10"), "stimulator_error", "a pulse time-out"),
        (lambda asked: Packet(asked, 3, b"\x63"), "stimulator_error", "result 99"),
        (lambda asked: Packet(asked, 3), "stimulator_error", "no result"),
        (lambda asked: Packet(asked, 5, b"\0"), "stimulator_error", "nothing asked for"),
        (lambda asked: Packet(asked + 1, 3, b"\0"), "stimulator_error", "nothing asked for"),
    ],
)
def test_only_a_good_reply_to_the_very_command_confirms_it(opened, reply, fault, cause):
    device, driver = opened
    device.receive = lambda data, now: device.reply(encode(reply(Parser().feed(data)[0].number)))
    with pytest.raises(DeviceError, match=cause) as raised:
        frames(device, driver, 2, (40, 0))
    assert raised.value.fault == fault


def test_a_pulse_with_an_electrode_error_was_not_given_and_the_other_outputs_was(opened):
    device, driver = opened
    device.open_electrodes.add(1)
    failed, given = play_now(driver, (40, 1), math.inf)
    assert failed is None and given is not None and len(device.pulses) == 1
    with pytest.raises(DeviceError, match="electrode"):
        give(driver, (0, 0), math.inf)
    driver.close()
    driver.open()
    assert give(driver, (0, 1), math.inf)


def test_a_pulse_waits_for_a_keep_alive_that_is_answered_before_its_deadline(opened):
    device, driver = opened
    device.stall(0.02)
    frames(device, driver, 1, (0, 0))
    frames(device, driver, 1)
    assert len(device.pulses) == 2


@pytest.mark.parametrize("mode", [0, 1, 2, 3])
def test_switching_off_ends_any_mode_and_needs_the_high_voltage_reported_off(mode):
    with ScienceModeEmulator(VirtualClock()) as device:
        device.mode = mode
        ScienceMode(device.port, [], device.clock).switch_off()
        assert device.safe
        device.mode, device.stuck_on = mode, True
        with pytest.raises(DeviceError, match="high voltage") as raised:
            ScienceMode(device.port, [], device.clock).switch_off()
        assert raised.value.fault == "stimulator_error"


def test_the_high_voltage_goes_off_even_if_its_switching_on_was_never_confirmed():
    with ScienceModeEmulator(VirtualClock()) as device:

        def fall_silent(now):
            device.silent |= device.mode == 1
            return math.inf

        device.clock.devices.append(fall_silent)
        with pytest.raises(DeviceError, match="does not answer"):
            ScienceMode(device.port, [], device.clock).__enter__()
        assert device.safe


@pytest.mark.parametrize(("channel", "first_byte"), list(enumerate([0x82, 0xA2, 0xC2, 0xE2, 0x92, 0xB2, 0xD2, 0xF2])))
def test_a_pulse_names_its_connector_and_channel(channel, first_byte):
    packet = pulse(7, channel, 40, 250, 100)
    assert packet == (7, 2, bytes([first_byte]) + bytes.fromhex("0FA55000 0644B000 0FA41000"))
    assert read_pulse(packet.data) == (channel, [(250, 40), (100, 0), (250, -40)])
    assert read_pulse(pulse(7, channel, 40, 250, 0).data) == (channel, [(250, 40), (250, -40)])


def test_points_reach_the_devices_rating_and_do_not_pass_it():
    assert points([(0, 260), (4095, -260)]) == bytes.fromhex("0008C000 FFF0A000")
    for point in [(-1, 0), (4096, 0), (10, 261), (10, -261)]:
        with pytest.raises(ValueError, match="rating"):
            points([point])


GOOD = encode(Packet(1, 3, b"\0\0"))


@pytest.mark.parametrize("place", range(len(GOOD)))
def test_a_packet_with_one_wrong_bit_is_junk(place):
    parser = Parser()
    damaged = GOOD[:place] + bytes([GOOD[place] ^ 8]) + GOOD[place + 1 :]
    assert parser.feed(damaged + GOOD) == [Packet(1, 3, b"\0\0")] and parser.junk == len(GOOD)


def test_a_packet_may_have_1200_bytes_and_no_more():
    longest, too_long = Packet(1, 3, bytes(1188)), Packet(1, 3, bytes(1189))
    assert len(encode(longest)) == 1200 and Parser().feed(encode(longest) + encode(too_long)) == [longest]


def test_any_byte_may_come_escaped():
    body = b"\x04\x03\x81\x0a"
    header = struct.pack(">HH", 10 + len(body), binascii.crc_hqx(body, 0))
    wire = b"\xf0" + b"".join(bytes([0x81, byte ^ 0x55]) for byte in header) + body + b"\x0f"
    assert Parser().feed(wire) == [Packet(1, 3, b"\x5f")]


def listen(device):
    """The list that gains each packet that the device is sent."""
    heard, receive = [], device.receive
    device.receive = lambda data, now: (heard.extend(Parser().feed(data)), receive(data, now))
    return heard


def test_a_run_sends_these_packets_and_no_others():
    with ScienceModeEmulator(VirtualClock()) as device:
        heard = listen(device)
        with ScienceMode(device.port, [Output(2, 250)], device.clock) as driver:
            frames(device, driver, 1, (15,))
            frames(device, driver, 4, (0,))
        ScienceMode(device.port, [], device.clock).switch_off()
    status, init, stop = (62, b""), (0, b"\0"), (4, b"")
    run = [status, init, pulse(0, 1, 15, 250, 100)[1:], status, status, stop]
    assert heard == [(number, *each) for packets in (run, [status] * 2) for number, each in enumerate(packets)]


def test_a_pulse_behind_an_unanswered_one_is_reported_as_not_sent(opened):
    device, driver = opened
    device.stall(0.2)
    assert [give(driver, (9, 9), device.clock.now() + 0.008) for _ in range(2)] == [True, False]


@pytest.mark.parametrize(("setting", "value", "cause"), [("mode", 0, "has restarted"), ("babbling", True, "no packet")])
def test_a_restart_and_noise_are_told_apart(opened, setting, value, cause):
    device, driver = opened
    setattr(device, setting, value)
    with pytest.raises(DeviceError, match=cause):
        frames(device, driver, 5, (0, 0))


def test_a_bad_reply_that_comes_between_pulses_is_a_fault_before_the_next_pulse(opened):
    device, driver = opened
    device.open_electrodes.add(1)
    device.stall(0.012)
    frames(device, driver, 1, (40, 0))
    with pytest.raises(DeviceError, match="electrode"):
        give(driver, (0, 1), math.inf)
    device.clock.sleep_until(device.clock.now() + 0.1)
    assert not device.pulses


def test_a_damaged_command_is_named_though_its_reply_has_no_number_to_match(opened):
    device, driver = opened
    driver.link.write(b"junk")
    with pytest.raises(DeviceError, match="a damaged packet"):
        frames(device, driver, 2, (0, 0))


def test_pulses_are_kept_8_ms_apart_on_a_device_that_is_faster_than_its_maker_says(opened, monkeypatch):
    device, driver = opened
    monkeypatch.setattr("firmware_bridge.sciencemode.emulator._COMMAND_TO_PULSE_S", 0.0)
    assert give(driver, (9, 9), math.inf) and give(driver, (9, 9), math.inf)
    assert device.pulses[2].time_s - device.pulses[0].time_s == pytest.approx(0.008, abs=1e-6)
