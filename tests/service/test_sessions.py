import csv
import gzip

import numpy as np
import pyedflib
import pytest
import pyxdf

import rtgait
from rtgait.analysis.replay import replay
from rtgait.messages.commands import Mark, Set
from rtgait.sessions.reader import read_session
from tests.support import ROOT, cli, cli_json, hang, model, refusal, rig, run, walk
from tests.synthetic_sessions import unpacked

pytestmark = pytest.mark.xdist_group("emg-gait")


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rig")
    at = {
        40: lambda made: made.loop.command(Mark("=1+1 <b>é\x07")),
        70: hang(0.04),
        100: lambda made: made.loop.command(Set("tibial", maximum_ua=90)),
        150: lambda made: setattr(made.wiring.stimulator_emulator, "silent", True),
    }
    live = run(rig("bitalino", daemon={"record_to": "."}), model("emg-gait"), at=at, folder=folder)
    return live, next(folder.glob("*.xdf"))


def test_pyxdf_opens_a_session_and_finds_everything(recorded):
    live, path = recorded
    streams, header = pyxdf.load_xdf(str(path))
    by_name = {stream["info"]["name"][0]: stream for stream in streams}
    np.testing.assert_array_equal(by_name["signal"]["time_series"], np.vstack([each.samples for each in live.records]))
    np.testing.assert_allclose(np.diff(by_name["signal"]["time_stamps"]), 0.001)
    assert by_name["flags"]["time_series"][:, 0].tolist() == np.hstack([each.blanked for each in live.records]).tolist()
    assert by_name["decisions"]["time_series"][:, 1].tolist() == [each.code for each in live.records]
    assert by_name["timing"]["time_series"][:, 2].tolist() == [each.latency_s for each in live.records]
    sent = by_name["pulses"]["time_series"][:, 2:]
    assert sent[sent > 0].tolist() == pytest.approx([pulse.current_ua for pulse in live.pulses])
    assert "stimulator_silent" in by_name["events"]["time_series"][-1][0]
    assert "rtgait-model" in header["info"]["rtgait"][0] and "max_charge_nc" in header["info"]["rtgait"][0]


def test_replay_is_exact_and_another_model_is_not(recorded, tmp_path):
    live, path = recorded
    assert live.summary.withheld_pulses > 2
    assert cli_json("replay", path, "--report", tmp_path / "r.html")["identical"]
    assert "=1+1 &lt;b&gt;" in (tmp_path / "r.html").read_text()
    rtgait.save_model(rtgait.train("wpt-gmm", [walk("emg-gait")]), tmp_path / "m")
    other = cli_json("replay", path, "--model", tmp_path / "m")
    assert 0 < other["decisions_differing"] < other["frames"] / 2 and other["amplitudes_differing"] > 0


def test_replay_notices_amplitudes_that_the_decisions_do_not_explain(recorded):
    session = read_session(recorded[1])
    session.sent_ua[20, 0] += 1
    assert replay(session).summary()["amplitudes_differing"] == 1


def test_a_session_cut_at_any_byte_opens_or_says_why_not(recorded, tmp_path):
    data, counts = recorded[1].read_bytes(), []
    for length in [0, 3, 50, 2000, *range(len(data) - 3000, len(data), 211)]:
        (tmp_path / "cut.xdf").write_bytes(data[:length])
        if length <= 2000:
            assert "cut.xdf" in refusal("replay", tmp_path / "cut.xdf")
        else:
            result = cli_json("replay", tmp_path / "cut.xdf")
            counts.append(result["frames"])
            assert result["identical"]
    assert counts == sorted(counts) and counts[0] < counts[-1]
    (tmp_path / "cut.xdf").write_bytes(data[:-1500])
    assert len(pyxdf.load_xdf(str(tmp_path / "cut.xdf"))[0]) >= 8


def test_predict_on_a_session_gives_its_live_decisions(recorded):
    live, path = recorded
    assert rtgait.predict(model("emg-gait"), rtgait.read(path)).codes.tolist() == [each.code for each in live.records]


def test_exports_hold_what_the_session_does(recorded, tmp_path):
    live, path = recorded
    samples = read_session(path).recording.samples
    for name in ("a.csv", "a.edf", "a.bdf"):
        assert cli("export", path, "-o", tmp_path / name).status == 0
    np.testing.assert_array_equal(rtgait.read(tmp_path / "a.csv").samples, samples)
    for name, tolerance in ("a.edf", 1e-4), ("a.bdf", 1e-6):
        with pyedflib.EdfReader(str(tmp_path / name)) as edf:
            np.testing.assert_allclose(edf.readSignal(1)[: len(samples)], samples[:, 1], atol=tolerance)
            np.testing.assert_allclose(
                edf.readSignal(5)[: len(live.records)], [each.sent_ua[0] for each in live.records], atol=0.01
            )
            assert any("stimulator_silent" in text for text in edf.readAnnotations()[2])
    assert rtgait.read(tmp_path / "a.edf").channels == model("emg-gait").channels
    assert cli("export", path, "--frames", "-o", tmp_path / "f.csv").status == 0
    rows = list(csv.DictReader((tmp_path / "f.csv").read_text().splitlines()))
    assert [row["label"] == "swing" for row in rows] == [each.code for each in live.records] and rows[41][
        "events"
    ].startswith("mark =1+1")
    assert "would be lost" in refusal("export", path, "-o", path)


def test_a_lab_records_with_no_model_and_trains_on_the_session(tmp_path):
    source = walk("emg-gait")
    with_switch = rtgait.Recording(
        np.column_stack([source.samples, source.labels == 0]), 1000, (*source.channels, "foot")
    )
    rtgait.write_csv(with_switch, tmp_path / "a.csv")
    values = {"source": {"kind": "file", "path": "a.csv"}, "stimulator": {"kind": "none"}, "daemon": {"record_to": "s"}}
    for seconds in (0.1, 0.1, 15):
        run(values, None, seconds, arm=False, folder=tmp_path)
    sessions = sorted((tmp_path / "s").iterdir(), key=lambda path: path.stat().st_size)
    assert len(sessions) == 3  # None is overwritten, though they may start in the same second.
    assert cli_json("train", "--preset", "emg-gait", "--switch", "foot", "-o", tmp_path / "m", sessions[-1])[
        "channels"
    ] == list(source.channels)
    assert rtgait.evaluate(rtgait.load_model(tmp_path / "m"), [walk("emg-gait", 1)]).summary()["accuracy"] > 0.95
    assert "--model" in refusal("replay", sessions[0])


def test_a_session_of_format_1_still_opens_whole_and_replays(tmp_path):
    (tmp_path / "s.xdf").write_bytes(gzip.decompress((ROOT / "tests/fixtures/v1/session.xdf.gz").read_bytes()))
    session = read_session(tmp_path / "s.xdf")
    assert (len(session.frames), len(session.recording), session.closed) == (90, 1500, True)
    assert [event["command"] for event in session.events] == ["arm", "mark", "set"] and session.sent_ua.any()
    assert replay(session).summary()["identical"]


def test_a_session_recorded_under_the_first_rules_of_the_gate_replays_under_them(tmp_path):
    """It has a test burst that fell short, a threshold set past the file's, and rests that one frame ended."""
    (tmp_path / "s.xdf").write_bytes(gzip.decompress((ROOT / "tests/fixtures/v1/first-rules.xdf.gz").read_bytes()))
    assert cli_json("replay", tmp_path / "s.xdf")["identical"]


def test_a_run_that_only_records_raises_an_alarm_for_a_flat_lead_and_goes_on(tmp_path):
    source = walk("emg-gait")
    rtgait.write_csv(rtgait.Recording(source.samples * [1, 0, 1, 1], 1000, source.channels), tmp_path / "a.csv")
    values = {"source": {"kind": "file", "path": "a.csv"}, "stimulator": {"kind": "none"}, "daemon": {"record_to": "."}}
    summary = run(values, None, 3, arm=False, folder=tmp_path).summary
    assert (summary.frames, summary.fault, [alarm.name for alarm in summary.alarms]) == (180, None, ["signal_flat"])
    assert "gastrocnemius" in read_session(next(tmp_path.glob("*.xdf"))).events[0]["message"]


def test_a_session_of_format_3_opens_whole_and_replays(tmp_path):
    """It has two sources, a backup that takes over, doublets at 40 Hz, feedback and a sham block."""
    session = read_session(unpacked("session-3/session.xdf", tmp_path))
    assert [(track.about["decoder"], len(track.recording), len(track.codes)) for track in session.tracks] == [
        ("imu", 962, 390),
        ("feet", 652, 390),
    ]
    assert np.bincount(session.pulses["fate"]).tolist() == [85, 0, 0, 25] and (session.closed, session.damage) == (
        True,
        [],
    )
    assert {"level", "takeover", "mark"} < {event["command"] for event in session.events}
    assert replay(session).summary()["identical"]
    session.pulses["allowed_us"][9] += 1
    assert replay(session).summary()["amplitudes_differing"] == 1
