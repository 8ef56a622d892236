"""Where the recent real pulses were found. It tells a faint artefact from a spike, and what a sham pulse imitates."""

from collections import deque
from itertools import islice, takewhile

from rtgait.frames import FRAME_HZ

Finds = list[tuple[float, float]]
"""For one pulse, each blank that it started: how many samples after the pulse's place, and with what peak."""

_KEPT = 2 * FRAME_HZ
"""Pulses: those of a stride or two, with all their strengths."""
_LONGEST_RESPONSE_S = 0.02
_FOUND_AT_ONCE: Finds = [(0.6, 100.0)]
"""A pulse begins a moment after its command, so it shows in the next sample. Adding 0.6 and rounding gives that."""
_COMPARED, _AGREEING = 8, 5
"""The signal's spikes do not keep so many times to one place after the pulses."""


class FindHistory:
    """Places are in samples, with the link's delay."""

    def __init__(self, rate_hz: int, early: float) -> None:
        """A pulse can show `early` samples before its place."""
        self._early, self._longest = early, _LONGEST_RESPONSE_S * rate_hz
        self._pulses: deque[tuple[float, Finds]] = deque(maxlen=_KEPT)
        self._imitations = 0

    def pulse(self, place: float) -> None:
        self._pulses.append((place, []))

    def found(self, sample: int, peak: float) -> None:
        for place, finds in reversed(self._pulses):
            if place - self._early - 1 <= sample:
                if sample - place < self._longest:
                    finds.append((sample - place, peak))
                return

    def pulses_between(self, start: float, stop: float) -> int:
        return sum(place < stop for place, _ in takewhile(lambda pulse: pulse[0] >= start, reversed(self._pulses)))

    def is_usual(self, after: float, now: float) -> bool:
        """Whether most pulses before `now` were first found this many samples after their place."""
        before = islice((finds for place, finds in reversed(self._pulses) if place < now), _COMPARED)
        return sum(bool(finds) and abs(finds[0][0] - after) <= 1 for finds in before) >= _AGREEING

    def imitation(self, now: float) -> Finds:
        """The finds of each real pulse in turn, of those whose samples had all come by `now`."""
        over = [finds for place, finds in self._pulses if place + self._longest < now]
        self._imitations += 1
        return over[self._imitations % len(over)] if over else _FOUND_AT_ONCE
