"""What `compare` ranks first, and what `evaluate` calls unseen."""

import shlex
from dataclasses import replace

import numpy as np
import pytest

import rtgait
from rtgait.analysis.ranking import Entry, Ranking
from rtgait.analysis.steps import count_mistimed
from rtgait.learning.excerpts import NOTE, was_trained_on
from tests.learning.sensor_walks import AXES, FOOT_AXES, SWITCHES, calibrated, person, with_samples
from tests.support import cli, cli_json, model, real, refusal, walk


def entry(name, accuracy, missed=0, false=0, mistimed=0):
    return Entry(name, 21, missed, false, mistimed, accuracy, 10, 10, [], "")


def test_false_bursts_outweigh_accuracy_and_the_reason_is_given():
    result = Ranking([entry("chatters", 0.95, false=17), entry("steady", 0.90, missed=1)], {}).summary()
    assert result["winner"] == "steady" and "chance" not in result["why"]
    assert "fewest wrong steps" in result["why"] and "chatters has a higher accuracy" in result["why"]


def test_a_tie_a_small_lead_and_a_poor_winner_are_called_so():
    assert "b ties with a" in Ranking([entry("a", 0.9), entry("b", 0.95)], {}).why()
    assert "could be chance" in Ranking([entry("a", 0.9), entry("b", 0.95, false=1)], {}).why()
    assert "Even the first" in Ranking([entry("a", 0.9, false=9), entry("b", 0.95, false=30)], {}).why()


def test_a_decoder_that_never_stops_or_only_blinks_does_not_look_harmless():
    truth = np.tile([0] * 6 + [1] * 4, 10)
    assert count_mistimed(truth, truth, 1) == 0
    assert count_mistimed(truth, np.ones(100), 1) == count_mistimed(truth, np.arange(100) % 10 == 9, 1) == 10


def test_muscles_switches_and_imus_of_one_walk_are_ranked_together(tmp_path):
    both = person(("tibialis", "gastrocnemius", *SWITCHES, "gyro_y", "foot_gyro_y"), 24, rate=1000)
    rtgait.write_csv(with_samples(both, both.samples * [1, 1, 1, 1, 1, 0]), tmp_path / "walk.csv")
    result = cli_json("compare", tmp_path / "walk.csv", "--jobs", 1, "--report", tmp_path / "r.html")
    ranking = {each["decoder"]: each for each in result["ranking"]}
    assert {"switch", "imu-gait on gyro_y", "emg-gait", "wpt-gmm"} <= set(ranking)
    assert list(result["refused"]) == ["imu-gait on foot_gyro_y"] and len({e["steps"] for e in ranking.values()}) == 1
    wrong = [each["missed_steps"] + each["false_bursts"] + each["mistimed"] for each in result["ranking"]]
    assert wrong == sorted(wrong) and result["winner"] in result["why"]
    assert ranking["wpt-gmm"]["train_with"].endswith("--channels tibialis,gastrocnemius")
    again = cli_json("evaluate", *shlex.split(ranking["switch"]["train_with"]), tmp_path / "walk.csv")
    assert again["accuracy"] == ranking["switch"]["accuracy"]


def test_given_models_are_ranked_and_one_that_knows_the_walk_is_named(tmp_path):
    known, test = (person((*SWITCHES, *AXES), seed=seed) for seed in (0, 1))
    rtgait.write_csv(test, tmp_path / "walk.csv")
    rtgait.save_model(calibrated("switch", known), tmp_path / "foot")
    rtgait.save_model(calibrated("imu-gait", test), tmp_path / "shank")
    words = "compare", "--model", tmp_path / "foot", "--model", tmp_path / "shank", tmp_path / "walk.csv"
    [table] = cli_json(*words)["tables"]
    assert len(table["rows"]) == 2 and f"flatters them: {tmp_path / 'shank'}." in table["note"]
    assert "as they are" in refusal(*words, "--split", 0.5)


def test_a_walk_too_short_to_halve_is_scored_whole_and_not_called_unseen(tmp_path):
    rtgait.write_csv(person(FOOT_AXES, 7), tmp_path / "walk.csv")
    said = cli("evaluate", "--preset", "imu-gait", tmp_path / "walk.csv").out
    assert "training data" in said and "unseen" not in said
    rtgait.write_csv(person(FOOT_AXES), tmp_path / "walk.csv")
    assert "unseen data" in cli("evaluate", "--preset", "imu-gait", tmp_path / "walk.csv").out


def test_evaluate_knows_a_copy_of_the_training_file(tmp_path):
    rtgait.save_model(model("emg-gait"), tmp_path / "m")
    rtgait.write_csv(walk("emg-gait"), tmp_path / "copy.csv")
    rtgait.write_csv(walk("emg-gait", 1), tmp_path / "new.csv")
    evaluate = "evaluate", "--model", tmp_path / "m"
    said = cli(*evaluate, tmp_path / "copy.csv", "--report", tmp_path / "r.html").out
    assert "copy.csv" in said and "unseen" not in said + (tmp_path / "r.html").read_text().split("<img")[0]
    assert "unseen data" in cli(*evaluate, tmp_path / "new.csv").out
    mixed = cli_json(*evaluate, tmp_path / "new.csv", tmp_path / "copy.csv", "--start", 5, "--stop", 9)
    assert mixed["seen_in_training"] == [str(tmp_path / "copy.csv")]


@pytest.mark.parametrize(("preset", "names"), [("switch", SWITCHES), ("imu-gait", AXES)])
def test_only_the_part_that_was_trained_on_is_known(preset, names):
    whole = person(names, 80)
    trained = calibrated(preset, whole.cut(0, 4000))
    assert was_trained_on(trained, whole) and was_trained_on(trained, whole.cut(1000, 2500))
    assert was_trained_on(trained, whole.cut(4000, 8000)) is False


def test_a_model_of_an_earlier_release_claims_nothing():
    old = replace(model("emg-gait"), notes={key: each for key, each in model("emg-gait").notes.items() if key != NOTE})
    for each in old, rtgait.adapt(old, [walk("emg-gait", 1)]):
        evaluation = rtgait.evaluate(each, [walk("emg-gait")])
        assert evaluation.summary()["seen_in_training"] is None
        assert not any("unseen" in sheet.title for sheet in evaluation.sheets())
    assert was_trained_on(rtgait.adapt(model("emg-gait"), [walk("emg-gait", 1)]), walk("emg-gait", 1))


def test_no_real_walk_is_taken_for_another():
    walks = [rtgait.read(path, channels=["left_heel", "left_toe"]) for path in real("imu-start-stop/young_0*.csv.gz")]
    for known in walks:
        trained = calibrated("switch", known)
        assert [each for each in walks if was_trained_on(trained, each)] == [known]
