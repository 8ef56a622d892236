"""How long an output has been on, and when it must rest. All times are in frames of 1/60 s."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from rtgait.frames import FRAME_HZ

SHORTEST_BREAK_FRAMES = 3
"""50 ms is a running mouse's swing. Anything shorter is a wrong or a rejected decision, and rests nothing."""
RECOVERY = 8
"""A break pays back this many times its length. Stance is under eight times as long as swing in any ordinary gait."""
DUTY_WINDOW_FRAMES = 10 * FRAME_HZ
"""Duty is a share of the last 10 s, which hold several of the slowest strides."""


class TimeLimits(NamedTuple):
    """`max_on_s`, `min_rest_s` and `max_duty_percent`, in frames."""

    on_frames: int
    rest_frames: int
    duty_frames: int


@dataclass
class OnTime:
    """The account of one output. Time above threshold is charged to it, and only a real break pays it back."""

    used_frames: int = 0
    resting: bool = False
    rested_frames: int = 0
    break_frames: int = 0
    """A break runs from where the request starts to fall until it next holds or rises above threshold."""
    unpaid_break_frames: int = 0
    last_steps: int = 0
    recent: deque[bool] = field(default_factory=lambda: deque(maxlen=DUTY_WINDOW_FRAMES))
    """For each frame of the duty window, whether the output was on."""

    def allows(self, steps: int, threshold: int, frames: int, limits: TimeLimits) -> bool:
        """Account for one pulse slot of this many frames, and say whether it may have its pulse."""
        on = steps > threshold
        self._follow_break(on, steps, frames)
        if self.resting:
            self._rest(on, frames, limits)
        elif on and self.frames_left(limits) < frames:
            self.resting, self.rested_frames = True, 0
        elif on:
            self.used_frames += frames
        elif self.break_frames >= SHORTEST_BREAK_FRAMES:
            self.used_frames = max(0, self.used_frames - RECOVERY * self.unpaid_break_frames)
            self.unpaid_break_frames = 0
        self.recent.extend([on and not self.resting] * frames)
        return not self.resting

    def frames_left(self, limits: TimeLimits) -> int:
        """How much longer the output may be on."""
        if self.resting:
            return 0
        left = limits.on_frames - self.used_frames
        if limits.duty_frames < DUTY_WINDOW_FRAMES:
            left = min(left, limits.duty_frames - self.recent.count(True))
        return left

    def _follow_break(self, on: bool, steps: int, frames: int) -> None:
        falling = steps < self.last_steps
        self.last_steps = steps
        if on and not falling:
            self.break_frames = self.unpaid_break_frames = 0
        else:
            self.break_frames += frames
            self.unpaid_break_frames += frames

    def _rest(self, on: bool, frames: int, limits: TimeLimits) -> None:
        """A rest ends only between bursts, so that an output never comes back in mid-phase."""
        self.rested_frames += frames
        long_enough = self.rested_frames >= limits.rest_frames
        # At 20 Hz one slot is 50 ms, and one wrong decision can fill it.
        real_break = self.break_frames >= max(SHORTEST_BREAK_FRAMES, 2 * frames)
        if long_enough and real_break and not on:
            self.resting, self.used_frames = False, 0

    def saved(self) -> dict[str, Any]:
        """As JSON. A new session starts from it, so that starting one is no way round a limit."""
        return vars(self) | {"recent": list(map(int, self.recent))}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Self:
        on_time = cls(**{name: value for name, value in saved.items() if name != "recent"})
        on_time.recent.extend(map(bool, saved["recent"]))
        return on_time
