"""The watches on slow sensors, lost samples and withheld pulses, just either side of each rule."""

import numpy as np
import pytest

from rtgait.signals.recent import LossWatch, WithheldWatch
from rtgait.signals.sensor_watch import SensorWatch


def feed(watch, *sensors):
    """One reading a frame. Gives a mark for each frame: F for a fault, A for an alarm."""
    marks = ""
    for row in np.array(sensors, np.float32).T:
        marks += "F" if watch.check(row[None], np.zeros(1, bool), None) else "A" if watch.alarms else "."
    return marks


def steps(*levels, frames=15):
    return np.repeat(levels, frames)


STRIDES = steps(0, 10, 0, 10, 0)
NOISE = np.arange(75) % 2


@pytest.mark.parametrize("place", [0, 1])
@pytest.mark.parametrize(("other", "quality"), [(0 * NOISE, "flat"), (NOISE, "dead"), (50 * NOISE, "dead")])
def test_a_sensor_that_shows_nothing_for_two_strides_is_an_alarm_and_a_second_later_a_fault(other, quality, place):
    watch, order = SensorWatch("ab"), slice(None, None, 1 if place else -1)
    assert feed(watch, *[STRIDES, other][order]) == "." * 74 + "A"
    assert watch.qualities == dict(zip("ab", ["ok", quality][order]))
    [alarm] = watch.alarms
    assert alarm.name == f"signal_{quality}" and alarm.message.startswith(f"channel {'ab'[place]!r}")
    assert feed(watch, *[STRIDES[:60], other[:60]][order]) == "A" * 59 + "F"


def test_a_sensor_that_comes_back_is_ok_again():
    watch = SensorWatch("ab")
    feed(watch, STRIDES, 0 * STRIDES)
    assert feed(watch, steps(10), steps(5)) == "A" * 14 + "." and watch.qualities == {"a": "ok", "b": "ok"}


@pytest.mark.parametrize(
    ("levels", "is_walking"),
    [
        ((0, 10, 0, 10, 10), False),
        ((4, 10, 4, 10, 4), True),
        ((4.1, 10, 4.1, 10, 4.1), False),
        ((-4.1, -10, -4.1, -10, -4.1), False),
        ((2, 12, 4.9, 9.1, 2), True),
        ((2, 12, 5, 12, 2), False),
        ((2, 12, 2, 9, 2), False),
        ((2, 12, 2, 9, 2, 9, 2), False),
        ((2, 12, 9, 12, 9, 12), False),
    ],
)
def test_walking_is_four_swings_between_a_sensors_low_and_high_levels(levels, is_walking):
    assert ("A" in feed(SensorWatch("ab"), steps(*levels), 0 * steps(*levels))) == is_walking


def test_walking_is_judged_by_the_widest_smooth_sensor_and_only_over_four_seconds():
    assert feed(SensorWatch("abc"), steps(0, 2, 2, 2, 2), STRIDES, 0 * STRIDES).endswith("A")
    for pause, mark in [(11, "A"), (12, ".")]:
        walk = steps(0, 10, *[0] * pause, 0, 10, 0)
        assert feed(SensorWatch("ab"), walk, 0 * walk)[-1] == mark


def test_noise_alone_shows_no_walking():
    watch = SensorWatch("ab")
    assert feed(watch, NOISE, 0 * NOISE) == "." * 75 and set(watch.qualities.values()) == {"unchecked"}


@pytest.mark.parametrize(("back", "quality"), [(5, "unchecked"), (4.5, "ok")])
def test_a_sensor_is_ok_once_its_range_is_over_nine_times_its_mean_change(back, quality):
    watch = SensorWatch("a")
    feed(watch, [100] * 5 + [109] * 5 + [109 - back] * 5)
    assert watch.qualities == {"a": quality}


def frame(watch, readings, hidden=False, missing=None):
    samples = np.array(readings, np.float32).reshape(-1, 1)
    return watch.check(samples, np.broadcast_to(hidden, len(samples)), missing)


def test_the_reading_of_a_frame_is_its_last_clean_sample():
    watch = SensorWatch("a")
    for number in range(15):
        frame(watch, [99 * (number % 2)] * 2 + [number, 99 * (number % 2)], hidden=[False, False, False, True])
    assert watch.qualities == {"a": "ok"}


@pytest.mark.parametrize("change", [[1, 2, 2], [2, 2, 1]])
def test_two_seconds_in_which_no_reading_changes_are_a_fault(change):
    watch = SensorWatch("a")
    faults = [frame(watch, readings) for readings in [[2, 2, 2]] * 100 + [change] + [change[-1:] * 3] * 120]
    assert not any(faults[:-1]) and faults[-1].name == "signal_flat" and "every channel" in faults[-1].message
    assert watch.qualities == {"a": "flat"}


def test_the_sensor_that_is_no_number_is_named():
    watch = SensorWatch("ab")
    fault = watch.check(np.array([[1, 1], [1, np.nan], [1, 1]], np.float32), np.zeros(3, bool), None)
    assert fault.name == "signal_nan" and "'b'" in fault.message and watch.qualities == {"a": "unchecked", "b": "nan"}


@pytest.mark.parametrize("between", [None, ([1, 2], [True, False]), ([], False)])
def test_fifteen_frames_in_a_row_with_no_clean_sample_are_a_fault(between):
    watch = SensorWatch("a")
    if between:
        feed(watch, np.arange(15))
        assert not any([*(frame(watch, [1], True) for _ in range(14)), frame(watch, *between)])
    faults = [frame(watch, [1], True) for _ in range(15)]
    assert not any(faults[:-1]) and faults[-1].name == "signal_lost" and "250 ms" in faults[-1].message
    assert watch.qualities == {"a": "unchecked"}


def test_a_watch_passes_on_the_share_of_lost_samples():
    watch, lost = SensorWatch("a"), np.array([True, False])
    faults = [frame(watch, [0, number], lost, lost) for number in range(90)]
    assert not any(faults[:-1]) and watch.alarms == [faults[-1]] and faults[-1].name == "samples_lost"


def marks(watch, values):
    return "".join("F" if watch.check(value) else "A" if watch.alarm else "." for value in values)


def test_a_fifth_of_three_seconds_pulses_withheld_is_an_alarm_and_half_a_fault():
    watch = WithheldWatch(20)
    assert watch.alarm is None and marks(watch, [True] * 60) == "." * 11 + "A" * 18 + "F" * 31
    assert watch.alarm.name == "pulses_withheld" and watch.alarm.message.startswith("100 % of the recent pulses")
    assert marks(watch, [False] * 60) == "F" * 30 + "A" * 18 + "." * 12
    marks(watch, [True] * 30)
    assert watch.alarm.message.startswith("50 % ")
    watch.forget()
    assert watch.alarm is None and marks(watch, [True]) == "."


def test_a_fiftieth_of_three_seconds_samples_lost_is_an_alarm_and_a_quarter_a_fault():
    watch = LossWatch()
    assert marks(watch, [0.3] * 180) == "." * 11 + "A" * 138 + "F" * 31
    assert watch.alarm.message.startswith("30 % ")
    marks(watch, [1.0] * 180)
    assert watch.alarm.message.startswith("100 % of the samples of the last 3 s")
    assert marks(watch, [0.0] * 180).endswith("A....")


def test_slow_sensors_are_silent_once_they_have_repeated_a_reading_for_a_second():
    watch, silent = SensorWatch(["heel"]), []
    for _ in range(61):
        watch.check(np.ones((2, 1), np.float32), np.zeros(2, np.bool_), None)
        silent.append(watch.silent)
    assert silent == [False] * 60 + [True]
