"""Feedback through a whole rig, on the simulated person with drop foot."""

import shutil
import tomllib
from itertools import pairwise

import numpy as np
import pytest

import rtgait
from rtgait.analysis.foot_lift import TARGET_DEG, configuration, usual_levels_ua, walk
from rtgait.messages.events import StrideMeasured
from rtgait.policy.channel import Feedback
from rtgait.policy.learner import LARGEST_STEP
from rtgait.policy.regulator import Regulator
from rtgait.sessions.reader import read_session
from tests.simulation.limb_rigs import drop_foot, switch_model, true_peaks_deg
from tests.support import ROOT, cli, cli_json, hang, run

LIFT = {"signal": "ankle", "measure": "max", "during": "swing", "target": TARGET_DEG}
HEEL_AND_TOE, ANKLE = slice(0, 2), 2


def regulated(feedback=None, simulation=None, **channel):
    feedback = feedback or LIFT | {"start_ua": 22_000}
    return drop_foot(simulation, **{"maximum_ua": 36_000, "pulse_hz": 40, "feedback": feedback} | channel)


def strides_of(values, seconds, at=None, spoil=None, folder=".", model=None):
    """The run, and its measured strides. `spoil(time_s, samples)` may change each frame of the source."""
    events = []

    def watch(rig):
        take, subject = rig.loop.take_events, rig.wiring.subject
        read = subject.read

        def taken():
            events.extend(new := take())
            return new

        def spoilt(count):
            spoil(rig.loop.frames / 60, samples := read(count))
            return samples

        rig.loop.take_events, subject.read = taken, spoilt if spoil else read

    done = run(values, model or switch_model(), seconds, {0: watch} | (at or {}), folder=folder)
    assert done.summary.fault is None
    return done, [event.what for event in events if isinstance(event.what, StrideMeasured)]


def alarms(done):
    return [alarm.name for alarm in done.summary.alarms]


def reasons_for_keeping_the_level(strides):
    assert all(after.level == stride.level for stride, after in pairwise(strides) if stride.left_out)
    assert strides[-1].left_out is None
    return [stride.left_out for stride in strides if stride.left_out]


@pytest.mark.parametrize("subject", [1, 2, 3, 4])
def test_the_foot_is_lifted_by_the_fifth_stride_and_stays_so(subject):
    start_ua, ceiling_ua = usual_levels_ua(subject)
    errors_deg = walk(configuration(subject, ceiling_ua, start_ua), switch_model(), 12).peaks_deg - TARGET_DEG
    assert errors_deg[0] < -10 and abs(errors_deg[4]) <= 2
    assert np.sqrt(np.mean(errors_deg[5:] ** 2)) <= 1 and errors_deg.max() <= 5


@pytest.mark.parametrize(
    ("start", "channel"),
    [
        ({"start_ua": 14_000}, {"ramp_up_ms": 200, "ramp_down_ms": 200, "extend_ms": 100}),
        ({"start_us": 90}, {"modulate": "width", "threshold_ua": None, "threshold_us": 40, "extend_ms": 100}),
        ({"start_hz": 10}, {"maximum_ua": 24_500, "pulse_hz": 60, "ramp_up_ms": 0, "extend_ms": 100}),
    ],
)
def test_the_level_may_be_the_current_the_width_or_the_rate_and_may_change_within_a_burst(start, channel):
    done, strides = strides_of(regulated(LIFT | start, **channel), 14)
    assert true_peaks_deg(done.rig, 13.9)[-3:] == pytest.approx(TARGET_DEG, abs=1.5)
    assert strides[0].outcome < TARGET_DEG - 3
    assert alarms(done) == reasons_for_keeping_the_level(strides) == []


def test_a_minus_sign_serves_a_signal_that_stimulation_lowers():
    pushing = {"signal": "-ankle", "measure": "end", "during": "swing", "target": 30, "start_ua": 12_000}
    _, strides = strides_of(regulated(pushing, output=2), 12)
    assert strides[0].outcome < 15 and strides[-1].outcome == pytest.approx(30, abs=3)


def test_at_the_ceiling_it_stays_and_raises_an_alarm():
    done, strides = strides_of(regulated(LIFT | {"start_ua": 16_000}, maximum_ua=18_000), 9)
    assert [stride.level for stride in strides[-3:]] == [18_000] * 3
    assert max(pulse.current_ua for pulse in done.pulses) == 18_000
    assert alarms(done) == ["target_out_of_reach"]


def test_the_alarm_at_the_ceiling_keeps_its_words_so_that_they_do_not_tell_a_real_block_from_a_sham():
    regulator, shown = Regulator("shin", Feedback.parse(LIFT | {"start_ua": 100}, "")), set()
    for stride in range(8):
        regulator.after_stride(StrideMeasured("shin", stride, 1.0, 100, "uA", -9 + stride / 10, None), (0, 100))
        shown |= set(regulator.alarms)
    assert [alarm.name for alarm in shown] == ["target_out_of_reach"]


def test_it_learns_nothing_from_standing():
    _, strides = strides_of(regulated(simulation={"pause_every": 4}), 9.5)
    assert reasons_for_keeping_the_level(strides) == ["the subject stood"]


def test_it_learns_nothing_from_a_stumble():
    def toes_catch(time_s, samples):
        if 4.8 < time_s < 5.3:
            samples[:, HEEL_AND_TOE] = 1

    assert reasons_for_keeping_the_level(strides_of(regulated(), 9, spoil=toes_catch)[1]) == ["the step was irregular"]


@pytest.mark.parametrize("noise_deg", [0, 0.1])
def test_it_learns_nothing_from_a_sensor_that_has_come_off_and_says_so(noise_deg):
    rng = np.random.default_rng(0)

    def unplugged(time_s, samples):
        if 5.2 < time_s < 11.3:
            samples[:, ANKLE] = rng.normal(0, noise_deg, len(samples))

    seen = []
    done, strides = strides_of(regulated(), 14.5, {660: lambda rig: seen.extend(rig.loop.parts.alarms)}, unplugged)
    assert set(reasons_for_keeping_the_level(strides)) == {"the sensor failed"}
    assert [alarm.name for alarm in seen] == ["feedback_blind"]
    assert max(pulse.current_ua for pulse in done.pulses) <= 25_000


def test_it_learns_nothing_from_a_stride_whose_pulses_were_withheld():
    _, strides = strides_of(regulated(), 8, {290: hang(0.12)})
    assert reasons_for_keeping_the_level(strides) == ["pulses were withheld"]


def test_it_learns_nothing_from_a_sham_block():
    blocks = [{"name": "on", "strides": 3}, {"name": "off", "kind": "sham", "strides": 3}, {"name": "b", "strides": 9}]
    done, strides = strides_of(regulated() | {"block": blocks}, 12)
    assert "the block is sham" in reasons_for_keeping_the_level(strides)
    assert true_peaks_deg(done.rig, 11.9).max() < TARGET_DEG + 2


def ruled(folder, body):
    (folder / "rule.py").write_text(f"import os\ndef next_level(strides):\n    {body}\n")
    feedback = {"signal": "ankle", "during": "swing", "rule": "rule.py:next_level", "start_ua": 14_000}
    return strides_of(regulated(feedback), 10.5, folder=folder)


def test_a_rule_that_asks_for_the_most_gets_bounded_steps_up_to_the_ceiling(tmp_path):
    done, strides = ruled(tmp_path, "return 1e300")
    assert np.diff([stride.level for stride in strides]).max() == pytest.approx(LARGEST_STEP * 26_000)
    assert max(pulse.current_ua for pulse in done.pulses) == 36_000


@pytest.mark.parametrize("failure", ["'more'", "os._exit(1)"])
def test_a_rule_that_fails_raises_an_alarm_and_the_level_goes_back_to_its_start(tmp_path, failure):
    done, strides = ruled(tmp_path, f"return strides[-1].level + 3000 if len(strides) < 3 else {failure}")
    assert [stride.level for stride in strides[:6]] == [14_000, 17_000, 20_000, 14_800, 14_000, 14_000]
    assert alarms(done) == ["rule_failed"]


def test_the_example_rule_steers_the_rats_step_height_and_its_session_replays(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples/step-height", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    text = (tmp_path / "rig.toml").read_text()
    for command in [line.split()[2:] for line in text.splitlines() if line.startswith("#     rtgait")][:2]:
        assert cli(*command).status == 0
    done, strides = strides_of(tomllib.loads(text), 14, folder=tmp_path, model=rtgait.load_model("steps.model"))
    assert strides[0].outcome < 9 and np.mean([stride.outcome for stride in strides[-5:]]) == pytest.approx(12, abs=1.5)
    assert alarms(done) == []
    assert cli_json("replay", *(tmp_path / "sessions").glob("*.xdf"))["identical"]


def test_a_session_holds_the_levels_and_replays_the_same(tmp_path):
    _, strides = strides_of(regulated() | {"daemon": {"record_to": "."}}, 7, folder=tmp_path)
    [path] = tmp_path.glob("*.xdf")
    recorded = [event["level"] for event in read_session(path).events if event["command"] == "feedback"]
    assert recorded == [stride.level for stride in strides] and len(set(recorded)) > 3
    assert cli_json("replay", path)["identical"]
