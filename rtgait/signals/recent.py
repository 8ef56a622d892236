"""Trouble that is harmless now and then, and not when it is frequent: withheld pulses and lost samples."""

from collections import deque

from rtgait.frames import FRAME_HZ
from rtgait.messages.fault import Fault

WINDOW_S = 3
WITHHELD_ALARM_SHARE = 0.2
"""Of the window, that is 0.6 s: more than two of the longest delays that are no fault."""
WITHHELD_FAULT_SHARE = 0.5
"""At half its pulse rate a muscle no longer gives the force that was calibrated."""
LOST_ALARM_SHARE = 0.02
"""More than a few frames in the window. One hiccup of a radio stays under it."""
LOST_FAULT_SHARE = 0.25
_GRAINS = 1e9
"""A share is rounded to one part in this many, so that a running total's own error never decides a limit."""


class RecentShare:
    """The mean of the last so many values, counting those before the first as 0."""

    def __init__(self, length: int) -> None:
        self._values = deque([0.0] * length, maxlen=length)
        self._total = 0.0

    def add(self, value: float) -> float:
        self._total += value - self._values[0]
        self._values.append(value)
        return round(_GRAINS * self._total / len(self._values)) / _GRAINS


class WithheldWatch:
    """An armed rig that withholds its pulses only looks as if it were working."""

    def __init__(self, pulse_hz: int) -> None:
        self._length = WINDOW_S * pulse_hz
        self.forget()

    def forget(self) -> None:
        self._recent = RecentShare(self._length)
        self.alarm: Fault | None = None

    def check(self, withheld: float) -> Fault | None:
        """Call it for each frame in which the gate offered pulses, with the share of them that was withheld."""
        share = self._recent.add(withheld)
        self.alarm = None
        if share >= WITHHELD_ALARM_SHARE:
            self.alarm = Fault(
                "pulses_withheld",
                f"{100 * share:.0f} % of the recent pulses could not leave in time; "
                "take load off the machine, or set source.delay_ms as `rtgait doctor` proposes",
            )
        return self.alarm if share >= WITHHELD_FAULT_SHARE else None


class LossWatch:
    """A link that loses samples all the time, though never for long."""

    def __init__(self) -> None:
        self._recent = RecentShare(WINDOW_S * FRAME_HZ)
        self.alarm: Fault | None = None

    def check(self, lost_share: float) -> Fault | None:
        """Call it for every frame, with the share of its samples that were lost."""
        share = self._recent.add(lost_share)
        self.alarm = None
        if share >= LOST_ALARM_SHARE:
            self.alarm = Fault(
                "samples_lost",
                f"{100 * share:.0f} % of the samples of the last {WINDOW_S} s were lost; "
                "bring the amplifier closer or use a cable, and let no other program read it",
            )
        return self.alarm if share >= LOST_FAULT_SHARE else None
