"""Each format is written by its own library, and read by ours."""

import re
import shlex
from dataclasses import replace

import h5py
import nptdms
import numpy as np
import pyedflib
import pytest
import scipy.io
import soundfile

import rtgait
from rtgait.messages.frame_record import FrameRecord
from rtgait.recordings.recording import runs
from rtgait.sessions.writer import SessionEncoder
from tests.support import ROOT, cli, cli_json, real, refusal

SAMPLES = np.random.default_rng(0).uniform(-0.9, 0.9, (2000, 2)).astype(np.float32)


def mat(path):
    scipy.io.savemat(path, {"fs": 1000, "trial": {"emg": {"a": SAMPLES[:, 0], "b": SAMPLES[:, 1]}}})


def mat73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("trial").attrs["MATLAB_class"] = np.bytes_("struct")
        for name, values in ("fs", [[1000.0]]), ("trial/a", SAMPLES.T[:1]), ("trial/b", SAMPLES.T[1:]):
            file.create_dataset(name, data=np.array(values, float)).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def tdms(path):
    with nptdms.TdmsWriter(path) as file:
        file.write_segment(
            [
                nptdms.ChannelObject("rig", name, values.copy(), {"wf_increment": 0.001})
                for name, values in zip("ab", SAMPLES.T)
            ]
        )


def edf(path):
    top = 2 ** (23 if path.suffix == ".bdf" else 15) - 1
    headers = pyedflib.highlevel.make_signal_headers(["a", "b"], "mV", 1000, -1, 1, -top, top)
    pyedflib.highlevel.write_edf(
        str(path),
        SAMPLES.T.astype(float, order="C"),
        headers,
        {"annotations": [[0.5, -1, "Heel strike"], [1.1, -1, "Toe off"]]},
    )


def xdf(path):
    """A session without rtgait's mark is any XDF file, so pyxdf reads it."""
    encoder = SessionEncoder(
        {"first_frame": 0, "rate_hz": 1000, "nominal_hz": 1000, "channels": ["a", "b"], "outputs": [], "stimulated": []}
    )
    data = encoder.header() + encoder.frames(
        [FrameRecord(0, SAMPLES, np.zeros(2000, bool), None, -1, (), (), (), 0, 0, 0)]
    )
    path.write_bytes(data.replace(b"rtgait_session", b"other_programs") + encoder.footer(120))


WRITERS = {"a.mat": mat, "v73.mat": mat73, "a.tdms": tdms, "a.edf": edf, "a.bdf": edf, "a.xdf": xdf}
WRITERS["a.wav"] = lambda path: soundfile.write(path, SAMPLES, 1000, "FLOAT")


@pytest.mark.parametrize("name", WRITERS)
def test_a_format_is_read_and_damage_gives_one_line(name, tmp_path):
    WRITERS[name](tmp_path / name)
    read = rtgait.read(tmp_path / name, channels=["a", "b"] if name == "a.xdf" else [])
    np.testing.assert_allclose(read.samples, SAMPLES, atol=1e-4)
    assert read.rate_hz == pytest.approx(1000)
    if name.endswith(("edf", "bdf")):
        assert runs(read.labels) == [(0, 500, -1), (500, 1100, 0), (1100, 2000, -1)]
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:600])
    assert name in refusal("inspect", tmp_path / name)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("walk")
    assert (
        cli(
            "simulate",
            "-o",
            folder / "w.csv",
            "--angle",
            folder / "w-angle.csv",
            "--seconds",
            15,
            "--signal",
            "emg",
            "--pause-every",
            0,
        ).status
        == 0
    )
    return folder, rtgait.read(folder / "w.csv")


def agreement(read, truth):
    labelled = read.labels >= 0
    assert read.classes == truth.classes and read.channels == truth.channels and labelled.mean() > 0.85
    return (read.labels == truth.labels)[labelled].mean()


def test_labels_from_the_ankle_angle_in_a_60_hz_file_beside_it(simulated):
    folder, truth = simulated
    assert agreement(rtgait.read(folder / "w.csv", label_file="{stem}-angle.csv", ankle="ankle"), truth) > 0.97


def test_labels_from_marker_positions(simulated):
    folder, truth = simulated
    angle = np.radians(rtgait.read(folder / "w-angle.csv").samples[:, 0])
    places = np.column_stack([0 * angle + 5, 0 * angle + 3, 0 * angle + 5, 0 * angle, 5 + np.sin(angle), np.cos(angle)])
    rtgait.write_csv(
        rtgait.Recording(places, 60, tuple(f"{name} {axis}" for name in ("knee", "ankle", "toe") for axis in "xy")),
        folder / "m.csv",
    )
    assert agreement(rtgait.read(folder / "w.csv", label_file="m.csv", markers=["knee", "ankle", "toe"]), truth) > 0.97


def test_labels_from_a_chattering_switch_and_from_event_columns(simulated):
    folder, truth = simulated
    force = 100.0 * (truth.labels == 0) + np.random.default_rng(0).uniform(-30, 55, len(truth)) * np.where(
        truth.labels == 0, -1, 1
    )
    change = np.diff(truth.labels, prepend=0)
    for names, columns, options in (
        (["force"], [force], {"switch": "force", "switch_levels": [70, 30]}),
        (["up", "down"], [change > 0, change < 0], {"events": ["up=swing", "down=stance"]}),
    ):
        rtgait.write_csv(
            rtgait.Recording(np.column_stack([truth.samples, *columns]), 1000, (*truth.channels, *names)),
            folder / "s.csv",
        )
        read = rtgait.read(folder / "s.csv", **options)
        assert agreement(read, truth) > 0.995 and len(runs(read.labels)) == len(runs(truth.labels))


def test_labels_from_an_events_file_and_a_file_name_kept_in_a_study(simulated):
    folder, truth = simulated
    rtgait.write_csv(replace(truth, labels=None), folder / "rat_trot_1.csv")
    events = [f"{start / 1000},{('touchdown', 'toe off')[code]}\n" for start, _, code in runs(truth.labels)]
    (folder / "events.csv").write_text("time,event\n" + "".join(events))
    assert agreement(rtgait.read(folder / "rat_trot_1.csv", label_file="events.csv"), truth) == 1
    (folder / "study.toml").write_text("name_pattern = '_([a-z]+)_'\nchannels = ['calf=gastro*']\n")
    found = cli_json("inspect", folder / "rat_trot_1.csv", "--study", folder / "study.toml")
    assert (list(found["labels"]), list(found["channels"])) == (["trot"], ["calf"])


DOCUMENTED = re.findall(r"(?m)^rtgait (inspect \$DATA/.*)$", (ROOT / "studies" / "README.md").read_text())


@pytest.mark.parametrize("line", DOCUMENTED, ids=lambda line: line.split("/")[1])
def test_each_public_data_set_is_read_by_the_line_in_the_manual(line, monkeypatch):
    monkeypatch.chdir(ROOT)
    command, path, *flags = shlex.split(line)
    found = cli_json(command, real(path.removeprefix("$DATA/"))[0], *flags)
    assert found["duration_s"] > 1 and found["missing_samples"] == 0 and (found["labels"] or "artefact" in path)


def test_every_data_set_that_the_manual_reads_exists():
    assert len(DOCUMENTED) > 10
    assert {line.split("/")[1] for line in DOCUMENTED} <= {path.name for path in real("*") if path.is_dir()}
