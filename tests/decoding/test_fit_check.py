"""Whether a signal fits a model, and recalibrating the model where it does not."""

import json
from dataclasses import replace

import numpy as np
import pytest

import rtgait
from rtgait.analysis import trouble
from rtgait.decoding.fit.check import Fit, FitCheck, check, frames_of
from tests.support import cli, cli_json, model, real, refusal, study, walk

both = pytest.mark.parametrize(
    "preset", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in ("eng", "emg-gait")]
)
emg = pytest.mark.xdist_group("emg-gait")


def spoilt(preset, recipe, seconds=6, seed=1):
    recording = walk(preset, seed)
    return trouble.disturbed(recording.cut(0, int(seconds * recording.rate_hz)), recipe, 0)


def swapped(samples, *_):
    return samples[:, [1, 0, 2, 3]]


def accuracy(trained, recording):
    return rtgait.evaluate(trained, [recording]).summary()["accuracy"]


@both
@pytest.mark.parametrize("name", ["hum", "movement"])
def test_hum_and_movement_cost_little_and_still_fit(preset, name):
    test = spoilt(preset, trouble.BAD_DAY[name])
    assert accuracy(model(preset), test) > accuracy(model(preset), spoilt(preset, lambda x, *_: x)) - 0.03
    assert check(model(preset), [test]).verdict.state == Fit.FITS


@both
def test_walking_with_stops_fits_throughout(preset):
    test = rtgait.simulate(25, signal="eng" if preset == "eng" else "emg", seed=5, pause_every=3)
    verdict, seconds = check(model(preset), [test])
    assert verdict.state == Fit.FITS and seconds == 25


@both
@pytest.mark.parametrize(
    ("recipe", "cause"),
    [
        (trouble.WRONG_SIGNALS["gain 0.1"], "gain"),
        (trouble.WRONG_SIGNALS["gain 3"], "gain"),
        (trouble.WRONG_SIGNALS["heavy noise"], "noise"),
        (lambda x, *_: 0 * x, "gain"),
        (lambda *given: trouble.hum(*given, size=30), "hum"),
    ],
)
def test_a_wrong_signal_is_named_within_5_s(preset, recipe, cause):
    verdict, seconds = check(model(preset), [spoilt(preset, recipe)])
    assert verdict.state == Fit.UNFIT and seconds <= 5 and {each.cause for each in verdict.causes} == {cause}


@emg
def test_live_a_swap_is_found_named_and_forgiven_once_mended():
    good, bad = spoilt("emg-gait", lambda x, *_: x, 5), spoilt("emg-gait", swapped, 5)
    fit, verdicts = FitCheck(model("emg-gait")), []
    fit.warm()
    for frame in frames_of(model("emg-gait"), [good, bad, good]):
        fit.update(*frame)
        verdicts.append(fit.verdict)
    assert [verdicts[frame].state for frame in (0, 299, 599, 899)] == [Fit.CHECKING, Fit.FITS, Fit.UNFIT, Fit.FITS]
    assert "'gastrocnemius' seems to carry the signal of 'tibialis'" in verdicts[599].causes[0].message
    assert len({id(each) for each in verdicts}) < 8


def first_verdict(trained, frames):
    fit = FitCheck(trained)
    for count, frame in enumerate(frames, 1):
        fit.update(*frame)
        if not fit.first_verdict_pending:
            return fit.verdict, count


@both
@pytest.mark.parametrize(
    ("recipe", "causes"),
    [
        (lambda x, *_: x, set()),
        (trouble.BAD_DAY["hum"], set()),
        (trouble.WRONG_SIGNALS["gain 0.1"], {"gain"}),
        (trouble.gain(10), {"gain", "noise"}),  # A second of steady nerve activity cannot tell which.
        (lambda *given: trouble.hum(*given, size=30), {"hum"}),
    ],
)
def test_live_the_first_verdict_comes_within_1_s(preset, recipe, causes):
    verdict, frames = first_verdict(model(preset), frames_of(model(preset), [spoilt(preset, recipe, 2)]))
    assert frames < 60 and {each.cause for each in verdict.causes} <= causes and not verdict.order_checked
    assert verdict.state == (Fit.UNFIT if causes else Fit.FITS)


@emg
def test_the_first_verdict_needs_no_step_and_waits_for_no_clean_samples():
    test = rtgait.simulate(12, signal="emg", seed=5, pause_every=3)
    frames = [(x, np.arange(len(x)) < 12) for x, _ in frames_of(model("emg-gait"), [test])]
    verdicts = [first_verdict(model("emg-gait"), frames[start:]) for start in range(0, 660, 15)]
    assert {(verdict.state, count) for verdict, count in verdicts} <= {(Fit.FITS, 57), (Fit.FITS, 58)}


@emg
def test_a_clear_swap_is_named_in_the_first_second():
    frames = list(frames_of(model("emg-gait"), [spoilt("emg-gait", swapped)]))
    verdicts = [first_verdict(model("emg-gait"), frames[start:])[0] for start in range(0, 300, 20)]
    assert sum(any(each.cause == "swapped" for each in verdict.causes) for verdict in verdicts) >= 12


@pytest.mark.parametrize("pattern", ["emg-overground/S3_*_1*", "emg-mouse-treadmill/wt-1-[np]*"])
def test_no_first_second_of_a_real_walk_is_called_unfit(pattern):
    options = study("mouse" if "mouse" in pattern else "overground-left")
    known, unseen = (rtgait.read(path, options) for path in real(pattern))
    trained = rtgait.train("emg-gait", [known])
    frames = list(frames_of(trained, [unseen]))
    states = [first_verdict(trained, frames[start:])[0].state for start in range(0, len(frames) - 60, 30)]
    assert len(states) > 3 and set(states) == {Fit.FITS}


@emg
def test_blanked_samples_and_the_size_of_the_pieces_change_no_verdict():
    test = spoilt("emg-gait", lambda x, *_: x)
    blanked = np.resize(model("emg-gait").timing.blanks(), len(test))
    test = replace(test, samples=np.where(blanked[:, None], 1e6, test.samples))
    pieces = [test.cut(start, start + 333) for start in range(0, len(test), 333)]
    assert check(model("emg-gait"), pieces) == check(model("emg-gait"), [test]) == ((Fit.FITS, (), True), 6)


@emg
def test_the_command_exits_0_only_for_a_signal_that_was_checked_and_fits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rtgait.save_model(model("emg-gait"), "m")
    rtgait.save_model(replace(model("emg-gait"), signature=None), "old")
    good = replace(spoilt("emg-gait", lambda x, *_: x), labels=None)
    for name, each in {
        "good": good,
        "loud": replace(good, samples=5 * good.samples),
        "short": good.cut(0, 500),
    }.items():
        rtgait.write_csv(each, f"{name}.csv")
    assert cli_json("check", "m", "good.csv") == {"fits": True, "seconds": 6, "order_checked": True, "causes": []}
    loud = cli("check", "m", "loud.csv", "--json")
    assert loud.status == 1 and json.loads(loud.out)["causes"][0]["cause"] == "gain"
    assert "too little signal" in refusal("check", "m", "short.csv")
    assert "not checked" in refusal("check", "old", "good.csv")
    assert cli_json("train", "--adapt", "m", "-o", "new", "loud.csv")["gain_change"]["vastus"] == pytest.approx(5, 0.2)
    assert cli("check", "new", "loud.csv").status == 0 and cli("check", "new", "good.csv").status == 1
    assert "earlier release" in refusal("train", "--adapt", "old", "-o", "other", "good.csv")


@pytest.mark.parametrize("gain", [0.5, 2])
def test_a_real_cuff_comes_back_from_a_changed_gain_without_labels(gain):
    whole = rtgait.read(real("eng-rat-cuff/data.mat")[0], study("eng-flex"))
    known, unseen = whole.cut(0, len(whole) // 2), whole.cut(len(whole) // 2, len(whole))
    trained, changed = rtgait.train("eng", [known]), replace(unseen, samples=gain * unseen.samples)
    adapted = rtgait.adapt(trained, [replace(changed.cut(0, 80_000), labels=None)])
    assert accuracy(trained, changed) < 0.7 and accuracy(adapted, changed) > accuracy(trained, unseen) - 0.03


@emg
def test_a_few_labelled_strides_teach_a_new_pattern_which_no_labels_cannot():
    few, test = spoilt("emg-gait", swapped, 4, seed=2), spoilt("emg-gait", swapped)
    adapted = rtgait.adapt(model("emg-gait"), [few])
    assert accuracy(model("emg-gait"), test) < 0.8 and accuracy(adapted, test) > 0.9
    assert check(adapted, [test]).verdict.state == Fit.FITS
    with pytest.raises(rtgait.InputError, match="put the leads back"):
        rtgait.adapt(model("emg-gait"), [replace(few, labels=None)])


@emg
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda each: each.cut(0, 300), "too short"),
        (lambda each: replace(each, classes=("down", "up")), "label it alike"),
        (lambda each: replace(each, rate_hz=2000), "--resample 2000"),
        (
            lambda each: replace(each, samples=np.random.default_rng(0).normal(size=each.samples.shape), labels=None),
            "too little of a walk",
        ),
    ],
)
def test_what_cannot_be_adapted_to_is_refused(change, cause):
    with pytest.raises(rtgait.InputError, match=cause):
        rtgait.adapt(model("emg-gait"), [change(walk("emg-gait", 1))])
