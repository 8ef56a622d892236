"""Evoked responses that outlast their blank: measured, subtracted or named."""

from functools import cache

import numpy as np
import pytest

import rtgait
from firmware_bridge.clock import VirtualClock
from rtgait.bench.loop import closed_loop
from rtgait.messages.commands import Request
from rtgait.rig.config import Config
from rtgait.rig.rig import rig_for
from rtgait.service.operator.commands import Operator
from rtgait.service.operator.measurement import proposal
from rtgait.service.run_state import RunState
from rtgait.signals.response_template import solve
from rtgait.simulation.settings import RigSimulation
from rtgait.simulation.surroundings import Surroundings
from tests.support import cli_json, model, real, rig, run, study, walk

pytestmark = pytest.mark.xdist_group("emg-gait")
M_WAVE = {"response": 20, "response_spread": 0.2, "response_variation_percent": 5}


@cache
def half_rate():
    return rtgait.train("emg-gait", [walk("emg-gait")], {"pulse_hz": 30, "blank_ms": 9})


def emg(**simulation):
    return rig(simulation={"signal": "emg", **simulation})


@pytest.mark.xdist_group("eng")
def test_a_nerve_response_of_twice_the_blank_is_subtracted():
    config = Config.of(rig(simulation={"response_ms": 8.3, "response_variation_percent": 5}))
    off, left_in, cleaned = (
        closed_loop(config, model("eng"), 8, **options) for options in ({"arm": False}, {"watched": False}, {})
    )
    assert (cleaned["fault"], cleaned["response"]) == (None, "subtracted")
    assert left_in["accuracy_percent"] < off["accuracy_percent"] - 3 < cleaned["accuracy_percent"]


@pytest.mark.parametrize("more", [{}, {"recruitment": True, "hum": 1, "hum_hz": 60}, {"bunch_ms": 50}])
def test_an_m_wave_of_twice_the_blank_is_subtracted(more):
    values = emg(response_ms=18, **M_WAVE, **more)
    values["source"]["delay_ms"] = 60 * ("bunch_ms" in more)
    off, cleaned = (closed_loop(Config.of(values), half_rate(), 15, arm=arm) for arm in (False, True))
    assert (cleaned["fault"], cleaned["response"]) == (None, "subtracted")
    assert cleaned["accuracy_percent"] > off["accuracy_percent"] - 3


@pytest.mark.parametrize("trained", [half_rate, lambda: model("emg-gait")])
def test_without_subtraction_a_leak_is_a_fault_within_3_s(trained):
    values = emg(response_ms=15, **M_WAVE) | {"blanking": {"subtract_response": False}}
    summary = run(values, trained(), 5).summary
    assert summary.fault.name == "response_leak" and summary.frames <= 180 and "ctl measure" in summary.fault.message


def test_a_response_that_lasts_until_the_next_pulse_is_a_fault():
    summary = run(emg(response_ms=18, **M_WAVE), model("emg-gait"), 5).summary
    assert summary.fault.name == "response_leak" and summary.frames <= 180


def test_a_response_that_cannot_be_foretold_is_a_fault():
    def stimulate_with_jitter(made):
        subject, rng = made.wiring.subject, np.random.default_rng(0)
        made.wiring.stimulator_emulator.on_pulse = lambda pulse: subject.stimulate(
            pulse._replace(time_s=pulse.time_s + rng.uniform(0, 0.008))
        )

    values = emg(response_ms=14, artefact=0, **M_WAVE)
    summary = run(values, half_rate(), 5, at={0: stimulate_with_jitter}).summary
    assert summary.fault.name == "response_leak" and summary.frames <= 180


@pytest.mark.parametrize("threshold_ua", [0, 40])
@pytest.mark.parametrize("trouble", [{"hum": 1, "hum_hz": 60}, {"hum": 1, "hum_hz": 59.96}, {"hum": 1, "movement": 2}])
@pytest.mark.slow
def test_hum_and_movement_are_no_leak(trouble, threshold_ua):
    values = emg(**trouble) | {"blanking": {"subtract_response": False}}
    values["channel"] = [values["channel"][0] | {"threshold_ua": threshold_ua}]
    live = run(values, model("emg-gait"), 12)
    assert live.summary.fault is None and live.rig.loop.parts.tracks[0].pipeline.response.state == "within the blank"


def test_a_run_with_subtraction_replays_and_predicts_as_it_decided(tmp_path):
    live = run(emg(response_ms=18, **M_WAVE) | {"daemon": {"record_to": "."}}, half_rate(), 3, folder=tmp_path)
    [session] = tmp_path.glob("*.xdf")
    assert sum(each.cleaned is not None for each in live.records) > 100
    assert cli_json("replay", session)["identical"]


def measured(values, trained, current_ua=200):
    with rig_for(Config.of(values), VirtualClock(), trained) as made, made.opened():
        operator, replies = Operator(RunState(made)), []
        made.source.start()
        for _ in range(30):
            made.loop.step(made.source.read())
        request = Request.of_json({"command": "measure", "channel": "peroneal", "current_ua": current_ua})
        operator.handle(request, 0, replies.append)
        while not replies:
            operator.frame_finished(made.loop.step(made.source.read()))
            if operator._job:
                operator._job.future.exception()
            operator.poll()
        operator.close()
        assert max((each.current_ua for each in made.wiring.stimulator_emulator.pulses), default=0) <= current_ua
    return replies[0]["status"]["measurement"] if replies[0]["ok"] else replies[0]["error"]


@pytest.mark.parametrize(
    ("simulation", "pulse_hz"),
    [
        ({"response_ms": 6}, 60),
        ({"response_ms": 18, "hum": 1, "hum_hz": 60, "link_delay_ms": 50}, 30),
        ({"response_ms": 26, "saturation": 40, "link_delay_ms": 120}, 20),
    ],
)
def test_measure_finds_the_delay_and_proposes_a_blank_that_covers_the_response(simulation, pulse_hz):
    result = measured(emg(**M_WAVE, **simulation), model("emg-gait"))
    proposed, true_ms = proposal([result]), simulation["response_ms"]
    assert result["delay_ms"] == pytest.approx(simulation.get("link_delay_ms", 0), abs=1.5)
    assert true_ms - 1 <= proposed["blank_ms"] <= 1.2 * true_ms + 1 and proposed["pulse_hz"] == pulse_hz
    assert result["response_size"]["tibialis"] > 3 * result["response_size"]["biceps"]


@pytest.mark.xdist_group("eng")
def test_measure_on_a_nerve():
    result = measured(rig(simulation={"response_ms": 6}), model("eng"))
    assert result["delay_ms"] < 0.5 and 6 <= proposal([result])["blank_ms"] <= 7.5


def test_measure_proposes_nothing_when_nothing_shows_and_keeps_to_the_limits():
    result = measured(emg(artefact=0, hum=1, hum_hz=60), model("emg-gait"))
    assert result["delay_ms"] is None and proposal([result])["blank_ms"] is None
    assert "limits" in measured(emg(), model("emg-gait"), 301)


def test_recruitment_is_an_s_shaped_curve():
    sizes = [
        measured(emg(**M_WAVE, response_ms=10, recruitment=True), model("emg-gait"), ua)["response_size"]["tibialis"]
        for ua in (50, 110, 170, 200)
    ]
    assert np.array(sizes) / sizes[-1] == pytest.approx([0.05, 0.5, 0.97, 1], abs=0.1)


def test_the_small_solver_agrees_with_numpy():
    rng = np.random.default_rng(0)
    for size in range(1, 8):
        root, vector = rng.normal(size=(20, size)), rng.normal(size=size)
        expected = np.linalg.solve(root.T @ root, vector)
        solve(np.triu(root.T @ root), vector)
        np.testing.assert_allclose(vector, expected)


def test_surroundings_have_their_stated_sizes_however_the_stream_is_cut():
    def spoilt(samples, cuts, **settings):
        surroundings = Surroundings(RigSimulation(**settings), 1000, np.ones(1))
        return np.concatenate([surroundings.spoil(part) for part in np.split(samples, cuts)])

    silence, spike = np.zeros((30_000, 1)), 100 * np.eye(50, 1, -10)
    assert spoilt(silence, [], hum=1).std() == pytest.approx(1.044, abs=0.01)
    assert spoilt(silence, [], movement=2).std() == pytest.approx(2, rel=0.1)
    np.testing.assert_allclose(*(spoilt(silence, cuts, hum=1, movement=2) for cuts in ([], [7, 7, 900])))
    for cuts in [], [11, 12]:
        clipped = spoilt(spike, cuts, saturation=10, recovery_ms=2)[:, 0]
        np.testing.assert_allclose(clipped[9:13], [0, 10, 5 * np.exp(-0.5), 5 * np.exp(-1)])


@pytest.mark.slow
def test_a_real_mouse_walks_behind_the_emulators():
    test, *training = real("emg-mouse-treadmill/wt-1-*")
    words = "--train", *training, "--test", test, "--study", study("mouse"), "--blank-ms", 3, "--seconds", 8
    conditions = cli_json("bench", "loop", *words)["conditions"]
    poor, unstimulated = conditions["subtracted_poor_link"], conditions["no_stimulation"]["accuracy_percent"]
    assert poor["delivered_percent"] >= 99
    assert conditions["left_in"]["accuracy_percent"] < unstimulated - 5 < poor["accuracy_percent"]


def test_a_recording_that_does_not_suit_the_source_is_refused(tmp_path):
    rtgait.write_csv(walk("emg-gait").cut(0, 500), tmp_path / "walk.csv")
    values = rig("spikerbox", simulation={"recording": "walk.csv"})
    with pytest.raises(rtgait.InputError, match="resample = 5000"):
        run(values, None, folder=tmp_path)
    values = rig("bitalino", "none", simulation={"recording": "walk.csv"})
    played = np.concatenate([each.samples for each in run(values, None, 1, arm=False, folder=tmp_path).records])
    np.testing.assert_allclose(played[500:], walk("emg-gait").samples[:500], atol=0.002)
