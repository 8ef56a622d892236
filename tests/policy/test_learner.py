"""The learner, on several unlike families of made-up subjects."""

import math

import numpy as np
import pytest

from rtgait.policy.learner import LARGEST_STEP, Learner
from tests.policy.responses import SHAPES, TARGET, subject, walk


def settled(seed=0):
    response = subject("straight", seed)
    response.tiring = 0
    learner = Learner(TARGET, response.threshold, 0, 1.1 * response.saturation)
    walk(learner, response, 20)
    return learner, response


@pytest.mark.parametrize("shape", SHAPES)
def test_it_reaches_the_target_in_five_strides_and_holds_it_as_the_muscle_tires(shape):
    responses = [subject(shape, seed) for seed in range(1000, 1050)]
    errors = np.array([walk(Learner(TARGET, r.threshold, 0, 1.1 * r.saturation), r, 60)[1] for r in responses])
    assert np.mean(np.abs(errors[:, 4]) <= 2) >= 0.8
    assert np.sqrt(np.mean(errors[:, 5:] ** 2, axis=1)).max() <= 1
    assert np.mean(errors.max(axis=1) <= 5) >= 0.9


def test_the_units_of_level_and_outcome_make_no_difference():
    response, twin = subject("s-shaped", 1), subject("s-shaped", 1)
    plain, scaled = Learner(TARGET, 10, 0, 50), Learner(TARGET / 1e4, 10_000, 0, 50_000)
    for _ in range(60):
        plain.learn(plain.level, response.outcome(plain.level))
        scaled.learn(scaled.level, twin.outcome(scaled.level / 1000) / 1e4)
        assert scaled.level == pytest.approx(1000 * plain.level)


def test_no_outcome_takes_it_out_of_range_or_by_more_than_a_bounded_step():
    rng = np.random.default_rng(0)
    for _ in range(200):
        learner = Learner(float(rng.choice([0, 5])), rng.uniform(20, 90), 20, 90)
        for outcome in rng.choice([0.0, 5.0, 4.9, -20.0, 1e300, -1e300, 1e-300, math.nan, math.inf], 60):
            before = learner.level
            learner.learn(before, float(outcome))
            assert 20 <= learner.level <= 90
            assert abs(learner.level - before) <= LARGEST_STEP * 70 + 1e-9


def test_at_the_ceiling_it_stays_and_says_so_and_does_not_wind_up():
    learner, response = settled()
    assert not learner.out_of_reach
    response.unaided -= 30
    levels, _ = walk(learner, response, 200)
    assert learner.out_of_reach
    assert (levels[15:] == 1.1 * response.saturation).all()
    response.unaided += 30
    _, errors = walk(learner, response, 20)
    assert not learner.out_of_reach
    assert np.abs(errors[8:]).max() < 2


@pytest.mark.parametrize("odd", [-25, 25])
def test_one_odd_stride_does_not_move_the_level(odd):
    learner, _ = settled()
    level = learner.level
    assert learner.learn(level, TARGET + odd) == level


def test_a_lower_ceiling_holds_at_once():
    learner, response = settled()
    learner.set_range(0, response.threshold)
    assert learner.level == response.threshold
    walk(learner, response, 6)
    assert learner.out_of_reach
    learner.set_range(0, response.saturation)
    assert not learner.out_of_reach
    assert np.abs(walk(learner, response, 20)[1][10:]).max() < 2


@pytest.mark.parametrize("odd", [-15, 15])
@pytest.mark.parametrize("stride", range(4))
def test_it_recovers_from_an_odd_stride_in_the_search(stride, odd):
    errors = []
    for response in (subject("s-shaped", seed) for seed in range(20)):
        learner = Learner(TARGET, response.threshold, 0, 1.1 * response.saturation)
        walk(learner, response, stride)
        learner.learn(learner.level, response.outcome(learner.level) + odd)
        errors.append(walk(learner, response, 30)[1][12:])
    assert np.sqrt(np.mean(np.square(errors))) < 1


def test_it_follows_a_stimulator_that_rounds_the_level_down():
    learner, response = settled()
    response.tiring, errors = 0.35, []
    for _ in range(100):
        level = math.floor(learner.level * 2) / 2
        errors.append(response.outcome(level) - TARGET)
        learner.learn(learner.level, TARGET + errors[-1])
    assert abs(np.mean(errors[20:])) < 0.1


def test_a_subject_who_needs_no_help_ends_at_the_lowest_level():
    learner, response = settled()
    response.unaided = TARGET + 3
    walk(learner, response, 30)
    assert (learner.level, learner.out_of_reach) == (0, True)


@pytest.mark.parametrize("zero_deg", [-5, 90])
def test_the_sensors_zero_hardly_matters(zero_deg):
    fifth_errors = []
    for response in (subject("s-shaped", seed) for seed in range(1000, 1050)):
        response.unaided += zero_deg
        learner = Learner(TARGET + zero_deg, response.threshold, 0, 1.1 * response.saturation)
        fifth_errors.append(walk(learner, response, 5)[1][-1])
    assert np.mean(np.abs(fifth_errors) <= 2) >= 0.9


def test_a_start_that_is_already_right_is_held_as_steadily():
    for seed in range(100):
        right, response = settled(seed)
        _, errors = walk(Learner(TARGET, right.level, 0, 1.1 * response.saturation), response, 60)
        assert np.sqrt(np.mean(errors[5:] ** 2)) < 1.6 * response.noise
