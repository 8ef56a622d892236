"""Finds the level that gives a target outcome, and follows it from stride to stride. There is no gain to tune.

It searches with secant steps until the outcome is near the target. Then it corrects a share of each error, and adapts
that share: errors that keep their sign raise it, and errors that alternate lower it. Every constant is a ratio, so the
level and the outcome may be in any unit.
"""

import math

LARGEST_STEP = 0.2
"""Of the range of levels. No step is larger."""
_STEP_OF_LEVEL = 0.3
"""A nerve saturates at two to four times its threshold, so a step of this share of the level cannot skip the curve."""
_STEP_FROM_NOTHING = 0.1
"""Of the range. It takes the place of the share above where the level is near 0."""
_LEAST_FIRST_STEP = 0.3
"""Of a full step, for a first outcome that is already close to the target."""
_STEP_GROWTH = 2.0
"""A step of the search is at most this many times the one before."""
_NEAR = 0.15
"""Of the largest error of a search. Within this, the search is over."""
_SHARE_CORRECTED = 0.5
"""Of an error, at first. Correcting all of it would copy one stride's noise into the next."""
_ADAPTATION = 0.15
"""The most by which one stride changes the gain."""
_MEMORY = 0.15
"""The newest stride's weight in the usual size of an error."""
_ODD = 3.5
"""An error this many times the usual is believed only when the next stride repeats it."""
_STRIDES_AT_A_LIMIT = 3
"""This many in a row must miss the target there before it is called out of reach."""


def _clamp(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)


class Learner:
    """One channel's level. A higher level is taken to raise the outcome."""

    def __init__(self, target: float, start: float, lowest: float, highest: float) -> None:
        self.target = target
        self.level = start
        """For the next stride."""
        self._misses_at_limit = 0
        self._searching = True
        self._last: tuple[float, float] | None = None
        """The level and the error of the last stride that was believed."""
        self._largest_error = 0.0
        self._gain = 0.0
        """The change of level for each unit of error."""
        self._usual_error = 0.0
        self._odd_error = 0.0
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
        """Take in one stride, with the level that it really had. Returns the level for the next."""
        error = self.target - outcome
        if not (math.isfinite(level) and math.isfinite(error)):
            return self.level
        level = _clamp(level, self._lowest, self._highest)
        step = self._search(level, error) if self._searching else self._follow(level, error)
        most = self._full_step(level)
        self.level = _clamp(level + _clamp(step, -most, most), self._lowest, self._highest)
        pressing = self.level == level and level == (self._highest if error > 0 else self._lowest) and error != 0
        self._misses_at_limit = self._misses_at_limit + 1 if pressing else 0
        return self.level

    def _full_step(self, level: float) -> float:
        span = self._highest - self._lowest
        return _clamp(_STEP_OF_LEVEL * level, _STEP_FROM_NOTHING * span, LARGEST_STEP * span)

    def _search(self, level: float, error: float) -> float:
        last, self._last = self._last, (level, error)
        self._largest_error = max(self._largest_error, abs(error))
        full = self._full_step(level)
        if error == 0 and last is None:
            self._last = None
            return 0.0
        if last is None:
            apart = abs(error) / max(abs(self.target), abs(self.target - error))
            return math.copysign(full * _clamp(2 * apart, _LEAST_FIRST_STEP, 1), error)
        moved, gained = level - last[0], last[1] - error
        most = _clamp(_STEP_GROWTH * abs(moved), _LEAST_FIRST_STEP * full, full)
        if moved * gained <= 0:
            return math.copysign(most, error)
        if abs(error) <= _NEAR * self._largest_error:
            self._searching = False
            self._gain = _SHARE_CORRECTED * min(moved / gained, 4 * full / self._largest_error)
            self._usual_error = _NEAR * self._largest_error / 2
            return 1.5 * self._gain * error
        most *= math.sqrt(abs(error) / self._largest_error)
        return _clamp(error * moved / gained, -most, most)

    def _follow(self, level: float, error: float) -> float:
        assert self._last is not None
        usual, odd_before, self._odd_error = self._usual_error, self._odd_error, 0.0
        if abs(error) > _ODD * usual and error * odd_before <= 0:
            self._odd_error = error
            return 0.0
        if abs(error) > _ODD * usual:
            self._odd_error = error
        if usual and level != self._last[0]:
            self._gain *= 1 + _ADAPTATION * _clamp(error / usual * self._last[1] / usual, -1, 1)
        self._usual_error = math.hypot(math.sqrt(1 - _MEMORY) * usual, math.sqrt(_MEMORY) * error)
        self._last = level, error
        return self._gain * error
