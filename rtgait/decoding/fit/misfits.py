"""The rules by which a measured signal differs too much from a `Signature`. Sizes are logarithms of an r.m.s.

A subject who stands is quiet and steady, and a single lead may come loose without harm. So no rule rests on a lack of
activity, and only a gross change of gain is held against a single channel.
"""

from typing import NamedTuple

import numpy as np

from rtgait.decoding.engine.stage import kernel
from rtgait.decoding.fit.meter import LOUD, MIDDLE, QUIET
from rtgait.decoding.signature import CHANGE, LEVEL, REMOVED

NONE, HUM, NOISE, HIGH_GAIN, LOW_GAIN = range(5)

_MOST_CHANNELS = 0.6
"""Hum and noise count when this share of the channels has them: three of four or five."""
_FLATTENED = 0.7
"""Noise fills the pauses between bursts, and leaves under this share of the depth from quiet to loud."""
_DROWNED_DEPTH = 0.6
"""It also leaves under this depth. With more, the bursts still stand clear, however high the noise is."""
_MOST_PULL = 1.5
"""One dead or wild channel counts for at most this many times the limit, or it could pass for a change of them all."""
_ACTIVE = 0.6
"""A channel with this share of its usual depth is taken to be at work."""
_CLEAR_DEPTH = 0.5
"""Under this depth in training, activity cannot be told from the flicker of noise."""


class Proof(NamedTuple):
    """How clear a misfit must be."""

    size_margin: float
    """Added to the signature's limits on gain and hum."""
    noise_margin: float
    """Added to its limit on noise."""
    swap_leaves: float
    """Putting the leads back must leave under this share of their mismatch with the training pattern."""
    swap_gains: float
    """And it must lower the mean squared mismatch of their correlations by this much."""


USUAL_PROOF = Proof(size_margin=0.0, noise_margin=0.0, swap_leaves=0.5, swap_gains=0.12)
FIRST_SECOND_PROOF = Proof(size_margin=0.1, noise_margin=0.3, swap_leaves=0.2, swap_gains=0.25)
"""One second may hold a single steady burst, which looks like noise, or half a stride, which can look like a swap."""


@kernel
def _depth(ranges: np.ndarray, quiet: np.ndarray, loud: np.ndarray, measure: int, channel: int) -> float:
    """From quiet to loud, as a share of that in training."""
    usual = max(loud[measure, channel] - quiet[measure, channel], 1e-9)
    return (ranges[LOUD, measure, channel] - ranges[QUIET, measure, channel]) / usual


@kernel
def _clear(quiet: np.ndarray, loud: np.ndarray, channel: int) -> bool:
    return loud[LEVEL, channel] - quiet[LEVEL, channel] > _CLEAR_DEPTH


@kernel
def _drowned(ranges: np.ndarray, quiet: np.ndarray, loud: np.ndarray, channel: int) -> bool:
    shallow = ranges[LOUD, CHANGE, channel] - ranges[QUIET, CHANGE, channel] < _DROWNED_DEPTH
    return shallow and _depth(ranges, quiet, loud, CHANGE, channel) < _FLATTENED


@kernel
def _active(ranges: np.ndarray, quiet: np.ndarray, loud: np.ndarray, channel: int) -> bool:
    return _clear(quiet, loud, channel) and _depth(ranges, quiet, loud, LEVEL, channel) > _ACTIVE


@kernel
def _sure_gain(quiet_change: float, loud_change: float) -> float:
    """A gain moves both the quiet and the loud level. More or less activity moves one of them, or each its own way."""
    if quiet_change > 0 and loud_change > 0:
        return min(quiet_change, loud_change)
    if quiet_change < 0 and loud_change < 0:
        return max(quiet_change, loud_change)
    return 0.0


@kernel
def judge_levels(
    ranges: np.ndarray,
    quiet: np.ndarray,
    loud: np.ndarray,
    limits: np.ndarray,
    least_gain: float,
    most_gain: float,
    lone_gain: float,
    gains: np.ndarray,
    found: np.ndarray,
) -> bool:
    """Sets each channel's cause in `found` and its apparent gain in `gains`. True if the subject seems to walk.

    `limits` holds the signature's `noisy` and `humming`.
    """
    live = humming = noisy = clear = active = 0
    quiet_change = loud_change = 0.0
    for channel in range(len(found)):
        found[channel], gains[channel] = NONE, 0.0
        if loud[LEVEL, channel] == quiet[LEVEL, channel]:  # It was flat in training, so the model ignores it.
            continue
        live += 1
        low = ranges[QUIET, LEVEL, channel] - quiet[LEVEL, channel]
        high = ranges[LOUD, LEVEL, channel] - loud[LEVEL, channel]
        gains[channel] = (low + high) / 2
        quiet_change += min(max(low, _MOST_PULL * least_gain), _MOST_PULL * most_gain)
        loud_change += min(max(high, _MOST_PULL * least_gain), _MOST_PULL * most_gain)
        at_work = _active(ranges, quiet, loud, channel)
        active += at_work
        clear += _clear(quiet, loud, channel)
        if ranges[MIDDLE, REMOVED, channel] > limits[1, channel] + max(gains[channel], 0.0) * at_work:
            found[channel] = HUM
            humming += 1
        elif ranges[QUIET, CHANGE, channel] > limits[0, channel] and _drowned(ranges, quiet, loud, channel):
            found[channel] = NOISE
            noisy += 1
    walking = 2 * active >= clear > 0
    if humming + noisy >= _MOST_CHANNELS * live > 0:
        return walking
    common = _sure_gain(quiet_change, loud_change) / max(live, 1)
    for channel in range(len(found)):
        alone = abs(gains[channel]) > lone_gain and _active(ranges, quiet, loud, channel)
        if gains[channel] > 0 and (alone or common > most_gain):
            found[channel] = HIGH_GAIN
        elif gains[channel] < 0 and (alone or common < least_gain):
            found[channel] = LOW_GAIN
        else:
            found[channel] = NONE
    return walking


@kernel
def _mismatch(pattern: np.ndarray, usual: np.ndarray, order: np.ndarray, channel: int) -> float:
    """The mean over one channel's correlations with the others, if each channel k is read from `order[k]`."""
    total = 0.0
    for other in range(len(order)):
        if other != channel:
            mine, theirs = order[channel], order[other]
            total += (pattern[0, mine, theirs] - usual[0, channel, other]) ** 2
            total += (pattern[1, mine, theirs] - usual[1, channel, other]) ** 2
            total += (pattern[1, theirs, mine] - usual[1, other, channel]) ** 2
    return total / (3 * (len(order) - 1))


@kernel
def _pair_mismatch(pattern: np.ndarray, usual: np.ndarray, order: np.ndarray, first: int, second: int) -> float:
    return _mismatch(pattern, usual, order, first) + _mismatch(pattern, usual, order, second)


@kernel
def _swap_best_pair(pattern: np.ndarray, usual: np.ndarray, order: np.ndarray, least: float) -> bool:
    best, best_first, best_second = 2 * least, 0, 0
    for first in range(len(order)):
        for second in range(first):
            before = _pair_mismatch(pattern, usual, order, first, second)
            order[first], order[second] = order[second], order[first]
            gained = before - _pair_mismatch(pattern, usual, order, first, second)
            order[first], order[second] = order[second], order[first]
            if gained > best:
                best, best_first, best_second = gained, first, second
    order[best_first], order[best_second] = order[best_second], order[best_first]
    return best_first != best_second


@kernel
def find_swap(pattern: np.ndarray, usual: np.ndarray, orders: np.ndarray, leaves: float, gains: float) -> bool:
    """Whether the leads fit the training pattern far better in another order. `orders[1]` then gets that order."""
    plain, order = orders[0], orders[1]
    for channel in range(len(order)):
        plain[channel] = order[channel] = channel
    for _ in range(len(order) - 1):
        if not _swap_best_pair(pattern, usual, order, gains):
            break
    moved, before, after = 0, 0.0, 0.0
    for channel in range(len(order)):
        if order[channel] != channel:
            moved += 1
            before += _mismatch(pattern, usual, plain, channel)
            after += _mismatch(pattern, usual, order, channel)
    return after < leaves * before and before - after > gains * moved
