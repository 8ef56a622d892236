"""The sample clock: where frames, blanks and decisions fall."""

from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from rtgait.errors import require

FRAME_HZ = 60
FRAME_S = 1 / FRAME_HZ
BUDGET_S = FRAME_S / 2
BLANK_MS = 4.16
PULSE_RATES_HZ = (60, 30, 20)
MOST_BLANKED_SHARE = 0.75
"""Above this, a decision rests on samples that are too few or too old."""
MAX_RATE_HZ = 1_000_000
FASTEST_SLOW_HZ = 479
"""Up to here a frame holds under eight samples: enough for force or angle, too few for EMG or ENG."""

Index = TypeVar("Index", int, np.ndarray)


def nominal_rate(rate_hz: float) -> int:
    """The round rate that a coerced one stands for: 24,000 for 24,009.6."""
    for step in (1000, 100, FRAME_HZ):
        rounded = round(rate_hz / step) * step
        if abs(rounded - rate_hz) <= rate_hz * 1e-3:
            return rounded
    return max(1, round(rate_hz))


def longest_blank_ms(pulse_hz: float) -> float:
    return 1000 * MOST_BLANKED_SHARE / pulse_hz


def frame_start(frame: Index, rate_hz: int) -> Index:
    """The first sample of a frame. Rounding up gives 17, 17, 16 samples in turn at 1 kHz."""
    return -(-frame * rate_hz // FRAME_HZ)


@dataclass(frozen=True)
class Timing:
    """When a model decides, and which samples it may see."""

    rate_hz: int
    window: int
    """A decision sees this many samples: the newest that were not blanked."""
    hop: int = 0
    """Samples between decisions, or 0 for one decision a frame. Over 1, the first waits for a whole window."""
    blank_ms: float = BLANK_MS
    pulse_hz: int = FRAME_HZ

    def __post_init__(self) -> None:
        require(0 < self.rate_hz <= MAX_RATE_HZ, f"the rate must be 1 to {MAX_RATE_HZ} Hz, not {self.rate_hz}")
        require(
            self.pulse_hz in PULSE_RATES_HZ,
            f"the pulse rate must be 60, 30 or 20 Hz, not {self.pulse_hz}; "
            "for any other, keep one of these and set pulse_hz in each [[channel]]",
        )
        longest_ms = longest_blank_ms(self.pulse_hz)
        require(
            0 <= self.blank_ms <= longest_ms,
            f"a blank of {self.blank_ms:g} ms does not fit {self.pulse_hz} pulses a second; "
            f"keep it within {longest_ms:g} ms or lower the pulse rate",
        )
        require(0 < self.window <= self.rate_hz, "the window must hold between one sample and one second")
        require(0 <= self.hop <= self.rate_hz, "decisions must be at most one second apart")

    @classmethod
    def per_frame(cls, rate_hz: int, blank_ms: float = BLANK_MS, pulse_hz: int = FRAME_HZ) -> Self:
        """One decision a frame, on as much of the frame as the blank leaves."""
        clean = rate_hz // pulse_hz - round(blank_ms * rate_hz / 1000)
        return cls(rate_hz, max(1, min(rate_hz // FRAME_HZ, clean)), 0, blank_ms, pulse_hz)

    @property
    def blank(self) -> int:
        """Samples in one blank."""
        return round(self.blank_ms * self.rate_hz / 1000)

    @property
    def frames_per_pulse(self) -> int:
        return FRAME_HZ // self.pulse_hz

    @property
    def decision_hz(self) -> float:
        return self.rate_hz / self.hop if self.hop else FRAME_HZ

    def due(self, decision: Index) -> Index:
        """How many samples have come when a decision, counted from 0, is made."""
        if not self.hop:
            return frame_start(decision + 1, self.rate_hz)
        return decision * self.hop + (self.window if self.hop > 1 else 1)

    def last_samples(self, samples: int) -> np.ndarray:
        """The last sample of each decision in a recording of this length."""
        count = max(0, (samples - self.due(0)) // self.hop + 1) if self.hop else samples * FRAME_HZ // self.rate_hz
        return self.due(np.arange(count)) - 1

    def blanks(self) -> np.ndarray:
        """The blanked samples of two seconds, when each pulse opens its frame.

        The pattern repeats every second, so any span of up to a second is one slice of it.
        """
        mask = np.zeros(2 * self.rate_hz, dtype=np.bool_)
        for frame in range(0, 2 * FRAME_HZ, self.frames_per_pulse):
            start = frame_start(frame, self.rate_hz)
            mask[start : start + self.blank] = True
        return mask
