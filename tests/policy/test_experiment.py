"""Timing within the stride, blocks, and the check that the signal fits the model."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

import rtgait
from rtgait.messages.commands import Arm
from rtgait.messages.fault import Refused
from rtgait.policy.blocks import Experiment
from rtgait.rig.config import Config
from rtgait.service.operator.live_view import frames_view
from tests.bench_rig import PERONEAL, STANCE, SWING, BenchRig, settings, stored_model
from tests.support import assert_sound, cli_json, model, rig, run, walk

pytestmark = pytest.mark.xdist_group("emg-gait")
BLOCKS = [
    {"name": "on", "seconds": 2},
    {"name": "sham", "kind": "sham", "seconds": 2},
    {"name": "paced", "kind": "open-loop", "seconds": 2, "phase_s": {"stance": 0.3, "swing": 0.2}},
    {"name": "low", "strides": 3, "maximum_ua": {"peroneal": 100}},
]


def one_channel(**channel):
    values = rig(simulation={"signal": "emg", "pause_every": 6})
    values["channel"] = [values["channel"][0] | {"threshold_ua": 0} | channel]
    return values


def onsets(flags):
    return np.flatnonzero(np.diff(np.array(flags, dtype=int)) > 0) + 1


@pytest.mark.parametrize(
    ("channel", "lead_frames"),
    [
        ({}, (0, 0)),
        ({"lead_ms": 80}, (3, 7)),
        (
            {"active_in": [], "start": {"phase": "stance", "percent": 70}, "stop": {"phase": "stance", "percent": 10}},
            (3, 10),
        ),
    ],
)
def test_a_burst_can_start_ahead_of_the_swing_and_replays(channel, lead_frames, tmp_path):
    values = one_channel(**channel) | {"daemon": {"record_to": "."}}
    live = run(values, model("emg-gait"), 8, folder=tmp_path)
    bursts, swings = (
        onsets([each.sent_ua[0] > 0 for each in live.records]),
        onsets([each.code == SWING for each in live.records]),
    )
    leads = [swing - bursts[bursts <= swing][-1] for swing in swings]
    assert lead_frames[0] <= np.median(leads) <= lead_frames[1] and len(bursts) <= len(swings) + 2
    assert live.summary.fault is None and max(each.current_ua for each in live.pulses) <= 200
    assert 0.9 < np.nanmax([each.progress for each in live.records]) <= 1
    assert cli_json("replay", *tmp_path.glob("*.xdf"))["identical"]


def test_an_older_model_cannot_time_a_burst_and_says_so():
    with pytest.raises(rtgait.InputError, match=r"channel 'peroneal'.*train"):
        run(one_channel(lead_ms=100), stored_model())


def test_blocks_run_in_turn_and_then_disarm(tmp_path):
    values = rig(simulation={"signal": "emg"}, block=BLOCKS, daemon={"record_to": "."})
    live = run(values, model("emg-gait"), 10, folder=tmp_path)
    by_block = {block: list(records) for block, records in groupby(live.records, lambda each: each.block)}
    assert [(block, len(records)) for block, records in by_block.items()][:3] == [(0, 120), (1, 120), (2, 120)]
    assert not any(any(each.sent_ua) for each in by_block[1] + by_block[-1])
    assert max(each.sham_ua[0] for each in by_block[1]) == pytest.approx(200, abs=0.1)
    assert np.mean([each.blanked.mean() for each in by_block[1]]) > 0.3
    assert np.diff(onsets([each.sent_ua[0] > 41 for each in by_block[2]])).tolist() == [30, 30, 30]
    assert max(each.sent_ua[0] for each in by_block[3]) == pytest.approx(100, abs=0.1)
    assert len(onsets([each.code == SWING for each in by_block[3]])) in (2, 3)
    assert len(live.pulses) == live.summary.pulses and not live.rig.loop.gate.armed
    assert_sound(live.pulses, values)
    assert cli_json("replay", *tmp_path.glob("*.xdf"))["identical"]


def test_blocks_never_arm_and_stand_still_while_disarmed():
    with BenchRig(settings(block=BLOCKS[:2])) as bench:
        bench.frames(200, SWING)
        assert not bench.currents(PERONEAL) and bench.status["blocks"] == {"number": 0, "of": 2, "finished": False}
        for command, frames in ("arm", 100), ("disarm", 200), ("arm", 20):
            bench.ask(command)
            bench.frames(frames)
            assert bench.status["block"] == "on"
        bench.frames(125)
        assert bench.status["blocks"]["finished"] and "new-session" in bench.ask("arm")["error"]


def test_a_sham_that_ends_in_mid_burst_gives_no_jump():
    with BenchRig(settings(block=[BLOCKS[1] | {"seconds": 1}, BLOCKS[0]])) as bench:
        bench.ask("arm")
        bench.frames(70, SWING)
        assert bench.currents(PERONEAL)[:4] == pytest.approx([40, 93.3, 146.7, 200], abs=0.1)


def test_a_block_cannot_undo_what_the_operator_lowered():
    with BenchRig(settings(block=[BLOCKS[3]])) as bench:
        bench.ask("set", channel="peroneal", maximum_ua=70)
        bench.ask("arm")
        bench.frames(20, SWING)
        assert max(bench.currents(PERONEAL)) == pytest.approx(70, abs=0.1)


def test_hidden_blocks_look_alike_but_never_hide_the_state_or_a_fault():
    with BenchRig(settings(block=BLOCKS[:2], experiment={"hidden": True})) as bench:
        bench.ask("arm")
        seen = []
        for _ in BLOCKS[:2]:
            bench.frames(110, STANCE)
            status = bench.status
            view = frames_view(bench.records[-1:], [(0, 0)], status["hidden"])[0]
            seen.append((status | {"frames": 0, "blocks": 0, "latency_ms": 0}, view | {"frame": 0, "ms": 0}))
        assert seen[0] == seen[1] and status["state"] == "armed" and status["block"] is None
        bench.frames(1, late_s=0.3)
        assert bench.status["fault"]["name"] == "behind"


def test_a_new_session_after_a_false_start_does_not_show_what_the_hidden_blocks_gave(tmp_path):
    rtgait.save_model(stored_model(), tmp_path / "m")
    with BenchRig(settings(block=BLOCKS[:2], experiment={"hidden": True})) as bench:
        assert bench.status["pulses"] == 0
        bench.ask("arm")
        bench.frames(30)
        bench.ask("disarm")
        for _ in range(2):
            status = bench.ask("model", path=str(tmp_path / "m"))["status"]
            assert (status["blocks"]["number"], status["pulses"], status["withheld_pulses"]) == (0, None, None)
        bench.ask("arm")
        bench.frames(250)
        assert bench.status["pulses"] == len(bench.device.pulses)


def test_a_seed_gives_one_order_with_every_block_in_each_repeat():
    order = Experiment(repeats=6, shuffle_seed=1).order(3)
    assert order[:6] == [0, 2, 1, 0, 2, 1] and len({tuple(order[at : at + 3]) for at in range(0, 18, 3)}) > 2
    assert all(sorted(order[at : at + 3]) == [0, 1, 2] for at in range(0, 18, 3))


@pytest.mark.parametrize(
    ("block", "words"),
    [
        ({"name": "a"}, "seconds or for strides"),
        ({"name": "a", "seconds": 5, "kind": "open-loop"}, "needs its cadence"),
        ({"name": "a", "seconds": 5, "maximum_ua": {"peroneal": 250}}, "at most its maximum_ua"),
        ({"name": "a", "seconds": 5, "maximum_ua": {"peronal": 50}}, "did you mean 'peroneal'"),
        (BLOCKS[2] | {"phase_s": {"stance": 1, "flight": 1}}, "block 'paced': phase_s has 'flight'"),
    ],
)
def test_a_bad_block_is_refused_at_the_start(block, words):
    with pytest.raises(rtgait.InputError, match=words):
        BenchRig(settings(block=[block]))


def test_a_blocks_high_threshold_and_rounded_width_are_warned_of_like_a_channels(caplog):
    block = BLOCKS[0] | {"channels": {"peroneal": {"threshold_ua": 160, "phase_width_us": 225}}}
    with BenchRig(settings(block=[block, block | {"name": "again"}])) as bench:
        (warning,) = bench.status["warnings"]
    assert "160 uA between bursts" in warning and caplog.text.count("phases of 200 us") == 1


def test_an_experiment_needs_blocks():
    with pytest.raises(rtgait.InputError, match="has no"):
        Config.of(settings(experiment={"hidden": True}))


def swapped(tmp_path, **tables):
    recording = walk("emg-gait", 1)
    rtgait.write_csv(replace(recording, samples=recording.samples[:, [1, 0, 2, 3]]), tmp_path / "walk.csv")
    return rig({"kind": "file", "path": "walk.csv"}, **tables)


def test_an_unfit_signal_stops_an_armed_rig_or_is_an_alarm_if_that_is_preferred(tmp_path):
    summary = run(swapped(tmp_path), model("emg-gait"), 6, folder=tmp_path).summary
    assert summary.fault.name == "signal_unfit" and "tibialis" in summary.fault.message and summary.frames <= 300
    summary = run(swapped(tmp_path, daemon={"unfit_signal": "alarm"}), model("emg-gait"), 6, folder=tmp_path).summary
    assert summary.fault is None and [each.name for each in summary.alarms] == ["signal_unfit"]


def test_an_unfit_signal_is_armed_only_by_force(tmp_path):
    def arm(made):
        with pytest.raises(Refused, match="--force"):
            made.loop.command(Arm())
        made.loop.command(Arm(force=True))

    live = run(swapped(tmp_path), model("emg-gait"), 7, at={310: arm}, arm=False, folder=tmp_path)
    assert (
        live.summary.fault is None
        and live.pulses
        and live.rig.loop.parts.tracks[0].pipeline.fit.status()["state"] == "unfit"
    )


def test_the_status_says_when_the_fit_is_not_checked():
    with BenchRig(settings()) as bench:
        assert bench.status["fit"]["state"] == "not checked"
