"""The pipelines of switch and IMU decoders: quiet in standing, quick when a sensor freezes, and never blanked."""

from dataclasses import replace

import numpy as np
import pytest

import rtgait
from firmware_bridge.clock import VirtualClock
from rtgait.frames import frame_start
from rtgait.rig.config import Config
from rtgait.rig.pipeline_plan import PipelinePlan
from rtgait.signals.placed_pulse import PlacedPulse
from rtgait.sources.source import Frame, Source
from tests.support import model, real, rig, walk


def watched(trained, samples, **tables):
    """The fault, the alarms and `silent` after each frame, while a stimulator pulses in all of them."""
    config, rate_hz = Config.of(rig(**tables)), trained.timing.rate_hz
    source = Source(rate_hz, trained.channels, VirtualClock())
    pipeline = PipelinePlan.of(config.tables, config.stimulator, trained, source, config.source).pipeline()
    faults, alarms, silent = [], [], []
    for number in range(len(samples) * 60 // rate_hz):
        part = samples[frame_start(number, rate_hz) : frame_start(number + 1, rate_hz)].astype(np.float32)
        decided = pipeline.decide(Frame(number, part, (number + 1) / 60))
        pipeline.commanded([PlacedPulse((number + 1) / 60, 0, 1.0)] if trained.levels is None else [])
        faults.append(decided.fault or pipeline.review(armed=True))
        alarms.append([alarm.name for alarm in pipeline.alarms])
        silent.append(pipeline.silent)
        assert trained.levels is not None or not decided.blanked.any()
    return faults, alarms, silent


def first_s(flags):
    return next(index for index, flag in enumerate(flags) if flag) / 60


def switches(seconds, rate_hz=1000):
    """A heel and a toe switch, in strides of 1.1 s."""
    cycle = np.arange(round(seconds * rate_hz)) / rate_hz / 1.1 % 1
    return np.column_stack([cycle < 0.4, (cycle > 0.15) & (cycle < 0.62)]).astype(np.float32)


@pytest.fixture(scope="module")
def switch():
    return rtgait.train("switch", [rtgait.Recording(switches(12), 1000, ("heel", "toe"))])


def test_switches_may_stand_for_ever_and_are_never_blanked(switch):
    samples = np.concatenate([switches(5.8), np.ones((20_000, 2)), switches(6)])
    faults, alarms, silent = watched(switch, samples, blanking={"blank_ms": 9, "mode": "artefact"})
    assert not any(faults) and not any(alarms)
    assert 6 < first_s(silent) < 7 and not any(silent[-300:])


def test_one_dead_switch_of_two_is_only_an_alarm(switch):
    faults, alarms, silent = watched(switch, switches(10) * [0, 1])
    assert not any(faults) and not any(silent) and alarms[-1] == ["signal_flat"]


@pytest.mark.parametrize("frozen_s", [5.0, 5.3, 5.6, 5.9])
@pytest.mark.parametrize("kept", [0, 1])
def test_an_imu_that_freezes_or_reads_zero_is_a_fault_within_300_ms(frozen_s, kept):
    trained, samples = model("imu-gait"), walk("imu-gait", 1).samples.copy()
    frozen = round(frozen_s * trained.timing.rate_hz)
    samples[frozen:] = kept * samples[frozen]
    faults = watched(trained, samples[: 2 * frozen])[0]
    assert frozen_s < first_s(faults) <= frozen_s + 0.3 and faults[-1].name == "signal_flat"


def test_a_coarse_imu_may_rest_on_one_value():
    trained, samples = model("imu-gait"), walk("imu-gait", 1).samples
    fading = np.concatenate([samples, np.repeat(samples[-1:], 1000, axis=0)])
    fading[len(samples) :] *= np.geomspace(1, 1e-9, 1000)[:, None]
    faults, alarms, silent = watched(trained, np.round(fading))
    assert not any(faults) and not any(alarms) and silent[-1] and not any(silent[:600])


@pytest.mark.parametrize("step_v", [1e-9, 0.03])
def test_emg_that_goes_flat_tells_within_300_ms_however_coarse_its_converter(step_v):
    samples = np.round(walk("emg-gait", 1).samples[:5000] / step_v) * step_v
    samples[3000:] = 0
    faults, _, silent = watched(model("emg-gait"), samples)
    assert 3 < first_s(silent) <= 3.3 and first_s(faults) <= (3.15 if step_v < 0.01 else 5.1)


@pytest.mark.parametrize("part", ["left_shank", "left_foot", "right_heel right_toe"])
def test_real_sensors_raise_nothing_from_standing_to_standing(part):
    recording = rtgait.read(real("imu-start-stop/long_01*")[0], label="left")
    names = [name for name in recording.channels if name.startswith(tuple(part.split()))]
    recording = replace(recording.with_channels(names), labels=None)
    faults, alarms, _ = watched(
        rtgait.train("switch" if "heel" in part else "imu-gait", [recording]), recording.samples
    )
    assert not any(faults) and not any(alarms)
