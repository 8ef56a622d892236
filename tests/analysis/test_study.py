"""`rtgait summarize`: from a folder of visits to a table and its effects."""

import csv
import json
import shutil

import numpy as np
import pytest
from scipy import stats

from rtgait.analysis.effects import effect
from rtgait.sessions.settings import SessionSettings
from tests.simulated_study import PLANTED_MS, simulate_study, visit
from tests.support import cli, cli_json, refusal
from tests.synthetic_sessions import unpacked


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return simulate_study(tmp_path_factory.mktemp("study"))


def summarized(folder, *words):
    result = cli("summarize", folder, "-o", folder / "study.csv", *words)
    with (folder / "study.csv").open(encoding="utf-8", newline="") as file:
        return result, list(csv.DictReader(file))


def test_twelve_subjects_with_three_visits_give_back_a_planted_effect(study):
    result, rows = summarized(study, "--json")
    assert (result.status, result.err) == (0, "")
    blocks = "stimulated", "control"
    names = [(f"S{subject}", visit, block) for subject in range(1, 13) for visit in "123" for block in blocks]
    assert [(row["subject"], row["visit"], row["block"]) for row in rows] == names
    [comparison] = json.loads(result.out)["comparisons"]
    swing, stance = comparison["measures"]["swing_ms"], comparison["measures"]["stance_ms"]
    assert (swing["subjects"], comparison["reference"], comparison["warning"]) == (12, "control", None)
    assert 0 < swing["interval"][0] < PLANTED_MS < swing["interval"][1]
    assert stance["interval"][0] < 0 < stance["interval"][1]
    by_subject = np.array([float(row["swing_ms"]) for row in rows]).reshape(12, 3, 2).mean(axis=1)
    assert swing["interval"] == pytest.approx(list(stats.ttest_rel(*by_subject.T).confidence_interval()))


@pytest.mark.parametrize("design", ["crossed", "visits missing", "two groups"])
def test_with_no_effect_one_interval_in_twenty_excludes_zero(design):
    """Subjects differ, in their response too, and all improve over the visits."""
    random, studies, excluding = np.random.default_rng(1), 800, 0
    for _ in range(studies):
        sides = {}, {}
        for subject in range(12):
            level, response = random.normal(0, [50, 10])
            for side in [subject % 2] if design == "two groups" else [0, 1]:
                visits = range(1 if design == "visits missing" and side and subject < 8 else 3)
                sides[side][subject] = {at: level + side * response + 30 * at + random.normal(0, 5) for at in visits}
        low, high = effect(*sides).interval
        excluding += not low < 0 < high
    assert 0.03 < excluding / studies < 0.07


def test_a_row_has_every_pulse_of_its_block_and_joins_the_sessions_of_a_visit(tmp_path):
    for _ in range(2):
        visit(tmp_path, subject="R1", visit="1")
    _, (stimulated, control) = summarized(tmp_path)
    # Two sessions of two repeats of five strides. A stride has 18 pulses of 40 uA and 12 of 200, all 250 us wide.
    assert float(stimulated["charge_uc"]) == pytest.approx(20 * (18 * 40 + 12 * 200) * 250e-6, rel=0.01)
    assert (stimulated["repeats"], stimulated["seconds"], stimulated["strides"]) == ("4", "10", "20")
    assert (control["charge_uc"], control["pulses"], control["block_kind"]) == ("0", "0", "sham")


@pytest.mark.parametrize(("subjects", "has_interval"), [(2, False), (4, True)])
def test_it_says_when_there_are_too_few_subjects(tmp_path, subjects, has_interval):
    simulate_study(tmp_path, subjects, visits=2)
    [comparison] = cli_json("summarize", tmp_path)["comparisons"]
    assert (comparison["measures"]["swing_ms"]["interval"] is not None) == has_interval
    assert "Too few subjects" in comparison["warning"] and "Too few subjects" in cli("summarize", tmp_path).out


def test_every_file_that_is_not_used_whole_is_listed(tmp_path):
    sound, damaged, cut = (visit(tmp_path / name, subject=name, visit="1") for name in ("a", "b", "c"))
    data = bytearray(damaged.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 200] = bytes(200)
    damaged.write_bytes(data)
    cut.write_bytes(cut.read_bytes()[: len(data) // 2])
    (tmp_path / "empty.xdf").touch()
    (tmp_path / "noise.XDF").write_bytes(np.random.default_rng(0).bytes(5000))
    (tmp_path / "stub.xdf").write_bytes(sound.read_bytes()[:30])
    (tmp_path / "gone.xdf").symlink_to("nowhere")
    (tmp_path / "packed.xdf.gz").write_bytes(b"\x1f\x8b")
    (tmp_path / "a" / "loop").symlink_to(tmp_path)
    shutil.copytree(tmp_path / "a", tmp_path / "backup", symlinks=True)
    result, rows = summarized(tmp_path, "--report", tmp_path / "study.html")
    assert result.status == 1
    listed = [f"b/{damaged.name}", f"c/{cut.name}", "empty.xdf", "noise.XDF", "stub.xdf", "gone.xdf", "packed.xdf.gz"]
    page = (tmp_path / "study.html").read_text()
    assert [name for name in [*listed, "backup/"] if not (name in result.err and name in page)] == []
    assert [(row["subject"], row["strides"]) for row in rows[:2]] == [("a", "10"), ("a", "10")]
    assert ["damaged" in row["problems"] for row in rows[:4]] == [False, False, True, True]


def test_old_sessions_have_their_day_as_the_visit_and_no_subject_is_guessed(tmp_path):
    unpacked("v1/session.xdf", tmp_path)
    unpacked("v1/first-rules.xdf", tmp_path)
    visit(tmp_path, subject="alone")
    visit(tmp_path, subject="named")
    visit(tmp_path, subject="named", visit="week 2")
    result, rows = summarized(tmp_path)
    assert result.status == 0 and result.err.count("names no subject") == 2
    visits = [(row["subject"], "its day" if row["visit"] == row["date"] else row["visit"]) for row in rows]
    assert visits == [("alone", "its day")] * 2 + [("named", "week 2")] * 2 + [("", "its day")] * 2
    assert all(float(row["charge_uc"]) > 0 for row in rows[-2:])


def test_a_visit_may_be_written_as_a_number():
    assert SessionSettings.parse({"visit": 2}, "rig.toml", strict=True).visit == "2"


def test_a_block_that_lost_most_of_its_strides_is_shown_and_not_compared(tmp_path):
    simulate_study(tmp_path, 3, visits=1)
    path = visit(tmp_path / "S4", subject="S4", visit="1", swing_frames=lambda sham: 12 if sham else 55, lossy=0.8)
    result, rows = summarized(tmp_path, "--json")
    assert (rows[-2]["strides"], rows[-2]["left_out"], rows[-2]["swing_ms"]) == ("2", "8 (lost samples)", "")
    assert json.loads(result.out)["comparisons"][0]["measures"]["swing_ms"]["subjects"] == 3
    shown = cli("summarize", tmp_path).out
    assert "8 of its 10 strides were left out" in shown and "Not in this comparison: 'S4'" in shown

    result = cli("blocks", path, "--json")
    stimulated, _ = json.loads(result.out)["sessions"][0]["blocks"]
    assert result.status == 1 and "8 (lost samples)" in result.err
    assert {(each["difference"], each["interval"]) for each in stimulated["measures"].values()} == {(None, None)}
    shown = cli("blocks", path).out
    assert "refused" in shown and "+717" not in shown


def test_names_stay_text_in_the_table_and_the_page(tmp_path):
    visit(tmp_path, subject="=cmd()<script>$x^$", visit="@1")
    result, rows = summarized(tmp_path, "--report", tmp_path / "study.html")
    assert result.status == 0 and (rows[0]["subject"], rows[0]["visit"]) == ("'=cmd()<script>$x^$", "'@1")
    page = (tmp_path / "study.html").read_text()
    assert "<script>" not in page and '<img alt="=cmd()&lt;script&gt;$x^$ over the visits"' in page


def test_bad_input_is_refused_with_its_cause(tmp_path):
    assert "no session" in refusal("summarize", tmp_path)
    path = visit(tmp_path, subject="R1")
    assert "is no folder" in refusal("summarize", path)
    assert "end the name in .csv" in refusal("summarize", tmp_path, "-o", path)
    assert "has no channel 'heel'" in refusal("summarize", tmp_path, "--switch", "heel")
