"""The guard, its trigger and the watch on fit, with devices that only note what they are asked."""

from unittest import mock
from unittest.mock import call

import pytest

from firmware_bridge.errors import DeviceError
from rtgait.control.guard import StimulatorGuard
from rtgait.control.trigger import Trigger
from rtgait.decoding.fit.check import Cause, Fit, Verdict
from rtgait.frames import BUDGET_S
from rtgait.messages.fault import Refused
from rtgait.messages.pulses import Pulse
from rtgait.signals.fit_watch import FitWatch
from rtgait.sources.source import Frame

FRAME = Frame(0, None, ready_s=2.0)
OPEN, SHUT = call.stimulator.open(), call.stimulator.close()


class Devices:
    def __init__(self, interlock):
        self.all = mock.Mock()
        self.stimulator, self.interlock = self.all.stimulator, self.all.interlock
        self.stimulator.__enter__ = lambda _: self.stimulator.open()
        self.trigger = Trigger(self.stimulator)
        self.trigger.idle, self.stimulator.play.return_value = self.all.idle, [2.001]
        self.guard = StimulatorGuard(self.trigger, self.interlock if interlock else None)

    def asked(self, *actions):
        self.all.reset_mock()
        for action in actions:
            action()
        return self.all.mock_calls


def test_a_stimulator_is_fired_only_while_it_is_connected_and_in_service():
    rig = Devices(interlock=False)
    guard = rig.guard

    def is_fired():
        rig.all.reset_mock()
        fired = guard.play([Pulse(0, 0.0, 5, 200, 100)], FRAME) == [2.001]
        assert rig.all.mock_calls == [
            call.stimulator.play([(0, 5, 200, 100, 2.0, 2.0 + BUDGET_S)]) if fired else call.idle(FRAME)
        ]
        assert guard.in_service == bool(fired)
        return fired

    assert not is_fired() and rig.asked(guard.put_in_service, guard.close) == [] and not is_fired()
    guard.put_in_service()
    assert not is_fired() and rig.asked(guard.connect, guard.shut) == [OPEN] and not is_fired()
    guard.put_in_service()
    assert is_fired() and guard.heartbeat(True) and guard.interlock_state is None
    assert (guard.frames_ahead, guard.measured_ua()) == (1, ())
    assert rig.asked(guard.shut, guard.close, guard.put_in_service) == [SHUT] and not is_fired()


def test_the_relay_opens_before_the_stimulator_is_shut_and_is_reset_before_it_is_opened():
    rig = Devices(interlock=True)
    guard = rig.guard
    assert rig.asked(guard.connect, guard.put_in_service) == [call.interlock.open(), OPEN]
    rig.interlock.beat.side_effect = DeviceError("interlock_lost", "")
    assert rig.asked(guard.shut) == [call.interlock.beat(running=False), SHUT]
    assert rig.asked(guard.connect) == [call.interlock.reset(), OPEN]
    assert rig.asked(guard.close, guard.connect) == [call.interlock.close(), SHUT, call.interlock.open(), OPEN]


@pytest.mark.parametrize(
    ("closed", "paused", "state"),
    [(True, False, "relay closed"), (False, False, "relay open"), (False, True, "paused")],
)
def test_heartbeats_go_to_the_interlock_only_in_service(closed, paused, state):
    rig = Devices(interlock=True)
    rig.interlock.closed, rig.interlock.paused = closed, paused
    assert not rig.guard.heartbeat(True) and not rig.all.mock_calls and "stopped" in rig.guard.interlock_state
    rig.guard.connect()
    rig.guard.put_in_service()
    assert rig.guard.heartbeat(True) == closed and rig.interlock.mock_calls[-1] == call.beat(True)
    assert rig.guard.interlock_state.startswith(state)


@pytest.mark.parametrize("interlock", [True, False])
def test_the_interlocks_alarm_shows_only_in_service(interlock):
    rig = Devices(interlock)
    assert rig.guard.alarm is None
    rig.guard.connect()
    rig.guard.put_in_service()
    assert rig.guard.alarm is (rig.interlock.alarm if interlock else None)


UNFIT = Verdict(Fit.UNFIT, tuple(Cause(name, "gain", name) for name in "abcde"))


@pytest.mark.parametrize("faults", [True, False])
def test_an_unfit_signal_is_an_alarm_stops_arming_and_is_a_fault_unless_forced(faults):
    check = mock.Mock(verdict=Verdict(Fit.FITS, order_checked=True))
    watch = FitWatch(check, faults)
    watch.warm()
    assert watch.check("samples", "hidden") is watch.alarm is None
    assert check.mock_calls == [call.warm(), call.update("samples", "hidden")]
    assert watch.status() == {"state": "fits", "causes": [], "order_checked": True, "legs_checked": False}
    check.verdict, fault = UNFIT, ("signal_unfit", "a. b. c. d")
    assert watch.alarm == fault and watch.check(0, 0) == (fault if faults else None)
    assert watch.status()["causes"] == list("abcde")
    with pytest.raises(Refused, match="arm with --force"):
        watch.before_arming(force=False)
    watch.before_arming(force=True)
    assert watch.check(0, 0) is None and watch.alarm == fault
    check.verdict = Verdict(Fit.FITS)
    watch.before_arming(force=False)
    check.verdict = UNFIT
    assert watch.check(0, 0) == (fault if faults else None)
