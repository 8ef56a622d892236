"""Ramps, blocks, bursts and the commands of the output stage, in steps of the device."""

import json
from dataclasses import replace

import pytest

from rtgait.errors import InputError
from rtgait.messages.fault import Refused
from rtgait.policy import output_stage
from rtgait.policy.bursts import probing_burst, steady_burst
from rtgait.policy.ramp import Ramp
from tests.policy.stage import CALF, REJECTED, SHIN, STANCE, SWING, stage_of


class Player:
    def __init__(self, armed=True, **tables):
        self.stage, self.frame = stage_of(**tables), 0
        if armed:
            self.do("arm")

    def do(self, command, **arguments):
        self.stage.command({"command": command, **arguments}, self.frame / 60)

    def play(self, code, count, late_s=0.0):
        """What the first output is sent. `sham` gets what it would have been sent."""
        sent, self.sham = [], []
        for _ in range(count):
            steps, in_time = self.stage.offer(self.frame, code, late_s, self.frame / 60)
            sent.append(steps[0] * in_time)
            self.sham.append(self.stage.sham_steps[0])
            self.stage.commit(self.frame, [each * in_time for each in steps], self.frame / 60)
            self.frame += 1
        return sent


def test_a_ramp_takes_its_slots_up_and_down_and_turns_round_where_it_is():
    [drive], ramp = stage_of().drives, Ramp()
    steps = [ramp.step(drive, on == "1") for on in "0111100100000001"]
    assert steps == [10, 20, 30, 40, 40, 35, 30, 40, 35, 30, 25, 20, 15, 10, 10, 20]
    ramp.drop()
    assert ramp.step(drive, True) == 20


@pytest.mark.parametrize(("cap", "top"), [(5, 10), (25, 25), (99, 40)])
def test_a_blocks_maximum_lies_between_the_channels_threshold_and_maximum(cap, top):
    [drive], ramp = stage_of().drives, Ramp()
    assert [ramp.step(drive, True, cap) for _ in range(3)][-1] == top


@pytest.mark.parametrize(
    "interruption",
    [
        lambda player: player.play(REJECTED, 1),
        lambda player: player.do("disarm") or (player.play(SWING, 1), player.do("arm"))[0],
        lambda player: player.do("relay", closed=False) or (player.play(SWING, 1), player.do("relay", closed=True))[0],
    ],
)
def test_a_slot_without_a_decision_or_permission_gives_nothing_and_drops_the_ramp(interruption):
    player = Player()
    assert player.play(STANCE, 5) == [10, 20, 30, 40, 40]
    assert interruption(player) == [0] and player.play(SWING, 2) == [10, 10]


def test_a_resting_output_has_nothing_to_ramp_down_from():
    player = Player(limits={"max_on_s": 0.1, "min_rest_s": 0.25})
    assert player.play(STANCE, 30) == [10, 20, 30, 40, 40, 40] + [0] * 24
    assert player.play(SWING, 4) == [0, 0, 10, 10]
    player = Player(channels=[CALF | {"ramp_up_ms": 0}], limits={"max_on_s": 0.1, "min_rest_s": 0.25})
    assert player.play(STANCE, 30)[-1] == 0 and player.play(SWING, 4) == [0, 0, 10, 10]


def test_at_20_hz_every_third_frame_has_a_pulse_and_every_frame_can_fall_behind():
    player = Player(pulse_hz=20, limits={"max_on_s": 0.15})
    assert player.play(STANCE, 10) == [10, 0, 0, 40, 0, 0, 40, 0, 0, 0]
    assert player.stage.offer(10, STANCE, 0.25, 0.0) == ((0,), True) and player.stage.gate.fault.name == "behind"


def test_a_fault_is_latched_until_a_reset():
    player = Player()
    player.do("fault", name="signal_flat", message="why")
    assert player.stage.gate.fault == ("signal_flat", "why")
    player.do("reset")
    assert player.stage.gate.state == "disarmed"


def test_the_timetable_is_given_the_model_and_the_whole_decision(monkeypatch):
    heard = []

    class Timetable:
        def __init__(self, channels, classes, model):
            heard.append(model)

        def update(self, moment):
            return heard.append(moment) or [True]

    monkeypatch.setattr(output_stage, "Timetable", Timetable)
    stage_of(model="model").offer(0, SWING, 0.0, 0.0, 0.25, 0.5)
    assert heard == ["model", (SWING, 0.25, 0.5)]


def test_steps_as_currents_and_as_shares_of_the_files_maximum():
    stage = stage_of([CALF, SHIN])
    stage.command({"command": "set", "channel": "shin", "maximum_ua": 60}, 0.0)
    assert stage.currents_ua([10, 30]) == (20, 60) and stage.levels([10, 30]) == [0.25, 0.75]
    assert [each.maximum for each in stage.drives] == [40, 30] and stage.gate.ceilings[1].slope == 7


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"channel": "calve", "maximum_ua": 60}, "no channel 'calve'; did you mean 'calf'"),
        ({"channel": "calf", "maximum_ua": None}, "nothing to set"),
        ({"channel": "calf", "maximum_ua": "60"}, "^set: "),
        ({"channel": "calf", "threshold_ua": 22}, "max_threshold_ua"),
    ],
)
def test_a_bad_setting_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        Player().do("set", **values)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"channels": [CALF, SHIN | {"name": "calf"}]}, "the same name"),
        ({"channels": [CALF, SHIN | {"output": 1}]}, "the same output"),
        ({"limits": None}, r"\[limits\] is missing"),
        ({"blocks": [{"kind": "open-loop", "phase_s": {"stance": 1, "hop": 1}}]}, "^block 'trial': .*hop"),
    ],
)
def test_a_bad_configuration_is_refused(tables, cause):
    with pytest.raises(InputError, match=cause):
        stage_of(**tables)
    assert stage_of([], None).drives == []


def test_a_new_stage_goes_on_from_all_that_the_old_one_knew():
    player, stage = Player(), stage_of()
    assert json.loads(json.dumps(player.stage.saved(), allow_nan=False))["last_pulse_s"] < -60
    player.do("set", channel="calf", threshold_ua=10, maximum_ua=60)
    player.play(STANCE, 7)
    player.do("relay", closed=False)
    stage.restore(json.loads(json.dumps(player.stage.saved())))
    assert (stage.drives, stage.gate.on_times) == (player.stage.drives, player.stage.gate.on_times)
    assert stage.gate.held and stage.gate.last_pulse_s == 0.1


def test_a_block_starts_from_the_threshold_and_has_its_own_maximum():
    player = Player(blocks=[{"maximum_ua": {"calf": 50}}])
    assert (player.stage.block, player.stage.sham_steps) == (-1, (0,)) and player.play(STANCE, 4)[-1] == 40
    player.do("block", index=0)
    assert player.stage.block == 0 and player.play(STANCE, 4) == [15, 20, 25, 25] and not any(player.sham)


def test_an_open_loop_block_follows_its_cadence_while_armed_whatever_is_decided():
    player = Player(armed=False, blocks=[{"kind": "open-loop", "phase_s": {"stance": 0.05, "swing": 0.05}}])
    player.do("block", index=0)
    assert player.play(REJECTED, 2) == [0, 0]
    player.do("arm")
    assert player.play(REJECTED, 7) == [10, 20, 30, 35, 30, 25, 35]


def test_a_sham_delivers_nothing_and_notes_what_the_same_rules_would_have_given():
    player = Player(pulse_hz=20, limits={"max_on_s": 0.2}, blocks=[{"kind": "sham"}])
    player.do("block", index=0)
    player.do("set", channel="calf", threshold_ua=10)
    assert not any(player.play(STANCE, 9)) and player.sham == [5, 0, 0, 40, 0, 0, 40, 0, 0]
    assert not any(player.play(STANCE, 3, late_s=0.01)) and player.sham == [0, 0, 0]
    assert not any(player.play(STANCE, 3)) and player.sham == [0, 0, 0]


@pytest.mark.parametrize("stop", [{"command": "disarm"}, {"command": "relay", "closed": False}])
def test_a_sham_stops_with_the_real_gate(stop):
    player = Player(blocks=[{"kind": "sham"}])
    player.do("block", index=0)
    player.do(**stop)
    assert player.play(STANCE, 2) == player.sham == [0, 0]


def test_a_burst_of_either_kind_goes_to_its_channel_and_needs_a_rest_before_it():
    player = Player(armed=False, channels=[SHIN, CALF])
    player.do("test", channel="shin", current_ua=60, seconds=4 / 60)
    assert player.play(SWING, 6) == [10, 20, 30, 30, 0, 0]
    with pytest.raises(Refused, match="a second since"):
        player.do("measure", channel="shin", current_ua=20)
    player.play(SWING, 60)
    player.do("measure", channel="shin", current_ua=20)
    assert player.play(SWING, 8) == [10, 0, 0, 0, 0, 0, 10, 0]


def burst(plan, current_ua, seconds=None, pulse_hz=60, channel=(), **limits):
    [drive] = stage_of([CALF | dict(channel)], limits, pulse_hz).drives
    return plan({"current_ua": current_ua, "seconds": seconds}, 3, drive, 2.0, pulse_hz)


@pytest.mark.parametrize(
    ("current_ua", "seconds", "steps", "slope"),
    [
        (2, 0.001, [1], 10),
        (20, 1, [10] * 60, 10),
        (202, 0.07, [101] * 4, 31),
        (9_999_999, 0.05, [4_999_999] * 3, 1_666_663),
    ],
)
def test_a_steady_burst_climbs_in_the_ramps_time(current_ua, seconds, steps, slope):
    assert burst(steady_burst, current_ua, seconds) == (3, steps, slope)  # Limits are for the gate to apply.


@pytest.mark.parametrize(
    ("current_ua", "seconds", "cause"),
    [
        *((current_ua, 1, "positive") for current_ua in (0, 1e7, True, "20", None)),
        (0.5, 1, "under the stimulator's step"),
        *((20, seconds, "1 s at most") for seconds in (0, 1.01, True, None)),
        (80, 0.5, "takes 0.67 s to reach 80 uA, longer than the burst; give --seconds 0.67 or more"),
        (120, 0.5, "give --seconds 1 or more"),
        (122, 1, "takes 1.02 s .* shorten ramp_up_ms"),
    ],
)
def test_a_steady_burst_that_cannot_be_given_says_why(current_ua, seconds, cause):
    with pytest.raises(InputError, match=cause):
        burst(steady_burst, current_ua, seconds, channel={"ramp_up_ms": 500}, max_rise_ua=2)


@pytest.mark.parametrize(
    ("pulse_hz", "limits", "pulses"),
    [
        (60, {}, [0, 1, 7, 14, 23, 29, 37, 43, 50, 59]),
        (20, {}, [0, 1, 3, 6, 9, 11, 14, 16, 19]),
        (60, {"max_on_s": 0.25}, [0, 1, 7, 14]),
        (60, {"max_duty_percent": 2.5}, [0, 1, 7, 14]),
    ],
)
def test_a_probing_burst_climbs_and_then_gives_uneven_single_pulses_while_there_is_room(pulse_hz, limits, pulses):
    output, steps, slope = burst(probing_burst, 40, pulse_hz=pulse_hz, **limits)
    assert (output, slope, set(steps)) == (3, 600 // pulse_hz, {0, 20})
    assert [slot for slot, each in enumerate(steps) if each] == pulses


def test_a_probing_burst_needs_room_for_two_single_pulses():
    with pytest.raises(InputError, match=r"takes 0\.04 s .* shorten ramp_up_ms"):
        burst(probing_burst, 40, max_on_s=14 / 60)


def test_a_climb_is_worked_out_for_a_minute_at_most_since_the_loop_waits_for_it():
    [drive] = stage_of().drives
    drive = replace(drive, ceiling=drive.ceiling._replace(current=30_000, rise=1))
    with pytest.raises(InputError, match=r"takes 60\.02 s"):
        steady_burst({"current_ua": 60_000, "seconds": 1}, 0, drive, 2.0, 60)
