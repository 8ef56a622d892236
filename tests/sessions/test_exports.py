"""The strides of many sessions, MAT files, and the TTL line that aligns a session with other systems."""

import csv

import numpy as np
import pyedflib
import pytest
from scipy.io import loadmat

import rtgait
from rtgait.sessions import reader as session_module
from rtgait.sessions.reader import SessionReader
from rtgait.sessions.sync import sync_line
from tests.simulated_study import simulate_study
from tests.support import cli, refusal
from tests.synthetic_sessions import about, block_events, unpacked, walk, write

FRAMES = 600
PULSES_S = np.array([0.7503, 2.1001, 4.0049, 6.5, 9.3017])


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(session_module, "PIECE_BYTES", 12_000)


def exported(folder, *words, status=0):
    result = cli("export", *words, "-o", folder / "out.csv")
    assert result.status == status, result.err
    with (folder / "out.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def with_a_line(folder, name="sync", pulses_s=PULSES_S, lost=(), events=(), **session):
    """A noisy TTL line with pulses of 3 ms takes the place of the ankle. Some fall within a blank."""
    times, records, done = np.arange(10_000) / 1000, [], 0
    line = 5.0 * ((times[:, None] >= pulses_s) & (times[:, None] < np.add(pulses_s, 0.003))).any(axis=1)
    line += np.random.default_rng(0).normal(0, 0.05, len(times))
    for record in walk(FRAMES):
        record.samples[:, 1] = line[done : (done := done + len(record.samples))]
        records.append(record._replace(missing=np.ones(len(record.samples), bool)) if record.number in lost else record)
    described = about(**session) | {"channels": ["nerve", name, "foot"]}
    return write(folder, described, records, [*block_events(FRAMES), *events])[0]


def test_the_strides_of_many_sessions_make_one_tidy_table(tmp_path):
    folder = simulate_study(tmp_path / "study", subjects=2, visits=2)
    old = unpacked("v1/session.xdf", tmp_path)
    alone = exported(tmp_path, old, "--strides")
    rows = exported(tmp_path, folder, old, *folder.glob("S1/*/*.xdf"), "--strides")
    whose = [(row["subject"], row["visit"]) for row in rows]
    assert [whose.count((subject, visit)) for subject in ("S1", "S2") for visit in "12"] == [20] * 4
    of_old = [row for row in rows if row["session"] == str(old)]
    assert [{key: row[key] for key in alone[0]} for row in of_old] == alone and len(rows) == 80 + len(alone)
    assert {row["ankle_range"] for row in of_old} == {""}
    (folder / "broken.xdf").write_bytes(b"XDF:")
    assert len(exported(tmp_path, folder, "--strides", status=1)) == 80


def test_a_ttl_line_aligns_frames_and_strides_with_a_clock_that_drifts(tmp_path):
    def on_the_other_clock(times_s):
        return 37.2 + 1.003 * np.asarray(times_s)  # Off by two frames at the end.

    path, theirs_s = with_a_line(tmp_path), on_the_other_clock(PULSES_S)
    for table in "--frames", "--strides":
        rows = exported(tmp_path, path, table)
        aligned_s = [theirs_s[int(row["sync_pulse"]) - 1] + float(row["since_sync_s"]) for row in rows]
        assert aligned_s == pytest.approx(on_the_other_clock([float(row["time"]) for row in rows]), abs=0.01)


def test_every_export_keeps_the_line(tmp_path):
    import pynwb

    path = with_a_line(tmp_path, "camera")
    for ending in "csv", "edf", "mat", "nwb":
        assert cli("export", path, "--sync", "camera", "-o", tmp_path / f"a.{ending}").status == 0
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb") as io:
        found = [io.read().events["sync"]["timestamp"][:], loadmat(tmp_path / "a.mat")["sync_s"][:, 0]]
    with pyedflib.EdfReader(str(tmp_path / "a.edf")) as edf:
        lines = edf.readSignal(1), np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1)[:, 2]
    found += [np.flatnonzero(np.diff(1 * (line > 2.5)) > 0) / 1000 for line in lines]
    np.testing.assert_allclose(found, [PULSES_S] * 4, atol=0.0011)


def test_the_line_brings_another_systems_events_to_a_session(tmp_path):
    events = [(time_s, "sync") for time_s in PULSES_S]
    events += [
        (step + after_s, name) for step in range(1, 9) for after_s, name in ((0, "heel strike"), (0.6, "toe off"))
    ]
    (tmp_path / "camera.csv").write_text(
        "time,event\n" + "".join(f"{at + 37.2},{name}\n" for at, name in sorted(events))
    )
    labels = rtgait.read(with_a_line(tmp_path), label_file=str(tmp_path / "camera.csv"), sync="sync")
    changes_s = labels.time_of(np.flatnonzero(np.diff(labels.labels)) + 1)
    assert all(np.abs(changes_s - step - 0.6).min() < 0.002 for step in range(1, 8))


def test_a_line_without_pulses_is_told_of(tmp_path):
    path = with_a_line(tmp_path, pulses_s=[])
    result = cli("export", path, "--frames", "-o", tmp_path / "a.csv")
    assert result.status == 0 and "no TTL pulse" in result.err and "sync_pulse" not in (tmp_path / "a.csv").read_text()
    assert "no TTL pulse" in refusal("export", path, "--sync", "sync", "-o", tmp_path / "a.mat")
    assert "did you mean 'sync'" in refusal("export", path, "--sync", "synk", "-o", tmp_path / "a.mat")


def test_a_pulse_that_began_among_lost_samples_keeps_its_number_and_aligns_nothing(tmp_path, caplog):
    line = sync_line(SessionReader(with_a_line(tmp_path, pulses_s=[1, 2.999, 5], lost=range(170, 180))))
    assert line.times_s == pytest.approx([1, np.nan, 5], abs=0.001, nan_ok=True) and "were lost" in caplog.text
    assert line.reckon(np.array([0.5, 4, 6]))[0].tolist() == [1, 1, 3]


def test_a_mat_file_holds_the_session(tmp_path):
    note = {"command": "mark", "text": "Größe", "frame": 60}
    path = with_a_line(tmp_path, "2 ankle°", lost=[100], events=[note], subject="Zoë", max_file_minutes=0.1)
    assert cli("export", path, "-o", tmp_path / "a.mat") == (0, "", "")
    held, recording = loadmat(tmp_path / "a.mat", simplify_cells=True), session_module.read_session(path).recording
    np.testing.assert_array_equal(held["signal"], np.where(recording.missing[:, None], np.nan, recording.samples))
    np.testing.assert_array_equal(held["blanked"], recording.blanked)
    assert (list(held["channels"]), held["rate_hz"], held["session"]["subject"]) == (
        list(recording.channels),
        1000,
        "Zoë",
    )
    frames, strides = exported(tmp_path, path, "--frames"), exported(tmp_path, path, "--strides")
    assert [held["classes"][int(label) - 1] for label in held["frames"]["label"]] == [row["label"] for row in frames]
    assert list(held["strides"]["block"]) == [row["block"] for row in strides]
    assert held["strides"]["x2_ankle__range"] == pytest.approx([float(row["2 ankle°_range"]) for row in strides], 1e-5)
    assert (held["events"]["time"][2], held["events"]["event"][2]) == (1, "mark Größe")
    assert cli("export", path, "--strides", "-o", tmp_path / "a.mat").status == 0
    assert set(loadmat(tmp_path / "a.mat", simplify_cells=True)["strides"]["subject"]) == {"Zoë"}


def test_a_long_note_goes_on_in_further_annotations_of_edf(tmp_path):
    note = " ".join(f"wörd{number}" for number in range(60))
    path = with_a_line(tmp_path, events=[{"command": "mark", "text": note, "frame": 60}])
    assert cli("export", path, "-o", tmp_path / "a.edf") == (0, "", "")
    with pyedflib.EdfReader(str(tmp_path / "a.edf")) as edf:
        parts = [text for time_s, _, text in zip(*edf.readAnnotations()) if time_s == 1]
    assert "".join(part.removeprefix("...") for part in parts) == f"mark {note}"
