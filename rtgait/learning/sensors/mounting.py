"""How an IMU is strapped on, from a walk. Rates are in deg/s. Every array has a row for each decision."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import find_peaks

from rtgait.decoding.events.leg_motion import FLAT_DEG_S, FORWARD, GRAVITY, RIGHT, UP
from rtgait.recordings.recording import runs

_SMOOTH_S = 0.06
"""A mean over this long leaves the stride's shape, and removes the shaking at heel strike."""
_STILL_S, _STILL_DEG_S = 1.0, 3.0
"""A gyroscope is at rest where its rate varies by less than this over this long."""
_STRIDE_S = 1.5
_BRISK = 0.5
"""Of the fastest turning. The axis is taken from where the leg moves at least this fast."""
_LARGE_TURN = 0.5
"""Of the largest turns. Smaller ones are not the swing of a whole step."""
_TURNING = 0.1
"""A turn lasts while its rate is over this share of its peak."""
_SHORTEST_FLAT_S = 0.08
_LONGEST_MOVE_S = 2.5
_HEEL_RISE_DEG = 8.0
_FOOT_RESTS = 0.1
"""A foot in a walk turns at under this share of its fastest rate for at least `_FOOT_RESTING_SHARE` of the time."""
_FOOT_RESTING_SHARE = 0.15
_LEFT_SPEED = 0.35
"""If the accelerometer fits the gyroscope, the foot ends a step with under this share of its highest speed."""


class Turns(NamedTuple):
    """The large turns in one direction: the usual one's size, and rows of recording, first decision and stop."""

    angle_deg: float
    peak_deg_s: float
    spans: np.ndarray


def smoothed(values: np.ndarray, decision_hz: float) -> np.ndarray:
    smooth: np.ndarray = uniform_filter1d(values, max(1, round(_SMOOTH_S * decision_hz)), axis=0)
    return smooth


def bias_of(rates: Sequence[np.ndarray], decision_hz: float) -> np.ndarray:
    """Each gyroscope axis at rest. Zero if the subject never stands."""
    width, still = round(_STILL_S * decision_hz), []
    for each in rates:
        mean = uniform_filter1d(each, width, axis=0)
        spread = uniform_filter1d(((smoothed(each, decision_hz) - mean) ** 2).sum(axis=1), width)
        still.append(mean[spread < _STILL_DEG_S**2])
    resting = np.concatenate(still)
    return np.median(resting, axis=0) if len(resting) > width / 2 else np.zeros(rates[0].shape[1])


def _walking(rates: np.ndarray, decision_hz: float) -> np.ndarray:
    nearby = maximum_filter1d(np.linalg.norm(rates, axis=1), round(_STRIDE_S * decision_hz))
    brisk: np.ndarray = nearby >= _BRISK * np.quantile(nearby, 0.95)
    return brisk


def main_axis(rates: Sequence[np.ndarray], decision_hz: float) -> np.ndarray:
    """The direction about which the sensor turns most in a walk, with either sign."""
    smooth = smoothed(np.concatenate(rates), decision_hz)
    smooth = smooth[_walking(smooth, decision_hz)]
    axis: np.ndarray = np.linalg.eigh(smooth.T @ smooth)[1][:, -1]
    return axis


def turns_of(rates: Sequence[np.ndarray], decision_hz: float) -> Turns:
    """Of the positive turns in the rate about one axis."""
    spans, found = [(0, 0, 0)], [(0.0, 0.0)]
    for number, each in enumerate(rates):
        smooth = smoothed(each, decision_hz)
        for start, stop, forward in runs(smooth > 0):
            if forward:
                turn = smooth[start:stop]
                turning = start + np.flatnonzero(turn > _TURNING * turn.max())
                spans.append((number, turning[0], turning[-1] + 1))
                found.append((turn.sum() / decision_hz, turn.max()))
    # Quick and wide, so that neither a knock nor a slow drift counts. The second largest, for one may be a stumble.
    sizes = np.sqrt(np.prod(found, axis=1))
    large = sizes >= _LARGE_TURN * np.sort(sizes)[-2:][0]
    angle_deg, peak_deg_s = np.median(np.array(found)[large], axis=0).tolist()
    return Turns(angle_deg, peak_deg_s, np.array(spans)[large])


def swings_positive(rates: Sequence[np.ndarray], decision_hz: float) -> bool:
    """Whether a swing is positive about this axis: it takes less time than the same turn backward does, in stance."""
    both = [turns_of([sign * each for each in rates], decision_hz).angle_deg for sign in (1, -1)]
    lengths: dict[int, list[int]] = {1: [], -1: []}
    for each in rates:
        angle = np.cumsum(each) / decision_hz
        for sign, found in lengths.items():
            tops, bottoms = (find_peaks(side * angle, prominence=_LARGE_TURN * max(both))[0] for side in (sign, -sign))
            found += [top - bottoms[bottoms < top][-1] for top in tops if (bottoms < top).any()]
    if lengths[1] and lengths[-1]:
        return bool(np.median(lengths[1]) < np.median(lengths[-1]))
    return bool((np.concatenate(rates) ** 3).sum() > 0)  # In under two strides: the swing is the faster turn.


def looks_like_a_foot(rates: Sequence[np.ndarray], decision_hz: float) -> bool:
    """From the rate about the main axis, with swing positive. A foot lies still, and turns fastest at push-off."""
    swing, push = (turns_of([sign * each for each in rates], decision_hz) for sign in (1, -1))
    smooth = smoothed(np.concatenate(rates), decision_hz)
    resting = np.abs(smooth[_walking(smooth[:, None], decision_hz)]) < _FOOT_RESTS * push.peak_deg_s
    return bool(push.peak_deg_s > swing.peak_deg_s and resting.mean() > _FOOT_RESTING_SHARE)


def flats_of(rates: np.ndarray, decision_hz: float) -> list[tuple[int, int]]:
    """Where a foot lies still, from the rates of all its axes."""
    still = np.linalg.norm(smoothed(rates, decision_hz), axis=1) < FLAT_DEG_S
    return [(start, stop) for start, stop, on in runs(still) if on and stop - start >= _SHORTEST_FLAT_S * decision_hz]


def moves_of(rates: np.ndarray, decision_hz: float) -> list[slice]:
    """From the end of each rest of a foot to the start of the next."""
    edges = np.array(flats_of(rates, decision_hz)).ravel()[1:-1].reshape(-1, 2).tolist()
    return [slice(start - 1, stop + 1) for start, stop in edges if stop - start < _LONGEST_MOVE_S * decision_hz]


def heel_rises_negative(rates: Sequence[np.ndarray], axis: np.ndarray, decision_hz: float) -> bool | None:
    """A foot's step starts with the heel rising, even if the toes are never lifted. None if no step shows it."""
    votes = 0.0
    for each in rates:
        for move in moves_of(each, decision_hz):
            angle = np.cumsum(each[move] @ axis) / decision_hz
            votes -= np.sign(angle[np.abs(angle) > _HEEL_RISE_DEG][:1]).sum()
    return bool(votes > 0) if votes else None


def foot_axes(
    rates: Sequence[np.ndarray], accels: Sequence[np.ndarray], axis: np.ndarray, decision_hz: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The matrices that bring three rates and three accelerations onto the foot's axes.

    None if the accelerometer does not fit the gyroscope, as when its axes are in another order.
    """
    resting = [accel[slice(*flat)] for rate, accel in zip(rates, accels) for flat in flats_of(rate, decision_hz)]
    if not resting:
        return None
    gravity = np.median(np.concatenate(resting), axis=0)
    size = float(np.linalg.norm(gravity))
    if not size or abs(gravity @ axis) > size * np.sqrt(0.5):
        return None
    axes = np.zeros((3, 3))
    axes[UP] = gravity / size
    axes[RIGHT] = axis - (axis @ axes[UP]) * axes[UP]
    axes[RIGHT] /= np.linalg.norm(axes[RIGHT])
    choices = []
    for handedness in (1, -1):  # Some programs save the axes in a left-handed order.
        axes[FORWARD] = handedness * np.cross(axes[UP], axes[RIGHT])
        to_accels = axes * GRAVITY / size
        left = [
            _speed_left(rate[move] @ axes[RIGHT], accel[move] @ to_accels.T, decision_hz)
            for rate, accel in zip(rates, accels)
            for move in moves_of(rate, decision_hz)
        ]
        choices.append((float(np.median(left or [np.inf])), axes.copy(), to_accels))
    speed_left, to_rates, to_accels = min(choices, key=lambda choice: choice[0])
    return (to_rates, to_accels) if speed_left < _LEFT_SPEED else None


def _speed_left(rate: np.ndarray, accel: np.ndarray, decision_hz: float) -> float:
    """The speed that integration gives at the end of a step, where the foot is at rest, over the highest."""
    pitch = np.radians(np.cumsum(rate) / decision_hz)
    forward = accel[:, FORWARD] * np.cos(pitch) - accel[:, UP] * np.sin(pitch)
    upward = accel[:, FORWARD] * np.sin(pitch) + accel[:, UP] * np.cos(pitch) - GRAVITY
    speed = np.hypot(np.cumsum(forward), np.cumsum(upward))
    return float(speed[-1] / speed.max()) if speed.max() else np.inf
