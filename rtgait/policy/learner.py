"""Finds the level that gives a target outcome, and follows it from stride to stride. There is no gain to tune.

It searches with secant steps until the outcome is near the target. Then it corrects a share of each error, and adapts
that share: errors that keep their sign raise it, and errors that alternate lower it. Every constant is a ratio, so the
level and the outcome may be in any unit.

A higher level is taken to raise the outcome. The sign is not learned: below the threshold nothing shows it, and a wrong
guess would drive a walking subject to the ceiling.

It also learns the steady rise that fatigue calls for. An error far larger than usual changes nothing until the next
stride repeats it, and then the search begins again.
"""

import math
from collections import deque
from typing import NamedTuple

LARGEST_STEP = 0.2
"""Of the range of levels. No step is larger."""
_STEP_OF_LEVEL = 0.3
"""A nerve saturates at two to four times its threshold, so a step of this share of the level cannot skip the curve."""
_STEP_FROM_NOTHING = 0.125
"""Of the range. It takes the place of the share above where the level is near 0."""
_SMALL_STEP = 0.3
"""Of a full step. A smaller one would show too little of the response."""
_FIRST_STEP = 0.75
"""Of a full step. The first is taken blind, so it is no larger than this."""
_FIRST_PER_ERROR = 0.4
"""Of a full step, for a first error as large as the target itself."""
_STEP_GROWTH = 3.0
"""A step of the search is at most this many times the one before."""
_LEAST_REACH = 0.05
"""Of a full step. The search may always go this far, however small the step before."""
_NARROWING = 0.35
"""Near the target there is less room for a surprise, so steps shrink with this power of the error that is left."""
_AIM_FROM_AFAR, _AIM_FROM_NEAR = 0.3, 1.2
"""Of a secant step. A response steepens above the threshold and flattens toward saturation, so the aim grows."""
_AIM_ON_KNOWN_GROUND = 0.9
"""The same, for a step among levels whose slope has been seen."""
_NEAR = 0.2
"""Of the largest error of the search. Within this, the search is over."""
_FIRST_USUAL_ERROR = 0.09
"""Of the largest error of the search. It stands in for the noise until that is known."""
_CLEAR_CHANGE = 0.25
"""Of the largest error. A smaller change of the outcome may be noise, and gives no gain."""
_SHARE_CORRECTED = 0.5
"""Of an error, at first. Correcting all of it would copy one stride's noise into the next."""
_ADAPTATION = 0.15
"""The most by which one stride changes the gain."""
_STRIDES_COMPARED = 3
"""An error is compared with this many before it, so that a slow oscillation lowers the gain too."""
_MEMORY = 0.15
"""The newest stride's weight in the usual size of an error."""
_TREND = 0.05
"""The share of each correction that is repeated in later strides, to keep up with fatigue."""
_ODD = 3.5
"""An error this many times the usual is believed only when the next stride repeats it."""
_REPEATED = 0.5
"""Of the odd error. The next must be at least this large, and on the same side."""
_STRIDES_AT_A_LIMIT = 3
"""This many in a row must miss the target there before it is called out of reach."""
_STRIDES_KEPT = 8


def _clamp(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)


class _Stride(NamedTuple):
    level: float
    error: float
    """Positive when the outcome fell short of the target."""


class Learner:
    """One channel's level, and what it has learned of the subject's response."""

    def __init__(self, target: float, start: float, lowest: float, highest: float) -> None:
        self.target = target
        self.level = start
        """For the next stride."""
        self._strides: deque[_Stride] = deque(maxlen=_STRIDES_KEPT)
        """The last that were believed."""
        self._largest_error = self._usual_error = self._odd_error = 0.0
        self._gain = 0.0
        """The change of level for each unit of error. It is 0 until the search is over."""
        self._trend = 0.0
        """The change of level that each stride needs, as the muscle tires."""
        self._misses_at_limit = 0
        self.set_range(lowest, highest)

    @property
    def out_of_reach(self) -> bool:
        """Whether the level rests at an end of its range, and the target lies beyond."""
        return self._misses_at_limit >= _STRIDES_AT_A_LIMIT

    def set_range(self, lowest: float, highest: float) -> None:
        """The level moves into the new range at once."""
        if not lowest <= highest:
            raise ValueError(f"the lowest level, {lowest:g}, is above the highest, {highest:g}")
        self._lowest, self._highest = lowest, highest
        self.level = _clamp(self.level, lowest, highest)
        if lowest < self.level < highest:
            self._misses_at_limit = 0

    def learn(self, level: float, outcome: float) -> float:
        """Take in one stride, with its level before the stimulator rounded it. Returns the level for the next."""
        error = self.target - outcome
        if not (math.isfinite(level) and math.isfinite(error)):
            return self.level
        full_step = self._full_step(level)
        before = _clamp(level, self._lowest, self._highest)
        step = self._step_after(_Stride(before, error))
        self.level = _clamp(before + _clamp(step, -full_step, full_step), self._lowest, self._highest)
        at_limit = self.level == before and before == (self._highest if error > 0 else self._lowest)
        self._misses_at_limit = self._misses_at_limit + 1 if at_limit and error else 0
        if self.out_of_reach and not self._gain:
            self._search_again([])
        if not self._lowest < self.level < self._highest:
            self._trend = 0.0
        return self.level

    def _full_step(self, level: float) -> float:
        span = self._highest - self._lowest
        return _clamp(_STEP_OF_LEVEL * level, _STEP_FROM_NOTHING * span, LARGEST_STEP * span)

    def _step_after(self, stride: _Stride) -> float:
        repeated = bool(self._odd_error) and stride.error / self._odd_error > _REPEATED
        self._odd_error = 0.0
        if not repeated and self._is_odd(*stride):
            self._odd_error = stride.error
            self._note_size(_ODD * self._usual_error)  # It may be that the noise is larger than was thought.
            return 0.0
        self._strides.append(stride)
        if self._gain and repeated:  # The subject has changed, as after a rest or a slipped electrode.
            step = _AIM_ON_KNOWN_GROUND * self._gain / _SHARE_CORRECTED * stride.error
            self._search_again([stride])
            return step
        return self._follow() if self._gain else self._search()

    def _search_again(self, strides: list[_Stride]) -> None:
        """Forget all but these strides."""
        self._strides = deque(strides, maxlen=_STRIDES_KEPT)
        self._largest_error = max((abs(each.error) for each in strides), default=0.0)
        self._gain = self._trend = 0.0

    def _note_size(self, error: float) -> None:
        self._usual_error = math.hypot(math.sqrt(1 - _MEMORY) * self._usual_error, math.sqrt(_MEMORY) * error)

    def _is_odd(self, level: float, error: float) -> bool:
        """In the search, that is an error which has clearly grown after a step against it."""
        if self._gain:
            return abs(error) > _ODD * self._usual_error
        if not self._strides:
            return False
        last = self._strides[-1]
        stepped_against = error * last.error > 0 and error * (level - last.level) >= 0
        return stepped_against and abs(error) > abs(last.error) + _CLEAR_CHANGE * self._largest_error

    def _search(self) -> float:
        *earlier, stride = self._strides
        error, full_step = stride.error, self._full_step(stride.level)
        self._largest_error = max(self._largest_error, abs(error))
        if not self._largest_error:
            self._strides.clear()
            return 0.0
        if not earlier:
            share = _FIRST_PER_ERROR * abs(error / self.target) if self.target else _FIRST_STEP
            return math.copysign(full_step * _clamp(share, _SMALL_STEP, _FIRST_STEP), error)
        left = abs(error) / self._largest_error
        crossed = error * earlier[-1].error < 0
        aim = _AIM_ON_KNOWN_GROUND if crossed else left * _AIM_FROM_AFAR + (1 - left) * _AIM_FROM_NEAR
        if left <= _NEAR or crossed:
            clear = [each for each in earlier if abs(each.error - error) >= _CLEAR_CHANGE * self._largest_error]
            if clear and (level_per_error := _secant(clear[-1], stride)) > 0:
                self._gain = _SHARE_CORRECTED * level_per_error
                self._usual_error = max(self._usual_error, _FIRST_USUAL_ERROR * self._largest_error)
                self._strides = deque([stride], maxlen=_STRIDES_KEPT)
                return aim * level_per_error * error
        most = _clamp(_STEP_GROWTH * abs(stride.level - earlier[-1].level), _LEAST_REACH * full_step, full_step)
        most *= left**_NARROWING
        if (level_per_error := _secant(earlier[-1], stride)) > 0:
            return _clamp(aim * level_per_error * error, -most, most)
        return math.copysign(most, error)

    def _follow(self) -> float:
        *earlier, (level, error) = self._strides
        usual = self._usual_error
        if usual and level != earlier[-1].level:
            lately = sum(each.error for each in earlier[-_STRIDES_COMPARED:]) / usual
            self._gain *= 1 + _ADAPTATION * _clamp(error / usual * lately, -1, 1)
        self._note_size(error)
        self._trend += _TREND * self._gain * _clamp(error, -usual, usual)
        return self._gain * error + self._trend


def _secant(earlier: _Stride, later: _Stride) -> float:
    """The change of level that went with each unit of outcome, or 0 if the outcome did not change."""
    gained = earlier.error - later.error
    return (later.level - earlier.level) / gained if gained else 0.0
