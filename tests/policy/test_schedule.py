"""When a channel is on, from made-up decisions."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtgait
from rtgait.analysis.steps import bursts_in
from rtgait.policy.schedule import Point, Schedule
from rtgait.recordings.recording import runs
from tests.support import model

pytestmark = pytest.mark.xdist_group("emg-gait")
STANCE, SWING = 0, 1
LEAD = {"active_in": ["swing"], "lead_ms": 100}
POINTS = {"start": Point("stance", 80), "stop": Point("stance", 10)}
both = pytest.mark.parametrize("way", [LEAD, POINTS], ids=["lead", "points"])


def phase(code, frames):
    return [(code, (i + 0.5) / frames, (frames - i - 0.5) / 60) for i in range(frames)]


STRIDE = phase(STANCE, 40) + phase(SWING, 20)
STANDING = [(STANCE, 0.9, math.inf)]
ALMOST = [(STANCE, 0.95, 0.03)]


def bursts(frames, **way):
    trained = model("emg-gait")
    slow = replace(trained.stride, durations_s=np.array([40, 20]) / 60)
    schedule = Schedule(replace(trained, stages=(*trained.stages[:-1], slow)), **way)
    return bursts_in(np.array([schedule.update(*frame) for frame in frames]))


def test_phases_alone_follow_the_decision_with_any_model():
    schedule = Schedule(model("wpt-gmm"), ["swing"])
    assert [schedule.update(code) for code in (0, 1, -1, 1, 0)] == [False, True, False, True, False]


def test_a_lead_starts_that_long_before_the_phase_but_not_before_the_first_step():
    assert bursts(3 * STRIDE, **LEAD) == [(40, 60), (93, 120), (153, 180)]


def test_points_may_span_the_end_of_the_stride():
    assert bursts(2 * STRIDE + phase(STANCE, 40)[:20], **POINTS) == [(40, 64), (92, 124)]


def test_points_within_one_phase():
    assert bursts(2 * STRIDE, start=Point("swing", 25), stop=Point("swing", 75)) == [(45, 55), (105, 115)]


@both
def test_a_burst_for_a_step_that_does_not_come_ends_soon_and_is_not_tried_again(way):
    *_, (start, stop) = bursts(STRIDE + phase(STANCE, 40) + 600 * ALMOST + phase(STANCE, 40), **way)
    assert 90 < start < 100 and stop - start <= 0.45 * 60


@both
def test_standing_ends_a_burst_at_once(way):
    assert bursts(STRIDE + phase(STANCE, 40)[:37] + STANDING + 60 * ALMOST, **way)[-1][1] == 97


@both
def test_no_burst_starts_during_or_after_standing_until_a_step_is_taken(way):
    frames = STRIDE + phase(STANCE, 40)[:20] + 40 * STANDING + 2 * STRIDE
    starts = [start for start, _ in bursts(frames, **way)]
    assert starts[:2] == [40, 160] and 210 < starts[2] < 220


@both
def test_a_rejected_decision_is_off_and_is_no_step(way):
    assert bursts([*STRIDE, (-1, math.nan, math.nan), *phase(STANCE, 40)], **way) == [(40, 60)]


@both
def test_an_estimate_that_slips_back_does_not_break_a_burst(way):
    frames = STRIDE + phase(STANCE, 40)[:35] + [(STANCE, 0.6, 0.3)] + STRIDE[36:]
    assert len(bursts(frames, **way)) == 2


@both
@given(st.lists(st.tuples(st.floats(0, 1), st.sampled_from([0.0, 0.05, 0.3, math.inf]), st.integers(1, 40))))
def test_whatever_is_predicted_one_stance_is_stimulated_only_briefly(way, estimates):
    stance = [(STANCE, progress, left) for progress, left, frames in estimates for _ in range(frames)]
    on = [stop - start for start, stop in bursts(STRIDE + stance, **way)]
    assert sum(on) - 20 <= 0.8 * 60 and len(on) <= 2


@both
def test_a_simulated_rat_that_stands_gets_no_burst(way):
    test = rtgait.simulate(40, signal="emg", seed=5, pause_every=4)
    decided, schedule = rtgait.predict(model("emg-gait"), test), Schedule(model("emg-gait"), **way)
    on = decided.samples[[schedule.update(*each) for each in zip(decided.codes, decided.progress, decided.remaining_s)]]
    stops = [(start, stop) for start, stop, _ in runs(test.labels) if stop - start > 1200]
    assert len(stops) > 5 and len(on) > 100
    assert not any(((on > start + 800) & (on < stop - 100)).any() for start, stop in stops)


@pytest.mark.parametrize(
    ("way", "cause"),
    [
        ({"active_in": ["flight"]}, "no phase 'flight'"),
        ({"lead_ms": 50}, "needs active_in"),
        (LEAD | {"lead_ms": 501}, "0 to 500"),
        (LEAD | {"lead_ms": math.nan}, "0 to 500"),
        (LEAD | POINTS, "keep one way"),
        ({"start": Point("swing", 0)}, "give both"),
        ({"start": Point("swing", 5), "stop": Point("swing", 5)}, "same point"),
        ({"start": Point("stance", 100), "stop": Point("swing", 0)}, "nothing lies between"),
        ({"start": Point("swing", 5), "stop": Point("swing", 101)}, "0 to 100"),
    ],
)
def test_what_makes_no_sense_is_refused(way, cause):
    with pytest.raises(rtgait.InputError, match=cause):
        Schedule(model("emg-gait"), **way)


def test_a_model_without_progress_cannot_lead():
    with pytest.raises(rtgait.InputError, match="does not tell how far"):
        Schedule(model("wpt-gmm"), **LEAD)
