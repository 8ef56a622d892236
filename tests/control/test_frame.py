"""One frame of the loop, on the real output path, with the decisions in the test's hands."""

import numpy as np
import pytest

from firmware_bridge.errors import DeviceError
from rtgait.messages.fault import Fault
from rtgait.messages.pulses import Fate
from tests.bench_rig import PERONEAL, STANCE, SWING, TIBIAL, BenchRig, settings, stored_model
from tests.support import model

WHY = Fault("signal_flat", "why")
TRAINS = {"limits": {"max_pulse_hz": 100}, "blanking": {"blank_ms": 3}}


def told(rig):
    return [(event["command"], event["frame"]) for event in rig.events]


def armed(bench, *arguments, **tables):
    rig = bench(*arguments, **tables)
    rig.ask("arm")
    return rig


def test_the_record_has_every_pulse_as_asked_as_allowed_and_as_sent(bench):
    rig = armed(bench, "pulsepal", {"pulse_hz": 100, "ramp_up_ms": 0}, **TRAINS)
    rig.frames(1, late_s=0.001)
    rig.frames(1, late_s=0.009)
    sent, withheld = ([pulse for pulse in record.pulses if pulse.channel == 1] for record in rig.records)
    assert [(each.asked_ua, each.allowed_ua) for each in sent] == [
        pytest.approx(each, abs=0.1) for each in ((150, 30), (150, 150))
    ]
    assert [(each.allowed_us, each.in_burst, each.fate) for each in sent] == [
        (250, False, Fate.SENT),
        (250, True, Fate.SENT),
    ]
    assert [each.after_s for each in sent] == pytest.approx([0.0025, 0.0125], abs=3e-4)
    assert {each.fate for each in withheld} == {Fate.WITHHELD} and rig.records[1].sent_ua == (0, 0)
    assert rig.records[0].sent_ua == rig.records[0].offered_ua == pytest.approx((40, 150), abs=0.1)
    assert (rig.status["pulses"], rig.status["withheld_pulses"]) == (4, 4)


@pytest.mark.parametrize("channel", [{}, {"pulse_hz": 35}])
def test_the_latency_ends_when_the_command_is_written_and_holds_no_wait_for_a_timed_pulse(bench, channel):
    rig = armed(bench, "rehamove3", channel)
    rig.frames(9, late_s=0.001)
    assert [each.latency_s for each in rig.records] == pytest.approx([0.001] * 9, abs=0.0012)


def test_blocks_follow_each_other_a_sham_is_noted_and_the_last_one_disarms_for_good(bench):
    rig = bench(block=[{"name": "sham", "kind": "sham", "seconds": 1}, {"name": "real", "strides": 2}])
    rig.frames(1)
    rig.ask("arm")
    rig.frames(1)
    record = rig.records[-1]
    assert (record.sent_ua, record.offered_ua, record.block) == ((0, 0), (0, 0), 0) and not rig.currents(TIBIAL)
    assert record.sham_ua == pytest.approx((40, 30), abs=0.1) and {each.fate for each in record.pulses} == {Fate.SHAM}
    rig.ask("disarm")
    rig.frames(1)
    assert rig.records[-1].block == -1 and rig.ask("arm")["ok"]
    rig.frames(60, SWING)
    rig.walk(2, 20, 10)
    assert told(rig)[-3:] == [("block", 62), ("block", 93), ("disarm", 93)] and rig.gate.state == "disarmed"
    assert "every block has run" in rig.ask("arm")["error"] and rig.status["withheld_pulses"] == 0


def test_a_block_does_not_run_on_while_the_relay_is_open(bench):
    rig = armed(bench, block=[{"name": "only", "seconds": 1}])
    rig.frames(30)
    rig.rig.guard.heartbeat, heartbeat = lambda running: False, rig.rig.guard.heartbeat
    rig.frames(200, SWING)
    rig.rig.guard.heartbeat = heartbeat
    rig.frames(99)
    assert len(rig.currents(PERONEAL)) == 60 and rig.status["blocks"]["finished"]


@pytest.mark.parametrize(("force", "held_frames"), [(False, 60), (True, 0)])
def test_the_output_waits_a_second_at_most_for_the_first_checks_and_demands_no_step(force, held_frames):
    with BenchRig(settings(block=[{"name": "only", "seconds": 1}]), models=model("emg-gait")) as rig:
        rig.ask("arm", force=force)
        rig.frames(30)
        rig.ask("arm")
        rig.frames(100)
        assert [record.number for record in rig.records if any(record.sent_ua)] == list(
            range(held_frames, held_frames + 60)
        )


def test_the_wait_for_the_checks_holds_no_test_burst():
    with BenchRig(settings(), models=model("emg-gait")) as rig:
        assert rig.ask("arm")["ok"] and rig.gate.held and rig.ask("disarm")["ok"]
        assert rig.ask("test", channel="tibial", current_ua=50, seconds=0.25)["ok"]


def fail_once(owner, name, fault):
    works = getattr(owner, name)

    def fails(*arguments):
        setattr(owner, name, works)
        raise DeviceError(*fault)

    setattr(owner, name, fails)


@pytest.mark.parametrize(
    ("spoil", "fault", "first_frame", "pulses"),
    [
        (lambda rig: None, WHY, 0, 0),
        (lambda rig: fail_once(rig.rig.guard, "play", WHY), None, 1, 0),
        (lambda rig: setattr(rig.loop.parts.tracks[0].pipeline, "review", lambda armed: WHY), None, 1, 2),
        (lambda rig: fail_once(rig.rig.guard, "heartbeat", WHY), None, 1, 2),
    ],
)
def test_each_kind_of_trouble_is_one_fault_from_the_first_frame_it_bears_on(bench, spoil, fault, first_frame, pulses):
    rig = armed(bench)
    spoil(rig)
    rig.frames(3, fault=fault)
    rig.state.trip(Fault("later", ""))
    assert (rig.gate.fault, rig.status["pulses"], rig.status["stimulator_in_service"]) == (WHY, pulses, False)
    assert [each for each in told(rig) if each[0] == "fault"] == [("fault", first_frame)]


def test_a_fault_of_the_gate_is_told_once_and_shuts_the_stimulator(bench):
    rig = armed(bench)
    rig.frames(2, late_s=0.3)
    assert told(rig) == [("arm", 0), ("fault", 0)] and rig.fault == "behind" and rig.device.safe


def test_a_failure_of_the_card_that_is_also_the_source_ends_the_run(bench):
    rig = armed(bench)
    fail_once(rig.rig.guard, "play", ("source_lost", ""))
    with pytest.raises(DeviceError):
        rig.frames(1)


@pytest.mark.parametrize(("pulse_hz", "beats"), [(60, [0, 1, 1, 1, 0, 0]), (40, [0, 1, 1, 0, 0, 0])])
def test_the_relay_is_kept_closed_through_a_bursts_last_pulse(bench, pulse_hz, beats):
    rig, running = bench(), []
    rig.rig.guard.heartbeat = lambda wanted: running.append(wanted) or True
    rig.frames(1)
    rig.send("test", channel="tibial", current_ua=20, seconds=0.05, pulse_hz=pulse_hz)
    rig.frames(5)
    assert running == beats


@pytest.mark.parametrize(
    ("gait", "alarm"),
    [
        ([(STANCE, 400)], False),
        ([(STANCE, 50), (SWING, 25)] * 4 + [(STANCE, 400), (SWING, 25), (STANCE, 50)], False),
        ([(STANCE, 150), (SWING, 40)] * 3, True),
        ([(STANCE, 80), (SWING, 25)] * 4 + [(STANCE, 140), (SWING, 25), (STANCE, 9)], True),
        ([(STANCE, 9), (SWING, 130)], True),
    ],
    ids=["standing", "a stop", "a slow walker", "one slow step", "stuck in swing"],
)
def test_a_forced_rest_is_an_alarm_during_walking_and_not_while_the_subject_stands(bench, gait, alarm):
    rig = armed(bench)
    for code, frames in gait:
        rig.frames(frames, code)
    assert any(pulse.fate == Fate.REFUSED for record in rig.records for pulse in record.pulses)
    assert rig.alarms == ({"forced_rest"} if alarm else set()) and not rig.fault


def two_legs(**tables):
    values = settings(**tables) | {"model": None, "decoders": {name: {"model": name} for name in ("left", "right")}}
    values["channel"] = [
        each | {"decoder": name, "active_in": ["swing"]} for each, name in zip(values["channel"], ("left", "right"))
    ]
    return values


def test_each_channel_follows_its_own_decoder_and_each_leg_has_its_own_strides():
    with BenchRig(two_legs(), models={"left": stored_model(), "right": stored_model()}) as rig:
        rig.ask("arm")
        for left, right in [(STANCE, STANCE), (SWING, STANCE), (STANCE, STANCE)] * 2 + [(STANCE, SWING)]:
            rig.frames(10, {"left": left, "right": right})
        assert [(each["name"], each["strides"], each["phase"]) for each in rig.status["decoders"]] == [
            ("left", 2, "stance"),
            ("right", 0, "swing"),
        ]
        assert np.flatnonzero(np.array(rig.currents(PERONEAL)) > 199)[[0, -1]].tolist() == [12, 49]
        assert np.flatnonzero(np.array(rig.currents(TIBIAL)) > 149)[0] == 62
        assert all("not checked" in each["second_opinion"] for each in rig.status["decoders"])


def test_a_decoder_that_drives_nothing_fails_with_an_alarm_until_a_block_needs_it():
    blocks = [
        {"name": "left only", "seconds": 1, "channels": {"tibial": {"decoder": "left"}}},
        {"name": "both", "seconds": 1},
    ]
    with BenchRig(two_legs(block=blocks), models={"left": stored_model(), "right": stored_model()}) as rig:
        rig.ask("arm")
        rig.frames(1)
        rig.frames(59, fault={"right": WHY})
        assert rig.gate.armed and rig.status["alarm"] == "decoder 'right': why"
        rig.frames(1, fault={"right": WHY})
        assert rig.gate.fault == ("signal_flat", "decoder 'right': why") and len(rig.currents(TIBIAL)) == 60


def test_a_decoder_and_its_backup_both_show_that_they_agree():
    values = settings() | {
        "model": None,
        "decoders": {"left": {"model": "-", "backup": "foot"}, "foot": {"model": "-"}},
    }
    with BenchRig(values, models={"left": stored_model(), "foot": stored_model()}) as rig:
        assert [each["second_opinion"] for each in rig.status["decoders"]] == ["too few steps yet"] * 2
        rig.walk(4, 9, 6)
        assert [each["second_opinion"] for each in rig.status["decoders"]] == ["agrees"] * 2
