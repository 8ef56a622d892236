from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import approx_fprime

import rtgait
from rtgait.analysis.strategy import jaccard_distances
from rtgait.bench.signals import forearm
from rtgait.learning.corpus import Corpus
from rtgait.learning.published.latent_states import _label_term, fit_states, infer
from tests.support import cli_json, model, real, rig, run, study, walk

MEANS = np.array([[1.0, 1], [9, 1], [1, 9], [9, 9]])


def drawn(seed, count=60):
    """Trials from the model itself. The class follows the blend of states."""
    rng, trials, labels = np.random.default_rng(seed), [], []
    for _ in range(count):
        states = rng.choice(4, 40, p=rng.dirichlet(np.full(4, 0.25)))
        trials.append(MEANS[states] + rng.normal(size=(40, 2)) * [0.5, 1.0])
        labels.append(int(rng.random() < 1 / (1 + np.exp(-40 * ((states >= 2).mean() - 0.5)))))
    return trials, np.array(labels)


@pytest.mark.parametrize("count", [3, 4, 9])
def test_the_bound_rises(count):
    bounds = fit_states(*drawn(count), count)[1]
    assert len(bounds) > 1 and np.diff(bounds).min() > -1e-6


def test_parameters_are_recovered_from_data_drawn_from_the_model():
    states, _ = fit_states(*drawn(0), 4)
    order = [np.linalg.norm(states.means - mean, axis=1).argmin() for mean in MEANS]
    np.testing.assert_allclose(states.means[order], MEANS, atol=0.15)
    np.testing.assert_allclose(states.covariances[order], [np.diag([0.25, 1.0])] * 4, atol=0.2)
    trials, labels = drawn(1)
    assert np.mean([(states.eta @ infer(states, trial).mean(axis=0)).argmax() for trial in trials] == labels) > 0.9


def test_the_softmax_gradient_equals_finite_differences():
    rng = np.random.default_rng(0)
    arguments, eta = ([rng.dirichlet(np.ones(3), 5) for _ in range(4)], np.array([0, 1, 1, 0])), rng.normal(size=6)
    np.testing.assert_allclose(
        _label_term(eta, *arguments)[1], approx_fprime(eta, lambda x: _label_term(x, *arguments)[0]), atol=1e-5
    )


def test_extended_jaccard_on_cases_worked_by_hand():
    np.testing.assert_allclose(jaccard_distances(np.array([[1.0, 0], [2, 0], [0, 1]]))[0], [0, 1 / 3, 1])


def test_training_windows_are_disjoint_and_transitions_can_be_left_out():
    corpus, timing = Corpus.of([walk("ar-gmm")]), model("ar-gmm").timing
    last = timing.last_samples(28_000)
    assert set(np.diff(last)) == {32} and set(np.diff(last[corpus.targets(timing, every=8)[0] >= 0])) == {256}
    steady = last[corpus.targets(timing, steady=True)[0] >= 0]
    inner = steady[(steady > 2000) & (steady < 26_000)] % 2000
    assert inner.min() >= 511 and inner.max() < 2000 - 256


def test_an_mvc_recording_sets_the_scale(tmp_path):
    recording = forearm(8, channels=2, motions=2)
    rtgait.write_csv(recording, tmp_path / "a.csv")
    rtgait.write_csv(replace(recording, samples=4 * recording.samples), tmp_path / "mvc.csv")
    cli_json(
        "train",
        "--preset",
        "lns",
        "--set",
        "states=4",
        "--mvc",
        tmp_path / "mvc.csv",
        "-o",
        tmp_path / "m",
        tmp_path / "a.csv",
    )
    np.testing.assert_allclose(
        4 * rtgait.load_model(tmp_path / "m").stages[0].scales,
        rtgait.train("lns", [recording], {"states": 4}).stages[0].scales,
    )


@pytest.mark.xdist_group("emg-motion")
def test_a_rejected_decision_stimulates_nothing(tmp_path):
    rtgait.write_csv(walk("emg-motion", 1), tmp_path / "a.csv")
    values = rig({"kind": "file", "path": "a.csv"})
    for channel in values["channel"]:
        channel["active_in"] = ["motion 2"]
    live = run(values, replace(model("emg-motion"), reject_below=0.999), 10, folder=tmp_path)
    rejected = [record for record in live.records[30:] if record.code < 0]
    assert rejected and live.pulses and not any(any(record.sent_ua) for record in rejected)


@pytest.mark.xdist_group("emg-motion")
def test_a_short_recalibration_mends_a_shifted_armband():
    def shifted(recording):
        return replace(recording, samples=np.roll(recording.samples, 1, axis=1))

    adapted = rtgait.adapt(model("emg-motion"), [shifted(walk("emg-motion", 2))], {"weight": 0.8})
    before, after = (
        rtgait.evaluate(each, [shifted(walk("emg-motion", 1))]).summary()["accuracy"]
        for each in (model("emg-motion"), adapted)
    )
    assert before < 0.5 and after > 0.85


@cache
def levels():
    return [rtgait.read(path, study("forearm-levels")) for path in real("emg-forearm-levels/*/*0P_*")]


@pytest.mark.xdist_group("levels")
@pytest.mark.parametrize(("preset", "least"), [("emg-motion", 0.85), ("ar-gmm", 0.78), ("lns", 0.78)])
@pytest.mark.slow
def test_real_contraction_levels(preset, least):
    assert (
        rtgait.evaluate(preset, levels(), jobs=1, within=r"S\d", test="_R[34]").summary()["mean_fold_accuracy"] >= least
    )
