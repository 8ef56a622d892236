"""A session of several sources, read as a recording and replayed."""

import csv

import numpy as np
import pytest

import rtgait
from rtgait.service.recorder.recorder import Recorder
from rtgait.sessions.reader import read_session
from tests.sources.rigs import IMU, MUSCLES, SWITCHES, model_of, whole_rig
from tests.support import cli, cli_json, run

pytestmark = pytest.mark.xdist_group("whole rigs")
NOT_STORED = range(120, 180)


def recorded(folder, seconds):
    values, models = whole_rig(["emg", "imu", "feet"], {"imu": "feet", "feet": None})
    live = run(values | {"daemon": {"record_to": "."}}, models, seconds, folder=folder)
    [path] = folder.glob("*.xdf")
    return path, live


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("several"), 12)


def samples_of(live, track):
    return np.concatenate([record.tracks[track].samples for record in live.records])


def test_each_source_is_a_stream_with_its_own_rate_and_units(session, caplog):
    path, live = session
    emg, imu, feet = rtgait.read(path), rtgait.read(path, stream="imu"), rtgait.read(path, channels=SWITCHES)
    assert "choose among the others, 'imu', 'feet', with --stream" in caplog.text
    assert (emg.channels, imu.channels, feet.channels) == (tuple(MUSCLES), tuple(IMU), tuple(SWITCHES))
    assert [each.rate_hz for each in (emg, imu, feet)] == pytest.approx([2000, 148.148, 100], rel=1e-5)
    assert np.array_equal(imu.samples, samples_of(live, 0)) and np.array_equal(feet.samples, samples_of(live, 1))
    assert (emg.units["tibialis"], imu.units["gyro_x"]) == ("V", "deg/s")


def test_the_sources_lie_on_one_clock(session):
    """By the limb's own phases, on the clock of the source that paces."""
    path, live = session
    feet = rtgait.read(path, stream="feet")
    pacing = live.rig.wiring.subject
    walk_s = feet.time_of(np.arange(len(feet))) + pacing._first_walk_s
    swing = live.rig.wiring.scene.limb.read(walk_s[walk_s >= 0]).course.swing
    toe_offs = np.flatnonzero(np.diff(feet.samples[walk_s >= 0, 1]) < 0)
    assert len(toe_offs) >= 8 and toe_offs == pytest.approx(np.flatnonzero(np.diff(swing.astype(int)) > 0), abs=1)


def test_channels_of_two_sources_are_not_mixed(session):
    with pytest.raises(rtgait.InputError, match="differ in rate"):
        rtgait.read(session[0], channels=["tibialis", "heel"])


def test_predict_on_a_further_source_decides_as_the_run_did(session, tmp_path):
    path, live = session
    rtgait.save_model(model_of("feet"), tmp_path / "feet.model")
    printed = cli("predict", tmp_path / "feet.model", path).out
    labels = np.array([row["label"] for row in csv.DictReader(printed.splitlines())])
    tracks = [record.tracks[1] for record in live.records if len(record.tracks[1].samples)]
    lasts = [track.first_sample + len(track.samples) - 1 for track in tracks]
    assert labels[lasts].tolist() == [model_of("feet").classes[track.code] for track in tracks]


def test_one_source_labels_another(session):
    emg = rtgait.read(session[0], switch="toe", switch_labels=["toe down", "toe up"])
    assert emg.channels == tuple(MUSCLES) and 7 <= np.count_nonzero(np.diff(emg.labels) > 0) <= 12


def test_it_replays_to_the_same_decisions_and_pulses(session):
    assert cli_json("replay", session[0])["identical"]


def test_frames_that_were_not_stored_keep_their_place_in_every_source(tmp_path, monkeypatch):
    store = Recorder.frames
    monkeypatch.setattr(
        Recorder, "frames", lambda self, records: store(self, [r for r in records if r.number not in NOT_STORED])
    )
    path, live = recorded(tmp_path, 4)
    assert read_session(path).frames_not_stored == len(NOT_STORED)
    for track, stream in enumerate(["imu", "feet"]):
        recording = rtgait.read(path, stream=stream)
        assert recording.time_of(np.flatnonzero(recording.missing)[[0, -1]]) == pytest.approx([2, 3], abs=0.05)
        assert np.array_equal(recording.samples[~recording.missing], samples_of(live, track)[~recording.missing])


def test_a_channel_has_the_blanks_of_the_decoder_that_read_it(tmp_path):
    """The switches' decoder is the first on their common source, and ignores the blanks."""
    inputs = {"heel": 1, "toe": 2, "tibialis": 3, "gastrocnemius": 4}
    values, models = whole_rig([], {"feet": None, "emg": None})
    values["sources"] = {"all": {"kind": "lsl", "name": "emulator", "rate_hz": 2000, "inputs": inputs, "delay_ms": 6}}
    models["feet"] = rtgait.train("switch", [rtgait.simulate(12, limb="drop-foot", inputs=SWITCHES, rate=2000)])
    live = run(values | {"daemon": {"record_to": "."}}, models, 2.5, folder=tmp_path)
    [path] = tmp_path.glob("*.xdf")
    blanked = np.concatenate([record.tracks[0].blanked for record in live.records])
    assert blanked.any() and np.array_equal(rtgait.read(path, channels=MUSCLES).blanked, blanked)
    assert rtgait.predict(models["feet"], rtgait.read(path, channels=SWITCHES)).codes[-1] == live.records[-1].code


def test_a_switch_holds_its_state_through_samples_that_its_own_source_lost(tmp_path):
    values, models = whole_rig(["emg", "feet"], {"feet": None}, {"drop_percent": 5})
    run(values | {"daemon": {"record_to": "."}}, models, 5, folder=tmp_path, arm=False)
    [path] = tmp_path.glob("*.xdf")
    assert rtgait.read(path, stream="feet").missing.any()
    labels = rtgait.read(path, switch="toe").labels
    assert 3 <= np.count_nonzero(np.diff(labels[labels >= 0]) > 0) <= 5
