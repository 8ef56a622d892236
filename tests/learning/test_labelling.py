"""`--labels-from`."""

from dataclasses import replace

import numpy as np
import pytest
from pyedflib.highlevel import make_signal_header, write_edf

import rtgait
from rtgait.learning.labelling import labelled_by
from tests.learning.sensor_walks import AXES, SWITCHES, accuracy, calibrated, person, unlabelled, with_samples
from tests.support import cli_json, refusal

MUSCLES = ("tibialis", "gastrocnemius")
ALL = (*MUSCLES, *SWITCHES, "gyro_y")


@pytest.fixture
def files(tmp_path):
    """An unlabelled walk at 1 kHz, and a model of its switches at 100 Hz."""
    rtgait.write_csv(unlabelled(person(ALL, rate=1000)), tmp_path / "walk.csv")
    rtgait.save_model(calibrated("switch", person(SWITCHES)), tmp_path / "switch.model")
    return "--labels-from", tmp_path / "switch.model", tmp_path / "walk.csv"


def test_switches_label_a_walk_for_the_muscles_alone(files, tmp_path):
    result = cli_json("train", "--preset", "emg-gait", "-o", tmp_path / "m", *files)
    assert result["channels"] == list(MUSCLES)
    assert accuracy(rtgait.load_model(tmp_path / "m"), person(ALL, seed=1, rate=1000)) > 0.9
    assert cli_json("evaluate", "--model", tmp_path / "m", *files)["seen_in_training"] == [str(files[-1])]


def test_in_python_too():
    walk = person(ALL, rate=1000)
    model = rtgait.train("wpt-gmm", [unlabelled(walk)], labels_from=calibrated("imu-gait", walk))
    assert model.channels == MUSCLES and model.classes == ("stance", "swing")


def test_labels_keep_their_times_on_another_clock_and_end_with_their_sensor():
    muscles, switches = person(MUSCLES, rate=1000), person(SWITCHES)
    labels = labelled_by(calibrated("switch", switches), unlabelled(muscles), switches.cut(500, 1500)).labels
    assert (labels[:4990] == -1).all() and (labels[15010:] == -1).all()
    assert (labels == muscles.labels)[6000:15000].mean() > 0.96


def test_a_frozen_imu_labels_nothing():
    walk = person(AXES)
    frozen = with_samples(walk, walk.samples[np.minimum(np.arange(len(walk)), 1000)])
    labels = labelled_by(calibrated("imu-gait", walk), walk, frozen).labels
    assert (labels[:999] >= 0).all() and (labels[1001:] == -1).all()


def test_labels_that_are_no_walk_or_given_twice_are_refused(files, tmp_path):
    train = "train", "--preset", "emg-gait", "-o", tmp_path / "m", *files
    assert "keep one" in refusal(*train, "--switch", "heel")
    walk = unlabelled(person(ALL, rate=1000))
    rtgait.write_csv(with_samples(walk, walk.samples * [1, 1, 0, 0, 1]), files[-1])
    assert "0 whole steps" in refusal(*train)
    rtgait.write_csv(replace(walk, channels=(*MUSCLES, "a", "b", "gyro_y"), units={}), files[-1])
    assert "heel" in refusal(*train) and not (tmp_path / "m").exists()
    renamed = cli_json("evaluate", "--preset", "wpt-gmm", *files, "--channels", "heel=a,toe=b,tibialis", "--jobs", 1)
    assert renamed["steps"] > 5


@pytest.mark.slow
def test_sensors_at_another_rate_are_calibrated_label_and_compete(tmp_path):
    parts = person(MUSCLES, 24, rate=1000), person(("gyro_y", *SWITCHES), 24)
    signals = [np.array(column, dtype=np.float64) for each in parts for column in each.samples.T]
    rates = [each.rate_hz for each in parts for _ in each.channels]
    headers = [
        make_signal_header(name, "", rate, -(top := round(1.5 * np.abs(signal).max(), 2)), top)
        for name, rate, signal in zip(parts[0].channels + parts[1].channels, rates, signals)
    ]
    walk, foot, shank = (tmp_path / name for name in ("walk.edf", "foot", "shank"))
    write_edf(str(walk), signals, headers)
    assert cli_json("train", "--preset", "switch", "-o", foot, walk)["channels"] == list(SWITCHES)
    assert cli_json("train", "--preset", "imu-gait", "-o", shank, walk)["channels"] == ["gyro_y"]
    ranking = cli_json("compare", walk, "--labels-from", foot, "--jobs", 1)["ranking"]
    steps = {each["decoder"]: each["steps"] for each in ranking}
    assert steps["imu-gait on gyro_y"] == steps["emg-gait"] and not any("switch" in name for name in steps)
    given = cli_json("compare", walk, "--labels-from", foot, "--model", foot, "--model", shank)
    assert given["winner"] == str(shank) and list(given["refused"]) == [str(foot)]
