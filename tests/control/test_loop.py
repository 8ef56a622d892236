"""The whole loop on the virtual clock, judged by what the emulated stimulator delivered."""

from dataclasses import replace

import numpy as np
import pytest

import rtgait
from firmware_bridge.clock import VirtualClock
from rtgait.frames import Timing, frame_start
from rtgait.rig.config import Config
from rtgait.rig.rig import rig_for
from rtgait.service.daemon import Daemon
from rtgait.signals.blanker import Blanker
from rtgait.sources.source import Frame
from tests.support import assert_sound, hang, model, real, rig, run, study, walk

pytestmark = pytest.mark.xdist_group("emg-gait")


def played(tmp_path, samples=None, **tables):
    recording = walk("emg-gait", 1)
    rtgait.write_csv(recording if samples is None else replace(recording, samples=samples), tmp_path / "walk.csv")
    return rig({"kind": "file", "path": "walk.csv"}, **tables)


def delay(seconds):
    return hang(1 / 60 + seconds)


def test_amplitudes_ramp_up_hold_and_ramp_back_with_the_phase(tmp_path):
    values = played(tmp_path)
    live = run(values, model("emg-gait"), 5, folder=tmp_path)
    assert_sound(live.pulses, values)
    codes = "".join(str(record.code) for record in live.records)
    start = codes.index("0001111111") + 2
    end = codes.index("10000", start)
    peroneal, tibial = (np.array([p.current_ua for p in live.pulses if p.output == output]) for output in (1, 2))
    np.testing.assert_allclose(peroneal[start : start + 5], [40, 93.3, 146.7, 200, 200], atol=0.1)
    np.testing.assert_allclose(peroneal[end : end + 5], [200, 146.7, 93.3, 40, 40], atol=0.1)
    np.testing.assert_allclose(tibial[start : start + 5], [150, 110, 70, 30, 30], atol=0.1)
    assert live.rig.wiring.stimulator_emulator.safe and live.summary.pulses == len(live.pulses) == 600


def test_nothing_is_delivered_unless_armed(tmp_path):
    live = run(played(tmp_path), model("emg-gait"), arm=False, folder=tmp_path)
    assert live.summary.frames == 180 and live.pulses == []


def test_a_threshold_of_zero_means_no_pulse_between_bursts(tmp_path):
    values = played(tmp_path)
    values["channel"] = [values["channel"][0] | {"threshold_ua": 0}]
    live = run(values, model("emg-gait"), folder=tmp_path)
    assert 0 < len(live.pulses) < 80 and min(pulse.current_ua for pulse in live.pulses) > 60


@pytest.mark.slow
def test_a_subject_who_stands_is_not_stimulated_for_ever():
    values = rig("bitalino", limits={"max_on_s": 0.7}, simulation={"pause_every": 3})
    live = run(values, model("emg-gait"), 12)
    tibial = "".join(
        "0" if ua == 0 else "H" if ua > 30 else "t" for ua in (record.sent_ua[1] for record in live.records)
    )
    assert "H" * 43 not in tibial and "H" * 42 + "0" * 60 in tibial and "HHH" in tibial[tibial.index("H000") + 1 :]


def test_a_late_frame_gets_no_pulse_and_is_counted(tmp_path):
    live = run(played(tmp_path), model("emg-gait"), at={30: delay(0.009), 60: delay(0.008)}, folder=tmp_path)
    assert (live.summary.missed_deadlines, live.summary.withheld_pulses, len(live.pulses)) == (1, 2, 358)
    assert live.summary.latency_ms["max"] == pytest.approx(9, abs=0.4) and live.summary.fault is None


def test_catching_up_is_no_burst_and_falling_250_ms_behind_is_a_fault(tmp_path):
    live = run(played(tmp_path), model("emg-gait"), at={30: delay(0.2), 90: delay(0.26)}, folder=tmp_path)
    assert np.diff([pulse.time_s for pulse in live.pulses if pulse.output == 1]).min() >= 0.008
    assert live.summary.fault.name == "behind" and len(live.pulses) == 2 * (91 - 12)


@pytest.mark.parametrize(
    ("spoil", "name", "frames"),
    [
        (lambda x: np.nan * x, "signal_nan", 0),
        (lambda x: 0 * x + 2.5, "signal_flat", 6),
        (lambda x: 1e-4 * x, "signal_dead", 6),
        (lambda x: np.clip(1000 * x, -5, 5), "signal_saturated", 6),
    ],
)
def test_a_bad_signal_on_one_channel_latches_a_named_fault(tmp_path, spoil, name, frames):
    samples = walk("emg-gait", 1).samples.copy()
    samples[1000:, 2] = spoil(samples[1000:, 2])
    live = run(played(tmp_path, samples), model("emg-gait"), folder=tmp_path)
    assert live.summary.fault.name == name and "vastus" in live.summary.fault.message
    assert 120 <= len(live.pulses) <= 2 * (60 + frames) and live.rig.wiring.stimulator_emulator.safe


def test_an_exception_leaves_the_outputs_at_zero():
    with (
        pytest.raises(ZeroDivisionError),
        rig_for(Config.of(rig("bitalino")), VirtualClock(), model("emg-gait")) as made,
    ):
        Daemon(made, lambda record: 1 / (record.number - 90)).run(arm=True)
    assert len(made.wiring.stimulator_emulator.pulses) > 50 and made.wiring.stimulator_emulator.safe


@pytest.mark.parametrize(
    ("pattern", "name", "preset"),
    [
        ("eng-rat-cuff/data.mat", "eng-flex", "wpt-gmm"),
        ("emg-mouse-treadmill/wt-1-non*", "mouse", "emg-gait"),
        ("emg-mouse-treadmill/wt-3-non*", "mouse", "emg-gait"),
    ],
)
@pytest.mark.slow
def test_real_recordings_play_into_the_emulator_as_predict_decides(pattern, name, preset):
    [path] = real(pattern)
    recording = rtgait.read(path, study(name))
    trained, values = (
        rtgait.train(preset, [recording]),
        rig({"kind": "file", "path": str(path), "study": str(study(name))}),
    )
    for channel, label in zip(values["channel"], trained.classes):
        channel["active_in"] = [label]
    live = run(values, trained, None)
    assert live.summary.fault is None
    assert [record.code for record in live.records] == rtgait.predict(trained, recording).codes.tolist()
    assert_sound(live.pulses, values)


def blanks_found(name):
    [path] = real(f"emg-stim-artefact/SingleCh_Stim{name.upper()}.mat")
    samples = rtgait.read(path, channels=[f"raw_{name}"]).samples
    blanker, edges = (
        Blanker("artefact", Timing.per_frame(4000), 1),
        frame_start(np.arange(len(samples) * 60 // 4000 + 1), 4000),
    )
    parts = np.split(samples, edges[1:])[:-1]
    return samples[:, 0], np.concatenate(
        [blanker.mask(Frame(number, part, 0.0), part) for number, part in enumerate(parts)]
    )


def test_the_finder_locks_on_real_30_hz_artefacts_and_leaves_clean_emg_alone():
    _, blanked = blanks_found("on")
    intervals = np.diff(np.flatnonzero(np.diff(blanked.astype(int)) > 0))
    assert len(intervals) > 3900 and (np.abs(intervals - 4000 / 30) > 4).sum() <= 3
    assert blanks_found("off")[1].mean() < 0.005


def test_a_long_loss_of_samples_gets_no_pulse_and_latches(tmp_path):
    samples = walk("emg-gait", 1).samples.copy()
    samples[1000:1400] = np.nan
    values = played(tmp_path, samples)
    values["source"]["read"] = {"gaps": "blank"}
    live = run(values, model("emg-gait"), folder=tmp_path)
    assert (live.summary.fault.name, live.summary.frames, len(live.pulses)) == ("signal_lost", 75, 120)


def test_a_slow_sensor_that_holds_still_latches(tmp_path):
    insole = walk("grf-fuzzy", 1)
    rtgait.write_csv(
        replace(insole, samples=insole.samples * (np.arange(len(insole)) < 100)[:, None]), tmp_path / "a.csv"
    )
    values = rig({"kind": "file", "path": "a.csv"})
    values["channel"] = [values["channel"][0] | {"active_in": ["SW"]}]
    live = run(values, model("grf-fuzzy"), 5, folder=tmp_path)
    assert live.summary.fault.name == "signal_flat" and live.summary.frames == pytest.approx(180, abs=2)
