"""The gate alone, exactly at each limit, with the cause that it gives for each refusal and fault."""

import json
import math

import pytest

from rtgait.frames import BUDGET_S
from rtgait.messages.fault import Fault, Refused
from rtgait.messages.pulses import Pulse
from rtgait.safety.bounds import Ceiling, Envelope, Strength
from rtgait.safety.gate import Gate
from rtgait.safety.on_time import TimeLimits

FRAME = 1 / 60
CEILING = Ceiling(100, 9000, 1000, 100, 0.008, 60, TimeLimits(30, 2, 600), narrowest_us=20, width_tick_us=10)
MAXIMUM = Strength(80, 100)
ENVELOPE = Envelope(threshold=Strength(10, 100), slope=Strength(25, 0), interval_s=FRAME)


def pulse(counts, offset_s=0.0, channel=0, width_us=100):
    return Pulse(channel, offset_s, counts, width_us, 50)


class Bench:
    def __init__(self, armed=True, envelope=ENVELOPE, **ceiling):
        self.gate = Gate([CEILING._replace(**ceiling)] * 2)
        for channel in (0, 1):
            self.gate.set_maximum(channel, MAXIMUM)
            self.gate.set_envelope(channel, envelope)
        if armed:
            self.gate.arm()

    def frame(self, *asked, late_s=0.001, works=True, span_s=FRAME, sham=False):
        """The counts that leave, for each pulse."""
        offer = self.gate.admit(asked, span_s, late_s, sham=sham)
        assert [each._replace(counts=0, width_us=0) for each in offer.pulses] == [
            each._replace(counts=0, width_us=0) for each in asked
        ]
        self.gate.commit([offer.in_time and works] * len(asked))
        return [each.counts * (offer.in_time and works) for each in offer.pulses]

    def frames(self, requests, **how):
        """One pulse in each frame, or none for a 0."""
        return [sum(self.frame(*[pulse(counts)] * bool(counts), **how)) for counts in requests]

    def permit(self, counts=50, frames=4, channel=0, width_us=100, envelope=ENVELOPE):
        self.gate.permit_test(channel, Strength(counts, width_us), envelope, frames)


def test_it_starts_disarmed_and_gives_nothing():
    bench = Bench(armed=False)
    assert (bench.gate.state, bench.gate.armed, bench.gate.held, bench.frames([10])) == ("disarmed", False, False, [0])


def test_an_output_with_no_maximum_yet_can_have_no_pulse():
    gate = Gate([CEILING])
    gate.arm()
    assert gate.admit([pulse(1)], FRAME, 0.0).pulses[0].counts == 0 and gate.fault.name == "over_current"


def test_an_output_starts_at_threshold_and_rises_no_faster_than_its_ramp_and_falls_at_once():
    assert Bench().frames([80] * 5 + [5, 80]) == [10, 35, 60, 80, 80, 5, 10]


def test_each_output_rises_from_its_own_last_pulse_also_within_a_frame():
    bench = Bench(pulse_hz=100)
    assert bench.frame(pulse(80), pulse(80, 0.001, channel=1), pulse(80, 0.01), pulse(80, 0.019)) == [10, 10, 35, 60]
    assert bench.frame(pulse(80, 0.002, channel=1), pulse(80, 0.003), pulse(80, 0.012)) == [35, 0, 80]


def test_a_width_rises_no_faster_than_its_ramp():
    gate, widths_us = Bench(envelope=Envelope(Strength(20, 40), Strength(0, 30), FRAME)).gate, []
    for _ in range(4):
        widths_us += [each.width_us for each in gate.admit([pulse(20, width_us=120)], FRAME, 0.0).pulses]
        gate.commit([True])
    assert widths_us == [40, 70, 100, 120]


def test_a_pulse_is_real_unless_it_is_called_a_sham():
    bench = Bench()
    bench.frames([80])
    assert bench.gate.admit([pulse(80)], FRAME, 0.0).pulses[0].counts == 35


def test_a_pulse_that_is_only_wider_than_the_last_is_a_rise_too():
    bench = Bench()
    bench.frames([10])
    assert bench.gate.admit([pulse(10, width_us=110)], FRAME, 0.0).pulses[0].width_us == 100


def test_max_rise_ua_holds_from_the_first_pulse():
    assert Bench(rise_counts=4).frames([80] * 5) == [4, 8, 10, 14, 18]


@pytest.mark.parametrize(
    "interrupt",
    [
        lambda gate: (gate.disarm(), gate.arm()),
        lambda gate: (gate.trip(Fault("some", "")), gate.reset(), gate.arm()),
        lambda gate: (gate.hold("relay", True), gate.hold("relay", False)),
        lambda gate: (gate.admit([pulse(80)], FRAME, 0.0, sham=True), gate.commit([True])),
    ],
)
def test_a_rise_starts_from_nothing_after_any_interruption(interrupt):
    bench = Bench(rise_counts=8)
    assert bench.frames([80] * 4) == [8, 10, 18, 26]
    interrupt(bench.gate)
    assert bench.frames([80]) == [8]


def test_a_sham_meets_the_same_rules_and_does_not_rise_from_real_pulses():
    bench = Bench()
    assert bench.frames([80] * 3) == bench.frames([80] * 3, sham=True) == [10, 35, 60]


def test_a_pulse_that_left_as_a_fault_came_is_no_start_for_a_rise():
    bench = Bench()
    bench.frames([80] * 3)
    bench.gate.admit([pulse(80)], FRAME, 0.0)
    bench.gate.trip(Fault("some", ""))
    bench.gate.commit([True])
    bench.gate.reset()
    bench.gate.arm()
    assert bench.frames([80]) == [10]


@pytest.mark.parametrize(("withheld", "after"), [(1, 60), (2, 60), (3, 10)])
def test_a_rise_counts_from_the_last_pulse_that_left_unless_three_were_missed(withheld, after):
    bench = Bench()
    assert bench.frames([80] * 2) + bench.frames([80] * withheld, works=False) == [10, 35] + [0] * withheld
    assert bench.frames([80]) == [after]


@pytest.mark.parametrize(("pause_s", "after"), [(0.16, 35), (0.161, 10)])
def test_however_slow_the_train_a_pause_of_over_160_ms_starts_it_again(pause_s, after):
    bench = Bench(envelope=ENVELOPE._replace(interval_s=0.1))
    assert bench.frames([80], span_s=0.15) + bench.frame(pulse(80, pause_s - 0.15)) == [10, after]


def test_a_pulse_that_was_refused_is_not_taken_to_have_left():
    bench = Bench()
    assert bench.frame(pulse(80), pulse(80, 0.001)) + bench.frames([80]) == [10, 0, 35]


def test_an_output_rests_after_its_time_on_until_it_has_had_a_real_pause():
    bench = Bench(time=TimeLimits(5, 2, 600))
    assert bench.frames([11] * 7) == [10, 11, 11, 11, 11, 0, 0] and bench.gate.resting(0) and not bench.gate.resting(1)
    assert bench.frames([10, 11, 10, 10, 10, 10, 11]) == [0, 0, 0, 0, 0, 10, 11]


def test_a_wider_pulse_at_the_thresholds_current_is_on_too():
    bench = Bench(time=TimeLimits(2, 2, 600))
    assert [bench.frame(pulse(10, width_us=110)) for _ in range(3)] == [[10], [10], [0]]


def test_pulses_that_are_withheld_earn_no_rest():
    bench = Bench(time=TimeLimits(5, 2, 600))
    assert bench.frames([11] * 5, works=False) + bench.frames([11]) == [0] * 6


def used(bench):
    return bench.gate.saved()["outputs"][0]["on_time"]["used_frames"]


@pytest.mark.parametrize(("offset_s", "frames"), [(0.0, 3), (0.008, 3), (0.009, 4)])
def test_a_pulse_keeps_its_output_on_for_its_interval_to_the_nearest_frame(offset_s, frames):
    bench = Bench(envelope=ENVELOPE._replace(interval_s=0.05))
    bench.frame(pulse(11, offset_s))
    bench.frames([0] * 4)
    assert used(bench) == frames


def test_a_pulse_at_threshold_ends_the_time_on_and_one_that_would_outlast_the_limit_is_not_given():
    bench = Bench(envelope=ENVELOPE._replace(interval_s=0.05), time=TimeLimits(3, 2, 600))
    assert bench.frames([11, 10]) == [10, 10] and used(bench) == 1 and bench.frames([11]) == [0]


def test_a_frame_with_a_pulse_is_on_however_short_the_interval():
    bench = Bench(envelope=ENVELOPE._replace(interval_s=0.005), pulse_hz=200)
    bench.frames([11, 0])
    assert used(bench) == 1


@pytest.mark.parametrize(("late_s", "sent"), [(BUDGET_S, 10), (0.00834, 0), (0.249, 0)])
def test_a_late_frame_gets_no_pulse_and_is_no_fault(late_s, sent):
    bench = Bench()
    assert (bench.frames([10], late_s=late_s), bench.gate.state) == ([sent], "armed")


@pytest.mark.parametrize(("gap_s", "second"), [(0.008, 10), (0.0079, 0)])
def test_the_gap_on_an_output_holds_within_a_frame_and_across_its_edge(gap_s, second):
    assert Bench().frame(pulse(10, 0.001), pulse(10, 0.001 + gap_s)) == [10, second]
    bench = Bench()
    assert bench.frame(pulse(10, 0.015), span_s=0.017) + bench.frame(pulse(10, gap_s - 0.002)) == [10, second]


def test_only_a_triplet_may_come_faster_than_the_limit_on_rate():
    bench = Bench(least_gap_s=0.001, pulse_hz=50, envelope=ENVELOPE._replace(interval_s=0.02))
    assert bench.frame(*(pulse(10, at_s) for at_s in (0, 0.002, 0.004, 0.006, 0.0199, 0.02))) == [10, 10, 10, 0, 0, 10]
    given = [counts for _ in range(60) for counts in bench.frame(pulse(10, 0.005), pulse(10, 0.012)) if counts]
    assert len(given) == 49


@pytest.mark.parametrize(
    ("asked", "late_s", "name", "cause"),
    [
        (pulse(81, width_us=50), 0, "over_current", "81 counts are outside"),
        (pulse(0), 0, "over_current", "0 counts"),
        (pulse(math.nan), 0, "over_current", "nan counts"),
        (pulse(73, width_us=110), 0, "over_charge", "73 counts for 110 us"),
        (pulse(5, width_us=19), 0, "bad_request", "19 us is too narrow"),
        (pulse(5, channel=2), 0, "bad_request", "no channel 2"),
        (pulse(5, channel=-1), 0, "bad_request", "no channel -1"),
        (pulse(5, -0.001), 0, "bad_request", "outside its frame"),
        (pulse(5, FRAME + BUDGET_S), 0, "bad_request", "outside its frame"),
        (pulse(5), 0.25, "behind", "250 ms behind"),
        (pulse(5), 2.0, "behind", "2000 ms behind"),
        (pulse(5), math.nan, "behind", "behind"),
    ],
)
def test_a_fault_refuses_the_whole_frame_and_latches_until_a_reset(asked, late_s, name, cause):
    bench = Bench()
    assert bench.frame(pulse(5, channel=1), asked, late_s=late_s) == [0, 0]
    bench.gate.trip(Fault("later", ""))
    assert (bench.gate.state, bench.gate.fault.name, bench.frames([5])) == ("fault", name, [0])
    assert cause in bench.gate.fault.message and not bench.gate.armed
    with pytest.raises(Refused, match="cannot arm in the state 'fault'"):
        bench.gate.arm()
    bench.gate.reset()
    assert bench.frames([5]) == [0]
    bench.gate.arm()
    bench.gate.arm()
    assert bench.frames([5]) == [5]


@pytest.mark.parametrize("asked", [pulse(1, width_us=20), pulse(80), pulse(5, FRAME + BUDGET_S - 1e-6)])
def test_a_pulse_exactly_at_a_bound_is_no_defect(asked):
    bench = Bench()
    assert bench.frame(asked) != [0] and bench.gate.state == "armed"


def test_what_is_asked_of_a_disarmed_gate_is_no_defect():
    bench = Bench(armed=False)
    assert bench.frames([999]) == [0] and bench.gate.fault is None


def test_a_frame_must_be_committed_pulse_for_pulse():
    bench = Bench()
    bench.gate.admit([pulse(5)], FRAME, 0.0)
    with pytest.raises(ValueError, match="shorter"):
        bench.gate.commit([])
    bench.gate.commit([True])
    bench.gate.commit([])


@pytest.mark.parametrize(
    ("allowed", "refused", "cause"),
    [
        ((100, 50), (101, 50), "current"),
        ((1, 1), (0, 50), "current"),
        ((90, 100), (91, 100), "charge"),
        ((1, 1), (1, 0), "charge"),
    ],
)
def test_a_maximum_or_a_burst_may_reach_each_ceiling_and_not_pass_it(allowed, refused, cause):
    bench = Bench(armed=False)
    for declare in (
        lambda each: bench.gate.set_maximum(1, Strength(*each)),
        lambda each: bench.permit(each[0], 1, 1, each[1]),
    ):
        with pytest.raises(Refused, match=f"limits on {cause}"):
            declare(refused)
        declare(allowed)


@pytest.mark.parametrize(
    ("changes", "cause"), [({"threshold": Strength(7, 143)}, "between bursts"), ({"interval_s": 0.0166}, "pulse rate")]
)
def test_the_policy_cannot_declare_its_way_past_the_files_limits(changes, cause):
    bench = Bench(armed=False)
    with pytest.raises(Refused, match=cause):
        bench.gate.set_envelope(0, ENVELOPE._replace(**changes))
    with pytest.raises(Refused, match=cause):
        bench.permit(envelope=ENVELOPE._replace(**changes))


def test_a_test_burst_is_ramped_bounded_and_on_one_output():
    bench = Bench(armed=False)
    bench.permit(90, envelope=ENVELOPE._replace(slope=Strength(40, 0)))
    assert bench.gate.state == "testing" and not bench.gate.armed
    with pytest.raises(Refused, match="cannot arm in the state 'testing'"):
        bench.gate.arm()
    with pytest.raises(Refused, match="in the state 'testing'"):
        bench.permit()
    sent = [bench.frame(pulse(90), pulse(5, channel=1)) for _ in range(5)]
    assert sent == [[10, 0], [50, 0], [90, 0], [90, 0], [0, 0]] and bench.gate.state == "disarmed"


def test_a_pulse_over_a_bursts_permit_is_a_defect():
    bench = Bench(armed=False)
    bench.permit(50)
    assert bench.frames([51]) == [0] and bench.gate.fault.name == "over_current"


def test_a_disarm_ends_a_burst_and_an_armed_gate_gives_none():
    bench = Bench(armed=False)
    bench.permit()
    bench.gate.disarm()
    assert bench.frames([5]) == [0] and bench.gate.state == "disarmed"
    with pytest.raises(Refused, match="in the state 'armed'"):
        Bench().permit()


@pytest.mark.parametrize(
    ("on_frames", "allowed", "refused", "cause"), [(99, 60, 61, "1 s"), (99, 1, 0, "1 s"), (9, 9, 10, "time on")]
)
def test_a_burst_lasts_a_second_at_most_and_fits_the_time_that_is_left(on_frames, allowed, refused, cause):
    bench = Bench(armed=False, time=TimeLimits(on_frames, 2, 600))
    with pytest.raises(Refused, match=cause):
        bench.permit(frames=refused)
    bench.permit(frames=allowed)


def test_a_burst_needs_a_second_since_the_last_pulse_on_any_output():
    bench = Bench()
    bench.frame(pulse(5, channel=1))
    bench.gate.disarm()
    bench.frames([0] * 58)
    with pytest.raises(Refused, match="a second since the last pulse"):
        bench.permit()
    bench.frames([0])
    bench.permit()


def test_the_gaps_between_a_bursts_single_pulses_do_not_undo_its_climb():
    bench = Bench(armed=False)
    bench.permit(frames=20)
    assert bench.frames([35, 35, *[0] * 8, 35]) == [10, 35, *[0] * 8, 35]


@pytest.mark.parametrize(("held_frames", "pulses"), [(29, 3), (30, 0)])
def test_a_burst_waits_half_a_second_for_the_relay_and_no_longer(held_frames, pulses):
    bench = Bench(armed=False)
    bench.gate.hold("relay", True)
    bench.permit(frames=3)
    assert not any(bench.frames([10] * held_frames))
    bench.gate.hold("relay", False)
    assert bench.frames([10] * 5).count(10) == pulses


def test_each_cause_holds_the_output_until_it_has_gone_and_the_gate_stays_armed():
    bench = Bench()
    for cause in ("relay", "checking"):
        bench.gate.hold(cause, True)
    bench.gate.hold("relay", False)
    assert (bench.frames([10]), bench.gate.state, bench.gate.held) == ([0], "armed", True)
    assert bench.gate.held_by("checking") and not bench.gate.held_by("relay")
    bench.gate.hold("checking", False)
    assert bench.frames([80, 80]) == [10, 35]
    bench.gate.hold("relay", False)
    assert bench.frames([80]) == [60]


@pytest.mark.parametrize("held", [True, False])
def test_what_a_gate_remembers_comes_back_from_json(held):
    bench = Bench()
    bench.frames([80] * 7)
    bench.frame(pulse(80, 0.002, channel=1))
    bench.gate.hold("relay", held)
    saved = json.loads(json.dumps(bench.gate.saved(), allow_nan=False))
    restored = Gate.restored([CEILING] * 2, saved)
    assert restored.saved() == saved and (restored.held_by("relay"), restored.state) == (held, "disarmed")
    with pytest.raises(Refused, match="a second since"):
        restored.permit_test(0, MAXIMUM, ENVELOPE, 1)
    with pytest.raises(Refused, match="limits on current"):
        restored.set_maximum(0, Strength(101, 10))
    with pytest.raises(ValueError, match="longer"):
        Gate.restored([CEILING], saved)
