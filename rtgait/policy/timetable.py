"""Which channels are on in each frame: by the decoder's phase or, in open loop, by a fixed cadence."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rtgait.decoding.model import Model
from rtgait.errors import InputError, listing, require
from rtgait.frames import FRAME_S
from rtgait.policy.schedule import Point, Schedule
from rtgait.safety.limits import Channel, StridePoint


class GaitState(NamedTuple):
    """Where in the stride a frame is."""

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
        moment = GaitState(code, self._into_s / seconds, seconds - self._into_s)
        self._into_s += FRAME_S
        if self._into_s > seconds - 1e-9:
            self._place, self._into_s = (self._place + 1) % len(self._phases), max(0.0, self._into_s - seconds)
        return moment


def _point(point: StridePoint | None) -> Point | None:
    return None if point is None else Point(point.phase, point.percent)


class Timetable:
    """A channel with only `active_in` follows the decided phase. The others rest on the model's prediction."""

    def __init__(self, channels: Sequence[Channel], classes: Sequence[str], model: Model | None) -> None:
        self._phases: list[set[int]] = []
        self._schedules: list[Schedule | None] = []
        for channel in channels:
            try:
                self._add(channel, classes, model)
            except InputError as error:
                raise InputError(f"channel {channel.name!r}: {error}") from None

    def _add(self, channel: Channel, classes: Sequence[str], model: Model | None) -> None:
        for phase in channel.active_in:
            require(
                phase in classes,
                f"active_in has {phase!r} but the model's phases are {listing(classes)}; use one of those",
            )
        self._phases.append({classes.index(phase) for phase in channel.active_in})
        schedule = None
        if channel.start or channel.stop or channel.lead_ms:
            assert model
            start, stop = _point(channel.start), _point(channel.stop)
            schedule = Schedule(model, channel.active_in, start=start, stop=stop, lead_ms=channel.lead_ms)
        self._schedules.append(schedule)

    def update(self, moment: GaitState) -> list[bool]:
        """Call it for every frame."""
        return [
            schedule.update(*moment) if schedule else moment.code in phases
            for phases, schedule in zip(self._phases, self._schedules)
        ]
