import os

import pytest

from firmware_bridge.clock import VirtualClock
from firmware_bridge.errors import DeviceError
from firmware_bridge.link import Link
from firmware_bridge.pulsepal import protocol
from firmware_bridge.pulsepal.driver import PulsePal
from firmware_bridge.pulsepal.emulator import PulsePalEmulator
from firmware_bridge.pulsepal.protocol import Key, Op
from firmware_bridge.stimulator import Output

OUTPUTS = [Output(1, 250), Output(3, 500, 0)]
ABORT = protocol.message(Op.ABORT)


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
        (protocol.amplitude(1, 3277), "D5 4A 02 01 33 73 D5 4A 03 01 CD 8C"),
        (protocol.set_one(Key.REST, 1, protocol.ZERO), "D5 4A 11 01 00 80"),
        (protocol.set_one(Key.PHASE_1, 1, 10), "D5 4A 04 01 0A 00 00 00"),
        (protocol.set_one(Key.TRAIN, 1, 20), "D5 4A 0A 01 14 00 00 00"),
        (protocol.set_one(Key.LINK_1, 1, 0), "D5 4A 0C 01 00"),
        (protocol.set_one(Key.TRIGGER_MODE, 1, 0), "D5 4A 80 01 00"),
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
    raw(protocol.amplitude(1, 5)[:4])
    raw(ABORT)
    assert device.values[Key.VOLTAGE_1, 1] == 0x50D5
    raw(b"\xd5\x4a", 0.6)
    raw(protocol.trigger([1]))
    assert device.halted and not device.pulses


def test_a_pulse_is_unbalanced_by_half_an_amplitude_by_traffic_and_by_an_abort(device, raw):
    raw(protocol.quiet_program(OUTPUTS) + protocol.amplitude(1, 100)[:6] + protocol.trigger([1]))
    raw(protocol.amplitude(1, 100) + protocol.trigger([1]))
    for intruder in (protocol.set_one(Key.REST, 1, protocol.ZERO), ABORT):
        raw(protocol.trigger([1]), 0.0003)
        raw(intruder)
    assert [pulse.net_charge_nc == 0 for pulse in device.pulses] == [False, True, False, False]


def test_a_trigger_during_a_train_fires_even_after_an_abort(device, raw):
    raw(protocol.quiet_program(OUTPUTS) + protocol.amplitude(1, 100) + protocol.trigger([1]), 0.0002)
    raw(protocol.trigger([1]) + ABORT)
    assert len(device.pulses) == 2


def test_the_driver_gives_one_balanced_pulse_for_each_call_however_fast_they_come(device):
    with PulsePal(device.port, OUTPUTS, device.clock) as driver:
        assert device.safe
        for steps in ([3277, 0], [3277, 0], [1, 32767], [0, 0]):
            assert driver.send(steps, device.clock.now() + 0.008)
        driver.send([9, 0], device.clock.now() + 0.008)
    assert [(p.output, round(p.first_ua), p.first_us) for p in device.pulses] == [(1, -100, 250)] * 2 + [
        (1, 0, 250),
        (3, -1000, 500),
        (1, 0, 250),
    ]
    assert all(pulse.net_charge_nc == 0 for pulse in device.pulses) and device.safe


def test_no_trigger_follows_amplitudes_that_were_not_confirmed(device):
    with PulsePal(device.port, OUTPUTS, device.clock) as driver:
        device.silent = True
        with pytest.raises(DeviceError, match="stopped answering"):
            while not driver.send([100, 100], device.clock.now() + 0.008):
                pass
    assert not device.pulses and device.safe and device.clock.now() < 0.4


def test_model_1_a_busy_port_and_a_missing_port_are_refused(device):
    with PulsePalEmulator(device.clock, firmware=5) as old, pytest.raises(DeviceError, match="Pulse Pal 1"):
        PulsePal(old.port, OUTPUTS, device.clock).__enter__()
    with PulsePal(device.port, OUTPUTS, device.clock), pytest.raises(DeviceError, match="another program holds it"):
        PulsePal(device.port, OUTPUTS, device.clock).open()
    with pytest.raises(DeviceError, match="does not exist"):
        PulsePal("/nonexistent/port", OUTPUTS, device.clock).open()


def test_a_write_that_the_peer_never_takes_times_out():
    master, slave = os.openpty()
    link = Link(os.ttyname(slave), "stimulator", VirtualClock())
    with pytest.raises(DeviceError, match="takes no more data"):
        link.write(bytes(2**20))
    link.close()
    os.close(master)
    os.close(slave)
