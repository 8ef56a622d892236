"""What the stimulator drivers share."""

import math
from dataclasses import replace

import pytest

from firmware_bridge.capabilities import Capabilities, Output, Train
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
    assert Output(1, 250, 100).seconds == pulses_of([Output(1, 250, 100)], [9])[0].seconds == pytest.approx(600e-6)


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


TOGETHER = Capabilities(2, 1.0, 100, 1, (20, 2000), rest_s=0.001, least_gap_us=20)
IN_TURN = replace(TOGETHER, rest_s=0.006, in_turn=True, otherwise="use another")
LONG, SHORT = Output(1, 2000, 1000), Output(2, 500, 0)


def test_outputs_that_fire_in_turn_take_the_sum_of_their_pulses_and_others_the_longest():
    assert (IN_TURN.pulses_s([LONG, SHORT]), TOGETHER.pulses_s([LONG, SHORT])) == pytest.approx((0.006, 0.005))
    assert TOGETHER.pulses_s([]) == 0


@pytest.mark.parametrize(
    ("capabilities", "train", "reason"),
    [
        (TOGETHER, Train(LONG, 100, False, 3, 0.006), None),
        (TOGETHER, Train(LONG, 100, False, 1, 0.001), None),
        (TOGETHER, Train(Output(1, 100, 20), 60, True), None),
        (IN_TURN, Train(LONG, 1 / 0.012, False), None),
        (replace(IN_TURN, rest_s=0.02), Train(LONG, 60, True), None),
        (
            TOGETHER,
            Train(Output(1, 100, 1), 60, True),
            "the stimulator cannot time the gap of 1 us on output 1; set gap_us to 0, or to 20 or more",
        ),
        (
            TOGETHER,
            Train(LONG, 40, False, 2, 0.0059),
            "output 1 asks for pulses 5.9 ms apart, and at these widths the stimulator needs 6 ms; "
            "raise opening_gap_ms to 6 or set opening_pulses = 1, or use narrower pulses",
        ),
        (
            IN_TURN,
            Train(LONG, 84, False),
            "output 1 asks for pulses 11.9 ms apart, and at these widths the stimulator needs 12 ms, since its 2 "
            "outputs fire one after another; lower pulse_hz to 83, or use another",
        ),
    ],
)
def test_what_a_device_cannot_give_is_named_with_what_to_change(capabilities, train, reason):
    assert capabilities.cannot_give([Train(SHORT, 10, False), train]) == reason
