"""The `imu-gait` preset."""

import csv
import io
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import rtgait
from rtgait.bench.signals import imu
from rtgait.recordings.recording import runs
from tests.learning.sensor_walks import (
    AXES,
    FOOT_AXES,
    accuracy,
    calibrated,
    person,
    swing_starts,
    unlabelled,
    with_samples,
    wrong_steps,
)
from tests.support import cli, cli_json, real, refusal

SITES = {"shank": AXES, "foot": FOOT_AXES}


def turned(recording, seed, mirror=1):
    matrix = Rotation.random(random_state=seed).as_matrix() * [1, 1, mirror]
    return with_samples(recording, recording.samples @ np.kron(np.eye(2), matrix))


def standing(model, rate_deg_s):
    """The calibrated sensor, upright, turning at this rate about the axis of its swing."""
    still = np.tile([0, 0, 0, 0, 0, 9.81], (len(rate_deg_s), 1))
    noise = np.random.default_rng(0).normal(0, [0.5] * 3 + [0.03] * 3, still.shape)
    return rtgait.Recording(still + noise + np.outer(rate_deg_s, model.stages[0].to_rates[1]), 100, model.channels)


@pytest.mark.parametrize("site", SITES)
@pytest.mark.parametrize("rate", [50, 148, 500])
def test_every_step_is_found_also_the_first_after_a_stop(site, rate):
    model = calibrated("imu-gait", turned(person(SITES[site], 8, rate=rate), 1))
    test = turned(person(SITES[site], 30, seed=1, rate=rate, pause_every=4), 1)
    assert model.notes["site"] == site and wrong_steps(model, test) == 0 and accuracy(model, test) > 0.93


@pytest.mark.parametrize("site", SITES)
def test_the_mounting_changes_no_decision(site):
    walk = person(SITES[site])
    upright = rtgait.predict(calibrated("imu-gait", walk), walk)
    for seed, mirror in (2, 1), (3, 1), (4, -1):
        other = turned(walk, seed, mirror)
        decided = rtgait.predict(calibrated("imu-gait", other), other)
        assert (decided.codes == upright.codes).mean() > 0.998
        if site == "foot":
            np.testing.assert_allclose(decided.pitch_deg, upright.pitch_deg, atol=0.2)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", ["gyro_y", "foot_gyro_y"])
def test_one_axis_will_do(name, sign):
    known, test = (with_samples(each, sign * each.samples) for each in (person((name,)), person((name,), seed=1)))
    assert wrong_steps(calibrated("imu-gait", known), test) == 0


@pytest.mark.parametrize("speed", [45, 110])
def test_it_follows_a_pace_that_it_was_not_calibrated_at(speed):
    model, test = calibrated("imu-gait", person(AXES)), person(AXES, 30, seed=1, speed=speed)
    figures = rtgait.evaluate(model, [test]).summary()
    assert wrong_steps(model, test) == 0 and figures["progress_error_share"] < 0.08


@pytest.mark.parametrize("site", SITES)
def test_it_is_quiet_while_the_subject_sways_bends_or_is_knocked(site):
    model, time = calibrated("imu-gait", person(SITES[site])), np.arange(2000) / 100
    sways = [30 * np.sin(2 * np.pi * hz * time + start) for hz in (0.25, 0.5, 1) for start in (0, 2, 4)]
    bend_and_return = -45 * np.sin(2 * np.pi * time) * (time % 4 > 3)
    knocks = 100.0 * (np.arange(2000) % 150 == 75)
    for rate in (*sways, bend_and_return, knocks):
        decided = rtgait.predict(model, standing(model, rate))
        assert not decided.codes.any() and np.isinf(decided.remaining_s).all()


def test_a_first_step_that_lifts_the_foot_almost_flat_is_told_by_its_jolts():
    model, rate = calibrated("imu-gait", person(FOOT_AXES)), np.repeat([0.0, 32.0, -80.0, 0.0], [200, 40, 16, 100])
    planted = standing(model, rate)
    jolts = np.random.default_rng(1).normal(0, 3, planted.samples.shape) * np.outer(rate != 0, [0, 0, 0, 1, 1, 1])
    assert not len(swing_starts(model, planted))
    assert swing_starts(model, with_samples(planted, planted.samples + jolts)) == pytest.approx([2.1], abs=0.1)


def test_a_wobble_before_push_off_does_not_cost_the_step():
    walk = person(("gyro_y",), 30, speed=45)
    model, samples = calibrated("imu-gait", walk), walk.samples.copy()
    for start, _, swing in runs(walk.labels)[2:]:
        if swing:
            samples[start - 32 : start - 24, 0] = 35 * model.stages[0].to_rates[1, 0]
    assert rtgait.evaluate(model, [with_samples(walk, samples)]).summary()["missed_steps"] == 0


def test_pitch_follows_the_simulated_foot_through_a_drifting_bias():
    whole = person((*FOOT_AXES, "pitch"), 60, pause_every=8)
    sensor = whole.with_channels(FOOT_AXES)
    drifting = sensor.samples + np.outer(np.linspace(0, 3, len(whole)), [1, 1, 1, 0, 0, 0])
    model = calibrated("imu-gait", turned(sensor.cut(0, 800), 5), site="foot")
    pitch = rtgait.predict(model, turned(with_samples(sensor, drifting), 5)).pitch_deg
    assert np.sqrt(np.mean((pitch - whole.samples[:, -1])[200:] ** 2)) < 2.5


def test_a_foot_that_is_held_with_its_toes_up_keeps_its_pitch():
    model = calibrated("imu-gait", person(FOOT_AXES))
    pitch = np.radians(np.clip(np.arange(600) - 100, 0, 100) * 0.15)
    nothing = np.zeros(600)
    on_the_foot = np.column_stack([9.81 * np.sin(pitch), nothing, 9.81 * np.cos(pitch)])
    stage = model.stages[0]
    samples = np.outer(np.degrees(np.gradient(pitch)) * 100, stage.to_rates[1]) + on_the_foot @ stage.to_accels
    assert rtgait.predict(model, rtgait.Recording(samples, 100, FOOT_AXES)).pitch_deg[-1] == pytest.approx(15, abs=1)


def test_the_commands_calibrate_without_labels_and_print_the_pitch(tmp_path):
    rtgait.write_csv(unlabelled(imu(10)), tmp_path / "walk.csv")
    for site, columns in ("foot", ["pitch_deg"]), ("shank", []):
        model = tmp_path / site
        cli_json("train", "--preset", "imu-gait", "--set", f"site={site}", "-o", model, tmp_path / "walk.csv")
        rows = list(csv.reader(io.StringIO(cli("predict", model, tmp_path / "walk.csv", "--progress").out)))
        assert rows[0] == ["time", "label", "p_stance", "p_swing", *columns, "progress"]
    assert "site=foot" in rtgait.load_model(tmp_path / "shank").notes["warnings"][0]
    pitch = rtgait.predict(rtgait.load_model(tmp_path / "foot"), imu(10)).pitch_deg
    assert (pitch[200:].min(), pitch[200:].max()) == pytest.approx((-60, 20), abs=3)


def test_options_name_other_channels_and_units(tmp_path):
    walk = person(AXES)
    scaled = replace(walk, samples=walk.samples / np.repeat([180 / np.pi, 9.81], 3), channels=tuple("uvwabc"), units={})
    rtgait.write_csv(scaled, tmp_path / "walk.csv")
    train = "train", "--preset", "imu-gait", "-o", tmp_path / "m", tmp_path / "walk.csv"
    assert "--set gyro=" in refusal(*train)
    assert "gyro_unit=rad/s" in refusal(*train, "--set", "gyro=u,v,w")
    cli_json(*train, *(f"--set={each}" for each in ("gyro=u,v,w", "accel=a,b,c", "gyro_unit=rad/s", "accel_unit=g")))
    expected = swing_starts(calibrated("imu-gait", walk), walk)
    np.testing.assert_allclose(swing_starts(rtgait.load_model(tmp_path / "m"), scaled), expected, atol=0.011)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda samples: samples[:200], "3 are needed"),
        (lambda samples: samples[:20], "too short"),
        (lambda samples: 0 * samples, "shows no steps"),
        (lambda samples: np.random.default_rng(0).normal(0, 1, samples.shape), "shows no steps"),
        (lambda samples: np.random.default_rng(0).normal(0, 200, samples.shape), "no steady walk|no walk"),
        (lambda samples: np.outer(np.sin(np.arange(2000) / 16), [0, 150, 0, 0, 0, 0]), "no walk"),
        (lambda samples: 57 * samples, "unit"),
    ],
)
def test_a_walk_that_will_not_do_is_refused(spoil, cause):
    with pytest.raises(rtgait.InputError, match=cause):
        rtgait.train("imu-gait", [rtgait.Recording(spoil(person(AXES).samples), 100, AXES)])


def test_two_sensors_are_not_taken_for_one():
    with pytest.raises(rtgait.InputError, match="more than one sensor"):
        calibrated("imu-gait", person(("gyro_y", "foot_gyro_y")))
    assert calibrated("imu-gait", person(AXES + FOOT_AXES), site="foot").channels == FOOT_AXES


def test_a_clipped_gyroscope_and_a_doubtful_pitch_are_warned_of():
    walk = person(AXES)
    assert calibrated("imu-gait", walk).notes["warnings"] == []
    assert "range" in calibrated("imu-gait", with_samples(walk, walk.samples.clip(-150, 150))).notes["warnings"][0]
    assert "pitch_deg" in calibrated("imu-gait", walk, site="foot").notes["warnings"][0]


@pytest.mark.parametrize("site", SITES)
def test_real_walks_from_standing_to_a_stop(site):
    for number, path in enumerate(real("imu-start-stop/older_0[268].csv.gz")):
        walk = turned(rtgait.read(path, channels=[f"left_{site}_*"], label="left"), number)
        figures = rtgait.evaluate(calibrated("imu-gait", walk), [walk]).summary()
        assert figures["missed_steps"] == figures["false_bursts"] == 0 and figures["accuracy"] > 0.96


def test_a_real_foots_highest_pitch_is_that_of_its_markers():
    whole = rtgait.read(real("imu-foot-markers/left.csv.gz")[0], gaps="blank", channels=[*AXES, "marker_pitch_deg"])
    walk = turned(whole.with_channels(AXES), 0)
    pitch = rtgait.predict(calibrated("imu-gait", walk.cut(0, 2000), site="foot"), walk).pitch_deg
    errors = [pitch[a:b].max() - whole.samples[a:b, -1].max() for a, b, swing in runs(whole.labels) if swing == 1]
    assert len(errors) > 20 and abs(np.mean(errors)) < 3 and np.std(errors) < 1.5
