"""The `switch` preset."""

from dataclasses import replace

import numpy as np
import pytest

import rtgait
from rtgait.bench.signals import insole
from tests.learning.sensor_walks import SWITCHES, accuracy, calibrated, person, swing_starts, with_samples, wrong_steps
from tests.support import cli, real


def bouncing(recording):
    """Each contact chatters for 20 ms after it opens or closes."""
    rng, samples, length = np.random.default_rng(0), recording.samples.copy(), round(0.02 * recording.rate_hz)
    for row, column in np.argwhere(np.diff(recording.samples, axis=0)):
        chatter = samples[row + 2 : row + 2 + length, column]
        chatter[:] = rng.choice([samples.min(), samples.max()], len(chatter))
    return with_samples(recording, samples)


@pytest.mark.parametrize("rate", [100, 1000])
@pytest.mark.parametrize("names", [SWITCHES, ("heel",)])
def test_bounce_adds_no_stride(names, rate):
    model = calibrated("switch", bouncing(person(names, 8, rate=rate)))
    test = person(names, 30, seed=1, rate=rate, pause_every=5)
    true_steps = int((np.diff(test.labels) > 0).sum())
    assert abs(len(swing_starts(model, bouncing(test))) - true_steps) <= 1 and wrong_steps(model, bouncing(test)) == 0


def test_a_heel_sensor_alone_is_said_to_give_heel_off(tmp_path):
    rtgait.write_csv(person(("heel",)), tmp_path / "walk.csv")
    result = cli("train", "--preset", "switch", "-o", tmp_path / "m", tmp_path / "walk.csv")
    assert result.status == 0 and "heel off, not toe off" in result.out
    assert calibrated("switch", insole(8)).notes["warnings"] == []


def test_a_switch_that_reads_low_under_load():
    known, test = (person(SWITCHES, 30, seed=seed, pause_every=5) for seed in (0, 1))
    known, test = (with_samples(each, 5 - 5 * each.samples) for each in (known, test))
    assert accuracy(calibrated("switch", known, pressed="low"), test) > 0.95
    assert accuracy(calibrated("switch", known), test) > 0.95


def test_a_wrong_guess_of_the_polarity_is_not_silent():
    walk = person(SWITCHES)
    model = calibrated("switch", with_samples(walk, 1 - walk.samples))
    assert "pressed=low" in " ".join(model.notes["warnings"])


@pytest.mark.parametrize("drift", [-0.5, 1.0])
def test_offsets_may_drift_by_a_whole_step(drift):
    model, test = calibrated("switch", insole(8)), insole(60, 1)
    drifting = with_samples(test, test.samples + np.linspace(0, drift, len(test))[:, None] * [450, 250, 200, 220])
    assert wrong_steps(model, drifting) <= 1 and accuracy(model, drifting) > 0.94


def test_a_dead_sensor_is_left_out_and_named():
    walk = insole(10)
    model = calibrated("switch", with_samples(walk, walk.samples * [1, 0, 1, 1]))
    assert model.channels == ("heel", "meta4", "hallux") and "'meta1'" in model.notes["warnings"][0]


@pytest.mark.parametrize(("reading", "most_wrong"), [(0, 0), (300, 4)])
@pytest.mark.parametrize("column", [0, 1, 3])
def test_it_walks_on_when_a_sensor_dies_or_sticks(column, reading, most_wrong):
    model, test = calibrated("switch", insole(8)), insole(40, 1).cut(120, 4000)
    samples = test.samples.copy()
    samples[1000:, column] = reading
    assert wrong_steps(model, with_samples(test, samples)) <= most_wrong


def test_it_is_quiet_while_the_subject_stands_and_shifts_weight():
    model, time = calibrated("switch", insole(8)), np.arange(3000)[:, None] / 100
    side_to_side = 0.55 + 0.45 * np.sin(2 * np.pi * 0.3 * time) * np.ones(4)
    heel_to_toe = 0.5 + 0.5 * np.sin(2 * np.pi * 0.5 * time) * [1, -1, -1, -1]
    for share in side_to_side, heel_to_toe, 0 * heel_to_toe:
        assert not rtgait.predict(model, rtgait.Recording(share * [250, 150, 120, 80], 100, model.channels)).codes.any()


def test_an_unplugged_sensor_ends_its_swing():
    model, walk = calibrated("switch", person(SWITCHES)), person(SWITCHES, seed=1)
    unplugged = with_samples(walk, walk.samples * (np.arange(len(walk)) < 1000)[:, None])
    assert not rtgait.predict(model, unplugged).codes[1300:].any()


def test_other_sensors_in_the_file_are_passed_over():
    model = calibrated("switch", person(("tibialis", "ankle", "gyro_y", *SWITCHES), 10, rate=1000))
    assert model.channels == SWITCHES


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda walk: walk.cut(0, 220), "3 are needed"),
        (lambda walk: with_samples(walk, 0 * walk.samples), "shows steps"),
        (lambda walk: with_samples(walk, np.random.default_rng(0).normal(size=walk.samples.shape)), "shows steps"),
        (lambda walk: replace(walk, channels=("left_heel", "right_heel")), "both feet"),
        (lambda walk: replace(walk, rate_hz=10), "too slow"),
    ],
)
def test_a_walk_that_will_not_do_is_refused(spoil, cause):
    with pytest.raises(rtgait.InputError, match=cause):
        calibrated("switch", spoil(person(SWITCHES)))


def test_real_pressure_sensors():
    for path in real("imu-start-stop/older_0[268].csv.gz"):
        walk = rtgait.read(path, channels=["left_heel", "left_toe"], label="left")
        figures = rtgait.evaluate(calibrated("switch", walk), [walk]).summary()
        assert figures["missed_steps"] == figures["false_bursts"] == 0 and figures["accuracy"] > 0.96
