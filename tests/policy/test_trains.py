"""When pulses fall, and how wide they are, as the gate allows them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtgait.messages.commands import Set, SteadyBurst
from tests.policy.player import CALF, LEAD_S, SHIN, STANCE, SWING, Player

FAST = {"max_pulse_hz": 100, "min_pulse_gap_ms": 4}
SILENT_BETWEEN = CALF | {"threshold_ua": 0}
BY_WIDTH = {key: value for key, value in CALF.items() if key != "threshold_ua"} | {"modulate": "width"}


@given(st.floats(10, 100), st.sampled_from([1000, 2000, 1926, 24_000]))
def test_any_rate_is_even_across_the_edges_of_frames_and_stays_within_each_plan(pulse_hz, rate_hz):
    player = Player([CALF | {"pulse_hz": pulse_hz}], FAST, rate_hz=rate_hz)
    player.play(STANCE, 40)
    player.play(SWING, 40)
    at_frame_starts = pulse_hz in (60, 30, 20)
    assert np.diff(player.times_s()) == pytest.approx(1 / pulse_hz, abs=1 / rate_hz if at_frame_starts else 1e-8)
    assert abs(len(player.given) - pulse_hz * 80 / 60) <= 1.1
    assert all(
        pulse.offset_s == 0 if at_frame_starts else LEAD_S <= pulse.offset_s < LEAD_S + 0.018
        for _, pulse in player.given
    )


def test_a_slow_sources_frames_come_evenly_and_so_do_its_pulses():
    player = Player([CALF | {"pulse_hz": 40}], rate_hz=100)
    player.play(STANCE, 6)
    assert [round(1000 * pulse.offset_s, 1) for _, pulse in player.given] == [2.5, 10.8, 2.5, 10.8]


def test_a_burst_starts_in_the_frame_of_its_decision_and_its_ramp_takes_the_same_time_at_any_rate():
    player = Player([SILENT_BETWEEN | {"pulse_hz": 80}], FAST)
    player.play(SWING, 5)
    player.play(STANCE, 5)
    assert player.times_s()[0] == pytest.approx(5 / 60 + LEAD_S)
    assert [pulse.counts for _, pulse in player.given[:5]] == [10, 20, 30, 40, 40]


@pytest.mark.parametrize(
    ("opening_pulses", "limits", "gaps_ms"),
    [(2, FAST, [5, 25, 25]), (3, FAST, [5, 5, 25]), (3, {"min_pulse_gap_ms": 4}, [5, 5, 40, 25])],
)
def test_a_doublet_or_triplet_opens_each_burst_and_keeps_the_mean_rate(opening_pulses, limits, gaps_ms):
    player = Player([SILENT_BETWEEN | {"pulse_hz": 40, "opening_pulses": opening_pulses}], limits)
    for _ in range(2):
        player.given.clear()
        player.play(STANCE, 20)
        player.play(SWING, 20)
        assert 1000 * np.diff(player.times_s())[: len(gaps_ms)] == pytest.approx(gaps_ms)
        assert [pulse.counts for _, pulse in player.given[: opening_pulses + 1]] == [20] * opening_pulses + [40]
        assert sum(np.diff(player.times_s()) < 0.02) == opening_pulses - 1


def test_a_test_bursts_triplet_does_not_hurry_its_ramp():
    player = Player([SILENT_BETWEEN | {"pulse_hz": 40, "ramp_up_ms": 100}], FAST, armed=False)
    player.do(SteadyBurst("calf", 80, seconds=0.1, opening_pulses=3))
    player.play(SWING, 10)
    assert [pulse.counts for _, pulse in player.given] == [10, 10, 10, 20, 30, 40]


def test_an_opening_that_was_cut_off_is_not_finished_later():
    player = Player([SILENT_BETWEEN | {"pulse_hz": 25, "opening_pulses": 3, "opening_gap_ms": 20}])
    player.play(STANCE, 1)
    player.play(-1, 1)
    player.do(Set("calf", opening_pulses=1))
    player.play(STANCE, 9)
    assert np.diff(player.times_s()[1:]) == pytest.approx(0.04)


@pytest.mark.parametrize(
    ("threshold_us", "widths_us"),
    [(50, [50, 150, 250, 250, 200, 150, 100, 50, 50]), (0, [120, 250, 250, 180, 120, 60])],
)
def test_a_ramp_of_width_is_at_the_full_current(threshold_us, widths_us):
    player = Player([BY_WIDTH | {"threshold_us": threshold_us, "pulse_hz": 40}])
    for code, frames in ((SWING, 1), (STANCE, 4), (SWING, 8)):
        player.play(code, frames)
    assert [(pulse.counts, pulse.width_us) for _, pulse in player.given] == [(40, each) for each in widths_us]


def test_a_ramp_from_no_width_starts_at_the_narrowest_that_the_device_gives():
    player = Player([BY_WIDTH | {"threshold_us": 0, "ramp_up_ms": 1000}])
    player.play(STANCE, 8)
    assert [pulse.width_us for _, pulse in player.given] == [20] * 7 + [30]


@pytest.mark.parametrize(("extend_ms", "frames"), [(0, 0), (100, 6), (10, 1)])
def test_a_burst_holds_its_top_for_extend_ms_after_its_phase(extend_ms, frames):
    player = Player([CALF | {"extend_ms": extend_ms}])
    assert player.play(SWING, 2) == [10, 10]
    player.play(STANCE, 5)
    assert player.play(SWING, frames + 2) == [40] * frames + [35, 30]


def test_trains_of_one_rate_fall_together_so_that_one_blank_does_for_both():
    player = Player([CALF | {"pulse_hz": 35}, SHIN | {"pulse_hz": 35, "threshold_ua": 0}])
    player.play(STANCE, 4)
    player.play(SWING, 12)
    assert len(player.times_s(1)) > 5 and set(np.round(player.times_s(1), 9)) < set(np.round(player.times_s(0), 9))


@pytest.mark.parametrize("order", [("calf", "shin"), ("shin", "calf")])
def test_running_trains_that_are_set_to_one_rate_fall_into_step(order):
    player = Player([CALF | {"pulse_hz": 35}, SHIN | {"pulse_hz": 50}], FAST)
    for name in order:
        player.play(STANCE, 7)
        player.do(Set(name, pulse_hz=90))
    player.play(STANCE, 20)
    assert player.times_s(0)[-20:] == pytest.approx(player.times_s(1)[-20:])
    assert all(np.diff(player.times_s(channel)).min() > 1 / 90 - 1e-9 for channel in (0, 1))


def test_pulses_of_different_rates_are_in_order_of_time():
    player = Player([CALF | {"pulse_hz": 35}, SHIN | {"pulse_hz": 90}], FAST)
    player.play(STANCE, 30)
    times_s = [time_s for time_s, _ in player.given]
    assert times_s == sorted(times_s) and (len(player.times_s(0)), len(player.times_s(1))) == (18, 45)
