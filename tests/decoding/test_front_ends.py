"""Hum and movement come out, and blanks neither ring nor let an artefact in."""

import numpy as np
import pytest

from rtgait.decoding.cleaning.detrend import Detrend
from rtgait.decoding.engine.chain import Chain
from rtgait.frames import Timing
from rtgait.learning.gait.front_ends import muscle_cleaner

CLEANERS = {1000: muscle_cleaner(1000, np.array([False])), 24_000: Detrend(24_000, 250.0)}
both = pytest.mark.parametrize("rate_hz", CLEANERS)


def left_of(signal, rate_hz, blanked=None):
    """The r.m.s. of what passes, once the first half second is over."""
    windows = Chain(Timing.per_frame(rate_hz), 1, [CLEANERS[rate_hz]]).run(signal[:, None], blanked)
    return np.sqrt(np.mean(windows[30:] ** 2))


def sine(hz, rate_hz):
    return np.sqrt(2) * np.sin(2 * np.pi * hz * np.arange(2 * rate_hz) / rate_hz + 1)


@both
@pytest.mark.parametrize("hz", [2, 49.8, 50, 60, 60.2, 150, 180])
def test_under_an_eighth_of_hum_or_sway_on_an_offset_is_left(rate_hz, hz):
    assert left_of(100 + sine(hz, rate_hz), rate_hz) < 0.125


@both
def test_the_signals_own_band_passes(rate_hz):
    noise = np.random.default_rng(0).normal(size=2 * rate_hz)
    assert 0.65 < left_of(noise, rate_hz) < 1.05


@both
def test_blanks_of_any_length_and_place_do_not_ring(rate_hz):
    rng, blanked = np.random.default_rng(0), np.zeros(2 * rate_hz, dtype=bool)
    for start in rng.integers(len(blanked), size=60):
        blanked[start : start + int(rng.uniform(0.001, 0.008) * rate_hz)] = True
    assert left_of(np.where(blanked, 1e6, 100 + sine(50, rate_hz)), rate_hz, blanked) < 0.1
