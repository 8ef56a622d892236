"""The leak watch's compiled scores against plain linear algebra, and its verdicts just either side of each rule."""

import numpy as np
import pytest

from rtgait.signals import leak_watch
from rtgait.signals.leak_watch import AGREES, LARGE, LOPSIDED, LOUD_REST, UNFINISHED, LeakWatch

LOUD = np.array([1.0, 0.5])


def without(columns, values):
    return values - columns @ np.linalg.lstsq(columns, values, rcond=None)[0]


def agreement(seen, foretold):
    size = np.linalg.norm(seen)
    return seen @ foretold / (size * max(np.linalg.norm(foretold), 0.45 * size)) if size else 0.0


def moved(scores, times_s, epoch, loud, rate):
    """One channel's scores after an epoch, by least squares."""
    samples, locked, expected, response = epoch
    count, signal = len(times_s), samples - locked
    hum = [
        wave(2 * np.pi * hz * times_s)
        for hz, fewest in [(60, 6), (180, 8)]
        if count >= fewest
        for wave in (np.sin, np.cos)
    ]
    level, level_and_hum = np.ones((count, 1)), np.column_stack([np.ones(count), *hum])
    left, half = without(level_and_hum, signal - response), count // 2
    lopsided = np.log((left[:half] ** 2).sum() / (left[-half:] ** 2).sum())
    large = expected.std() > leak_watch.HUM_LIKE_ABOVE * loud
    shown = {
        AGREES: agreement(without(level_and_hum, signal), without(level_and_hum, expected)) if hum else 0,
        LOUD_REST: (signal - response).std() > leak_watch.LOUD_REST_ABOVE * loud,
        LARGE: agreement(without(level, signal), without(level, expected)) if large else 0,
        LOPSIDED: np.clip(lopsided, -2.5, 2.5),
        UNFINISHED: abs(expected[-1] - expected[-max(3, count // 5)]) > leak_watch.UNFINISHED_ABOVE * loud,
    }
    peak = max(0.99 * scores[-1], expected.var())
    weight = rate * np.clip(3 * expected.var() / peak, 0.1, 1)
    return [*(scores[kind] + weight * (shown[kind] - scores[kind]) for kind in sorted(shown)), peak]


@pytest.mark.parametrize(("pulse_hz", "rate"), [(20, 1 / 15), (60, 1 / 30)])
@pytest.mark.parametrize("count", [4, 5, 6, 7, 8, 20])
def test_the_scores_are_those_of_least_squares(count, pulse_hz, rate):
    rng, times_s = np.random.default_rng(count + pulse_hz), 0.004 + np.arange(count) / 1000
    watch, scores = LeakWatch("ab", LOUD, pulse_hz, 24, subtract=True), np.zeros((2, 6))
    for size in [2.0, 1.6, 3.0, 1.2, 0.1, 0.8, 0.6, 1.4]:
        epoch = rng.normal(size=(4, count, 2)) * np.array([0.7, 0.1, size, 0.1])[:, None, None]
        epoch[0] *= np.geomspace(1, rng.choice([0.01, 1, 100]), count)[:, None]
        watch.check(times_s, *epoch)
        scores = np.array([moved(scores[at], times_s, epoch[..., at], LOUD[at], rate) for at in range(2)])
        np.testing.assert_allclose(watch._scores, scores, rtol=1e-6, atol=1e-9)


def test_an_epoch_of_nothing_scores_nothing():
    watch = LeakWatch("ab", LOUD, 60, 24, subtract=False)
    assert watch.check(np.arange(12) / 1000, *np.zeros((4, 12, 2))) is None and not watch._scores.any()


class Scored:
    """A watch whose second channel is given its scores."""

    def __init__(self, monkeypatch, subtract=False, pulse_hz=20):
        monkeypatch.setattr(leak_watch, "_judge", lambda *_: None)
        self.watch = LeakWatch("ab", LOUD, pulse_hz, 24, subtract)

    def faults(self, scores, count=15, samples=6):
        self.watch._scores[:] = 0
        self.watch._scores[1, list(scores)] = list(scores.values())
        return [self.watch.check(range(samples), *[None] * 4) for _ in range(count)]


@pytest.mark.parametrize(
    ("subtract", "scores", "cause"),
    [
        *((False, {kind: 0.46}, "outlasts the blank;") for kind in (AGREES, LARGE)),
        (False, {AGREES: 0.45}, None),
        (False, {AGREES: -0.9}, None),
        (True, {AGREES: 0.9}, None),
        (True, {LOPSIDED: 1.1}, "varies too much"),
        (True, {LOPSIDED: -1.1}, "varies too much"),
        (True, {LOPSIDED: leak_watch.LOPSIDED_ABOVE}, None),
        (True, {AGREES: 0.46, LOUD_REST: 0.51}, "varies too much"),
        (True, {AGREES: 0.46, LOUD_REST: 0.5}, None),
        (True, {AGREES: 0.46, UNFINISHED: 0.51}, "until the next pulse"),
        (True, {AGREES: 0.46, UNFINISHED: 0.5}, None),
        (True, {AGREES: 0.45, UNFINISHED: 0.9}, None),
    ],
)
def test_a_leak_that_stands_for_three_quarters_of_a_second_is_a_fault(monkeypatch, subtract, scores, cause):
    scored = Scored(monkeypatch, subtract)
    assert not scored.watch.misfit and not scored.watch.leaking
    *before, last = scored.faults(scores)
    assert not any(before) and scored.watch.misfit == (cause == "varies too much")
    assert (last.name == "response_leak" and cause in last.message and "'b'" in last.message) if cause else not last


def test_one_good_epoch_or_a_reset_starts_the_count_again(monkeypatch):
    scored = Scored(monkeypatch)
    for start_again in (lambda: scored.faults({}, 1), scored.watch.forget):
        assert not any(scored.faults({AGREES: 0.9}, 14))
        start_again()
        assert not scored.watch.leaking and not scored.watch._scores.any()
    assert scored.faults({AGREES: 0.9})[-1]


def test_a_leak_is_gone_only_once_its_agreement_is_near_nothing(monkeypatch):
    scored, leaking = Scored(monkeypatch), []
    for score in (0.45, 0.46, 0.11, 0.1, 0.11):
        scored.faults({AGREES: score}, 1)
        leaking.append(scored.watch.leaking)
    assert leaking == [False, True, True, False, False]


def test_nothing_is_checked_before_a_second_of_epochs_that_are_long_enough(monkeypatch):
    scored = Scored(monkeypatch, pulse_hz=60)
    scored.faults({}, 59)
    assert not any(scored.faults({LOUD_REST: 0.9}, 60, samples=5))
    assert not scored.watch.checked
    scored.faults({}, 1)
    assert scored.watch.checked


@pytest.mark.parametrize(("agrees", "emerging"), [(0.25, False), (0.26, True), (0.45, True), (0.46, False)])
def test_a_leak_is_emerging_until_it_is_sure_or_forgotten(monkeypatch, agrees, emerging):
    scored = Scored(monkeypatch, subtract=True)
    scored.faults({AGREES: agrees}, count=1)
    assert scored.watch.emerging is emerging
    scored.watch.forget()
    assert not scored.watch.emerging
