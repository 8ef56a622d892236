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

_SHORTEST_STANCE = 0.35
"""Of the usual stance. The leg shakes after heel strike, and no swing starts then."""
_STANDING_FROM = 2.0
"""Of the usual stance."""
_FORGETTING_S = 1.0
"""The time constant with which a slow lean in standing is forgotten."""
_ROLLED = 0.45
"""Of a swing's angle. A leg that has turned back this far since it landed is going on to the next step."""
_ROLLED_FROM_STANDING = 0.25
_PUSH_OFF = 0.5
"""Of the usual trough: a shallower one is no push-off."""
_LEAST_PUSH_OFF_DEG_S = 50.0
_TOE_OFF = 0.7
"""The toe leaves when the rate is back at this share of its trough."""
_ROLLED_BEFORE_FORWARD = 0.45
_FORWARD_UNROLLED = 0.45
_FORWARD = 0.1
_FORWARD_FROM_STANDING = 0.2
"""Of the usual peak. With no push-off, a swing starts when the leg turns forward this fast."""
_LEAST_FORWARD_DEG_S = 12.0
_LEAST_FORWARD_FROM_STANDING_DEG_S = 35.0
"""Shifting weight turns a leg more slowly than this."""
_LEAST_FORWARD_DEG = 1.5
"""A knock on the sensor turns it by less."""
_SWUNG = 0.6
"""Of a swing's angle or of its time. Before both, a pause in the turning is no landing."""
_NO_SWING = 0.6
"""Of the usual swing. A push-off after which the leg has not turned forward by then was no step."""
_LONGEST_SWING = 2.5
_STOPPED = 0.05
"""Of the usual peak."""
_REBOUND = 0.05
"""Of the usual peak. A backward turn that slows by this much has met the ground."""
_NEWEST_WEIGHT = 0.5
_SIZE_RANGE = (0.4, 2.0)
"""The levels follow the size of the steps, between these shares of those in calibration."""


@kernel
def _is_walking(state: Records) -> bool:
    return bool(state.elapsed_s < _STANDING_FROM * state.stance_s)


@kernel
def _has_left(rate: float, state: Records) -> bool:
    walking = _is_walking(state)
    state.back_deg = max(state.back_deg - rate * state.interval_s, 0.0)
    state.forward_deg = state.forward_deg + rate * state.interval_s if rate > 0 else 0.0
    if not walking:
        state.back_deg *= 1 - state.interval_s / _FORGETTING_S
    state.rolled = state.back_deg > (_ROLLED if walking else _ROLLED_FROM_STANDING) * state.angle_deg
    if state.elapsed_s < _SHORTEST_STANCE * state.stance_s:
        return False
    state.lowest = min(state.lowest, rate) if state.rolled else 0.0
    pushed = -state.lowest > max(_PUSH_OFF * state.trough_deg_s * state.size, _LEAST_PUSH_OFF_DEG_S)
    if pushed and rate > _TOE_OFF * state.lowest:
        return True
    if walking:
        share = _FORWARD if state.back_deg > _ROLLED_BEFORE_FORWARD * state.angle_deg else _FORWARD_UNROLLED
        level = max(share * state.peak_deg_s * state.size, _LEAST_FORWARD_DEG_S)
    else:
        level = max(_FORWARD_FROM_STANDING * state.peak_deg_s, _LEAST_FORWARD_FROM_STANDING_DEG_S)
    return bool(rate > level and state.forward_deg > _LEAST_FORWARD_DEG)


@kernel
def _has_landed(rate: float, jolt: float, state: Records) -> bool:
    share, peak = state.elapsed_s / state.swing_s, state.peak_deg_s * state.size
    state.forward_deg += max(rate, 0.0) * state.interval_s
    state.highest = max(state.highest, rate)
    if state.highest < _FORWARD * peak:
        return bool(share > _NO_SWING)
    if rate > _STOPPED * peak or (state.forward_deg < _SWUNG * state.angle_deg and share < _SWUNG):
        state.stopped_s, state.lowest = 0.0, rate
        return bool(share > _LONGEST_SWING)
    state.stopped_s += state.interval_s
    state.lowest = min(state.lowest, rate)
    rebounds = state.lowest < 0 and rate > state.lowest + _REBOUND * peak
    return bool(rebounds or jolt > state.impact or state.stopped_s > state.landing_s)


@kernel
def _find_swing(motion: np.ndarray, states: Records, out: np.ndarray) -> None:
    state = states[0]
    state.elapsed_s += state.interval_s
    if state.in_swing and _has_landed(motion[RATE], motion[JOLT], state):
        size = min(max(state.highest / state.peak_deg_s, _SIZE_RANGE[0]), _SIZE_RANGE[1])
        state.size += (size - state.size) * _NEWEST_WEIGHT
        state.in_swing = state.elapsed_s = state.back_deg = state.forward_deg = state.lowest = state.rolled = 0.0
    elif not state.in_swing and _has_left(motion[RATE], state):
        state.in_swing = 1.0
        state.elapsed_s = state.highest = state.stopped_s = 0.0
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
        require(min(*durations_s, self.interval_s, self.peak_deg_s) > 0, "a duration or a rate is not positive")
        zeros = "in_swing", "back_deg", "forward_deg", "lowest", "highest", "stopped_s", "rolled"
        state = records(
            **{name: value for name, value in vars(self).items() if name != "durations_s"},
            stance_s=durations_s[STANCE],
            swing_s=durations_s[SWING],
            elapsed_s=_STANDING_FROM * durations_s[STANCE],
            size=1.0,
            **dict.fromkeys(zeros, 0.0),
        )
        return Step(_find_swing, (feed.values, state, out), out)
