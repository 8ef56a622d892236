"""One frame of the loop, with the real output stage between a pipeline and a guard that the test plays."""

from unittest import mock

import numpy as np
import pytest

from firmware_bridge.clock import VirtualClock
from firmware_bridge.errors import DeviceError
from rtgait.control.loop import Loop
from rtgait.control.pipeline import Decided
from rtgait.messages.fault import Fault, Refused
from rtgait.policy.blocks import BlockSequence, Experiment
from rtgait.sources.source import Frame
from tests.policy.stage import STANCE, SWING, stage_of

WHY = Fault("signal_flat", "why")


class Rig:
    """A frame is ready at each 60th of a second, and firing takes 2 ms."""

    def __init__(self, armed=True, ahead=1, **tables):
        self.clock, self.events, stage = VirtualClock(), [], stage_of(**tables)
        self.pipeline = mock.Mock(rate_hz=6000, alarms=[], decoder=None, **{"review.return_value": None})
        self.pipeline.link_s = 0.01
        self.pipeline.decide.return_value = Decided("blanked", STANCE, None)
        self.guard = mock.Mock(frames_ahead=ahead, sent_at_s=-1.0, **{"heartbeat.return_value": True})
        self.guard.fire.side_effect = lambda steps, frame: self.clock.sleep_until(self.clock.now() + 0.002) or True
        self.loop = Loop(self.pipeline, stage, BlockSequence(stage._blocks, Experiment()), self.guard, self.clock)
        self.gate = stage.gate
        if armed:
            self.loop.command({"command": "arm"})
        self.loop.on_event = self.events.append

    def step(self, count=1, late_s=0.001, **fields):
        for _ in range(count):
            self.frame = Frame(self.loop.frames, "samples", (self.loop.frames + 1) / 60, **fields)
            self.clock.sleep_until(self.frame.ready_s + late_s)
            record = self.loop.step(self.frame)
        return record

    def told(self):
        return [(event["command"], event["frame"]) for event in self.events]


def test_the_record_tells_all_that_happened_in_the_frame():
    rig, missing = Rig(blocks=[{}]), np.array([False])
    rig.step()
    rig.pipeline.decide.return_value = Decided("blanked", SWING, None, "cleaned", 0.25, 0.5)
    rig.pipeline.decoder = mock.Mock(outputs=np.array([0.1, 0.9]))
    with mock.patch.object(rig.loop.stage, "offer", wraps=rig.loop.stage.offer) as offer:
        record = rig.step(missing=missing, wait_s=0.004)
    expected = {"number": 1, "samples": "samples", "blanked": "blanked", "missing": missing, "code": SWING}
    expected |= {"outputs": (0.1, 0.9), "offered_ua": (30,), "sent_ua": (30,), "sham_ua": (), "block": 0}
    expected |= {"measured_ua": rig.guard.measured_ua(), "progress": 0.25, "cleaned": "cleaned", "before_due_s": 0.014}
    assert {key: getattr(record, key) for key in expected} == expected
    assert (record.clock_s, record.decided_s, record.latency_s) == pytest.approx((2 / 60 + 0.001, 0.001, 0.017))
    assert offer.call_args.args == (2, SWING, record.decided_s, record.clock_s, 0.25, 0.5)
    assert rig.pipeline.decide.call_args.args == (rig.frame,) and rig.guard.fire.call_args.args == ((15,), rig.frame)
    assert rig.pipeline.commanded.call_args == mock.call([(pytest.approx(2 / 60 + 0.003), 0, 0.375, False)])


@pytest.mark.parametrize(("ahead", "time_s"), [(1, 1 / 60 + 0.001), (2, 2 / 60)])
def test_a_pulse_is_placed_by_when_the_driver_wrote_it_or_by_the_cards_clock(ahead, time_s):
    rig = Rig(ahead=ahead)
    rig.guard.sent_at_s = 1 / 60 + 0.001
    record = rig.step()
    assert record.latency_s == pytest.approx(0.011) and rig.pipeline.place_of.call_args.args == pytest.approx((time_s,))
    assert record.outputs == ()


def test_a_frame_without_a_slot_commands_nothing():
    rig = Rig(pulse_hz=20)
    rig.step(6)
    assert sum(len(call.args[0]) for call in rig.pipeline.commanded.call_args_list) == 2


def test_blocks_follow_each_other_a_sham_is_noted_and_the_last_one_disarms_for_good():
    rig = Rig(armed=False, blocks=[{"kind": "sham"}])
    rig.step()
    rig.loop.command({"command": "arm"})
    record = rig.step()
    assert (record.sent_ua, record.sham_ua) == ((0,), (20,)) and rig.pipeline.commanded.call_args.args[0][0].sham
    rig.loop.command({"command": "disarm"})
    assert rig.step().block == -1
    rig.loop.command({"command": "arm"})
    rig.step(60)
    assert rig.told()[-2:] == [("block", 62), ("disarm", 62)] and rig.gate.state == "disarmed"
    with pytest.raises(Refused, match="every block has run"):
        rig.loop.command({"command": "arm"})


def test_the_blocks_count_strides_by_the_decisions():
    rig = Rig()
    rig.loop.blocks = mock.Mock(**{"advance.return_value": None})
    rig.step()
    assert rig.loop.blocks.advance.call_args.args == (STANCE, True)


def test_the_fit_is_asked_before_arming_unless_a_fault_is_the_better_reason():
    rig = Rig(armed=False)
    for request in ({}, {"force": True}):
        rig.loop.command({"command": "arm", **request})
    rig.loop.trip(WHY)
    with pytest.raises(Refused):
        rig.loop.command({"command": "arm"})
    assert rig.pipeline.fit.mock_calls == [mock.call.before_arming(False), mock.call.before_arming(True)]
    assert not rig.pipeline.forget_faults.called
    rig.clock.sleep_until(5.0)
    rig.loop.command({"command": "reset"})
    assert rig.pipeline.forget_faults.called and rig.events[-1] == {"command": "reset", "frame": 0, "clock_s": 5.0}
    assert rig.told()[-2] == ("fault", 0)


def fails(method, fault):
    method.side_effect = [DeviceError(*fault), False]


@pytest.mark.parametrize(
    ("spoil", "fields", "first_frame", "sent_ua"),
    [
        (lambda rig: None, {"trouble": DeviceError(*WHY)}, 0, 0),
        (lambda rig: setattr(rig.pipeline.decide, "return_value", Decided(None, STANCE, WHY)), {}, 0, 0),
        (lambda rig: fails(rig.guard.fire, WHY), {}, 1, 0),
        (lambda rig: setattr(rig.pipeline.review, "return_value", WHY), {}, 1, 20),
        (lambda rig: fails(rig.guard.heartbeat, WHY), {}, 1, 20),
    ],
)
def test_each_kind_of_trouble_is_one_fault_from_the_first_frame_it_bears_on(spoil, fields, first_frame, sent_ua):
    rig = Rig()
    spoil(rig)
    assert rig.step(**fields).sent_ua == (sent_ua,) and rig.gate.fault == WHY and rig.guard.shut.called
    rig.loop.trip(Fault("later", ""))
    assert [each for each in rig.told() if each[0] == "fault"] == [("fault", first_frame)]
    assert rig.guard.shut.call_count == 2 and rig.pipeline.review.call_args.args == (bool(sent_ua),)


def test_a_fault_of_the_gate_is_told_once_and_shuts_the_stimulator():
    rig = Rig()
    rig.step(2, late_s=0.3)
    assert rig.told() == [("fault", 0)] and rig.events[0]["name"] == "behind" and rig.guard.shut.call_count == 1


def test_a_card_goes_on_after_the_stimulator_fails_and_a_failure_of_the_card_ends_the_run():
    rig = Rig()
    fails(rig.guard.fire, ("stimulator_lost", ""))
    rig.step()
    assert rig.guard.fire.call_args.args == ((0,), rig.frame)
    fails(rig.guard.fire, ("source_lost", ""))
    with pytest.raises(DeviceError):
        rig.step()


def test_the_relay_is_kept_closed_through_a_bursts_last_pulse_and_its_changes_are_told():
    rig = Rig(armed=False)
    rig.step()
    rig.loop.command({"command": "test", "channel": "calf", "current_ua": 20, "seconds": 2 / 60})
    rig.step(late_s=0.01)
    rig.step(2)
    rig.loop.command({"command": "arm"})
    rig.step(late_s=0.01)
    assert [bool(each.args[0]) for each in rig.guard.heartbeat.mock_calls] == [False, True, True, False, True]
    rig.guard.heartbeat.side_effect = [False, False, True, DeviceError(*WHY)]
    rig.step(4)
    relay = [(event["closed"], event["frame"]) for event in rig.events if event["command"] == "relay"]
    assert relay == [(False, 6), (True, 8), (False, 9)]


@pytest.mark.parametrize(("lost", "sent_ua"), [(7, 20), (8, 0)])
def test_a_frame_that_is_half_lost_gets_no_pulse(lost, sent_ua):
    assert Rig().step(missing=np.arange(16) < lost).sent_ua == (sent_ua,)


def test_only_pulses_that_an_armed_gate_offered_count_as_withheld_and_a_disarm_forgets_them():
    rig = Rig(pulse_hz=20, limits={"max_on_s": 9})
    rig.pipeline.alarms = [WHY]
    rig.guard.fire.side_effect = lambda steps, frame: False
    rig.step(33)
    assert rig.loop.alarms == [WHY]
    rig.step(3)
    rig.loop.command({"command": "arm"})
    assert [alarm.name for alarm in rig.loop.alarms] == ["signal_flat", "pulses_withheld"]
    rig.loop.command({"command": "disarm"})
    rig.loop.command({"command": "test", "channel": "calf", "current_ua": 20, "seconds": 1})
    rig.step(60)
    assert rig.loop.alarms == [WHY]
    rig.loop.command({"command": "arm"})
    rig.step(90)
    assert rig.told()[-1] == ("fault", 186) and rig.gate.fault.name == "pulses_withheld"


def test_pulses_that_leave_are_not_counted_as_withheld():
    rig = Rig(pulse_hz=20)
    rig.step(40)
    assert rig.loop.alarms == []
