"""An amplifier's sample clock, as the host's clock sees it.

Each arrival shows that sample 0 was taken no later than the arrival less the duration of all samples so far. The
earliest of these origins belongs to data that waited nowhere, so the time of every other sample follows from it.
"""

import math
import statistics
from collections import deque
from itertools import islice

WINDOW_S = 0.25
"""Several bunches long, so that each window holds an arrival that hardly waited."""
USUAL_DRIFT_PPM = 500.0
"""Two quartz clocks differ by less than half of this."""
RESERVE_S = 0.02
"""This much may go missing unseen, as in one garbled packet. It comes back at the rate of the allowed drift."""
_STEADY_WINDOWS = 8
"""Drift is followed by the best of this many windows, so that the origin does not jitter with the link."""
_STEP_S = 0.004
_STEP_WINDOWS = 2
"""Data that are this much later for this many whole windows are not merely bunched."""
_SETTLING_WINDOWS = 4
_FAST_SHARE = 0.02
_FAST_WINDOWS, _FAST_OF_WINDOWS = 9, 12
"""A backlog that clears is fast for a window or two. A wrong rate is fast in most of them."""


class SampleClock:
    """Follows drift, and measures how far a stream has fallen behind and how much it bunches."""

    def __init__(self, rate_hz: float, started_s: float, drift_ppm: float = USUAL_DRIFT_PPM) -> None:
        """`started_s` is when the amplifier was told to start."""
        self._rate_hz, self._started_s, self._drift = rate_hz, started_s, drift_ppm * 1e-6
        self.origin_s = math.inf
        self.link_s = 0.0
        """The steady delay of the link, at most: how long after the start its quickest data came."""
        self.behind_s = 0.0
        """How late even the quickest of the recent data were. It is a backlog, or samples that never came."""
        self.bunching_s = 0.0
        """How long the most delayed frame of a usual window waited."""
        self._reserve_s, self._windows = RESERVE_S, 0
        self._window_ends_s = self._last_origin_s = math.inf
        self._earliest_s, self._longest_wait_s = math.inf, 0.0
        self._earliests_s: deque[float] = deque(maxlen=_STEADY_WINDOWS)
        self._longest_waits_s: deque[float] = deque(maxlen=_STEADY_WINDOWS)
        self._fast: deque[bool] = deque(maxlen=_FAST_OF_WINDOWS)
        self._counts: deque[tuple[float, int]] = deque(maxlen=_STEADY_WINDOWS)
        """The time and the count of samples as each recent window began."""

    def time_of(self, samples: int) -> float:
        """The earliest that this many samples can have arrived."""
        return self.origin_s + samples / self._rate_hz

    def arrived(self, samples: int, now_s: float) -> None:
        """This many samples have come in all."""
        origin_s = now_s - samples / self._rate_hz
        if self._window_ends_s == math.inf:
            self._window_ends_s = now_s + WINDOW_S
            self._counts.append((now_s, samples))
        self._earliest_s = min(self._earliest_s, origin_s)
        self.origin_s = min(self.origin_s, origin_s)
        self.behind_s = min(self.behind_s, origin_s - self.origin_s)
        if self._windows < _SETTLING_WINDOWS:  # Later, drift would pass for delay.
            self.link_s = max(0.0, self.origin_s - self._started_s)
        if now_s >= self._window_ends_s:
            self._end_window(now_s)
            self._counts.append((now_s, samples))

    def recent_rate_hz(self, samples: int, now_s: float) -> float:
        """How fast samples came over the last two seconds or so, up to this arrival."""
        since_s, samples_then = self._counts[0]
        return (samples - samples_then) / (now_s - since_s) if now_s > since_s else self._rate_hz

    def frame_arrived(self, samples: int, now_s: float) -> None:
        """The frame that ends after this many samples has just become whole."""
        self._longest_wait_s = max(self._longest_wait_s, now_s - self.time_of(samples))

    def _end_window(self, now_s: float) -> None:
        self._windows += 1
        self._earliests_s.append(self._earliest_s)
        self._longest_waits_s.append(self._longest_wait_s)
        self._fast.append(self._last_origin_s - self.origin_s > (_FAST_SHARE + self._drift) * WINDOW_S)
        self._reserve_s = min(RESERVE_S, self._reserve_s + self._drift * WINDOW_S)
        if self._windows >= _STEP_WINDOWS:
            recent_s = min(islice(reversed(self._earliests_s), _STEP_WINDOWS))
            later_s = recent_s if recent_s - self.origin_s > _STEP_S else min(self._earliests_s)
            moved_s = min(max(0.0, later_s - self.origin_s), self._reserve_s)
            self.origin_s, self._reserve_s = self.origin_s + moved_s, self._reserve_s - moved_s
            self.behind_s = recent_s - self.origin_s
        self.bunching_s = statistics.median_low(self._longest_waits_s)
        self._last_origin_s, self._window_ends_s = self.origin_s, now_s + WINDOW_S
        self._earliest_s, self._longest_wait_s = math.inf, 0.0

    def accept(self, now_s: float, samples: int) -> None:
        """Take the newest data for fresh, whatever went before. Only a run that stimulates nobody may."""
        self.origin_s = now_s - samples / self._rate_hz
        self.behind_s = 0.0
        self._earliests_s.clear()
        self._earliest_s = self._last_origin_s = self.origin_s

    @property
    def too_fast(self) -> bool:
        return sum(self._fast) >= _FAST_WINDOWS
