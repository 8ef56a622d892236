"""The recruitment curve, on curves whose truth is known and on real sweeps with a reflex."""

import numpy as np
import pandas as pd
import pytest

from rtgait.amplitudes.recruitment import fit_sizes
from rtgait.amplitudes.responses import fit_m_wave, fit_movement
from rtgait.errors import InputError
from tests.support import real

CURRENTS = np.arange(1.0, 17)
RISING = np.clip((CURRENTS - 4) / 8, 0, 1)
"""From none at 4 to all at 12."""


def fits(sizes, noise=0.01, variation=0.02):
    rng = np.random.default_rng(0)
    noisy = sizes * rng.normal(1, variation, (100, len(sizes))) + rng.normal(0, noise, (100, len(sizes)))
    return [fit_sizes(CURRENTS, each, noise) for each in noisy]


@pytest.mark.parametrize("sizes", [RISING, np.sin(np.pi / 2 * RISING) ** 2], ids=["straight", "S-shaped"])
def test_threshold_and_saturation_are_found_to_about_a_step(sizes):
    found = [(each.threshold, each.saturation) for each in fits(sizes) if not each.notes]
    assert len(found) >= 95
    assert (np.quantile(np.abs(np.subtract(found, (4, 11.5))), 0.9, axis=0) < 1.2).all()


@pytest.mark.parametrize(
    ("sizes", "has_threshold", "has_saturation", "note"),
    [
        (0 * CURRENTS, False, False, "no response stood out"),
        (np.clip(CURRENTS - 4, 0, None) / 12, True, False, "had not levelled off"),
        (np.where(CURRENTS < 16, RISING, 3), True, False, "had not levelled off"),
        (np.clip(CURRENTS / 8, 0, 1), False, True, "the lowest current already gave a response"),
        (np.exp(-(((CURRENTS - 8) / 3) ** 2)), False, False, "does not rise steadily"),
    ],
    ids=["nothing", "still rising", "a shoulder", "starts too high", "a reflex alone"],
)
def test_what_is_not_in_range_is_not_found_and_it_says_so(sizes, has_threshold, has_saturation, note):
    wanted = (has_threshold, has_saturation, True)
    right = [(bool(each.threshold), bool(each.saturation), note in str(each.notes)) == wanted for each in fits(sizes)]
    assert sum(right) >= 95


TIMES_MS = np.arange(-30, 60, 0.2)


def wave(start_ms, length_ms):
    course = np.clip((TIMES_MS - start_ms) / length_ms, 0, 1)
    return np.sin(2 * np.pi * course) * np.sin(np.pi * course)


def sweeps(m_wave=RISING, reflex=0 * RISING, reflex_ms=30):
    artefact = np.where(TIMES_MS < 0, 0, np.exp(-np.abs(TIMES_MS) / 0.35))
    parts = np.outer(m_wave, wave(4, 14)) + np.outer(reflex, wave(reflex_ms, 14)) + np.outer(CURRENTS, artefact)
    return parts + 3 + np.random.default_rng(0).normal(0, 0.005, parts.shape)


@pytest.mark.parametrize("reflex_ms", [9, 30])
def test_neither_a_reflex_nor_the_artefacts_tail_moves_the_m_waves_curve(reflex_ms):
    curve = fit_m_wave(CURRENTS, TIMES_MS, sweeps(RISING, 0.8 * np.exp(-(((CURRENTS - 5) / 2) ** 2)), reflex_ms))
    assert (curve.threshold, curve.saturation) == pytest.approx((4.1, 11.6), abs=0.3)


def test_an_artefact_alone_is_no_response():
    curve = fit_m_wave(CURRENTS, TIMES_MS, sweeps(0 * RISING))
    assert (curve.threshold, curve.saturation) == (None, None)


def test_a_shoulder_of_the_m_wave_under_a_larger_reflex_is_no_saturation():
    curve = fit_m_wave(CURRENTS, TIMES_MS, sweeps(0.3 * RISING, np.clip((CURRENTS - 2) / 3, 0, 1)))
    assert curve.threshold == pytest.approx(4.4, abs=0.5) and "a reflex is still larger" in curve.notes[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_movement_is_measured_from_where_the_limb_rests_in_either_direction(sign):
    times_ms, rng = np.arange(-300, 1000, 10.0), np.random.default_rng(0)
    lift = np.interp(times_ms, [50, 500, 700], [0, 20, 0])
    traces = rng.normal(-28, 2, (16, 1)) + sign * np.outer(RISING, lift) + rng.normal(0, 0.2, (16, len(lift)))
    curve = fit_movement(CURRENTS, times_ms, traces)
    assert (curve.threshold, curve.saturation) == pytest.approx((4.1, 11.6), abs=0.3)
    assert ("falls with stimulation" in str(curve.notes)) == (sign < 0)


def test_an_input_that_is_stuck_has_no_response():
    curve = fit_movement(CURRENTS, np.arange(-300, 1000, 10.0), np.full((16, 130), -28.3))
    assert "no response stood out" in curve.notes[0]


def real_sweeps(name, highest=100):
    table = pd.read_csv(real(f"recruitment/{name}.csv.gz")[0]).query(f"intensity <= {highest}")
    emg = table.pivot(index=["sweep", "intensity"], columns="time", values="emg")
    return emg.index.get_level_values("intensity"), 1000 * emg.columns, emg


@pytest.mark.parametrize(("name", "threshold", "saturation"), [("human", 3.6, 5.8), ("animal", 0.46, 0.73)])
def test_real_sweeps_give_the_figures_in_the_manual(name, threshold, saturation):
    """The reflexes begin at 2 and 0.37."""
    curve = fit_m_wave(*real_sweeps(name))
    assert (curve.threshold, curve.saturation) == pytest.approx((threshold, saturation), rel=0.02)


@pytest.mark.parametrize(("name", "ends"), [("human", np.arange(3.5, 5.6, 0.5)), ("animal", np.arange(0.4, 0.7, 0.01))])
def test_a_real_series_that_ends_early_has_no_saturation_though_its_reflex_levels_off(name, ends):
    assert [end for end in ends if fit_m_wave(*real_sweeps(name, end)).saturation] == []


@pytest.mark.parametrize(
    ("currents", "sizes", "cause"),
    [
        ([1, 1, 2, 3, 4], range(5), "5 different"),
        (range(5), range(6), "each current"),
        (range(5), [np.nan] * 5, "finite"),
    ],
)
def test_what_cannot_be_fitted_is_refused(currents, sizes, cause):
    with pytest.raises(InputError, match=cause):
        fit_sizes(currents, sizes, 0.1)
