"""The account of time on, slot by slot. A request is a digit, the threshold is 1, and a dash is a refused slot."""

import json

import pytest

from rtgait.safety.on_time import OnTime, TimeLimits


def allowed(requests, on=4, rest=2, duty=600, frames=1, account=None):
    account, limits = account or OnTime(), TimeLimits(on, rest, duty)
    return "".join(steps if account.allows(int(steps), 1, frames, limits) is True else "-" for steps in requests)


@pytest.mark.parametrize(("frames", "on", "expected"), [(1, 4, "5555--"), (2, 6, "555---"), (3, 8, "55----")])
def test_whole_slots_are_given_while_they_fit_the_limit(frames, on, expected):
    assert allowed("555555", on=on, frames=frames) == expected


def test_the_threshold_itself_is_not_on():
    assert allowed("1111111" + "22222") == "1111111" + "2222-"
    assert allowed("5555" + "11") == "5555" + "11"


@pytest.mark.parametrize(("off", "left"), [("11", 0), ("111", 24), ("1111", 32), ("111111", 40)])
def test_a_break_of_three_frames_or_more_pays_back_eight_times_its_length_down_to_nothing(off, left):
    assert allowed("5" * 40 + off + "5" * 50, on=40) == "5" * 40 + off + "5" * left + "-" * (50 - left)


def test_short_breaks_do_not_add_up():
    assert allowed("5" * 38 + "11511511" + "5", on=40).endswith("11511511-")
    assert allowed("5" * 39 + "115111" + "5" * 30, on=40).endswith("111" + "5" * 24 + "-" * 6)


def test_the_fall_of_a_ramp_counts_to_the_break_and_is_paid_only_below_threshold():
    assert allowed("5" * 38 + "431" + "5" * 30, on=40).endswith("431" + "5" * 24 + "-" * 6)
    assert allowed("98765") == "9876-"
    assert allowed("5" * 38 + "441" + "5", on=40).endswith("441-")


@pytest.mark.parametrize(
    ("rest", "frames", "requests", "expected"),
    [
        (6, 1, "1111111", "-----11"),
        (6, 3, "111", "-11"),
        (2, 1, "55551111", "------11"),
        (2, 1, "1151111", "-----11"),
        (2, 1, "43211", "---11"),
        (2, 3, "1511", "---1"),
        (2, 2, "1511", "---1"),
    ],
)
def test_a_rest_lasts_its_time_and_ends_only_below_threshold_in_a_real_break(rest, frames, requests, expected):
    full, account = "5" * (6 // frames), OnTime()
    for _ in range(2):
        found = allowed(full + "5" + requests, on=6, rest=rest, frames=frames, account=account)
        assert found == full + "-" + expected


def test_a_resting_output_has_no_time_left_and_uses_no_duty():
    account = OnTime()
    assert allowed("5" * 20, account=account) == "5555" + "-" * 16
    assert account.frames_left(TimeLimits(99, 2, 600)) == 0
    allowed("111", account=account)
    assert account.frames_left(TimeLimits(99, 2, 10)) == 6


def test_duty_counts_the_frames_on_in_the_last_ten_seconds_unless_it_is_unlimited():
    account = OnTime()
    assert allowed("55" + "1" * 198, on=99, duty=9, frames=3, account=account).startswith("551")
    assert account.frames_left(TimeLimits(99, 2, 9)) == 3
    allowed("1", frames=3, account=account)
    assert account.frames_left(TimeLimits(99, 2, 9)) == 6 and account.frames_left(TimeLimits(2, 2, 9)) == 2
    assert "-" not in allowed("5" * 201, on=900, duty=600, frames=3)


def test_an_account_comes_back_whole_from_json():
    account = OnTime()
    allowed("155555551", account=account)
    restored = OnTime.restored(json.loads(json.dumps(account.saved())))
    assert restored == account and restored.resting and restored.recent.maxlen == 600
