"""What the stimulator drivers share."""

import math

import pytest

from firmware_bridge.capabilities import Output
from firmware_bridge.clock import VirtualClock
from firmware_bridge.pulsepal.driver import PulsePal
from firmware_bridge.pulsepal.emulator import PulsePalEmulator
from firmware_bridge.sciencemode.driver import ScienceMode
from firmware_bridge.sciencemode.emulator import ScienceModeEmulator
from firmware_bridge.stimjim.driver import Stimjim
from firmware_bridge.stimjim.emulator import StimjimEmulator
from firmware_bridge.stimulator import DeliveredPulse, Stimulator
from tests.firmware_bridge.asking import give, pulses_of

KINDS = [(PulsePal, PulsePalEmulator), (ScienceMode, ScienceModeEmulator), (Stimjim, StimjimEmulator)]


def test_a_pulses_length_current_and_net_charge():
    pulse = DeliveredPulse(0.0, 1, -300, 100, 250, 100, 150)
    assert (pulse.current_ua, pulse.net_charge_nc, pulse.seconds) == (300, -60, pytest.approx(500e-6))
    assert Output(1, 250, 100).seconds == pytest.approx(600e-6)


def test_no_device_accepts_every_pulse_and_an_unfinished_driver_is_named():
    class Unfinished(Stimulator):
        pass

    assert Stimulator().play(pulses_of([Output(1, 250)], [9], due_s=2.0)) == [2.0]
    with pytest.raises(NotImplementedError, match="Unfinished has no way"):
        Unfinished().switch_off()


@pytest.mark.parametrize(("driver_class", "emulator_class"), KINDS)
def test_a_late_reply_to_an_earlier_host_does_not_spoil_opening(driver_class, emulator_class):
    late = [b"Set channel 1 to mode 3\r\n"]

    def reply_late(now):
        if late and now >= 0.005:
            device.reply(late.pop())
        return 0.005 if late else math.inf

    with emulator_class(VirtualClock()) as device:
        device.stall(0.1)
        device.clock.devices.append(reply_late)
        with driver_class(device.port, [Output(1, 250)], device.clock) as driver:
            assert give(driver, [9], math.inf)


@pytest.mark.parametrize(("driver_class", "emulator_class"), KINDS)
def test_the_port_has_the_makers_rate_and_is_closed_with_the_driver(driver_class, emulator_class):
    with emulator_class(VirtualClock()) as device, driver_class(device.port, [], device.clock) as driver:
        port = (driver.link if driver_class is ScienceMode else driver._link).serial
        assert port.baudrate == (3_000_000 if driver_class is ScienceMode else 115_200)
    assert not port.is_open
