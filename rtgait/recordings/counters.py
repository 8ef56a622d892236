"""Telling counters and clocks from signals, and reading from a counter which samples were lost."""

import re

import numpy as np

from rtgait.recordings.names import fold
from rtgait.recordings.timebase import is_time

_COUNTER = re.compile(
    r"#|id|idx|row|count(er)?|n?seq(uence)?|(sample|frame|packet|package)s? ?(#|index|number|num|no\.?|count(er)?)?"
    r"|index|sub ?frame|unnamed.*"
)
_FEWEST_ROWS = 20
"""In fewer rows, a signal may rise steadily by chance."""
EARLIEST_STAMP = 1e9
"""A time since 1970, in seconds or a smaller unit, is above this. No signal is."""
_FIRST_ROWS = 10_000
_REGULAR_SHARE = 0.9
_STRAIGHT_SHARE = 0.05
"""A clock stays within this share of its range of a straight line, even when it stamps rows in batches."""


def is_counter_name(name: str) -> bool:
    stem = name[0] + name[1:].partition("#")[0] if name else name
    return is_time(stem) or _COUNTER.fullmatch(fold(stem)) is not None


def counts_or_ticks(values: np.ndarray) -> bool:
    """Whether the values rise as a clock does, or count in whole steps and wrap."""
    first = values[:_FIRST_ROWS].astype(np.float64)
    first = first[np.isfinite(first)]
    if len(first) < _FEWEST_ROWS:
        return False
    steps = np.diff(first)
    if (steps >= 0).all():
        span = first[-1] - first[0]
        line = np.linspace(first[0], first[-1], len(first))
        if span > 0 and (first[0] > EARLIEST_STAMP or np.abs(first - line).max() <= _STRAIGHT_SHARE * span):
            return True
    return _unwrapped_steps(first) is not None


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
