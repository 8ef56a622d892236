"""`eng` and `emg-gait`."""

from dataclasses import replace

import numpy as np
import pytest

import rtgait
from rtgait.decoding import model_file
from rtgait.recordings.recording import runs
from tests.support import model, real, study, walk

both = pytest.mark.parametrize(
    "preset", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in ("eng", "emg-gait")]
)


@both
@pytest.mark.parametrize("level", [0.0, 0.1, 1.0, 10.0])
@pytest.mark.parametrize("stop_s", [4.0, 4.2, 4.4])
def test_no_swing_is_decided_once_the_signal_is_plain_noise(preset, level, stop_s):
    head = walk(preset, 1).cut(0, int(stop_s * walk(preset).rate_hz))
    noise = (
        level * head.samples.std(axis=0) * np.random.default_rng(0).normal(size=(8 * head.rate_hz, len(head.channels)))
    )
    decided = rtgait.predict(
        model(preset), rtgait.Recording(np.vstack([head.samples, noise]), head.rate_hz, head.channels)
    )
    assert decided.codes[decided.times < stop_s].any()
    assert not decided.codes[decided.times > stop_s + 0.3].any()


@both
def test_standing_gives_no_step_and_the_first_step_after_it_is_caught(preset):
    test = rtgait.simulate(60, signal="eng" if preset == "eng" else "emg", seed=5, pause_every=4)
    decided, spans = rtgait.predict(model(preset), test), runs(test.labels)
    pauses = [(a, b) for a, b, code in spans[:-1] if b - a > 1.2 * test.rate_hz]
    assert len(pauses) > 8
    for start, stop in pauses:
        late = (decided.samples - stop) / test.rate_hz
        # In the sparse simulated EMG, one motor unit that fires just when the next step is due can pass for its start.
        settled = start + (0.1 if preset == "eng" else 0.8) * test.rate_hz
        assert not decided.codes[(decided.samples > settled) & (late < -0.3)].any()
        assert decided.codes[(decided.samples > start + 0.1 * test.rate_hz) & (late < -0.3)].sum() <= 4
        assert decided.codes[(late > 0) & (late < 0.075)].any()


def stops_with_a_swing(after_s, **options):
    """Of about 25 stops, by a model that has never seen one."""
    rat = {"signal": "emg", "subject": 2}
    trained = rtgait.train("emg-gait", [rtgait.simulate(20, pause_every=0, **rat)], options)
    test = rtgait.simulate(90, seed=1, pause_every=3, **rat)
    decided = rtgait.predict(trained, test)
    swings = decided.samples[decided.codes == 1] / test.rate_hz
    stops = [(a, b) for a, b, _ in np.array(runs(test.labels)) / test.rate_hz if b - a > 1.2]
    assert len(stops) > 20
    return sum(((swings > a + after_s) & (swings < b - 0.3)).any() for a, b in stops)


def test_standing_that_looks_like_late_stance_does_not_keep_a_step_due():
    assert stops_with_a_swing(after_s=0.8, sharpness=0.8) <= 2


def test_caution_waits_out_a_twitch():
    assert stops_with_a_swing(after_s=0.1) <= 1 < stops_with_a_swing(after_s=0.1, caution=0)


@both
@pytest.mark.parametrize("gain", [0.5, 2.0])
def test_a_changed_gain_is_followed(preset, gain):
    test = walk(preset, 1)
    decided = rtgait.predict(model(preset), replace(test, samples=gain * test.samples))
    assert (decided.codes == test.labels[decided.samples])[decided.times > 8].mean() > 0.95


@pytest.mark.xdist_group("emg-gait")
@pytest.mark.parametrize(
    "added", [lambda t: 500 + 0 * t, lambda t: 0.03 * np.sin(2 * np.pi * 50 * t)], ids=["offset", "mains"]
)
def test_an_offset_or_some_mains_costs_little(added):
    test = walk("emg-gait", 1)
    spoilt = replace(test, samples=test.samples + added(np.arange(len(test)) / 1000)[:, None])
    assert rtgait.evaluate(model("emg-gait"), [spoilt]).summary()["accuracy"] > 0.95


@pytest.mark.xdist_group("eng")
@pytest.mark.parametrize("speed", [20, 30, 40])
@pytest.mark.slow
def test_eng_beats_the_published_method_on_simulated_walking(speed):
    test = [rtgait.simulate(30, seed=7, speed=speed)]
    ours, theirs = (rtgait.evaluate(model(preset), test).summary() for preset in ("eng", "wpt-gmm"))
    assert ours["accuracy"] > theirs["accuracy"] and ours["switches_per_true"] <= 1.05
    assert all(each["mean_delay_ms"] <= 26 and each["missed"] == 0 for each in ours["events"].values())


def test_any_labels_a_dead_channel_and_a_long_blank_train_the_same_model_twice():
    source = rtgait.simulate(8, signal="emg")
    labels = np.where(np.roll(source.labels, 100) > source.labels, 2, source.labels)
    odd = replace(source, samples=source.samples * [1, 1, 1, 0], labels=labels, classes=("a", "b", "c"))
    first, second = (rtgait.train("emg-gait", [odd], {"blank_ms": 20, "pulse_hz": 30}) for _ in range(2))
    assert model_file.dumps(first) == model_file.dumps(second) and first.notes["rest"] == "a"
    assert rtgait.evaluate(first, [odd]).summary()["balanced_accuracy"] > 0.75


@pytest.mark.parametrize(("name", "accuracy", "switches"), [("eng-flex", 0.948, 1.3), ("eng-pinch", 0.78, 1.8)])
def test_real_cuff_recordings(name, accuracy, switches):
    result = rtgait.evaluate("eng", [rtgait.read(real("eng-rat-cuff/data.mat")[0], study(name))]).summary()
    assert result["accuracy"] >= accuracy and result["switches_per_true"] <= switches


def test_one_real_mouse_and_some_unseen_people():
    mouse = [rtgait.read(path, study("mouse")) for path in real("emg-mouse-treadmill/wt-1-*")]
    assert rtgait.evaluate("emg-gait", mouse, jobs=1).summary()["accuracy"] >= 0.94
    people = [rtgait.read(path, study("human")) for path in real("emg-human-c3d/*_C[45]_*")]
    assert rtgait.evaluate("emg-gait", people, test="^2015").summary()["accuracy"] >= 0.92


@pytest.mark.parametrize(("preset", "rate_hz"), [("emg-gait", 1925.926), ("eng", 30_000)])
def test_the_rates_of_other_amplifiers_train_and_decode(preset, rate_hz):
    whole = rtgait.simulate(10, signal="eng" if preset == "eng" else "emg", rate=round(rate_hz))
    steps = []
    trained = rtgait.train(preset, [replace(whole, rate_hz=rate_hz).cut(0, 7 * whole.rate_hz)], on_step=steps.append)
    unseen = replace(whole, rate_hz=rate_hz).cut(7 * whole.rate_hz, len(whole))
    assert rtgait.evaluate(trained, [unseen]).summary()["accuracy"] > 0.93
    assert "training the classifier" in steps
    with pytest.raises(rtgait.InputError, match=f"train again with --resample {rate_hz}"):
        rtgait.predict(model(preset), unseen)
