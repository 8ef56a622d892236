"""Exports and reports of a rig with two sources, two decoders, trains and feedback, against what the emulators saw."""

import csv
import json
import re

import numpy as np
import pyedflib
import pytest
from scipy.io import loadmat

import rtgait
from rtgait.messages.frame_record import TrackRecord
from rtgait.sessions import reader as session_module
from rtgait.sessions.header import tracks_of
from rtgait.sessions.reader import SessionReader, read_session
from rtgait.sessions.strides import strides_of
from tests.simulation.limb_rigs import drop_foot, switch_model
from tests.support import cli, cli_json, model, rig, run
from tests.synthetic_sessions import SUBJECT, about, inspected, walk, write

SECONDS, WIDTH_US = 14, 300
BODY = ["heel", "toe", "ankle"]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(session_module, "PIECE_BYTES", 200_000)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The limb has one leg, so a decoder of its toe switch alone stands for the other."""
    folder, simulation = tmp_path_factory.mktemp("whole"), {"limb": "drop-foot", "inputs": BODY, "pause_every": 0}
    steps = rtgait.simulate(20, rate=200, **simulation)
    models = {
        name: rtgait.train("switch", [steps.with_channels(each)])
        for name, each in (("left", ["heel", "toe"]), ("right", ["toe"]))
    }
    feedback = {"signal": "ankle", "during": "swing", "target": 5, "start_ua": 20_000}
    usual = {"active_in": ["swing"], "phase_width_us": WIDTH_US, "ramp_up_ms": 50, "ramp_down_ms": 50}
    values = {
        "sources": {
            "body": {"kind": "simulator"},
            "emg": {"kind": "trigno", "host": "emulator", "inputs": {"gastrocnemius": 1, "tibialis": 2}},
        },
        "decoders": {name: {"model": f"{name}.model"} for name in models},
        "stimulator": {"kind": "p24", "port": "emulator"},
        "limits": {"max_current_ua": 40_000, "max_charge_nc": 12_000, "max_on_s": 2, "max_pulse_hz": 100},
        "channel": [
            {"name": "lift", "output": 1, "decoder": "left", "threshold_ua": 0, "maximum_ua": 36_000}
            | {"pulse_hz": 40, "feedback": feedback, **usual},
            {"name": "idle", "output": 3, "decoder": "right", "maximum_ua": 5000, "modulate": "width"}
            | {"threshold_us": 50, "pulse_hz": 40, **usual, "active_in": ["stance"], "ramp_up_ms": 200},
        ],
        "block": [{"name": "on", "seconds": 9}, {"name": "off", "kind": "sham", "seconds": 4}],
        "session": SUBJECT | {"volts_per_unit": 1},
        "daemon": {"record_to": "sessions"},
        "simulation": simulation | {"rate": 200, "drift_ppm": 0},
    }
    for name, each in models.items():
        rtgait.save_model(each, folder / f"{name}.model")
    result = run(values, None, SECONDS, folder=folder)
    assert result.summary.fault is None
    [path] = (folder / "sessions").iterdir()
    return path, result


def table(path, *words, output):
    result = cli("export", path, *words, "-o", output)
    assert result.status == 0, result.err
    with output.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def numbers(rows, key):
    return np.array([float(row[key] or "nan") for row in rows])


def at_the_wire(result, output):
    pulses = [each for each in result.pulses if each.output == output]
    return np.array([[each.current_ua, each.first_us] for each in pulses])


def test_every_table_holds_the_pulses_that_the_stimulator_gave(whole, tmp_path):
    path, result = whole
    pulses, frames = (table(path, flag, output=tmp_path / "a.csv") for flag in ("--pulses", "--frames"))
    for name, output in ("lift", 1), ("idle", 3):
        wire, sent = (
            at_the_wire(result, output),
            [row for row in pulses if (row["output"], row["fate"]) == (name, "sent")],
        )
        np.testing.assert_array_equal(np.column_stack([numbers(sent, "sent_ua"), numbers(sent, "allowed_us")]), wire)
        assert np.median(np.diff(numbers(sent, "time"))) == pytest.approx(1 / 40, abs=1e-3)
        assert numbers(frames, f"{name}_charge_nc").sum() == pytest.approx(wire.prod(axis=1).sum() / 1000)
    assert len(set(at_the_wire(result, 3)[:, 1])) > 3 and "sham" in {row["fate"] for row in pulses}
    assert [row["right_label"] for row in frames] != [row["left_label"] for row in frames]
    rows = cli_json("summarize", path.parent)["rows"]
    charge_uc = sum(each.current_ua * each.first_us for each in result.pulses) / 1e6
    assert sum(row["charge_uc"] for row in rows) == pytest.approx(charge_uc)
    assert rows[0]["strides"] == rows[0]["left_strides"] + rows[0]["right_strides"] > 8


def test_each_leg_has_its_own_strides_with_outcome_level_and_m_wave(whole, tmp_path):
    path, _ = whole
    rows = table(path, "--strides", output=tmp_path / "a.csv")
    left, right = ([row for row in rows if row["leg"] == leg] for leg in ("left", "right"))
    assert numbers(left, "stance_s").mean() > numbers(right, "stance_s").mean() + 0.05
    assert {row["lift_charge_nc"] for row in right} == {row["idle_charge_nc"] for row in left} == {""}
    on = [row for row in left if row["block"] == "on" and not row["left_out"]]
    assert len(set(numbers(on, "lift_level"))) > 2
    np.testing.assert_allclose(numbers(on, "lift_level"), numbers(on, "lift_largest_ua"), atol=500)
    assert (numbers(on, "lift_outcome") <= numbers(on, "ankle_max")).all()
    assert {row["lift_m_wave_channel"] for row in on} == {"tibialis"} and "idle_m_wave" not in rows[0]
    assert np.corrcoef(numbers(on, "lift_level"), numbers(on, "lift_m_wave"))[0, 1] > 0.8
    assert numbers(on, "tibialis_range").max() < 2  # The artefacts span 10 V.
    assert {row["lift_m_wave"] for row in left if row["block"] == "off"} == {""}
    blocks = cli_json("blocks", path)["sessions"][0]["blocks"]
    assert [(each["leg"], each["name"]) for each in blocks] == [
        (a, b) for a in ("left", "right") for b in ("on", "off")
    ]
    assert blocks[0]["measures"]["lift_outcome"]["difference"] > 5


@pytest.mark.xdist_group("nwb")
def test_every_export_of_the_signal_has_both_sources_on_one_clock(whole, tmp_path):
    import pynwb

    path, result = whole
    for ending in "csv", "mat", "bdf", "nwb":
        assert cli("export", path, "-o", tmp_path / f"a.{ending}").status == 0
    raw = np.vstack([record.tracks[-1].samples for record in result.records])[:, 1]
    text, held = np.loadtxt(tmp_path / "a.emg.csv", delimiter=",", skiprows=1), loadmat(tmp_path / "a.mat")
    found = [(text[:, 0], text[:, 2]), (held["time_emg"][:, 0], held["signal_emg"][:, 1])]
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb") as io:
        file = io.read()
        found.append((np.array(file.acquisition["tibialis"].get_timestamps()), file.acquisition["tibialis"].data[:]))
        pulses = file.events["pulses_lift"].to_dataframe()
        assert {"decisions_left", "decisions_right"} <= set(file.processing["behavior"].data_interfaces)
    for _, values in found:
        np.testing.assert_allclose(values, raw, rtol=1e-6)
    with pyedflib.EdfReader(str(tmp_path / "a.bdf")) as edf:
        at = edf.getSignalLabels().index("tibialis")
        found.append((np.arange(edf.getNSamples()[at]) / edf.getSampleFrequency(at), edf.readSignal(at)))
    np.testing.assert_array_equal(pulses[["current_ua", "phase_width_us"]], at_the_wire(result, 1))
    strong_s = pulses["timestamp"][pulses["current_ua"] > 15_000].to_numpy()
    for times_s, values in found:
        around = np.searchsorted(times_s, strong_s)[:, None] + np.arange(-15, 15)
        artefacts_s = times_s[around[:, 0] + np.abs(values[around]).argmax(axis=1)]
        assert np.abs(np.median(artefacts_s - strong_s)) < 0.003
    assert {check for check, _ in inspected(tmp_path / "a.nwb")} <= {
        "check_timestamp_of_the_first_sample_is_not_negative"
    }


def test_the_report_has_every_source_decoder_and_leg(whole, tmp_path):
    assert cli("replay", whole[0], "--report", tmp_path / "a.html").status == 0
    page = (tmp_path / "a.html").read_text()
    lanes = [lane["name"] for lane in json.loads(re.search(r'id="page-data"[^>]*>(.*?)</script>', page)[1])["lanes"]]
    wanted = "tibialis, V", "left, live", "right, live", "right stride, ms", "lift, outcome", "idle, each pulse, µs"
    assert set(wanted) <= set(lanes) and "on against off (right)" in page


def test_with_no_stimulator_nothing_is_shown_as_delivered(tmp_path):
    run(rig(stimulator="none", daemon={"record_to": "sessions"}), model("eng"), 3, folder=tmp_path)
    [path] = (tmp_path / "sessions").iterdir()
    pulses, frames, strides = (
        table(path, flag, output=tmp_path / "a.csv") for flag in ("--pulses", "--frames", "--strides")
    )
    name = pulses[0]["output"]
    assert {(row["fate"], row["sent_ua"]) for row in pulses} == {("no stimulator", "0")}
    assert numbers(frames, f"{name}_ua").max() == 0 < numbers(frames, f"{name}_sham_ua").max()
    assert numbers(strides, f"{name}_charge_nc").max() == 0
    assert [(row["pulses"], row["charge_uc"]) for row in cli_json("summarize", tmp_path)["rows"]] == [(0, 0)]


def with_a_backup(folder, takeover_frame):
    """The first decoder sticks in stance from that frame. Its backup lists the phases the other way round."""
    described = about() | {"decoder": "left", "backup": "foot", "driven_by": ["left"]}
    backup = {"source": "feet", "decoder": "foot", "backup": None, "channels": ["sync"], "units": [""], "decoded": []}
    backup |= {"rate_hz": 120, "nominal_hz": 120, "classes": ["swing", "stance"], "outputs": []}
    described["tracks"] = [tracks_of(described)[0] | backup]
    records = []
    for each in walk(600):
        line = np.full((2, 1), each.number % 120 == 60, np.float32)
        track = TrackRecord(line, np.zeros(2, bool), None, 1 - each.code, (), np.nan, None, 2 * each.number, 0.05)
        records.append(each._replace(tracks=(track,), code=each.code * (each.number < takeover_frame)))
    takeover = {"command": "takeover", "decoder": "left", "by": "foot", "frame": takeover_frame}
    return write(folder, described, records, [takeover])[0]


def test_a_leg_walks_on_by_its_backup(tmp_path):
    [strides] = strides_of(SessionReader(with_a_backup(tmp_path, 200)))
    np.testing.assert_allclose(strides.phase_s, [[0.3, 0.2]] * 18)


def test_a_ttl_line_on_a_further_source_is_timed_with_that_sources_delay(tmp_path):
    assert cli("export", with_a_backup(tmp_path, 200), "-o", tmp_path / "a.mat").status == 0
    assert loadmat(tmp_path / "a.mat")["sync_s"][:, 0] == pytest.approx(np.arange(1, 10, 2) - 0.05, abs=0.005)


def with_responses(folder, lag_ms, artefact, m_wave):
    """20 Hz pulses at 3 kHz. One channel gets an artefact and, from 4 to 14 ms after it, one cycle of a sine."""
    times_ms, samples = np.arange(150) / 3 - lag_ms - 0.2, np.random.default_rng(0).normal(0, 0.01, 30_000)
    shape = artefact * ((times_ms >= 0) & (times_ms < 0.5)) + 0.2 * artefact * np.exp(-times_ms.clip(0)) * (
        times_ms >= 0.5
    )
    shape += m_wave / 2 * np.sin(2 * np.pi * (times_ms - 4) / 10) * ((times_ms > 4) & (times_ms < 14))
    records = []
    for each in walk(600, 3000):
        is_pulsed = each.number % 3 == 0 and each.number < 300
        start = 50 * (each.number + 1)
        if is_pulsed and each.code:
            samples[start : start + 150] += shape
        each.samples[:, 0] = samples[start - 50 : start]
        records.append(each._replace(pulses=each.pulses * is_pulsed))
    return write(folder, about(3000), records)[0]


@pytest.mark.parametrize(("lag_ms", "artefact"), [(0, 20), (17, 20), (0, 0)])
def test_the_m_wave_is_measured_apart_from_its_artefact(tmp_path, lag_ms, artefact):
    [strides] = strides_of(SessionReader(with_responses(tmp_path, lag_ms, artefact, 2)))
    channel, sizes = strides.m_waves["peroneal"]
    assert channel == "nerve" and sizes[:9] == pytest.approx([2] * 9, rel=0.05) and np.isnan(sizes[9:]).all()


def test_an_artefact_alone_is_no_m_wave(tmp_path):
    assert strides_of(SessionReader(with_responses(tmp_path, 5, 20, 0)))[0].m_waves == {}


@pytest.mark.xdist_group("nwb")
def test_nwb_scales_each_channel_by_its_own_unit(tmp_path):
    import pynwb

    described = about(**SUBJECT) | {"units": ["uV", "V", "deg"], "decoded": ["nerve", "ankle"]}
    [path] = write(tmp_path, described, [each._replace(cleaned=None) for each in walk(60)])
    assert cli("export", path, "-o", tmp_path / "a.nwb") == (0, "", "")
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb") as io:
        signals = io.read().acquisition
        volts = read_session(path).recording.samples[:, :2] * [1e-6, 1]
        np.testing.assert_allclose(signals["signal"].get_data_in_units(), volts, rtol=1e-6)
        assert signals["foot"].unit == "deg"


def test_a_block_with_feedback_off_has_the_outcome_too(tmp_path):
    values = drop_foot(feedback={"signal": "ankle", "during": "swing", "target": 5, "start_ua": 20_000})
    fixed = {"name": "fixed", "strides": 4, "channels": {"peroneal": {"feedback": False, "maximum_ua": 16_000}}}
    values |= {"block": [{"name": "steered", "strides": 4}, fixed], "daemon": {"record_to": "sessions"}}
    run(values, switch_model(), 11, folder=tmp_path)
    [path] = (tmp_path / "sessions").iterdir()
    rows = [row for row in table(path, "--strides", output=tmp_path / "a.csv") if not row["left_out"]]
    np.testing.assert_allclose(numbers(rows, "peroneal_level"), numbers(rows, "peroneal_largest_ua"), atol=500)
    assert {row["peroneal_not_learnt"] for row in rows if row["block"] == "fixed"} == {"feedback was off at its end"}
    assert cli_json("blocks", path)["sessions"][0]["blocks"][1]["measures"]["peroneal_outcome"]["difference"] < -2
    assert cli_json("replay", path)["identical"]
