"""--resample against sines, whose right reading at any rate is known."""

from dataclasses import replace

import numpy as np
import pytest

import rtgait
from rtgait.recordings.recording import runs
from rtgait.recordings.resampling import resampled
from tests.support import cli, cli_json, refusal

RATES = [(1925.926, 2000), (2000, 1925.926), (30_000, 2000), (24_414.0625, 24_000), (1000, 4000)]
NOISE = rtgait.Recording(np.random.default_rng(0).normal(size=(4000, 2)), 1925.926, ("a", "b"))


def response(old_hz, new_hz, tone_hz):
    """The gain of a tone in dB, its delay in seconds, and the largest error beside that tone."""
    tone = np.sin(2 * np.pi * tone_hz * np.arange(int(old_hz)) / old_hz)
    read = resampled(rtgait.Recording(tone[:, None], old_hz, ("a",)), new_hz)
    settled = read.cut(len(read) // 2, len(read))
    waves = np.column_stack([wave(2 * np.pi * tone_hz * settled.times) for wave in (np.sin, np.cos)])
    fit = np.linalg.lstsq(waves, settled.samples[:, 0])[0]
    delay_s = -np.arctan2(fit[1], fit[0]) / (2 * np.pi * tone_hz)
    return 20 * np.log10(np.hypot(*fit)), delay_s, np.abs(settled.samples[:, 0] - waves @ fit).max()


@pytest.mark.parametrize(("old_hz", "new_hz"), RATES)
def test_the_filter_is_as_the_manual_says(old_hz, new_hz):
    lower_hz = min(old_hz, new_hz)
    for share in (0.01, 0.13, 0.29, 0.4):
        gain_db, _, error = response(old_hz, new_hz, share * lower_hz)
        assert abs(gain_db) < 0.05 and error < 10 ** (-70 / 20)
    assert response(old_hz, new_hz, 0.01 * lower_hz)[1] * lower_hz == pytest.approx(2.5, abs=0.05)
    for tone_hz in np.linspace(0.4999 * lower_hz, 0.4999 * old_hz, 7):
        assert response(old_hz, new_hz, tone_hz)[0] < -70


@pytest.mark.parametrize("new_hz", [2000, 600, 7777.7])
def test_no_sample_depends_on_a_later_one(new_hz):
    whole = resampled(NOISE, new_hz)
    changed = resampled(replace(NOISE, samples=np.where(np.arange(4000)[:, None] < 3000, NOISE.samples, 99)), new_hz)
    before = whole.times < 3000 / NOISE.rate_hz
    np.testing.assert_array_equal(changed.samples[before], whole.samples[before])
    assert (changed.samples[~before] != whole.samples[~before]).any()
    assert whole.seconds == pytest.approx(NOISE.seconds, abs=1 / new_hz)


@pytest.mark.parametrize("new_hz", [2000, 600])
def test_labels_gaps_and_blanks_keep_their_times_and_reach_no_filter(new_hz):
    rows = np.arange(4000)
    missing, blanked = (rows == 1001) | (rows // 100 == 30), rows // 8 == 250
    samples = np.where((missing | blanked)[:, None], 1e6, 512.0).repeat(2, axis=1)
    old = replace(NOISE, samples=samples, missing=missing, blanked=blanked, classes=("a", "b"), labels=rows // 1500 % 2)
    new = resampled(old, new_hz)
    assert (new.samples[~new.missing] == 512).all() and (new.labels[new.missing] == -1).all()
    for was, now in (old.missing, new.missing), (old.blanked, new.blanked), (old.labels == 1, new.labels == 1):
        starts_s = [
            [start / each.rate_hz for start, _, on in runs(mask) if on] for each, mask in ((old, was), (new, now))
        ]
        assert starts_s[1] == pytest.approx(starts_s[0], abs=1 / new_hz)


def test_a_model_is_trained_again_at_the_rate_of_another_source(tmp_path):
    for name, seed, rate_hz in ("old.csv", 0, 1926), ("new.csv", 1, 2000):
        rtgait.write_csv(rtgait.simulate(12, signal="emg", rate=rate_hz, seed=seed, pause_every=0), tmp_path / name)
    model = tmp_path / "model"
    assert cli("train", tmp_path / "old.csv", "--preset", "emg-gait", "--resample", 2000, "-o", model).status == 0
    assert "1926 Hz" in refusal("predict", model, tmp_path / "old.csv")
    assert cli_json("evaluate", tmp_path / "new.csv", "--model", model)["accuracy"] > 0.85
