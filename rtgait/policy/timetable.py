"""When a channel is on: by a decoder's phase or, in open loop, by a fixed cadence."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from rtgait.decoding.model import Model
from rtgait.errors import listing, require
from rtgait.frames import FRAME_S
from rtgait.policy.channel import Channel, StridePoint
from rtgait.policy.schedule import Point, Schedule


class GaitState(NamedTuple):
    """Where in the stride a frame is, by one decoder."""

    code: int
    progress: float = math.nan
    remaining_s: float = math.nan


class Metronome:
    """Goes through the phases at a fixed pace, whatever the subject does."""

    def __init__(self, phase_s: Mapping[str, float], classes: Sequence[str]) -> None:
        for phase in phase_s:
            require(phase in classes, f"phase_s has {phase!r} but the model's phases are {listing(classes)}; use those")
        self._phases = [(classes.index(phase), seconds) for phase, seconds in phase_s.items()]
        self._place, self._into_s = 0, 0.0

    def tick(self) -> GaitState:
        code, seconds = self._phases[self._place]
        gait = GaitState(code, self._into_s / seconds, seconds - self._into_s)
        self._into_s += FRAME_S
        if self._into_s > seconds - 1e-9:
            self._place, self._into_s = (self._place + 1) % len(self._phases), max(0.0, self._into_s - seconds)
        return gait


def _point(point: StridePoint | None) -> Point | None:
    return None if point is None else Point(point.phase, point.percent)


class Cue(NamedTuple):
    """The keys of a channel that say when it is on, and the decoder that they are read against."""

    decoder: str
    active_in: tuple[str, ...]
    lead_ms: float
    start: Point | None
    stop: Point | None

    @classmethod
    def of(cls, channel: Channel, decoder: str) -> Self:
        return cls(decoder, tuple(channel.active_in), channel.lead_ms, _point(channel.start), _point(channel.stop))

    def schedule(self, model: Model) -> Schedule:
        """Raises InputError if the model cannot give this cue."""
        for phase in self.active_in:
            require(
                phase in model.classes,
                f"active_in has {phase!r} but the model's phases are {listing(model.classes)}; use one of those",
            )
        return Schedule(model, self.active_in, start=self.start, stop=self.stop, lead_ms=self.lead_ms)
