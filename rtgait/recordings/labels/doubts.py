"""Events that cannot be right: those on another clock, and both legs' mixed as though they were one's."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rtgait.recordings.recording import Event

_LEAST_WALKING_STANCE = 0.5
"""A walking foot is down for over half of its stride. From one foot's strike to the other's lift is far less."""
_STRIDE_S = (0.05, 20.0)
"""Far beyond a galloping mouse and the slowest patient."""


def off_the_clock(times_s: Sequence[float], first_s: float, last_s: float) -> str | None:
    """The doubt, if most of these events lie outside the signal and most of the signal lies outside them."""
    times = np.array([time for time in times_s if np.isfinite(time)])
    outside = int(((times < first_s) | (times > last_s)).sum())
    if 2 * outside <= len(times) or min(times.max(), last_s) - max(times.min(), first_s) >= (last_s - first_s) / 2:
        return None
    return (
        f"{outside} of its {len(times)} events lie outside the signal, so they may be on another clock: they run from "
        f"{times.min():z.2f} to {times.max():z.2f} s, and the signal from {first_s:z.2f} to {last_s:z.2f} s"
    )


def unlike_one_leg(starts: Sequence[Event], *, has_side: bool) -> str | None:
    """The doubt, if these starts of stance and swing are not those of one leg that walks."""
    lengths_s: dict[str, list[float]] = {"stance": [], "swing": []}
    for start, following in pairwise(starts):
        if start.name in lengths_s and following.time_s > start.time_s:
            lengths_s[start.name].append(following.time_s - start.time_s)
    if not all(lengths_s.values()):
        return None
    stance_s, swing_s = (float(np.median(each)) for each in lengths_s.values())
    if not _STRIDE_S[0] < stance_s + swing_s < _STRIDE_S[1]:
        return f"its events give strides of {stance_s + swing_s:.3g} s, so their times may not be in seconds"
    share = stance_s / (stance_s + swing_s)
    if has_side or share >= _LEAST_WALKING_STANCE:
        return None
    return (
        f"its events name no side and give only {100 * share:.0f} % stance; unless this is running, both feet's events "
        "are mixed and the labels are wrong: give each event its side, or keep one foot's"
    )
