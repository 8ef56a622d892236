"""How long an output has been on, and when it must rest. All times are in frames of 1/60 s."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from rtgait.frames import FRAME_HZ

SHORTEST_PAUSE_FRAMES = 3
"""50 ms is a running mouse's swing. Anything shorter is a wrong or a rejected decision, and rests nothing."""
FEWEST_PULSES_OF_A_PAUSE = 2
"""At 20 Hz, one wrong decision leaves out a pulse and so 50 ms. That is no pause either."""
RECOVERY = 10
"""A pause pays back this many times its length. Stance is under ten times as long as swing in any gait."""
FULL_PAUSE_FRAMES = 12
"""In 0.2 s a muscle has relaxed, so the next burst starts afresh, however slow the walk."""
DUTY_WINDOW_FRAMES = 10 * FRAME_HZ
"""Duty is a share of the last 10 s, which hold several of the slowest strides."""


class TimeLimits(NamedTuple):
    """`max_on_s`, `min_rest_s` and `max_duty_percent`, in frames."""

    on_frames: int
    rest_frames: int
    duty_frames: int


@dataclass
class OnTime:
    """The account of one output. Time above threshold is charged to it, and only a real pause pays it back."""

    used_frames: int = 0
    resting: bool = False
    rested_frames: int = 0
    pause_frames: int = 0
    """How long the output has been asked for no more than its threshold."""
    unpaid_frames: int = 0
    real_pause_frames: int = SHORTEST_PAUSE_FRAMES
    recent: deque[bool] = field(default_factory=lambda: deque(maxlen=DUTY_WINDOW_FRAMES))
    """For each frame of the duty window, whether the output was on."""

    def pulse(self, interval_frames: int, limits: TimeLimits) -> None:
        """A pulse above threshold is asked for. If there is no time left for all its interval, a rest begins."""
        self.real_pause_frames = max(SHORTEST_PAUSE_FRAMES, FEWEST_PULSES_OF_A_PAUSE * interval_frames)
        if not self.resting and self.frames_left(limits) < interval_frames:
            self.resting, self.rested_frames = True, 0

    def frame(self, on: bool, limits: TimeLimits) -> None:
        """Account for one frame, in which the output was or was not asked to be above threshold."""
        self.pause_frames = 0 if on else self.pause_frames + 1
        self.unpaid_frames = 0 if on else self.unpaid_frames + 1
        paused = self.pause_frames >= self.real_pause_frames
        self.recent.append(on and not self.resting)
        if self.resting:
            self.rested_frames += 1
            # A rest ends only between bursts, so that an output never comes back in mid-phase.
            if paused and self.rested_frames >= limits.rest_frames:
                self.resting, self.used_frames = False, 0
        elif on:
            self.used_frames += 1
        elif paused and self.pause_frames >= FULL_PAUSE_FRAMES:
            self.used_frames = 0
        elif paused:
            self.used_frames = max(0, self.used_frames - RECOVERY * self.unpaid_frames)
            self.unpaid_frames = 0

    def frames_left(self, limits: TimeLimits) -> int:
        """How much longer the output may be on."""
        if self.resting:
            return 0
        left = limits.on_frames - self.used_frames
        if limits.duty_frames < DUTY_WINDOW_FRAMES:
            left = min(left, limits.duty_frames - self.recent.count(True))
        return left

    def saved(self) -> dict[str, Any]:
        return vars(self) | {"recent": list(map(int, self.recent))}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Self:
        on_time = cls(**{name: value for name, value in saved.items() if name != "recent"})
        on_time.recent.extend(map(bool, saved["recent"]))
        return on_time
