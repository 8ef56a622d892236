import csv
import io
from dataclasses import replace

import numpy as np
import pytest

import rtgait
from rtgait.analysis import trouble
from rtgait.analysis.steps import count_steps
from rtgait.analysis.timing import Aim, burst_starts, progress_errors
from rtgait.recordings.recording import runs
from tests.support import cli, cli_json, model, refusal, walk

pytestmark = pytest.mark.xdist_group("emg-gait")


@pytest.mark.parametrize(
    ("decided", "expected"),
    [
        ("000001110000011100", (2, 0, 0)),
        ("000100000000011100", (2, 1, 1)),
        ("000001010000000110", (2, 0, 1)),
        ("111000011111110000", (2, 0, 0)),
        ("000000000000000000", (2, 2, 0)),
    ],
)
def test_steps_on_cases_worked_by_hand(decided, expected):
    truth = np.array([-1, -1, *map(int, "0001110000011100")])
    assert count_steps(truth, np.array([*map(int, decided)]), 1) == expected


def oracle(late_frames):
    """Strides of 40 and 20 frames at 60 Hz, decided without error but late."""
    trained = model("emg-gait")
    stride = replace(trained.stride, durations_s=np.array([40, 20]) / 60)
    place = (np.arange(600) - late_frames) % 60 + 0.5
    codes, left = (place > 40).astype(int), np.where(place > 40, 60 - place, 40 - place)
    ahead = 1 - left / np.where(codes, 20, 40), left / 60
    prediction = rtgait.Prediction(
        trained.classes, np.arange(600), np.arange(600), codes, np.eye(2)[codes], None, *ahead
    )
    return replace(trained, stages=(*trained.stages[:-1], stride)), prediction, (np.arange(600) % 60 >= 40).astype(int)


@pytest.mark.parametrize("late_frames", [0, 3, -3])
def test_a_known_lateness_is_what_is_measured(late_frames):
    trained, prediction, labels = oracle(late_frames)
    assert progress_errors(trained.stride, prediction, labels, 60) == pytest.approx(abs(late_frames) / 60, abs=1e-9)
    for aim in Aim("swing", 105), Aim("stance", percent=80):
        errors = [each.error_s for each in burst_starts(trained, prediction, labels, 60, aim)]
        assert len(errors) > 8 and errors[1:] == pytest.approx([late_frames / 60] * len(errors[1:]), abs=0.012)


def test_a_stride_without_a_burst_is_infinitely_late():
    trained, prediction, labels = oracle(0)
    standing = replace(prediction, codes=0 * prediction.codes, remaining_s=np.full(600, np.inf))
    assert [each.error_s for each in burst_starts(trained, standing, labels, 60, Aim("swing", 100))] == [np.inf] * 10


def test_trouble_is_as_large_as_its_recipe_says_whatever_the_blanks_hold():
    noise = np.random.default_rng(0).normal(size=(20_000, 2)) * [1, 10]
    blanked = np.arange(20_000) % 17 < 4
    recording = rtgait.Recording(np.where(blanked[:, None], 1e4, noise), 1000, ("a", "b"), blanked=blanked)
    for name, size in ("hum", np.hypot(1, 0.3)), ("movement", 2), ("noise", 0.3):
        added = trouble.disturbed(recording, trouble.BAD_DAY[name], 0).samples - noise
        assert added[~blanked].std(axis=0) == pytest.approx([size, 10 * size], rel=0.05)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rtgait.save_model(model("emg-gait"), "m")
    rtgait.write_csv(walk("emg-gait", 1).cut(0, 6000), "walk.csv")


def test_evaluate_puts_steps_first_times_bursts_and_adds_a_bad_day(files):
    assert cli("evaluate", "--model", "m", "walk.csv").out.split("\n")[3].split()[:2] == ["missed", "steps"]
    result = cli_json("evaluate", "--model", "m", "walk.csv", "--stress", "--lead-ms", "50")
    assert result["steps"] == sum(code == 1 for _, _, code in runs(walk("emg-gait", 1).labels[:6000]))
    assert result["bursts"]["aim"] == "50 ms before swing" and result["bursts"]["median_absolute_error_ms"] < 50
    troubles, harmful = result["stress"]["troubles"], result["stress"]["harmful_wrong_signals"]
    assert troubles["clean"]["mean_fold_accuracy"] == pytest.approx(result["accuracy"])
    assert troubles["clean"]["fit_check"] == {"flagged": 0, "of": 1} and harmful["flagged"] == harmful["of"] > 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--lead-ms 900", "0 to 500"),
        ("--lead-ms nan", "0 to 500"),
        ("--start-at stance", "PHASE:PERCENT"),
        ("--start-at hop:5", "no phase 'hop'"),
        ("--start-at stance:80 --lead-ms 5", "keep one"),
    ],
)
def test_a_bad_target_is_refused(files, flags, cause):
    assert cause in refusal("evaluate", "--model", "m", "walk.csv", *flags.split())


def test_predict_adds_the_progress_only_if_asked_and_able(files):
    assert "progress" not in cli("predict", "m", "walk.csv").out
    rows = list(csv.DictReader(io.StringIO(cli("predict", "m", "walk.csv", "--progress").out)))
    decided, progress = np.array([row["label"] == "swing" for row in rows]), [float(row["progress"]) for row in rows]
    assert min(progress) >= 0 and max(progress) <= 1
    assert np.mean([progress[stop - 1] - progress[start] for start, stop, _ in runs(decided)]) > 0.5
    rtgait.save_model(model("emg-motion"), "other")
    assert "does not tell how far" in refusal("predict", "other", "walk.csv", "--progress")
