"""Ramps, blocks, bursts and commands, in counts of the device."""

import pytest

from rtgait.errors import InputError
from rtgait.messages.commands import Arm, Disarm, Mark, ProbingBurst, Reset, Set, SteadyBurst
from rtgait.messages.events import BlockBegan, Checking, LevelChosen, Relay, Takeover, Tripped
from rtgait.messages.fault import Refused
from tests.policy.player import CALF, REJECTED, SHIN, STANCE, SWING, Player

FIRST_BLOCK = BlockBegan(0, "trial")
TWO_LEGS = {"decoders": ("left", "right", "foot"), "backups": {"left": "foot"}}


def test_a_ramp_takes_its_pulses_up_and_down_and_turns_round_where_it_is():
    player = Player()
    counts = [player.play(STANCE if on == "1" else SWING, 1)[0] for on in "0111100100000001"]
    assert counts == [10, 20, 30, 40, 40, 35, 30, 40, 35, 30, 25, 20, 15, 10, 10, 20]


@pytest.mark.parametrize(
    ("stop", "go"), [(Disarm(), Arm()), (Relay(False), Relay(True)), (Checking(True), Checking(False))]
)
def test_a_frame_without_permission_gives_nothing_and_drops_the_ramp(stop, go):
    player = Player()
    assert player.play(STANCE, 5) == [10, 20, 30, 40, 40]
    player.do(stop)
    assert player.play(STANCE, 1) == [0]
    player.do(go)
    assert player.play(SWING, 2) == [10, 10]


def test_a_disarm_between_two_frames_drops_the_ramp_too():
    player = Player()
    player.play(STANCE, 5)
    player.do(Disarm())
    player.do(Arm())
    assert player.play(SWING, 2) == [10, 10]


def test_no_decision_gives_no_pulse_and_drops_the_ramp_only_if_a_pulse_was_due():
    player = Player(pulse_hz=30, channels=[CALF | {"ramp_up_ms": 100}])
    assert player.play(STANCE, 7) + player.play(REJECTED, 1) + player.play(STANCE, 2) == [
        10,
        0,
        20,
        0,
        30,
        0,
        40,
        0,
        40,
        0,
    ]
    assert player.play(REJECTED, 1) + player.play(STANCE, 2) == [0, 0, 20]


def test_a_resting_output_has_nothing_to_ramp_down_from():
    player = Player(limits={"max_on_s": 0.1, "min_rest_s": 0.25})
    assert player.play(STANCE, 30) == [10, 20, 30, 40, 40, 40] + [0] * 24
    assert player.play(SWING, 5) == [0, 0, 0, 10, 10]


def test_a_fault_is_latched_until_a_reset_and_a_note_changes_nothing():
    player = Player()
    player.do(Mark("a note"))
    assert player.gate.armed
    player.do(Tripped("signal_flat", "why"))
    assert player.gate.fault == ("signal_flat", "why")
    player.do(Reset())
    assert player.gate.state == "disarmed"


def test_a_setting_holds_from_the_next_pulse_and_on_its_own_channel():
    player = Player([SHIN, CALF])
    player.do(Set("shin", threshold_ua=10, maximum_ua=130))
    assert player.play(SWING, 5) == [5, 25, 45, 65, 65] and player.policy.settings[1].maximum_ua == 80


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (Set("calve", maximum_ua=60), "no channel 'calve'; did you mean 'calf'"),
        (Set("calf"), "nothing to set"),
        (Set("calf", maximum_ua=-1), "^set: "),
        (Set("calf", maximum_ua=402), "max_current_ua"),
        (Set("calf", threshold_ua=22), "max_threshold_ua"),
        (Set("calf", threshold_us=50), "threshold_us does not apply"),
        (Set("calf", pulse_hz=61), "max_pulse_hz"),
        (Set("calf", opening_pulses=2), "min_pulse_gap_ms"),
        (Set("calf", pulse_hz=55), "^block 'trial': channel 'calf': opening_gap_ms 20 is longer"),
        (Set("calf", pulse_hz=13), "the rig objects"),
    ],
)
def test_a_bad_setting_is_refused_and_changes_nothing(command, cause):
    doublets = {"channels": {"calf": {"opening_pulses": 2, "opening_gap_ms": 20}}}
    player = Player(
        blocks=[doublets], pulse_hz=30, objection=lambda trains: "the rig objects" * (trains[0].pulse_hz == 13)
    )
    with pytest.raises(InputError, match=cause):
        player.do(command)
    assert player.policy.settings == player.policy.protocol.channels


def in_block(**changes):
    return {"blocks": [{"channels": {"calf": changes}}]}


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"channels": [CALF, SHIN | {"name": "calf"}]}, "the same name"),
        ({"channels": [CALF, SHIN | {"output": 1}]}, "the same output"),
        ({"limits": None}, r"\[limits\] is missing"),
        ({"channels": [CALF | {"active_in": ["hop"]}]}, "^channel 'calf': active_in has 'hop'"),
        ({"channels": [CALF | {"decoder": "mian"}]}, "no decoder 'mian'; did you mean 'main'"),
        (TWO_LEGS, "decoder is missing; name the one"),
        ({"blocks": [{"kind": "open-loop", "phase_s": {"stance": 1, "hop": 1}}]}, "^block 'trial': .*hop"),
        (in_block(output=2), "cannot change output"),
        (in_block(pulse_hs=30), "^block 'trial': channel 'calf': unknown key 'pulse_hs'; did you mean 'pulse_hz'"),
        (in_block(maximum_ua=0, pulse_hs=30), "unknown key 'pulse_hs'"),
        (in_block(feedback=True), "feedback = True: it must be a table"),
        (in_block(feedback={"signal": "x", "rule": "x.py", "start_ua": 30}), "a file and its function"),
        ({"limits": {"min_pulse_gap_ms": 15.7}}, "at 60 Hz the pulses can come closer than min_pulse_gap_ms 15.7"),
        (in_block(maximum_ua=81), "^block 'trial': channel 'calf': .*at most its maximum_ua"),
        (in_block(maximum_ua=20), "over the channel's threshold_ua .*; give the channel the highest"),
        (in_block(phase_width_us=260), "more charge than the channel's maximum"),
        (in_block(pulse_hz=70), "^block 'trial': .*max_pulse_hz"),
        (in_block(active_in=["hop"]), "^block 'trial': channel 'calf': active_in has 'hop'"),
        ({"blocks": [{"maximum_ua": {"calf": 50}, "channels": {"calf": {"maximum_ua": 60}}}]}, "given twice"),
        ({"channels": [CALF | {"feedback": {"signal": "a", "target": 1, "start_ua": 81}}]}, "from 20 to maximum_ua 80"),
        ({"channels": [CALF | {"feedback": {"signal": "a", "target": 1, "start_ua": 19}}]}, "start_ua is 19"),
        ({"channels": [CALF | {"feedback": {"signal": "a", "target": 1, "start_hz": 20, "during": "hop"}}]}, "'hop'"),
        ({"channels": [CALF | {"feedback": {"signal": "a", "start_ua": 30}}]}, "a target or a rule"),
        ({"channels": [CALF | {"feedback": {"signal": "a", "target": 1}}]}, "one level to start from"),
    ],
)
def test_a_bad_configuration_is_refused_with_the_key_to_change(tables, cause):
    with pytest.raises(InputError, match=cause):
        Player(**tables)


@pytest.mark.parametrize("start_ua", [20, 80])
def test_feedback_may_start_at_either_end_of_its_range(start_ua):
    player = Player([CALF | {"feedback": {"signal": "a", "target": 1, "start_ua": start_ua}}])
    assert player.play(STANCE, 6)[-1] == start_ua / 2


def test_a_run_that_only_records_needs_no_limits():
    assert Player([], None).play(STANCE, 1) == [0]


@pytest.mark.parametrize("block", [{"maximum_ua": {"calf": 50}}, {"channels": {"calf": {"maximum_ua": 50}}}])
def test_a_block_starts_from_the_threshold_and_has_its_own_maximum(block):
    player = Player(blocks=[block])
    assert player.play(STANCE, 4)[-1] == 40
    player.do(FIRST_BLOCK)
    assert player.play(STANCE, 4) == [15, 20, 25, 25]
    player.do(BlockBegan(-1, None))
    assert player.play(STANCE, 4) == [20, 30, 40, 40]


def test_neither_a_threshold_nor_a_block_passes_the_lower_of_the_two_maxima():
    player = Player(limits={"max_threshold_ua": 70}, blocks=[{"maximum_ua": {"calf": 50}}])
    player.do(FIRST_BLOCK)
    assert player.policy.lowered_threshold("calf") is None
    player.do(Set("calf", threshold_ua=70))
    assert set(player.play(STANCE, 9) + player.play(SWING, 9)) == {25}
    assert "in block 'trial'" in player.policy.lowered_threshold("calf")
    player.do(Set("calf", threshold_ua=20, maximum_ua=40))
    assert max(player.play(STANCE, 9)) == 20


def test_a_wider_phase_is_no_way_to_more_charge_between_bursts():
    player = Player()
    player.do(Set("calf", phase_width_us=500))
    assert player.play(SWING, 2) == [5, 5] and "between bursts" in player.policy.lowered_threshold("calf")


def test_a_block_can_switch_a_channel_off_or_change_its_phase_rate_and_kind_of_ramp():
    changes = {"active_in": ["stance"], "pulse_hz": 20, "modulate": "width", "threshold_us": 50}
    player = Player([CALF, SHIN], blocks=[{"channels": {"calf": {"maximum_ua": 0}, "shin": changes}}])
    player.do(FIRST_BLOCK)
    player.play(STANCE, 7)
    assert [(each.channel, each.counts, each.width_us) for _, each in player.given] == [
        (1, 40, 50),
        *[(1, 40, 250)] * 2,
    ]


def test_an_open_loop_block_follows_its_cadence_while_armed_whatever_is_decided():
    player = Player(armed=False, blocks=[{"kind": "open-loop", "phase_s": {"stance": 0.05, "swing": 0.05}}])
    player.do(FIRST_BLOCK)
    assert player.play(REJECTED, 2) == [0, 0]
    player.do(Arm())
    assert player.play(REJECTED, 7) == [10, 20, 30, 35, 30, 25, 35]
    player.do(BlockBegan(-1, None))
    assert player.play(REJECTED, 1) == [0]


def test_one_cadence_cannot_drive_two_legs():
    block = {"kind": "open-loop", "phase_s": {"stance": 1, "swing": 1}}
    Player([CALF | {"decoder": "left"}, SHIN | {"decoder": "foot"}], blocks=[block], **TWO_LEGS)
    both = [CALF | {"decoder": "left"}, SHIN | {"decoder": "right"}]
    Player(both, blocks=[block | {"maximum_ua": {"shin": 0}}], **TWO_LEGS)
    with pytest.raises(InputError, match="in step"):
        Player(both, blocks=[block], **TWO_LEGS)


def test_only_an_armed_sham_block_is_a_sham():
    player = Player(blocks=[{"kind": "sham"}, {"name": "real"}])
    shams = [player.policy.sham]
    for command in (FIRST_BLOCK, Disarm(), Arm(), BlockBegan(1, "real")):
        player.do(command)
        shams.append(player.policy.sham)
    assert shams == [False, True, False, True, False]


def test_a_channel_follows_its_own_decoder_or_the_backup_that_stands_in_for_it():
    player, codes = Player([CALF | {"decoder": "left"}], **TWO_LEGS), {"left": SWING, "right": STANCE, "foot": STANCE}
    assert player.play(codes, 2) == [10, 10]
    player.do(Takeover("left", "foot"))
    assert player.play(codes | {"left": REJECTED}, 2) == [20, 30]
    player.do(Takeover("left", "left"))
    assert player.play(codes, 1) == [25]


def test_with_one_leg_a_channel_need_not_name_its_decoder():
    assert Player(decoders=("foot", "left"), backups={"left": "foot"}).policy.channels[0].decoder == "left"


@pytest.mark.parametrize(
    ("start", "levels", "expected"),
    [
        ({"start_ua": 50}, [60, 1e9, -5], [(25, 250, 60), (30, 250, 60), (40, 250, 60), (10, 250, 60)]),
        ({"start_us": 100}, [205.5, 1e9, -5], [(40, 100, 60), (40, 200, 60), (40, 250, 60), (40, 20, 60)]),
        ({"start_hz": 25}, [40, 1e9, -5], [(40, 250, 25), (40, 250, 40), (40, 250, 60), (40, 250, 10)]),
    ],
)
def test_feedbacks_level_is_clamped_between_the_threshold_and_the_channels_own_setting(start, levels, expected):
    player, found = Player([CALF | {"feedback": {"signal": "ankle", "target": 5} | start}]), []
    for level in [float("nan"), *levels]:
        player.do(LevelChosen("calf", level, ""))
        player.play(SWING, 30)
        player.play(STANCE, 60)
        (before_s, _), (last_s, last) = player.given[-2:]
        found.append((last.counts, last.width_us, round(1 / (last_s - before_s))))
    assert found == expected and player.gate.state == "armed"


def test_a_level_outlasts_a_block_without_feedback_and_obeys_a_lower_maximum():
    feedback = {"signal": "ankle", "target": 5, "start_ua": 30}
    player = Player([CALF | {"feedback": feedback}], blocks=[{"channels": {"calf": {"feedback": False}}}])
    tops = []
    for command in (
        LevelChosen("calf", 60, ""),
        FIRST_BLOCK,
        LevelChosen("calf", 20, ""),
        BlockBegan(-1, None),
        Set("calf", maximum_ua=44),
    ):
        player.do(command)
        tops.append(player.play(STANCE, 6)[-1])
    assert tops == [30, 40, 40, 30, 22]


def test_a_new_policy_takes_the_operators_settings_only_if_they_still_fit():
    player = Player(pulse_hz=30)
    player.do(Set("calf", maximum_ua=60, opening_pulses=2, opening_gap_ms=25))
    slow = Player(pulse_hz=20, armed=False)
    slow.policy.take_settings(player.policy.settings)
    slow.do(Arm())
    assert max(slow.play(STANCE, 20)) == 30
    with pytest.raises(InputError, match="opening_gap_ms"):
        Player().policy.take_settings(player.policy.settings)


def test_a_burst_of_either_kind_goes_to_its_channel_and_needs_a_rest_before_it():
    player = Player([SHIN, CALF], armed=False)
    player.do(SteadyBurst("shin", 60, seconds=4 / 60))
    assert player.play(SWING, 6) == [10, 20, 30, 30, 0, 0]
    with pytest.raises(Refused, match="a second since"):
        player.do(ProbingBurst("shin", 20))
    player.play(SWING, 60)
    player.do(ProbingBurst("shin", 20))
    assert player.play(SWING, 8) == [10, 0, 0, 0, 0, 0, 10, 0]


def test_a_burst_may_pass_the_channels_maximum_and_climbs_in_the_ramps_time():
    player = Player(armed=False)
    player.do(SteadyBurst("calf", 202, seconds=0.09))
    assert player.play(REJECTED, 6) == [10, 41, 72, 101, 101, 0]


def test_a_burst_waits_for_the_relay_and_is_then_given_whole():
    player = Player(armed=False)
    player.do(Relay(False))
    player.do(SteadyBurst("calf", 20, seconds=0.05))
    assert player.play(SWING, 5) == [0] * 5
    player.do(Relay(True))
    assert player.play(SWING, 4) == [10, 10, 10, 0]


def test_a_burst_can_have_its_own_width_rate_and_doublet():
    player = Player(armed=False, limits={"min_pulse_gap_ms": 4}, channels=[CALF | {"ramp_up_ms": 0, "threshold_ua": 0}])
    player.do(SteadyBurst("calf", 40, 105, seconds=0.1, pulse_hz=40, opening_pulses=2, opening_gap_ms=6))
    player.play(SWING, 12)
    assert player.times_s() == pytest.approx([0.0025, 0.0085, 0.0358, 0.0608, 0.0858], abs=2e-4)
    assert {(each.counts, each.width_us) for _, each in player.given} == {(20, 100)}


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        *((SteadyBurst("calf", current_ua, seconds=1), "positive") for current_ua in (0, 1e7)),
        (SteadyBurst("calf", 0.5, seconds=1), "under the stimulator's step"),
        *((SteadyBurst("calf", 20, seconds=seconds), "1 s at most") for seconds in (0, 1.01, None)),
        (SteadyBurst("calf", 80, seconds=0.5), "takes 0.67 s to reach 80 uA, .* give --seconds 0.67 or more"),
        (SteadyBurst("calf", 120, seconds=0.5), "give --seconds 1 or more"),
        (SteadyBurst("calf", 122, seconds=1), "takes 1.02 s .* shorten ramp_up_ms"),
        (SteadyBurst("calf", 402, seconds=1), "limits on current"),
        (SteadyBurst("calf", 202, 500, seconds=1), "limits on charge"),
        *((SteadyBurst("calf", 20, width_us, seconds=1), "20 to 500 us") for width_us in (19, 501)),
        (SteadyBurst("calf", 20, seconds=1, pulse_hz=61), "max_pulse_hz"),
        (SteadyBurst("calf", 20, seconds=1, pulse_hz=5), "^test: pulse_hz"),
    ],
)
def test_a_burst_that_cannot_be_given_says_why(command, cause):
    player = Player([CALF | {"ramp_up_ms": 500}], {"max_rise_ua": 2}, armed=False)
    with pytest.raises(InputError, match=cause):
        player.do(command)
    assert player.gate.state == "disarmed"


@pytest.mark.parametrize(
    ("pulse_hz", "limits", "frames"),
    [
        (60, {}, [0, 1, 7, 14, 23, 29, 37, 43, 50, 59]),
        (20, {}, [0, 3, 9, 18, 27, 33, 42, 48, 57]),
        (60, {"max_on_s": 0.25}, [0, 1, 7, 14]),
        (60, {"max_duty_percent": 2.5}, [0, 1, 7, 14]),
    ],
)
def test_a_probing_burst_climbs_and_then_gives_uneven_single_pulses_while_there_is_room(pulse_hz, limits, frames):
    player = Player(limits=limits, armed=False, pulse_hz=pulse_hz)
    player.do(ProbingBurst("calf", 40))
    counts = player.play(SWING, 70)
    assert [frame for frame, each in enumerate(counts) if each] == frames and set(counts[1:]) == {0, 20}


def test_a_probing_burst_needs_room_for_two_single_pulses():
    with pytest.raises(InputError, match=r"takes 0\.04 s .* shorten ramp_up_ms"):
        Player(limits={"max_on_s": 14 / 60}, armed=False).do(ProbingBurst("calf", 40))


@pytest.mark.parametrize(("before", "after"), [(Mark(""), FIRST_BLOCK), (Disarm(), Arm()), (Relay(False), Relay(True))])
def test_an_extension_never_starts_a_burst_of_its_own(before, after):
    player = Player([CALF | {"threshold_ua": 0, "extend_ms": 200}], blocks=[{}])
    player.do(before)
    player.play(STANCE, 5)
    player.do(after)
    assert player.play(SWING, 6) == [0] * 6
    player.play(STANCE, 3)
    assert player.play(SWING, 6) == [40] * 6


@pytest.mark.parametrize(("maximum_ua", "counts"), [(24, [10, 11, 12, 12]), (21, [10] * 4)])
def test_a_block_may_lower_the_maximum_to_just_above_the_threshold_as_in_the_second_release(maximum_ua, counts):
    player = Player(blocks=[{"maximum_ua": {"calf": maximum_ua}}])
    player.do(FIRST_BLOCK)
    player.play(SWING, 1)
    assert player.play(STANCE, 4) == counts
