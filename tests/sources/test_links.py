"""Data that come late, in bunches, too slowly or not at all."""

import json
import random

import numpy as np
import pytest

from firmware_bridge.clock import VirtualClock
from rtgait import InputError
from rtgait.bench.loop import closed_loop
from rtgait.rig.config import Config
from rtgait.rig.rig import rig_for
from rtgait.service.link_check import link_findings
from rtgait.signals.artefact_lag import ArtefactLag
from rtgait.sources.sample_clock import SampleClock
from tests.bench_rig import stored_model
from tests.support import cli, hang, model, model_for, rig, run, write_toml

pytestmark = pytest.mark.xdist_group("emg-gait")


def linked(source="simulator", delay_ms=0, stimulator="pulsepal", **link):
    values = rig(source, stimulator, simulation={"signal": "emg", **link})
    values["source"]["delay_ms"] = delay_ms
    return values


def bench(values, seconds=6):
    return closed_loop(Config.of(values), model("emg-gait"), seconds)


def worsen(**quality):
    def change(made):
        link = made.wiring.source_emulator.link
        link.quality = link.quality._replace(**quality)

    return change


def test_with_a_fitting_delay_bunches_cost_neither_pulses_nor_accuracy():
    perfect, poor = bench(linked()), bench(linked("bitalino", 70, bunch_ms=50, link_delay_ms=15, drift_ppm=200))
    assert poor["fault"] is None and poor["withheld_pulses"] <= 0.01 * poor["pulses"] > 5
    assert poor["pulses_in_windows"] == 0 and poor["accuracy_percent"] > perfect["accuracy_percent"] - 2
    assert poor["delay_ms"]["mean"] == pytest.approx(71, abs=2) and poor["jitter_ms"] < 2


def test_without_a_delay_bunches_are_an_alarm_and_then_a_fault():
    summary = run(linked(bunch_ms=50), model("emg-gait"), 5).summary
    assert summary.fault.name == summary.alarms[0].name == "pulses_withheld" and "delay_ms" in summary.fault.message


@pytest.mark.parametrize("source", ["simulator", "nidaq"])
def test_a_source_with_no_link_is_delayed_exactly_and_says_so(source):
    values = linked(source, 40)
    if source == "nidaq":
        values["source"] |= {
            "rate_hz": 1000,
            "inputs": {name: f"ai{n}" for n, name in enumerate(model("emg-gait").channels)},
        }
    live = run(values, model("emg-gait"), 2)
    assert live.summary.fault is None and live.summary.withheld_pulses == 0
    assert live.summary.latency_ms["p50"] == pytest.approx(40, abs=0.6)
    assert max(np.abs(each.samples[~each.blanked]).max() for each in live.records) < 1.5


@pytest.mark.parametrize("marker", [False, True])
@pytest.mark.parametrize("link_ms", [18, 22, 50])
@pytest.mark.slow
def test_a_steady_delay_moves_the_blank_and_shows_in_the_latency(link_ms, marker):
    values = linked(link_delay_ms=link_ms) | {"blanking": {"marker": "sync"} if marker else {}}
    live = run(values, model("emg-gait"), 2.5)
    assert live.summary.fault is None and live.summary.latency_ms["p50"] == pytest.approx(link_ms + 1, abs=2)
    assert max(np.abs(each.samples[~each.blanked, :4]).max() for each in live.records) < 1.5
    assert np.mean([each.blanked.mean() for each in live.records]) < 0.55


@pytest.mark.parametrize("hidden_ms", [7, 48, 130])
def test_a_delay_inside_the_amplifier_is_learnt_from_the_artefacts(hidden_ms):
    def hide(made):
        made.wiring.subject.started_s -= hidden_ms / 1000  # Every pulse now shows that much later.

    values = linked(drift_ppm=1)
    values["channel"] = [values["channel"][0] | {"threshold_ua": 0}]
    live = run(values, model("emg-gait"), 7, at={0: hide})
    assert live.summary.fault is None and 1000 * live.records[-1].latency_s == pytest.approx(hidden_ms, abs=3)
    assert max(np.abs(each.samples[~each.blanked]).max() for each in live.records[-120:]) < 1.5


def lags_learnt(pulse_hz, true_lag_ms, pulses, guess_ms=15):
    """After each slot, at 1 kHz. Both functions take the slot's number."""
    lag, on_their_way, learnt = ArtefactLag(1000, pulse_hz), [], []
    for slot in range(900):
        place = slot * 1000 / pulse_hz
        while on_their_way and on_their_way[0] < place:
            lag.found(on_their_way.pop(0), guess_ms)
        lag.slot(place, pulses(slot))
        on_their_way += [int(place + true_lag_ms(slot))] * pulses(slot)
        learnt.append(guess_ms if lag.learnt_ms is None else lag.learnt_ms)
    return np.array(learnt)


@pytest.mark.parametrize("pulse_hz", [60, 30, 20])
@pytest.mark.parametrize("run_slots", [10, 20, 60])
@pytest.mark.parametrize("hidden_ms", [0, 41])
def test_pulses_that_never_pause_cannot_move_the_lag_by_whole_intervals(hidden_ms, run_slots, pulse_hz):
    """An artefact can fall between two samples for a while, and then its response is found, 4 ms later."""
    learnt = lags_learnt(
        pulse_hz, lambda slot: 16.4 + hidden_ms + 4 * (slot > 200 and slot // run_slots % 2), lambda slot: slot > 20
    )
    assert np.abs(learnt[40:] - 16.4 - hidden_ms).max() < 5


@pytest.mark.parametrize("longer_ms", [20, 1000 / 60, 70])
def test_a_delay_that_grows_by_over_an_interval_is_learnt_where_the_pulses_pause(longer_ms):
    learnt = lags_learnt(60, lambda slot: 16.4 + longer_ms * (slot > 300), lambda slot: slot % 60 > 30)
    assert np.abs(learnt[500:] - 16.4 - longer_ms).max() < 4


def test_one_spike_where_a_pulse_was_withheld_moves_no_lag():
    lag = ArtefactLag(1000)
    for slot in range(400):
        lag.slot(slot * 1000 / 60, slot > 20 and slot != 200)
        if slot > 20:
            lag.found(int(slot * 1000 / 60 + 2), 0.0)
    assert lag.learnt_ms is None


@pytest.mark.parametrize("link_ms", [0, 15, 48])
@pytest.mark.slow
def test_a_host_that_stalls_now_and_then_keeps_the_lag(link_ms):
    """The late frame's empty slot and the next frame's pulse then fall at almost the same place."""
    stalls = {frame: hang(0.031 + frame / 1e5) for frame in range(90, 330, 47)}
    live = run(linked("bitalino", link_ms + 10, link_delay_ms=link_ms), model("emg-gait"), 6, at=stalls)
    assert live.summary.fault is None and live.summary.withheld_pulses > 0
    assert max(1000 * each.before_due_s for each in live.records) < link_ms + 14


def test_spikes_of_the_signal_teach_no_lag():
    lag, rng = ArtefactLag(1000), random.Random(0)
    for frame in range(20_000):
        lag.slot(frame * 1000 / 60, frame % 60 < 25)
        if rng.random() < 0.1:
            lag.found(int((frame + rng.random()) * 1000 / 60), 0.0)
    assert lag.learnt_ms is None


@pytest.mark.parametrize("delay_ms", [0, 70])
def test_a_link_that_is_too_slow_is_named_and_no_pulse_follows_old_data(delay_ms):
    live = run(linked("bitalino", delay_ms, link_speed_percent=95), model("emg-gait"), 6)
    assert live.summary.fault.name == "source_behind" and live.summary.frames < 180
    taken_s = live.rig.wiring.subject.started_s + (np.arange(len(live.records)) + 1) / 60
    ages_s = [each.clock_s - at for each, at in zip(live.records, taken_s) if any(each.sent_ua)]
    assert max(ages_s) < delay_ms / 1000 + 0.03 and live.summary.latency_ms["max"] > delay_ms + 10


def test_a_second_reader_on_a_stream_with_no_counter_is_named():
    values = linked("spikerbox", stimulator="p24")
    live = run(values, model_for("spikerbox"), 3, at={60: worsen(drop_share=0.3)})
    assert live.summary.fault.name == "source_behind" and live.summary.frames < 60 + 45


def test_a_run_that_only_records_goes_on_with_an_alarm():
    values = linked(stimulator="none", link_speed_percent=90)
    summary = run(values, None, 3, arm=False).summary
    assert (summary.frames, summary.fault, summary.alarms[0].name) == (180, None, "source_behind")


def test_a_pause_that_catches_up_costs_only_its_own_pulses():
    at = {60: worsen(delay_s=0.15), 62: worsen(delay_s=0.0)}
    summary = run(linked(drift_ppm=1), model("emg-gait"), 3, at=at).summary
    assert summary.fault is None and 0 < summary.withheld_pulses < 50


def test_a_source_at_the_wrong_rate_is_named():
    summary = run(linked(drift_ppm=100_000, stimulator="none"), None, 8, arm=False).summary
    assert summary.fault.name == "source_rate"


@pytest.mark.parametrize("drift_ppm", [-200, 200])
@pytest.mark.slow
def test_eight_hours_of_drift_and_bunches_are_followed(drift_ppm):
    """Only the newest packet of each bunch matters to the clock, so the hours are worked out bunch by bunch."""
    rate_hz, clock = 1000 * (1 + drift_ppm * 1e-6), SampleClock(1000, 0.0)
    arrivals_s = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.05, 825_000))
    counts = ((arrivals_s - 0.01) * rate_hz // 2 * 2).astype(int)
    worst_s = 0.0
    for count, now_s in zip(counts.tolist(), arrivals_s.tolist()):
        clock.arrived(count, now_s)
        worst_s = max(worst_s, clock.behind_s, abs(clock.time_of(count) - count / rate_hz - 0.01))
    assert arrivals_s[-1] > 8 * 3600 and worst_s < 0.003 and not clock.too_fast


def test_a_slow_crystal_can_be_allowed_for():
    values = linked(drift_ppm=-9000, stimulator="none")
    assert run(values, None, 6, arm=False).summary.alarms
    values["source"]["max_drift_ppm"] = 10_000
    assert not run(values, None, 6, arm=False).summary.alarms


def proposed(values):
    with rig_for(Config.of(values), VirtualClock(), model("emg-gait")) as made:
        return next(link_findings(made.source, values["source"]["delay_ms"]))


def test_doctor_proposes_a_delay_that_works():
    link = {"bunch_ms": 50, "link_delay_ms": 20}
    finding = proposed(linked(**link))
    delay_ms = int(finding.mend.split()[3])
    assert finding.level == "warning" and 65 <= delay_ms <= 85
    assert proposed(linked(delay_ms=delay_ms, **link)).level == proposed(linked("bitalino")).level == "ok"
    assert run(linked(delay_ms=delay_ms, **link), model("emg-gait")).summary.withheld_pulses == 0
    assert proposed(linked(link_speed_percent=80)).level == "problem"


def test_doctor_listens_to_the_link(tmp_path):
    values = linked(stimulator="none", bunch_ms=100) | {"model": None}
    findings = json.loads(cli("doctor", write_toml(tmp_path / "rig.toml", values), "--json").out)["findings"]
    assert [each["level"] != "ok" for each in findings if each["check"] == "source link"] == [True]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (rig("nidaq", "daq") | {"source": rig("nidaq")["source"] | {"delay_ms": 20}}, "delay_ms cannot apply"),
        (rig("nidaq", simulation={"bunch_ms": 20}), "has no link"),
        (rig(source={"kind": "simulator", "delay_ms": 20}, blanking={"mode": "frame"}), "does not open its frame"),
    ],
)
def test_settings_that_could_not_take_effect_are_refused(values, words):
    values["simulation"] |= {"signal": "emg"}
    if values["source"]["kind"] == "nidaq":
        values["source"] |= {
            "rate_hz": 1000,
            "inputs": {name: f"ai{n}" for n, name in enumerate(stored_model().channels)},
        }
    with pytest.raises(InputError, match=words):
        run(values, stored_model())
