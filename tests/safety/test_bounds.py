"""The rule on rises, for current, width and charge."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtgait.safety.bounds import Ceiling, Envelope, Strength, limited_rise

CEILING = Ceiling(1000, 10**6, 10**6, 1000, 0.008, 60, None, narrowest_us=20, width_tick_us=10)
BY_WIDTH = Envelope(Strength(50, 40), Strength(0, 30), 0.02)


def climb(asked, envelope, steps, last=(0, 0), maximum=None, **ceiling):
    found = [Strength(*last)]
    for _ in range(steps):
        found.append(
            limited_rise(
                Strength(*asked), found[-1], Strength(*maximum or asked), envelope, CEILING._replace(**ceiling)
            )
        )
    return found[1:]


def test_a_width_climbs_from_its_threshold_by_its_slope():
    assert climb((50, 120), BY_WIDTH, 5) == [(50, 40), (50, 70), (50, 100), (50, 120), (50, 120)]


def test_max_rise_ua_holds_for_the_current_and_for_the_charge_that_it_gives_at_the_full_width():
    assert climb((50, 200), BY_WIDTH._replace(slope=Strength(0, 160)), 6, rise_counts=20) == [
        (20, 40), (40, 50), (50, 120), (50, 200), (50, 200), (50, 200),
    ]  # fmt: skip


def test_a_wider_pulse_cannot_bring_a_jump_in_charge_and_its_width_gives_way_first():
    envelope = Envelope(Strength(10, 200), Strength(5, 100), 0.02)
    assert climb((40, 300), envelope, 1, last=(40, 200), maximum=(30, 100), rise_counts=7) == [(40, 250)]
    assert climb((40, 300), envelope._replace(slope=Strength(2, 100)), 1, last=(40, 200), maximum=(20, 400)) == [
        (40, 270)
    ]


def test_below_the_thresholds_width_or_the_devices_the_current_gives_way():
    assert climb((40, 200), Envelope(Strength(10, 200), Strength(5, 0), 0.02), 1, last=(40, 100)) == [(25, 200)]
    assert climb((50, 100), Envelope(Strength(50, 0), Strength(0, 20), 0.02), 1, (50, 0), rise_counts=3) == [(15, 20)]


@pytest.mark.parametrize(("last", "counts"), [(9, 10), (10, 15)])
def test_an_output_passes_its_threshold_only_from_the_threshold(last, counts):
    assert climb((40, 100), Envelope(Strength(10, 100), Strength(5, 0), 0.02), 1, (last, 100)) == [(counts, 100)]


def test_with_no_threshold_and_no_slope_there_is_no_current_and_a_current_is_always_whole():
    assert climb((40, 100), Envelope(Strength(0, 100), Strength(0, 0), 0.02), 1) == [(0, 100)]
    assert climb((40, 300), Envelope(Strength(10, 300), Strength(5, 0), 0.02), 1, (40, 100)) == [(18, 300)]


STRENGTHS = st.builds(Strength, st.integers(1, 100), st.integers(2, 50).map(lambda ticks: 10 * ticks))


@given(STRENGTHS, STRENGTHS, STRENGTHS, STRENGTHS, st.integers(1, 100))
def test_no_pulse_is_more_than_was_asked_or_rises_past_the_limit(asked, last, threshold, slope, rise):
    [found] = climb(asked, Envelope(threshold, slope, 0.02), 1, last, rise_counts=rise)
    assert found.counts <= min(asked.counts, last.counts + rise) and 20 <= found.width_us <= asked.width_us
    assert found.charge <= last.charge + rise * asked.width_us and found.width_us % 10 == 0
