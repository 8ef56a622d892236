"""Telling counters and clocks from signals, and reading from a counter which samples were lost."""

import re

import numpy as np

from rtgait.recordings.names import fold
from rtgait.recordings.timebase import is_time, may_be_clock

_COUNTER = re.compile(
    r"#|id|idx|row|count(er)?|n?seq(uence)?|(sample|frame|packet|package)s? ?(#|index|number|num|no\.?|count(er)?)?"
    r"|index|sub ?frame|unnamed(1|: 0.*)"
)
_NAMELESS = re.compile(r"(ch|unnamed:? ?|col(umn)? ?|.*\.)?\d+")
_FEWEST_ROWS = 20
"""In fewer rows, a signal may rise steadily by chance."""
EARLIEST_STAMP = 1e9
"""A time since 1970, in seconds or a smaller unit, is above this. No signal is."""
_FIRST_ROWS = 10_000
_REGULAR_SHARE = 0.9
_CLOCK_RISING_SHARE = 0.99
"""A clock falls only where it wraps."""
_STRAIGHT_SHARE = 0.05
"""A clock stays within this share of its range of a straight line, even when it stamps rows in batches."""


def is_counter_name(name: str) -> bool:
    stem = name[0] + name[1:].partition("#")[0] if name else name
    return is_time(stem) or _COUNTER.fullmatch(fold(stem)) is not None


def counts_or_ticks(values: np.ndarray, name: str = "1", *, is_timed: bool = False) -> bool:
    """Whether the values count in whole steps and wrap, or rise as a clock does.

    A signal can rise too, as a marker does along a walkway. So the less the name suggests a clock, the more exactly
    the values must be one. `is_timed` says that the table already has its clock.
    """
    first = values[:_FIRST_ROWS].astype(np.float64)
    first = first[np.isfinite(first)]
    if len(first) < _FEWEST_ROWS:
        return False
    if _unwrapped_steps(first) is not None:
        return True
    steps = np.diff(first)
    if may_be_clock(name):
        return bool((steps >= 0).mean() >= _CLOCK_RISING_SHARE and steps.any())
    if (steps < 0).any() or not steps.any():
        return False
    if first[0] > EARLIEST_STAMP:
        return True
    off_line = np.abs(first - np.linspace(first[0], first[-1], len(first))).max()
    if _NAMELESS.fullmatch(fold(name)):
        return bool(off_line <= _STRAIGHT_SHARE * (first[-1] - first[0]) and not _changes_speed(steps))
    return bool(not is_timed and off_line <= 2 * steps.max() and not _changes_speed(steps))


def _changes_speed(steps: np.ndarray) -> bool:
    """Whether the steps swell and shrink, as a movement's do. A clock's differ only from one row to the next."""
    return bool(steps.std() > 0.01 * steps.mean() and np.diff(steps).var() < steps.var())


def _unwrapped_steps(values: np.ndarray) -> np.ndarray | None:
    """By how many samples a counter moves on at each row, or None if the values are no counter."""
    if len(values) < 2 or not np.isfinite(values).all() or (values % 1).any():
        return None
    steps = np.diff(values)
    usual = np.median(steps)
    if usual not in (1, 2):  # Boards that join two packets into a sample count in twos.
        return None
    steps[steps < 0] += values.max() - values.min() + usual
    return steps / usual if (steps == usual).mean() >= _REGULAR_SHARE else None


def sample_numbers(counter: np.ndarray) -> np.ndarray | None:
    """The number of each row's sample, from 0, or None if the values are no regular counter."""
    steps = _unwrapped_steps(counter.astype(np.float64))
    return None if steps is None else np.concatenate([[0], np.cumsum(steps)])
