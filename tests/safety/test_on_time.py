"""The account of time on. A # asks for a pulse above threshold, a dot does not, and a dash is a rest."""

import json

import pytest

from rtgait.safety.on_time import OnTime, TimeLimits


def allowed(requests, on=4, rest=2, duty=600, interval=1, account=None):
    account, limits, given = account or OnTime(), TimeLimits(on, rest, duty), ""
    for request in requests:
        if request == "#":
            account.pulse(interval, limits)
        given += "-" if account.resting else request
        for _ in range(interval):
            account.frame(request == "#", limits)
    return given


@pytest.mark.parametrize(("interval", "on", "expected"), [(1, 4, "####--"), (2, 6, "###---"), (3, 8, "##----")])
def test_pulses_are_given_while_their_whole_interval_fits_the_limit(interval, on, expected):
    assert allowed("######", on=on, interval=interval) == expected


def test_time_at_threshold_is_not_on_and_earns_nothing_in_advance():
    assert allowed("......." + "#####") == "......." + "####-"


@pytest.mark.parametrize(("pause", "left"), [(2, 0), (3, 30), (4, 40), (11, 110), (12, 200)])
def test_a_pause_of_three_frames_pays_back_ten_times_its_length_and_one_of_twelve_pays_all(pause, left):
    given = allowed("#" * 200 + "." * pause + "#" * 210, on=200)
    assert given == "#" * 200 + "." * pause + "#" * left + "-" * (210 - left)


def test_a_pause_pays_back_no_more_than_was_used():
    assert allowed("##..." + "#####") == "##..." + "####-"


def test_short_pauses_do_not_add_up():
    assert allowed("#.." * 5).count("#") == 4


@pytest.mark.parametrize(("pause", "after"), [(".", "-"), ("..", "#")])
def test_at_20_hz_one_missing_pulse_is_no_pause(pause, after):
    assert allowed("##" + pause + "#", on=6, interval=3) == "##" + pause + after


@pytest.mark.parametrize(
    ("rest", "requests", "expected"),
    [
        (6, "#......#", "------.#"),
        (2, "####....", "-------."),
        (2, "#..#....", "-------."),
        (2, "#...####", "----####"),
    ],
)
def test_a_rest_lasts_its_time_and_ends_only_in_a_real_pause(rest, requests, expected):
    assert allowed("####" + requests, rest=rest) == "####" + expected


def test_each_rest_lasts_its_whole_time():
    assert allowed("#####......" * 2, rest=6) == "####------." * 2


def test_a_resting_output_has_no_time_left_and_uses_no_duty():
    account = OnTime()
    allowed("#" * 9, account=account)
    assert account.frames_left(TimeLimits(99, 2, 600)) == 0 and sum(account.recent) == 4


def test_duty_counts_the_frames_on_in_the_last_ten_seconds_unless_it_is_unlimited():
    account = OnTime()
    allowed("#" * 10 + "." * 590, on=999, account=account)
    assert [account.frames_left(TimeLimits(999, 2, duty)) for duty in (15, 599, 600)] == [5, 589, 999]
    allowed(".", on=999, account=account)
    assert account.frames_left(TimeLimits(999, 2, 15)) == 6 and account.frames_left(TimeLimits(3, 2, 15)) == 3


def test_an_account_comes_back_whole_from_json():
    account = OnTime()
    allowed("###..####.", interval=2, account=account)
    assert OnTime.restored(json.loads(json.dumps(account.saved()))) == account != OnTime()
