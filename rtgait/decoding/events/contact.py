"""Stance and swing from the loads under one foot. Loads are shares of a usual step's peak."""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, kernel, shaped
from rtgait.decoding.events.loads import DROP, LOAD
from rtgait.decoding.events.pace import IN_SWING, ROLLING, STANCE, SWING
from rtgait.decoding.events.records import Records, records
from rtgait.errors import require

_UNLOADED = 0.2
"""Of a sensor's peak in this stance. A shoe goes on pressing a sensor in the air, with up to about this much."""
_UNLOADED_BEHIND = 0.35
"""The same for a sensor that the foot has rolled off, which recovers slowly."""
_PEAK_RANGE = (0.5, 2.0)
"""A peak outside this range counts as its end."""
_PUSHED = 0.35
"""The load on a leaving sensor which shows that the foot has rolled onto it."""
_LIFTING_DROP = 0.12
"""A foot that is lifted unloads at least this fast. One that the weight is shifted off does not."""
_SHORTEST = 0.25
"""No phase lasts under this share of its usual length, which hides the bounce of a contact."""
_EXPECTED_FROM = 0.6
_STANDING_FROM = 2.0
"""A change between these shares of a phase's usual length is believed at once."""
_UNEXPECTED_S = 0.035
"""Any other must last this long, which is longer than a contact bounces."""
_WAIT_FOR_PUSH = 0.9
"""Of the usual stance. Until then, a foot whose leaving sensors have borne no load is between heel and toe."""
LONGEST_SWING = 2.5
"""Of the usual swing. A foot that is unloaded for longer is at rest, or its sensor is unplugged."""


@kernel
def _is_lifted(loads: np.ndarray, state: Records, sensors: Records) -> bool:
    unloaded = True
    for index in range(len(sensors)):
        sensor = sensors[index]
        sensor.peak = max(loads[LOAD, index], sensor.peak * (1 - state.interval_s / state.stance_s / 2))
        if sensor.leaves and loads[LOAD, index] > _PUSHED:
            state.pushed = 1.0
        level = _UNLOADED_BEHIND if state.pushed and _is_walking(state) and not sensor.leaves else _UNLOADED
        peak = min(max(sensor.peak, _PEAK_RANGE[0]), _PEAK_RANGE[1])
        unloaded &= loads[LOAD, index] < max(level * peak, sensor.in_air)
    state.lifted = unloaded and (state.lifted or _is_unloading(loads))
    return bool(state.lifted and (state.pushed or state.elapsed_s > _WAIT_FOR_PUSH * state.stance_s))


@kernel
def _is_walking(state: Records) -> bool:
    return bool(state.elapsed_s < _STANDING_FROM * state.stance_s)


@kernel
def _has_landed(loads: np.ndarray, sensors: Records) -> bool:
    """By the rise from the lowest load of this swing, so that no offset matters."""
    landed = False
    for index in range(len(sensors)):
        sensor = sensors[index]
        sensor.lowest = min(sensor.lowest, loads[LOAD, index])
        landed |= loads[LOAD, index] > max(sensor.lowest + sensor.rise, sensor.in_air)
    return landed


@kernel
def _is_unloading(loads: np.ndarray) -> bool:
    """Whether some sensor is unloaded quickly, as the heel's is from the middle of a stance."""
    drop = 0.0
    for each in loads[DROP]:
        drop = max(drop, each)
    return drop > _LIFTING_DROP


@kernel
def _find_contact(loads: np.ndarray, states: Records, sensors: Records, out: np.ndarray) -> None:
    state = states[0]
    state.elapsed_s += state.interval_s
    if state.in_swing:
        share, changing = state.elapsed_s / state.swing_s, _has_landed(loads, sensors)
    else:
        share, changing = state.elapsed_s / state.stance_s, _is_lifted(loads, state, sensors)
    state.changing_s = state.changing_s + state.interval_s if changing else 0.0
    believed = _EXPECTED_FROM < share < _STANDING_FROM or state.changing_s > _UNEXPECTED_S
    gave_up = state.in_swing and share > LONGEST_SWING
    if gave_up or (changing and believed and share > _SHORTEST):
        state.in_swing = not state.in_swing
        state.elapsed_s = _STANDING_FROM * state.stance_s if gave_up else 0.0
        state.changing_s = state.lifted = state.pushed = 0.0
        for index in range(len(sensors)):
            sensors[index].peak, sensors[index].lowest = 0.0, loads[LOAD, index]
    out[IN_SWING] = state.in_swing
    out[ROLLING] = state.alone or (share > _SHORTEST and _is_unloading(loads))


@dataclass(frozen=True)
class FootContact:
    """Takes `Loads`. Swing starts when every sensor is unloaded quickly, and ends when any is loaded again."""

    rises: np.ndarray
    """For each sensor, the rise in its load that is a landing."""
    in_air: np.ndarray
    """For each sensor, a load that the shoe alone may give."""
    leaves: np.ndarray
    """For each sensor, whether it bears load at the end of stance."""
    durations_s: np.ndarray
    """How long stance and swing usually last."""
    interval_s: float
    """From one decision to the next."""

    def bind(self, feed: Feed) -> Step:
        count, durations_s, out = len(shaped(self.rises, -1)), shaped(self.durations_s, 2), np.zeros(2)
        require(feed.values.shape == (2, count), "the stage before gives another shape")
        require(min(*durations_s, self.interval_s) > 0, "a duration is not positive")
        state = records(
            interval_s=self.interval_s,
            stance_s=durations_s[STANCE],
            swing_s=durations_s[SWING],
            alone=bool(np.all(self.leaves)),  # No sensor is unloaded early, so none shows the foot rolling.
            elapsed_s=_STANDING_FROM * durations_s[STANCE],
            **dict.fromkeys(("in_swing", "changing_s", "lifted", "pushed"), 0.0),
        )
        sensors = records(count, rise=self.rises, in_air=self.in_air, leaves=self.leaves, peak=0, lowest=0)
        return Step(_find_contact, (feed.values, state, sensors, out), out)
