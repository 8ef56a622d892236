"""Intervals for a difference between two conditions, from SciPy's t-tests."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from rtgait.sheet import signed

CONFIDENCE = 0.95
INTERVAL_HEADING = f"{100 * CONFIDENCE:g} % interval"

Interval = tuple[float, float]


def paired_interval(differences: np.ndarray) -> Interval | None:
    """Student's interval for their mean, or None with too few values."""
    from scipy import stats

    if len(differences) < 2:
        return None
    return _interval(lambda: stats.ttest_1samp(differences, 0), differences.mean(), varies=np.ptp(differences) > 0)


def difference_interval(one: np.ndarray, other: np.ndarray) -> Interval | None:
    """Welch's interval for the difference of two means, or None with too few values."""
    from scipy import stats

    if min(len(one), len(other)) < 2:
        return None
    varies = np.ptp(one) > 0 or np.ptp(other) > 0
    return _interval(lambda: stats.ttest_ind(one, other, equal_var=False), one.mean() - other.mean(), varies=varies)


def _interval(test: Callable[[], Any], difference: float, *, varies: bool) -> Interval:
    if not varies:
        return float(difference), float(difference)
    with warnings.catch_warnings():  # SciPy warns of a side that does not vary, such as a sham's charge.
        warnings.filterwarnings("ignore", "Precision loss", RuntimeWarning)
        low, high = test().confidence_interval(CONFIDENCE)
    return float(low), float(high)


def in_words(interval: Interval | None) -> str | None:
    return interval and " to ".join(map(signed, interval))
