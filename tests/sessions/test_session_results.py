"""What a study takes from a session: strides, blocks and NWB."""

import csv
import json

import numpy as np
import pyedflib
import pytest
from scipy import stats

import rtgait
from rtgait.analysis.blocks import BlockComparison
from rtgait.analysis.intervals import difference_interval
from rtgait.sessions import reader as session_module
from rtgait.sessions.reader import SessionReader
from rtgait.sessions.strides import strides_of
from tests.support import cli, cli_json, refusal
from tests.synthetic_sessions import SUBJECT, about, block_events, inspected, unpacked, walk, write

FRAMES = 1800
RECORDS, EVENTS = walk(FRAMES), block_events(FRAMES)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """Shorter than a stride, so that everything here reaches across pieces."""
    monkeypatch.setattr(session_module, "PIECE_BYTES", 12_000)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write(tmp_path_factory.mktemp("study"), about(max_file_minutes=0.2, **SUBJECT), RECORDS, EVENTS)


def exported(folder, *words):
    result = cli("export", *words, "-o", folder / "out.csv")
    assert result.status == 0, result.err
    with (folder / "out.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_each_stride_has_its_times_block_pulses_and_range(study, tmp_path):
    rows = exported(tmp_path, *study, "--strides")
    assert len(rows) == FRAMES // 30 - 2  # The first began before the session, and the last has no end.
    for number, row in enumerate(rows, 1):
        turn = number // 10
        sham = turn % 2
        assert float(row["time"]) == pytest.approx(number / 2 + 1 / 60, abs=1e-3)
        assert [float(row[key]) for key in ("duration_s", "stance_s", "swing_s")] == [0.5, 0.3, 0.2]
        assert (row["block"], row["block_number"]) == (["stimulated", "control"][sham], str(turn + 1))
        assert float(row["peroneal_onset_s"]) == 0.3
        assert int(row["peroneal_pulses"]) == (0 if sham else 30)
        assert float(row["peroneal_charge_nc"]) == (0 if sham else (18 * 40 + 12 * 200) / 4)
        assert float(row["ankle_range"]) == (20 if sham else 30) + turn
        assert row["left_out"] == "" and "nerve_range" not in row


def test_strides_that_are_not_fit_to_compare_say_why(tmp_path):
    records = [
        each._replace(code=0) if 90 <= each.number < 210  # standing
        else each._replace(code=-1) if each.number in (35, 36)  # rejected decisions start no stride
        else each._replace(missing=np.ones(len(each.samples), bool)) if 430 <= each.number < 435
        else each._replace(block=0) if 300 <= each.number < 310
        else each
        for each in RECORDS[:700] + RECORDS[740:900]
    ]  # fmt: skip
    events = [*block_events(900), {"command": "disarm", "frame": 515}, {"command": "arm", "frame": 530}]
    rows = exported(tmp_path, *write(tmp_path, about(), records, events), "--strides")
    flaws = {round(60 * float(row["time"])) - 1: row["left_out"] for row in rows if row["left_out"]}
    assert flaws == {
        90: "odd length",
        300: "spans two blocks",
        420: "lost samples",
        510: "not armed",
        690: "lost samples",
    }
    assert float(rows[0]["duration_s"]) == 0.5 and float(rows[0]["stance_s"]) == pytest.approx(16 / 60, abs=1e-4)


def test_an_onset_follows_the_pulse_rate_in_force(tmp_path):
    """A burst that began before the contact opens nothing with its next pulse."""
    records = [
        each._replace(
            pulses=(each.pulses[0]._replace(in_burst=not 6 <= each.number % 30 < 19),) * (each.number % 3 == 1)
        )
        for each in RECORDS[:300]
    ]
    events = [{"command": "set", "channel": "peroneal", "pulse_hz": 20, "frame": 0}]
    [strides] = strides_of(SessionReader(write(tmp_path, about(), records, events)[0]))
    np.testing.assert_allclose(strides.onset_s, 19 / 60, atol=1e-3)


def test_a_foot_switch_cuts_strides_with_no_decision(tmp_path):
    records = [each._replace(code=-1, outputs=()) for each in RECORDS[:600]]
    [path] = write(tmp_path, about() | {"classes": [], "outputs": []}, records)
    assert "--switch" in refusal("export", path, "--strides", "-o", tmp_path / "a.csv")
    assert "two levels" in refusal("export", path, "--strides", "--switch", "nerve", "-o", tmp_path / "a.csv")
    rows = exported(tmp_path, path, "--strides", "--switch", "foot")
    assert len(rows) == 18 and {row["swing_s"] for row in rows} == {"0.2000"}


def test_the_interval_is_welchs():
    random = np.random.default_rng(0)
    for _ in range(20):
        one, other = random.normal(1, 3, random.integers(2, 9)), random.normal(0, 1, random.integers(2, 9))
        expected = stats.ttest_ind(one, other, equal_var=False).confidence_interval()
        assert difference_interval(one, other) == pytest.approx(tuple(expected))


def test_closed_loop_is_compared_with_sham_by_block_and_not_by_stride(study, tmp_path):
    without_blocks = unpacked("v1/session.xdf", tmp_path)
    [session] = cli_json("blocks", without_blocks, *study)["sessions"]
    stimulated, sham = session["blocks"]
    assert (stimulated["times_run"], stimulated["seconds"], stimulated["strides"]) == (3, 15, 29)
    assert sham["is_reference"] and sham["measures"]["peroneal_charge_nc"]["mean"] == 0
    expected = stats.ttest_ind([30, 32, 34], [21, 23, 25], equal_var=False).confidence_interval()
    assert stimulated["measures"]["ankle_range"]["difference"] == 9
    assert stimulated["measures"]["ankle_range"]["interval"] == pytest.approx(list(expected))
    shown = cli("blocks", *study).out
    assert "stimulated against control" in shown and "+4.47 to +13.5" in shown
    assert "no block ran" in refusal("blocks", without_blocks)


def test_blocks_that_ran_once_get_no_interval(tmp_path):
    [path] = write(tmp_path, about(), RECORDS[:600], block_events(600))
    _, against = BlockComparison(*strides_of(SessionReader(path))).sheets()
    assert {row[-1] for row in against.rows} == {None} and "at least twice" in against.note


def test_a_block_that_runs_twice_in_a_row_counts_twice(tmp_path):
    events = [each | {"index": 0} if each["command"] == "block" else each for each in block_events(600)]
    [path] = write(tmp_path, about(), [each._replace(block=0) for each in RECORDS[:600]], events)
    assert [each.seconds for each in strides_of(SessionReader(path))[0].totals] == [5, 5, 0]


def test_the_table_of_frames_has_what_format_2_adds_and_the_signal_is_raw(study, tmp_path):
    rows = exported(tmp_path, study[1], "--frames")
    assert [float(row["peroneal_sham_ua"]) for row in rows] == [sum(each.sham_ua) for each in RECORDS]
    assert [row["peroneal_measured_ua"] for row in rows[299:301]] == ["198", ""]
    assert (rows[300]["block"], rows[315]["progress"]) == ("control", "0.5") and "block" in rows[300]["events"]
    exported(tmp_path, study[0])
    raw = np.vstack([each.samples for each in RECORDS])
    np.testing.assert_array_equal(rtgait.read(tmp_path / "out.csv").samples, raw)
    assert cli("export", study[0], "-o", tmp_path / "a.bdf").status == 0
    with pyedflib.EdfReader(str(tmp_path / "a.bdf")) as edf:
        np.testing.assert_allclose(edf.readSignal(0), raw[:, 0], atol=1e-5)
        np.testing.assert_allclose(edf.readSignal(3), [each.code for each in RECORDS], atol=1e-5)


def test_a_note_in_latin_1_or_of_any_length_reaches_every_export(tmp_path):
    typed = b"Gr\xf6\xdfe 5 \xb5A".decode("utf-8", "surrogateescape")
    texts = [typed, "\ud800 \0", "é" * 30_000]
    [path] = write(tmp_path, about(), RECORDS[:90], [{"command": "mark", "text": each, "frame": 5} for each in texts])
    assert exported(tmp_path, path, "--frames")[5]["events"].startswith("mark Größe 5 µA; ")
    assert rtgait.read(path).events[0].name == "Größe 5 µA"
    assert (
        cli("export", path, "-o", tmp_path / "a.edf").status
        == cli("export", path, "-o", tmp_path / "a.nwb").status
        == 0
    )
    with pyedflib.EdfReader(str(tmp_path / "a.edf")) as edf:
        assert {"mark Größe 5 µA", "mark " + "é" * 17} <= set(edf.readAnnotations()[2])


@pytest.mark.xdist_group("nwb")
def test_nwb_holds_the_session_and_passes_the_inspector(tmp_path):
    import pynwb

    records = RECORDS[:200] + RECORDS[230:400] + RECORDS[406:900]
    files = write(tmp_path, about(max_file_minutes=0.1, volts_per_unit=1e-6, **SUBJECT), records, block_events(900))
    assert cli("export", *files, "-o", tmp_path / "a.nwb") == (0, "", "")
    assert inspected(tmp_path / "a.nwb") == []
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb") as io:
        file = io.read()
        signal, raw = file.acquisition["signal"], np.vstack([each.samples for each in RECORDS[:900]])
        raw[3334:3834] = raw[6667:6767] = np.nan
        np.testing.assert_array_equal(signal.data[:], raw[:, :1])
        np.testing.assert_array_equal(file.acquisition["ankle"].data[:], raw[:, 1])
        assert (signal.rate, signal.conversion, file.subject.age) == (1000, 1e-6, "P90D")
        assert file.invalid_times.to_dataframe().round(3).to_numpy().tolist() == [[3.334, 3.834], [6.667, 6.767]]
        numbers = [each.number for each in records]
        assert file.processing["behavior"]["decisions"].data[:][numbers].tolist() == [each.code for each in records]
        assert file.stimulus["amplitudes"].data[:][numbers, 0].tolist() == [each.sent_ua[0] for each in records]
        pulses, sent = file.events["pulses_peroneal"].to_dataframe(), [each for each in records if each.sent_ua[0]]
        assert pulses["current_ua"].tolist() == [each.sent_ua[0] for each in sent] and pulses.index.is_unique
        np.testing.assert_allclose(pulses["timestamp"], [(each.number + 1) / 60 for each in sent], atol=1e-3)
        assert file.intervals["blocks"]["block"][:].tolist() == ["stimulated", "control", "stimulated"]
        assert file.intervals["phases"][1].to_numpy().tolist() == [[0.317, 0.517, "swing"]]
        assert file.events["commands"]["annotation"][0] == "arm"


@pytest.mark.xdist_group("nwb")
def test_nwb_says_what_it_lacks_and_takes_it_from_a_file(tmp_path):
    path = unpacked("v1/session.xdf", tmp_path)
    result = cli("export", path, "-o", tmp_path / "a.nwb")
    assert result.status == 0 and "has no 'subject', 'species', 'sex', 'age'" in result.err
    details = SUBJECT | {"species": "Mus musculus", "volts_per_unit": 0.001}
    (tmp_path / "d.toml").write_text(
        "[session]\n" + "".join(f"{key} = {json.dumps(each)}\n" for key, each in details.items())
    )
    assert cli("export", path, "-o", tmp_path / "a.nwb", "--details", tmp_path / "d.toml") == (0, "", "")
    assert inspected(tmp_path / "a.nwb") == []
