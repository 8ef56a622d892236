"""The watches see what is wrong, stay quiet on what is not, and never say "ok" when they are blind."""

import numpy as np
import pytest

import rtgait
from rtgait.bench.signals import insole, knee
from rtgait.frames import Timing, frame_start
from rtgait.signals.electrode_watch import ElectrodeWatch
from rtgait.signals.sensor_watch import SensorWatch
from tests.support import real, study

LEVELS = np.array([[0.5, 0.5], [2.0, 2.0]])


def watch_all(watch, samples, rate_hz=1000, blank_ms=4.16, lost=None):
    """The frame and the name of the first fault, and the names of the alarms before it."""
    samples, alarms = np.asarray(samples, np.float32), set()
    hidden = np.resize(Timing.per_frame(rate_hz, blank_ms).blanks(), len(samples))
    edges = frame_start(np.arange(len(samples) * 60 // rate_hz + 1), rate_hz)
    for frame, rows in enumerate(map(slice, edges[:-1], edges[1:])):
        missing = None if lost is None else lost[rows]
        if fault := watch.check(samples[rows], hidden[rows] | (False if lost is None else missing), missing):
            return (frame, fault.name), alarms
        alarms |= {alarm.name for alarm in watch.alarms}
    return None, alarms


def noise(seconds=4, seed=0):
    return np.random.default_rng(seed).normal(size=(1000 * seconds, 2))


SPOILT = [
    (lambda x: 0 * x + 5, "flat"),
    (lambda x: 0.02 * x, "dead"),
    (lambda x: np.clip(3 * x, -2.5, 2.5), "saturated"),
    (lambda x: np.minimum(4 * x, 0), "saturated"),
    (lambda x: 70 * x, "saturated"),
    (lambda x: np.nan * x, "nan"),
]


@pytest.mark.parametrize("blank_ms", [0, 4.16, 9, 12.5])
@pytest.mark.parametrize(("spoil", "quality"), SPOILT)
def test_a_bad_lead_is_a_fault_however_long_the_blank(blank_ms, spoil, quality):
    samples, watch = noise(), ElectrodeWatch("ab", LEVELS)
    samples[1000:, 1] = spoil(samples[1000:, 1])
    (frame, name), _ = watch_all(watch, samples, blank_ms=blank_ms)
    assert name == f"signal_{quality}" and watch.qualities == {"a": "ok", "b": quality}
    assert frame == 60 if quality == "nan" else 64 <= frame <= (120 if quality == "saturated" else 69)


@pytest.mark.parametrize("levels", [LEVELS, None])
@pytest.mark.parametrize("size", [0.1, 1, 15])
def test_a_live_lead_is_ok_at_any_ordinary_size(levels, size):
    watch = ElectrodeWatch("ab", levels)
    assert set(watch.qualities.values()) == {"unchecked"}
    assert watch_all(watch, 1000 + size * noise(10)) == (None, set()) and set(watch.qualities.values()) == {"ok"}


def test_a_brief_bad_spell_is_no_fault_and_a_lead_that_recovers_is_ok_again():
    samples, watch = noise(), ElectrodeWatch("ab", LEVELS)
    samples[np.arange(4000) % 500 < 83, 0] = 5
    assert watch_all(watch, samples) == (None, set())
    assert watch_all(watch, samples * [0, 1])[0] == (5, "signal_flat")
    faults = [watch.check(noise(1, seed)[:16].astype(np.float32), np.zeros(16, bool), None) for seed in range(6)]
    assert "'a' holds one value" in faults[4].message and faults[5] is None


@pytest.mark.parametrize("size_in_steps", [0.2, 0.35, 0.5, 0.7, 1, 1.5, 3])
@pytest.mark.parametrize("offset", [0, 0.5])
def test_a_quiet_lead_about_one_step_in_size_is_no_fault_until_it_goes_to_the_rail(size_in_steps, offset):
    samples = np.round(size_in_steps * noise(60) + offset)
    levels = np.quantile(samples[:13_000].reshape(-1, 13, 2).std(axis=1), [0.02, 0.995], axis=0)
    samples[59_000:, 0] = 511
    (frame, name), alarms = watch_all(ElectrodeWatch("ab", levels), samples, blank_ms=8)
    assert 3540 < frame < 3550 and name == "signal_flat" and not alarms


def test_a_coarse_lead_clipped_to_two_values_is_saturated():
    assert watch_all(ElectrodeWatch("ab", LEVELS), 25 * np.sign(noise()))[0][1] == "signal_saturated"


def test_a_coarse_lead_that_holds_still_is_an_alarm_and_all_of_them_a_fault():
    levels, watch = np.array([[0.0, 0.0], [2.0, 2.0]]), ElectrodeWatch("ab", np.array([[0.0, 0.0], [2.0, 2.0]]))
    assert watch_all(watch, noise(1) * [1, 0]) == (None, set()) and watch.qualities["b"] == "unchecked"
    assert watch_all(watch, noise(2) * [1, 0]) == (None, {"signal_flat"}) and watch.qualities["b"] == "flat"
    assert watch_all(ElectrodeWatch("ab", levels), 0 * noise())[0] == (119, "signal_flat")


def test_without_a_model_flat_and_clipped_leads_are_seen_and_a_foot_switch_is_not_blamed():
    switch = np.arange(8000) // 3000 % 2
    samples, watch = np.column_stack([noise(8) * [1, 0], switch]), ElectrodeWatch("abc", None)
    watch_all(watch, samples)
    assert watch.qualities == {"a": "ok", "b": "flat", "c": "two-level"} and "'b'" in watch.alarms[0].message
    assert watch_all(ElectrodeWatch("ab", None), np.clip(noise(), -0.3, 0.3))[0][1] == "signal_saturated"


def test_losing_every_sample_for_250_ms_is_a_fault_and_nothing_is_ok_then():
    watch = ElectrodeWatch("ab", LEVELS)
    assert watch_all(watch, noise(), lost=np.arange(4000) >= 1000)[0] == (74, "signal_lost")
    assert set(watch.qualities.values()) == {"unchecked"}


@pytest.mark.parametrize(
    ("every", "fault", "alarms"), [(70, None, set()), (30, None, {"samples_lost"}), (3, 135, None)]
)
def test_frequent_loss_is_an_alarm_and_then_a_fault(every, fault, alarms):
    found, raised = watch_all(ElectrodeWatch("ab", LEVELS), noise(8), lost=np.arange(8000) % every == 0)
    assert (found, raised) == (
        fault and (pytest.approx(fault, abs=1), "samples_lost"),
        {"samples_lost"} if fault else alarms,
    )


@pytest.mark.parametrize(
    ("channels", "value", "name"),
    [([1, 2, 3], 0, "signal_flat"), ([0], 400, "signal_flat"), ([1, 2, 3], None, "signal_dead")],
)
def test_dead_or_stuck_insole_sensors_are_an_alarm_and_then_a_fault(channels, value, name):
    walk = insole(12)
    samples, watch = walk.samples.copy(), SensorWatch(walk.channels)
    samples[300:, channels] = np.abs(noise()[:900, :1]) if value is None else value
    (frame, found), alarms = watch_all(watch, samples, 100, 0)
    assert found == name and alarms == {name} and 7 * 60 < frame < 8.5 * 60
    assert [each != "ok" for each in watch.qualities.values()] == [each in channels for each in range(4)]


def test_a_subject_who_stands_and_sways_with_unloaded_toes_is_no_fault():
    sway = np.sin(2 * np.pi * np.arange(2000) / 120)[:, None]
    standing = [300, 100, 15, 0] + sway * [60, -40, 15, 0] + noise(2)[:, :1] * [1, 1, 0, 0]
    samples = np.vstack([standing[:600], insole(6).samples, standing, insole(6).samples])
    assert watch_all(SensorWatch("abcd"), samples, 100, 0) == (None, set())
    assert watch_all(SensorWatch("abc"), knee(20).samples, 100, 0) == (None, set())


def test_slow_sensors_that_all_repeat_or_are_not_numbers_are_a_fault():
    assert watch_all(SensorWatch("ab"), np.ones((400, 2)), 100, 0)[0] == (120, "signal_flat")
    watch = SensorWatch("ab")
    assert watch_all(watch, np.ones((400, 2)) * [1, np.inf], 100, 0)[0] == (0, "signal_nan")
    assert watch.qualities == {"a": "unchecked", "b": "nan"}


def test_real_insoles_of_patients_raise_nothing():
    for path in real("insole-parkinson/GaPt0[37]*"):
        walk = rtgait.read(path, study("insole"))
        assert watch_all(SensorWatch(walk.channels), walk.samples, 100, 0) == (None, set())
