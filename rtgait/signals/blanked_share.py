"""How much of the signal the blanks take: as planned for some trains, and as it turns out."""

from collections.abc import Sequence

import numpy as np

from firmware_bridge.capabilities import Train
from rtgait.frames import FRAME_HZ, MOST_BLANKED_SHARE, Timing
from rtgait.messages.fault import Fault
from rtgait.signals.pulse_finder import lead_samples
from rtgait.signals.recent import WINDOW_S, RecentShare

_STEPS_A_SECOND = 1000 * FRAME_HZ
_BEYOND_THE_PLAN = 0.15
"""A blank starts a little before its pulse, and is longer if the pulse is not found."""


def planned_share(trains: Sequence[Train], timing: Timing) -> float:
    """The share of samples that is blanked while all these trains run.

    Trains that open frames share their blanks, and so do those of one rate, unless a doublet puts one out of step.
    The others meet by chance.
    """
    in_frames = np.zeros(_STEPS_A_SECOND, dtype=np.bool_)
    for whole_hz in {round(train.pulse_hz) for train in trains if train.at_frame_starts}:
        in_frames.reshape(whole_hz, -1)[:, : round(timing.blank_ms / 1000 * _STEPS_A_SECOND)] = True
    clean = 1.0 - float(in_frames.mean())
    blank_s = (timing.blank + lead_samples(timing.rate_hz)) / timing.rate_hz if timing.blank else 0.0
    timed = [train for train in trains if not train.at_frame_starts]
    for pulse_hz, _ in {(each.pulse_hz, each.output.number if each.opening_pulses > 1 else 0) for each in timed}:
        clean *= max(0.0, 1 - pulse_hz * blank_s)
    return 1 - clean


class BlankingWatch:
    """More may be blanked than was planned: by a noisy marker, or for pulses that are not found."""

    def __init__(self, timing: Timing) -> None:
        self._recent = RecentShare(WINDOW_S * FRAME_HZ)
        self._most = max(MOST_BLANKED_SHARE, timing.blank * timing.pulse_hz / timing.rate_hz + _BEYOND_THE_PLAN)
        self._share = 0.0

    def check(self, blanked: np.ndarray) -> None:
        """Call it for every frame."""
        self._share = self._recent.add(int(np.count_nonzero(blanked)) / (len(blanked) or 1))

    @property
    def alarm(self) -> Fault | None:
        if self._share <= self._most:
            return None
        return Fault(
            "mostly_blanked",
            f"{100 * self._share:.0f} % of the samples of the last {WINDOW_S} s were blanked, which leaves the decoder "
            "too few; lower pulse_hz or blanking.blank_ms, or check the marker",
        )
