"""Stance and swing from the turning of a shank or a foot.

Either one turns backward through stance, fastest at push-off, which is a trough in its rate. It then swings forward by
the same angle, and the heel strikes just after it has stopped. Levels are shares of the last steps' own.
"""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, kernel, shaped
from rtgait.decoding.events.leg_motion import JOLT, PITCH, RATE
from rtgait.decoding.events.pace import IN_SWING, ROLLING, STANCE, SWING
from rtgait.decoding.events.records import Records, records
from rtgait.errors import require

_SHORTEST_STANCE = 0.42
"""Of the usual stance. The leg shakes after heel strike, and no swing starts then."""
_STANDING_FROM = 1.8
"""Of the usual stance."""
_FORGETTING_S = 4.0
"""The time constant with which a lean in standing becomes the new posture."""

_ROLLED = 0.4
_ROLLED_FROM_STANDING = 0.25
"""Of a swing's angle. A leg that has turned back this far is going on to the next step."""
_PUSH_OFF = 0.5
"""Of the usual trough: a shallower one is no push-off."""
_LEAST_PUSH_OFF_FROM_STANDING_DEG_S = 50.0
_READY = 0.91
"""In a walk, a trough is push-off if its depth, angle and time are on average this share of a usual one's.

The depth counts half as much as the others, because a weak leg has troughs as deep in the middle of its stance.
"""
_TOE_OFF = 0.7
_TOE_OFF_S = 0.05
"""The toe leaves when the rate is back at this share of its trough or, in a walk, this long after it."""
_STALE_S = 0.2
"""A trough that started no swing in this time is forgotten."""

_FORWARD = 0.1
_FORWARD_FROM_STANDING = 0.2
_FORWARD_AT_ANY_TIME = 0.45
"""Of the usual peak. With no push-off, a swing starts when the leg turns forward this fast."""
_LEAST_FORWARD_DEG_S = 25.0
_LEAST_FORWARD_FROM_STANDING_DEG_S = 35.0
"""Shifting weight turns a leg more slowly than this."""
_LEAST_FORWARD_DEG = 0.7
_LEAST_FORWARD_FROM_STANDING_DEG = 1.5
"""A knock on the sensor turns it by less."""
_SHAKING_M_S2 = 1.5
_SHAKING_S = 0.15
"""A first step may lift the foot almost flat. Its mean jolt over this time then tells it from a planted foot's sway."""

_LEAST_SWING = 0.2
"""Of a swing's angle. A smaller turn was a wobble or a push-off that led nowhere, and no step."""
_SWUNG = 0.6
"""Of a swing's angle or of its time. Before both, a pause in the turning is no landing."""
_STOPPED = 0.05
"""Of the usual peak."""
_REBOUND = 0.05
"""Of the usual peak. A backward turn that slows by this much has met the ground."""
_LANDED_DEG_S = 90.0
"""A leg that turns backward this fast is on the ground."""
_LONGEST_SWING = 2.5
"""Of the usual swing."""

_JOINED = 0.5
_JOINING_DEG_S = 12.0
"""A leg that turns backward this fast at the first sample is in a stance, and this share of it is taken to be over."""
_NEWEST_WEIGHT = 0.3
_CHANGE_RANGE = (0.4, 2.0)
"""The usual step follows the last ones, between these shares of the one in calibration."""


@kernel
def _is_walking(state: Records) -> bool:
    return bool(state.elapsed_s < _STANDING_FROM * state.stance_s)


@kernel
def _first_step_deg_s(state: Records) -> float:
    return float(max(_FORWARD_FROM_STANDING * state.peak_deg_s, _LEAST_FORWARD_FROM_STANDING_DEG_S))


@kernel
def _follow_stance(rate: float, state: Records) -> None:
    """Keep the angles that the leg has turned by, and the newest trough."""
    walking = _is_walking(state)
    if state.was_walking and not walking:
        state.back_deg = state.stepped = 0.0
    state.was_walking = walking
    state.back_deg = max(state.back_deg - rate * state.interval_s, 0.0)
    state.forward_deg = state.forward_deg + rate * state.interval_s if rate > 0 else 0.0
    if not walking:
        state.back_deg *= 1 - state.interval_s / _FORGETTING_S
    state.rolled = state.back_deg > (_ROLLED if walking else _ROLLED_FROM_STANDING) * state.angle_deg
    state.since_lowest_s += state.interval_s
    if state.since_lowest_s > _STALE_S or not state.rolled or state.elapsed_s < _SHORTEST_STANCE * state.stance_s:
        state.lowest = state.since_lowest_s = 0.0
    elif rate < min(state.lowest, state.rate_before):
        state.lowest, state.since_lowest_s = rate, 0.0


@kernel
def _has_pushed_off(rate: float, state: Records) -> bool:
    depth, recovered = -state.lowest / (state.trough_deg_s * state.size), rate > _TOE_OFF * state.lowest
    if depth < _PUSH_OFF:
        return False
    if not _is_walking(state):
        return bool(recovered and -state.lowest > _LEAST_PUSH_OFF_FROM_STANDING_DEG_S)
    angle, time = state.back_deg / state.angle_deg, state.elapsed_s / state.stance_s
    ready = (min(depth, 1.0) + 2 * min(angle, 1.0) + 2 * min(time, 1.0)) / 5 > _READY
    return bool(ready and (recovered or state.since_lowest_s > _TOE_OFF_S))


@kernel
def _swings_forward(rate: float, state: Records) -> bool:
    """For a step with little push-off, such as the first one or a weak leg's."""
    if state.elapsed_s < _SHORTEST_STANCE * state.stance_s:
        return False
    if state.shaking > _SHAKING_M_S2 and not _is_walking(state):
        return bool(rate > _LEAST_FORWARD_DEG_S and state.forward_deg > _LEAST_FORWARD_FROM_STANDING_DEG)
    if state.stepped and _is_walking(state):
        share = _FORWARD if state.rolled else _FORWARD_AT_ANY_TIME
        level = max(share * state.peak_deg_s * state.size, _LEAST_FORWARD_DEG_S)
        return bool(rate > level and state.forward_deg > _LEAST_FORWARD_DEG)
    # A heel that is put down again, or a knee that is straightened, only brings the leg back to where it stood.
    returning = state.back_deg > 0 and rate < _FORWARD_AT_ANY_TIME * state.peak_deg_s and not _is_walking(state)
    return bool(
        rate > _first_step_deg_s(state) and state.forward_deg > _LEAST_FORWARD_FROM_STANDING_DEG and not returning
    )


@kernel
def _has_swung(state: Records) -> bool:
    return bool(state.forward_deg > _LEAST_SWING * state.angle_deg)


@kernel
def _has_landed(rate: float, jolt: float, state: Records) -> bool:
    share, peak = state.elapsed_s / state.swing_s, state.peak_deg_s * state.size
    state.forward_deg += max(rate, 0.0) * state.interval_s
    state.highest = max(state.highest, rate)
    if not _has_swung(state):
        return bool(share > 1)
    if rate > _STOPPED * peak or (state.forward_deg < _SWUNG * state.angle_deg and share < _SWUNG):
        state.stopped_s, state.lowest = 0.0, rate
        return bool(share > _LONGEST_SWING)
    state.stopped_s += state.interval_s
    state.lowest = min(state.lowest, rate)
    rebounds = state.lowest < 0 and rate > state.lowest + _REBOUND * peak
    return bool(rebounds or rate < -_LANDED_DEG_S or jolt > state.impact or state.stopped_s > state.landing_s)


@kernel
def _followed(usual: float, newest: float, calibrated: float) -> float:
    newest = min(max(newest, _CHANGE_RANGE[0] * calibrated), _CHANGE_RANGE[1] * calibrated)
    return usual + (newest - usual) * _NEWEST_WEIGHT


@kernel
def _start_swing(state: Records) -> None:
    if state.stepped and _is_walking(state):
        state.stance_s = _followed(state.stance_s, state.elapsed_s, state.calibrated_stance_s)
    state.in_swing = 1.0
    state.elapsed_s = state.highest = state.stopped_s = 0.0


@kernel
def _start_stance(state: Records) -> None:
    """If that was no step, the subject is taken to stand, so that the true step can start at once."""
    state.stepped = _has_swung(state)
    if state.stepped:
        state.size = _followed(state.size, state.highest / state.peak_deg_s, 1.0)
        state.angle_deg = _followed(state.angle_deg, state.forward_deg, state.calibrated_deg)
    state.elapsed_s = 0.0 if state.stepped else _STANDING_FROM * state.stance_s
    state.in_swing = state.back_deg = state.forward_deg = state.lowest = state.rolled = 0.0


@kernel
def _join(rate: float, state: Records) -> None:
    """The signal may begin in the middle of a walk."""
    state.started = 1.0
    if rate > _first_step_deg_s(state):
        state.in_swing, state.elapsed_s, state.forward_deg = 1.0, _JOINED * state.swing_s, _JOINED * state.angle_deg
    elif rate < -_JOINING_DEG_S:
        state.elapsed_s, state.back_deg = _JOINED * state.stance_s, _JOINED * state.angle_deg


@kernel
def _find_swing(motion: np.ndarray, states: Records, out: np.ndarray) -> None:
    state, rate = states[0], motion[RATE]
    state.elapsed_s += state.interval_s
    if not state.started:
        _join(rate, state)
    if not state.in_swing:
        _follow_stance(rate, state)
        if _has_pushed_off(rate, state) or _swings_forward(rate, state):
            _start_swing(state)
    elif _has_landed(rate, motion[JOLT], state):
        _start_stance(state)
    state.rate_before = rate
    state.shaking += (motion[JOLT] - state.shaking) * state.interval_s / (state.interval_s + _SHAKING_S)
    out[IN_SWING], out[ROLLING] = state.in_swing, state.rolled
    if len(motion) > PITCH:
        out[PITCH] = motion[PITCH]


@dataclass(frozen=True)
class LegSwing:
    """Takes `LegMotion`. Swing starts just after push-off or as the leg turns forward, and ends as it lands."""

    peak_deg_s: float
    """The usual forward rate in the middle of a swing."""
    trough_deg_s: float
    """The usual backward rate at push-off, as a positive number."""
    angle_deg: float
    """How far a usual swing turns the leg."""
    impact: float
    """The jolt, in m/s2, that is a heel strike."""
    landing_s: float
    """The longest wait for the heel strike once the leg has stopped."""
    durations_s: np.ndarray
    """How long stance and swing usually last."""
    interval_s: float
    """From one decision to the next."""

    def bind(self, feed: Feed) -> Step:
        durations_s, out = shaped(self.durations_s, 2), np.zeros(feed.values.size)
        require(feed.values.shape in ((PITCH,), (PITCH + 1,)), "the stage before gives another shape")
        sizes = self.peak_deg_s, self.trough_deg_s, self.angle_deg
        require(min(*durations_s, self.interval_s, *sizes) > 0, "a duration or a size is not positive")
        flags = "started", "in_swing", "stepped", "was_walking", "rolled"
        measures = (
            "back_deg",
            "forward_deg",
            "lowest",
            "highest",
            "rate_before",
            "since_lowest_s",
            "stopped_s",
            "shaking",
        )
        state = records(
            **{name: value for name, value in vars(self).items() if name != "durations_s"},
            calibrated_deg=self.angle_deg,
            calibrated_stance_s=durations_s[STANCE],
            stance_s=durations_s[STANCE],
            swing_s=durations_s[SWING],
            elapsed_s=_STANDING_FROM * durations_s[STANCE],
            size=1.0,
            **dict.fromkeys(flags + measures, 0.0),
        )
        return Step(_find_swing, (feed.values, state, out), out)
