"""A rule that steers a rat's step height by the pulse rate, after Wenger et al. 2014.

rtgait calls `next_rate_hz` after each stride, in a process of its own. It bounds the answer, so the rule need not.
"""

TARGET_MM = 12.0
BAND_MM = 1.0
"""Steps vary by themselves. Within this of the target, the rate is left alone."""
HZ_PER_MM = 1.5


def next_rate_hz(strides: list) -> float:
    """`strides` holds the last ones, oldest first. Each has its `outcome`, its `level` and its `seconds`."""
    last = strides[-1]
    short_mm = TARGET_MM - last.outcome
    if abs(short_mm) <= BAND_MM:
        return last.level
    return last.level + HZ_PER_MM * short_mm
