"""What a stimulator can do, and how its outputs are set up. Numbers only."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Output(NamedTuple):
    number: int
    """As on the device's front, from 1."""
    phase_width_us: int
    """At its widest. A driver starts with this width and gap, and each pulse then brings its own."""
    gap_us: int = 100
    least_interval_s: float = 0.008
    """Between the starts of two pulses, at the device."""

    @property
    def seconds(self) -> float:
        return (2 * self.phase_width_us + self.gap_us) * 1e-6


class Train(NamedTuple):
    """The pulses that one output is to give."""

    output: Output
    pulse_hz: float
    at_frame_starts: bool
    """Whether every pulse opens its frame, so that none needs timing."""
    opening_pulses: int = 1
    opening_gap_s: float = 0.005
    varies_width: bool = False


@dataclass(frozen=True)
class Capabilities:
    """The resolution and ranges of one kind of stimulator, and how closely its pulses can follow each other."""

    outputs: int
    ua_per_count: float
    max_counts: int
    width_tick_us: int
    width_range_us: tuple[int, int]
    rest_s: float = 0.0
    """The least time from the end of one pulse of a train to the start of the next."""
    in_turn: bool = False
    """Whether its outputs fire one after another, and not together."""
    least_gap_us: int = 0
    """Between two phases, if there is a gap at all."""
    otherwise: str = ""
    """How else the device could give faster trains, if there is a way."""

    def pulses_s(self, outputs: Sequence[Output]) -> float:
        """How long it takes to give the widest pulse of each of these outputs, when all are due at once."""
        lengths_s = [output.seconds for output in outputs]
        return sum(lengths_s) if self.in_turn else max(lengths_s, default=0.0)

    def cannot_give(self, trains: Sequence[Train]) -> str | None:
        """Why the device cannot give these trains together, and what to change. None if it can.

        Every device can change current and width from pulse to pulse, so only times are in question.
        """
        for train in trains:
            if 0 < train.output.gap_us < self.least_gap_us:
                return (
                    f"the stimulator cannot time the gap of {train.output.gap_us} us on output {train.output.number}; "
                    f"set gap_us to 0, or to {self.least_gap_us} or more"
                )
            sharing = [each.output for each in trains] if self.in_turn else [train.output]
            needed_s = round(self.pulses_s(sharing) + self.rest_s, 9)
            if not train.at_frame_starts and 1 / train.pulse_hz < needed_s:
                mend = f"lower pulse_hz to {math.floor(1 / needed_s)}"
                return self._too_close(train, 1 / train.pulse_hz, needed_s, len(sharing), mend)
            if train.opening_pulses > 1 and train.opening_gap_s < needed_s:
                mend = f"raise opening_gap_ms to {math.ceil(10_000 * needed_s) / 10:g} or set opening_pulses = 1"
                return self._too_close(train, train.opening_gap_s, needed_s, len(sharing), mend)
        return None

    def _too_close(self, train: Train, asked_s: float, needed_s: float, sharing: int, mend: str) -> str:
        cause = f", since its {sharing} outputs fire one after another" if sharing > 1 else ""
        return (
            f"output {train.output.number} asks for pulses {1000 * asked_s:.3g} ms apart, and at these widths the "
            f"stimulator needs {1000 * needed_s:.3g} ms{cause}; {mend}, or {self.otherwise or 'use narrower pulses'}"
        )
