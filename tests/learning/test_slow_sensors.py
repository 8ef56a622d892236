from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.signal import lfilter

import rtgait
from rtgait.analysis.gait_analysis import analyse_walk
from rtgait.decoding.body_weight import for_weight
from rtgait.decoding.engine.stage import run_rows
from rtgait.learning.published import identification
from rtgait.learning.published.anfis import fit_anfis
from rtgait.learning.published.phase_numbers import fit_percent
from tests.support import cli, cli_json, model, real, study, walk

TRUE = [0.5, -0.3, 1.2, -0.5, 0.0]


def system(noise_into_poles):
    rng = np.random.default_rng(0)
    u, e = rng.normal(size=(2, 4000))
    inputs = np.column_stack([u, np.append(0, u[:-1])])
    poles = [1, -1.2, 0.5]
    return [
        identification.Series(
            inputs, lfilter([0.5, -0.3], poles, u) + 0.3 * lfilter([1], poles if noise_into_poles else [1], e)
        )
    ]


def test_arx_recovers_an_arx_system():
    np.testing.assert_allclose(identification.arx(system(True), 2), TRUE, atol=0.04)


def test_output_error_recovers_the_system_that_biases_arx():
    np.testing.assert_allclose(identification.output_error(system(False), 2), TRUE, atol=0.04)
    assert np.abs(identification.arx(system(False), 2) - TRUE).max() > 0.2


def test_the_network_slopes_equal_finite_differences():
    rows, flat = np.random.default_rng(0).normal(size=(5, 3)), identification.random_weights(3, 4, 0)
    numeric = approx_fprime(flat, lambda x: identification.Network.of(x, 4).run(rows)[0])
    np.testing.assert_allclose(identification.Network.of(flat, 4).run(rows)[1], numeric, atol=1e-6)


def test_anfis_has_72_rules_and_learns_a_sharp_step():
    assert len(model("anfis").stages[1].outputs) == 72
    x = np.linspace(0, 1, 300)[:, None]
    step = (x[:, 0] > 0.37).astype(float)
    assert fit_percent(step, run_rows([fit_anfis(x, step, [4])], x)[:, 0]) > 80


def test_fit_is_100_when_exact_and_0_for_the_mean():
    truth = np.array([1.0, 2, 6, np.nan])
    assert (fit_percent(truth, truth), fit_percent(truth, np.full(4, 3.0))) == (100, 0)


def test_named_phases_are_numbered_in_the_order_of_the_cycle():
    names = ("IC", "LR", "MS", "TSPSw", "ISw", "MSw", "TSw")
    named = rtgait.train("narx", [replace(walk("narx"), classes=names)])
    assert named.classes == names
    assert rtgait.evaluate(named, [replace(walk("narx", 1), classes=names)]).summary()["fit_percent"] > 70


def test_raters_are_averaged_and_compared(tmp_path):
    knee = walk("narx")
    one, other = knee.labels + 1, np.roll(knee.labels + 1, 1)
    both = rtgait.Recording(np.column_stack([knee.samples, one, other]), 100, (*knee.channels, "A", "B"))
    rtgait.write_csv(both, tmp_path / "k.csv")
    mean = rtgait.read(tmp_path / "k.csv", raters=["A", "B"])
    assert (
        mean.channels == knee.channels
        and [float(mean.classes[code]) for code in mean.labels] == ((one + other) / 2).tolist()
    )
    assert rtgait.train("arx", [mean]).classes == tuple("1234567")
    fit = cli_json("analyze", "raters", tmp_path / "k.csv", "--raters", "A,B")["rows"][1][3]
    assert fit == pytest.approx(100 * (1 - np.linalg.norm(one - other) / np.linalg.norm(one - one.mean())), abs=1e-3)


def test_predict_prints_a_value_for_every_sample(tmp_path):
    rtgait.save_model(model("narx"), tmp_path / "m")
    rtgait.write_csv(walk("narx", 1), tmp_path / "k.csv")
    lines = cli("predict", tmp_path / "m", tmp_path / "k.csv").out.splitlines()
    assert lines[0] == "time,label,value" and len(lines) == 1 + len(walk("narx", 1))


def test_forces_are_normalised_by_weight_when_given_and_causally_when_not():
    test = walk("grf-hmm", 1)
    heavy, weighed = (
        replace(test, samples=2 * test.samples),
        rtgait.train("grf-hmm", [walk("grf-hmm")], {"body_weight_n": 700}),
    )
    assert rtgait.predict(for_weight(weighed, 1400), heavy).labels == rtgait.predict(weighed, test).labels
    assert np.mean(rtgait.predict(model("grf-hmm"), heavy).codes == rtgait.predict(model("grf-hmm"), test).codes) > 0.9
    with pytest.raises(rtgait.InputError, match="without body weights"):
        for_weight(model("grf-hmm"), 700)


def test_a_walk_on_the_toes_is_told_from_a_normal_one():
    test = walk("grf-hmm", 1)
    assert analyse_walk(model("grf-hmm"), test).findings() == []
    toes = replace(test, samples=test.samples * (test.samples[:, :1] < 20))
    findings = " ".join(analyse_walk(model("grf-hmm"), toes).findings())
    assert "loading response (LR) is missing" in findings and "swing goes straight to" in findings


def test_real_insoles():
    walks = [rtgait.read(path, study("insole")) for path in real("insole-parkinson/Ga*")]
    normal = rtgait.train("grf-hmm", [replace(each, labels=None) for each in walks[:8]])
    assert rtgait.evaluate(normal, walks[8:]).summary()["accuracy"] >= 0.975
    assert not any(analyse_walk(normal, control).summary()["missing_phases"] for control in walks[:10])


@pytest.mark.parametrize(("preset", "least"), [("narx", 88.59), ("anfis", 79.49)])
def test_real_knee_angles_with_rule_labelled_phases(preset, least):
    for path in real("knee-treadmill/*.csv"):
        result = cli_json("evaluate", "--preset", preset, "--strides", "10,15", path)
        assert result["fit_percent"] >= least and len(result["stride_fits_percent"]) == 15
