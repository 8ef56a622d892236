"""From the moments at which stance and swing start to how far each has come, by the pace of the last steps."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, kernel, shaped
from rtgait.decoding.events.records import Records, records
from rtgait.errors import require

PHASES = ("stance", "swing")
STANCE, SWING = range(2)
IN_SWING, ROLLING = range(2)
"""What a detector gives, as 0 or 1: whether the foot is in the air, and whether the body is passing over it."""

_NEWEST_WEIGHT = 0.5
"""The share that the last step has in the expected length of the next."""
_MOST_CHANGE = 1.6
"""One stumble or pause counts as at most this many times as long, or as short, as was expected."""
_STANDING_AFTER = 1.6
"""A stance that lasts this many times as long as was expected is standing."""
_ROLLING_BY = 0.75
"""So is one in which the body has not begun to pass over the foot by this share of it."""


@kernel
def _keep_pace(found: np.ndarray, states: Records, expected_s: np.ndarray, ahead: np.ndarray, out: np.ndarray) -> None:
    state, phase = states[0], int(found[IN_SWING])
    state.elapsed_s += state.interval_s
    if phase != state.phase:
        ended = int(state.phase)
        share = state.elapsed_s / expected_s[ended]
        # After standing, the length of the stance says nothing of the pace. A slower walk shows in each stance.
        paused = ended == STANCE and share > _STANDING_AFTER and not state.was_long
        if state.stepped and not paused:
            expected_s[ended] *= min(max(share, 1 / _MOST_CHANGE), _MOST_CHANGE) ** _NEWEST_WEIGHT
        if ended == STANCE:
            state.was_long = state.stepped and share > _STANDING_AFTER
        state.phase, state.elapsed_s, state.stepped, state.rolled = phase, 0.0, 1.0, 0.0
    state.rolled = max(state.rolled, found[ROLLING])
    share = state.elapsed_s / expected_s[phase]
    stopped = share > _STANDING_AFTER or (share > _ROLLING_BY and not state.rolled)
    standing = phase == STANCE and (stopped or not state.stepped)
    ahead[0] = min(share, 1.0)
    ahead[1] = np.inf if standing else max(expected_s[phase] - state.elapsed_s, 0.0)
    out[STANCE], out[SWING] = phase == STANCE, phase == SWING
    for extra in range(len(PHASES), len(out)):
        out[extra] = found[extra]


@dataclass(frozen=True)
class Pace:
    """Takes a detector's findings and gives each phase's probability, which is 0 or 1. Further inputs pass through."""

    durations_s: np.ndarray
    """How long stance and swing lasted in calibration."""
    interval_s: float
    """From one decision to the next."""

    rest: ClassVar[int] = STANCE
    successors: ClassVar[np.ndarray] = np.array([SWING, STANCE])

    def bind(self, feed: Feed) -> Step:
        expected_s, out = shaped(self.durations_s, len(PHASES)), np.zeros(feed.values.size)
        require(min(*expected_s, self.interval_s) > 0, "a duration is not positive")
        require(feed.values.ndim == 1 and len(out) >= len(PHASES), "the stage before gives another shape")
        state = records(interval_s=self.interval_s, phase=STANCE, elapsed_s=0, stepped=0, rolled=0, was_long=0)
        return Step(_keep_pace, (feed.values, state, expected_s, feed.ahead, out), out)
