"""Calibrated models in the daemon, with every check on."""

import numpy as np
import pytest

import rtgait
from rtgait.analysis.steps import bursts_in
from tests.learning.sensor_walks import AXES, FOOT_AXES, SWITCHES, calibrated, person
from tests.support import real, rig, run


def walk_live(preset, walk, folder):
    """Every swing gets pulses, no pulse comes in standing, and nothing is taken for a fault."""
    model = calibrated(preset, walk)
    rtgait.write_csv(walk, folder / "walk.csv")
    values = rig({"kind": "file", "path": "walk.csv"})
    values["channel"] = [values["channel"][0] | {"active_in": ["swing"], "threshold_ua": 0}]
    live = run(values, model, None, folder=folder, wait_for_checks=True)
    assert live.summary.fault is None
    pulses_s = np.array([pulse.time_s for pulse in live.pulses])
    pulses = (pulses_s - live.records[-1].clock_s) * walk.rate_hz + len(walk)
    swings = [(start, stop) for start, stop in bursts_in(walk.labels == 1) if start > 2 * walk.rate_hz]
    assert len(swings) > 2 and all(((pulses > start) & (pulses < stop)).any() for start, stop in swings)
    margin = walk.rate_hz / 4
    assert not any(((pulses > a + margin) & (pulses < b - 2 * margin)).any() for a, b in bursts_in(walk.labels == 0))


@pytest.mark.parametrize(
    ("preset", "names", "rate"),
    [("switch", SWITCHES, 1000), ("imu-gait", AXES, 500), ("imu-gait", FOOT_AXES, 50), ("imu-gait", ("gyro_y",), 148)],
)
def test_a_simulated_walk_with_stops(preset, names, rate, tmp_path):
    walk_live(preset, person(names, 20, rate=rate, pause_every=5), tmp_path)


@pytest.mark.parametrize(
    ("preset", "names"),
    [("switch", ["left_heel", "left_toe"]), ("imu-gait", ["left_shank_*"]), ("imu-gait", ["left_foot_*"])],
)
def test_a_real_walk_after_long_standing(preset, names, tmp_path):
    walk_live(preset, rtgait.read(real("imu-start-stop/older_02.csv.gz")[0], channels=names, label="left"), tmp_path)
