"""What the manual promises of blanks and the fit check, through a configuration and at the stimulator's wire."""

from dataclasses import replace

import numpy as np
import pytest

import rtgait
from rtgait.bench.loop import closed_loop
from rtgait.messages.commands import NewSession
from rtgait.rig.config import Config
from rtgait.service.operator.renewal import prepare
from rtgait.simulation.stimulated import touched
from tests.bench_rig import BenchRig
from tests.signals.trains import long_blank
from tests.sources.rigs import whole_rig
from tests.support import cli, cli_json, model, model_for, rig, run, walk, write_toml

pytestmark = pytest.mark.xdist_group("emg-gait")
FORTY = {"pulse_hz": 40}, {"pulse_hz": 40}
MIXED = {"pulse_hz": 35, "opening_pulses": 2}, {"pulse_hz": 100}
M_WAVE = {"response": 20, "response_spread": 0.2, "response_variation_percent": 5, "response_ms": 18}


def with_trains(values, trains):
    values["limits"] |= {"max_pulse_hz": 100, "min_pulse_gap_ms": 4}
    values["channel"] = [channel | train for channel, train in zip(values["channel"], trains)]
    return values


def emg(**simulation):
    return rig(simulation={"signal": "emg", **simulation})


def marked_by_stimjim():
    values = rig("bitalino", blanking={"marker": "marker"}) | {"stimulator": {"kind": "stimjim", "port": "emulator"}}
    values["source"]["inputs"]["marker"] = "I1"
    return values


def blanked_share(records):
    return np.concatenate([record.blanked for record in records]).mean()


@pytest.mark.parametrize(
    ("source", "values", "trains"),
    [
        ("simulator", rig, MIXED),
        ("nidaq", lambda: rig("nidaq", "daq"), ({}, {"pulse_hz": 40})),
        ("nidaq", lambda: rig("nidaq") | {"stimulator": {"kind": "nidaq", "isolator_ua_per_volt": 100}}, MIXED),
        ("bitalino", lambda: rig("bitalino", "p24", simulation={"link_delay_ms": 10}), MIXED),
        ("bitalino", marked_by_stimjim, MIXED),
    ],
)
def test_no_sample_of_any_pulse_is_decoded(source, values, trains):
    live = run(with_trains(values(), trains), model_for(source), 3, wait_for_checks=True)
    subject, blanked = live.rig.wiring.subject, np.concatenate([record.blanked for record in live.records])
    spans = [touched(pulse, subject.started_s, subject.rate_hz) for pulse in live.pulses]
    assert live.summary.fault is None and len(spans) > 190
    assert all(blanked[first:stop].all() for first, stop in spans) and blanked.mean() < 0.6


def test_stimjims_marker_blanks_no_more_than_a_short_one():
    live = run(marked_by_stimjim(), model("emg-gait"), 2)
    assert live.summary.fault is None and blanked_share(live.records[10:]) == pytest.approx(0.28, abs=0.03)


@pytest.mark.parametrize(
    ("preset", "signal", "usual_hz", "seconds"), [("emg-gait", "emg", 30, 20), ("eng", "eng", 60, 12)]
)
def test_40_hz_costs_under_a_point_of_accuracy(preset, signal, usual_hz, seconds):
    usual, forty = (
        closed_loop(Config.of(with_trains(rig(simulation={"signal": signal}), trains)), model(preset), seconds)
        for trains in ([{"pulse_hz": usual_hz}] * 2, FORTY)
    )
    assert forty["fault"] is None and forty["pulses_in_windows"] == 0
    assert forty["accuracy_percent"] > usual["accuracy_percent"] - 1


@pytest.mark.parametrize("trains", [({}, {}), FORTY])
@pytest.mark.parametrize(
    ("kinds", "simulation"),
    [
        (("closed-loop", "sham"), {}),
        (("sham", "closed-loop"), {}),
        (("closed-loop", "sham"), {"artefact": 3}),
        (("closed-loop", "sham"), {"response_ms": 6}),
    ],
)
def test_a_sham_block_blanks_as_much_as_a_real_one(kinds, simulation, trains):
    values = with_trains(emg(**simulation), trains) | {
        "block": [{"name": kind, "kind": kind, "seconds": 2} for kind in kinds]
    }
    records = run(values, model("emg-gait"), 4).records
    assert blanked_share(records[6:114]) == pytest.approx(blanked_share(records[126:234]), abs=0.02)


def test_a_run_with_trains_and_subtraction_replays_as_it_decided(tmp_path):
    values = with_trains(emg(**M_WAVE), ({"pulse_hz": 35, "opening_pulses": 2}, {"pulse_hz": 25}))
    live = run(values | {"daemon": {"record_to": "."}}, long_blank(), 4, folder=tmp_path)
    [session] = tmp_path.glob("*.xdf")
    assert live.summary.fault is None and sum(each.cleaned is not None for each in live.records) > 100
    assert cli_json("replay", session)["identical"]


def test_doctor_and_the_daemon_name_the_share_that_a_fast_train_would_blank(tmp_path):
    rtgait.save_model(long_blank(), tmp_path / "demo.model")
    path = write_toml(tmp_path / "rig.toml", with_trains(emg(), [{"pulse_hz": 90}] * 2))
    for words in ("doctor", path, "--json"), ("run", path, "--seconds", 1):
        result = cli(*words)
        assert result.status != 0 and "would blank 90 % of the samples" in " ".join((result.out + result.err).split())


@pytest.mark.parametrize("spoil", [lambda x: x[:, [1, 0, 2, 3]], lambda x: x / 10])
def test_a_signal_that_is_clearly_wrong_gets_no_pulse_though_armed_from_the_start(tmp_path, spoil):
    recording = walk("emg-gait", 1)
    rtgait.write_csv(replace(recording, samples=spoil(recording.samples)), tmp_path / "walk.csv")
    live = run(rig({"kind": "file", "path": "walk.csv"}), model("emg-gait"), 3, folder=tmp_path, wait_for_checks=True)
    assert live.summary.fault.name == "signal_unfit" and not live.pulses


def test_a_new_session_keeps_the_verdict_on_swapped_leads(tmp_path):
    recording = walk("emg-gait", 1)
    rtgait.write_csv(replace(recording, samples=recording.samples[:, [1, 0, 2, 3]]), tmp_path / "walk.csv")
    values = rig({"kind": "file", "path": "walk.csv"}, daemon={"record_to": "."})
    with BenchRig(values, tmp_path, model("emg-gait")) as bench:
        bench.callback(bench.state.sessions.close)
        bench.rig.source.start()
        for _ in range(240):
            bench.loop.step(bench.rig.source.read())
        before = bench.loop.parts
        bench.state.renew(prepare(bench.state, NewSession())[0])
        assert bench.loop.parts is not before and bench.status["fit"]["state"] == "unfit"
        assert "seems to carry the signal of" in bench.ask("arm")["error"] and not bench.device.pulses


def test_the_first_m_waves_on_two_channels_do_not_pass_for_a_swap(monkeypatch):
    monkeypatch.setattr("rtgait.decoding.fit.check._AGREEING", 1)  # Not one judgement may say so.
    live = run(*whole_rig(["emg"], {"emg": None}), 7)
    pipeline = live.rig.loop.parts.tracks[0].pipeline
    assert live.summary.fault is None and pipeline.response.state == "subtracted"
    assert pipeline.fit.status()["order_checked"]


def test_a_blank_that_suits_the_channels_own_rate_need_not_suit_the_models():
    values = with_trains(emg(**M_WAVE | {"response_ms": 14}), FORTY) | {"blanking": {"blank_ms": 14}}
    live = run(values, model("emg-gait"), 3)
    assert live.summary.fault is None and blanked_share(live.records) == pytest.approx(0.6, abs=0.03)


def test_emg_on_a_source_that_does_not_pace_the_loop_is_blanked_and_the_imu_is_not():
    values, models = whole_rig(["imu", "emg"], {"imu": "emg", "emg": None}, pulse_hz=40)
    live = run(values, models, 6, wait_for_checks=True)
    tracks = [record.tracks[0] for record in live.records]
    samples, blanked = (np.concatenate([getattr(each, part) for each in tracks]) for part in ("samples", "blanked"))
    assert live.summary.fault is None and len(live.pulses) > 50 and blanked_share(live.records) == 0
    assert np.abs(samples[~blanked]).max() < np.abs(samples).max() / 5 and blanked.mean() < 0.15


@pytest.mark.parametrize("one_source", [False, True])
def test_emg_that_is_only_recorded_beside_a_switch_gets_blanks_which_the_switch_ignores(tmp_path, one_source):
    values, models = whole_rig(["feet", "emg"], {"feet": None}, pulse_hz=40)
    if one_source:
        inputs = {"heel": "I1", "toe": "I2", "tibialis": "A1"}
        values["sources"] = {"feet": values["sources"]["feet"] | {"rate_hz": 1000, "inputs": inputs}}
        switches = rtgait.simulate(16, limb="drop-foot", inputs=["heel", "toe"], rate=1000)
        models = {"feet": rtgait.train("switch", [switches], {"pressed": "high"})}
    live = run(values | {"daemon": {"record_to": "."}, "blanking": {"blank_ms": 18}}, models, 4, folder=tmp_path)
    [session] = tmp_path.glob("*.xdf")
    stored = rtgait.read(session, channels=["tibialis"])
    assert live.summary.fault is None and len(live.pulses) > 30 and cli_json("replay", session)["identical"]
    assert np.abs(stored.samples[~stored.blanked]).max() < np.abs(stored.samples).max() / 2
