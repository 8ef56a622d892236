"""The figures of a run, in constant memory."""

import math
from dataclasses import dataclass

import numpy as np

from rtgait.frames import BUDGET_S
from rtgait.messages.fault import Fault
from rtgait.messages.frame_record import FrameRecord
from rtgait.messages.pulses import Fate

_BINS_A_DECADE = 200
_SHORTEST_S = 1e-6


@dataclass(frozen=True)
class Summary:
    """The figures of a whole run."""

    frames: int
    latency_ms: dict[str, float]
    """From the frame's last sample to the command written: p50, p95, p99 and max."""
    missed_deadlines: int
    pulses: int
    withheld_pulses: int
    lost_samples: int
    fault: Fault | None = None
    """The fault that was latched when the run ended."""
    alarms: tuple[Fault, ...] = ()
    """The first of each kind of alarm that was raised."""
    frames_not_stored: int = 0
    """Of a run that records."""


class Tally:
    """Counts frames and pulses, and keeps a histogram of latencies."""

    def __init__(self) -> None:
        self.frames = self.missed = self.pulses = self.withheld = self.lost = 0
        self._counts = np.zeros(8 * _BINS_A_DECADE, dtype=np.int64)
        self._longest_s = 0.0

    def add(self, record: FrameRecord) -> None:
        self.frames += 1
        self.missed += record.decided_s > BUDGET_S
        for pulse in record.pulses:
            if pulse.fate is Fate.SENT:
                self.pulses += 1
            elif pulse.fate is Fate.WITHHELD and record.offered_ua[pulse.channel]:  # A sham has none offered.
                self.withheld += 1
        if record.missing is not None:
            self.lost += int(record.missing.sum())
        self._longest_s = max(self._longest_s, record.latency_s)
        place = int(_BINS_A_DECADE * math.log10(max(record.latency_s / _SHORTEST_S, 1.0)))
        self._counts[min(place, len(self._counts) - 1)] += 1

    def summary(self, fault: Fault | None, alarms: tuple[Fault, ...], frames_not_stored: int = 0) -> Summary:
        places = np.searchsorted(np.cumsum(self._counts), np.array([0.5, 0.95, 0.99]) * self.frames)
        seconds = [*np.minimum(_SHORTEST_S * 10 ** ((places + 1) / _BINS_A_DECADE), self._longest_s), self._longest_s]
        latency_ms = {name: round(1000 * float(each), 4) for name, each in zip(("p50", "p95", "p99", "max"), seconds)}
        counts = self.missed, self.pulses, self.withheld, self.lost
        return Summary(self.frames, latency_ms, *counts, fault, alarms, frames_not_stored)
