"""Placing the pulses that were commanded in one source's samples."""

import math
from collections.abc import Sequence

from rtgait.frames import Timing, frame_start
from rtgait.signals.placed_pulse import Onset, PlacedPulse
from rtgait.sources.source import Frame

_ON_A_SAMPLE = 0.01
"""As a share of the time between two samples."""
_TOGETHER_S = 0.0015
"""Outputs that fire one after another begin within this time."""


class PulsePlacer:
    """Turns each turn's pulses into onsets, and tells of each slot of the default rate that stays empty."""

    def __init__(self, timing: Timing, true_hz: float, outputs: int, frames_ahead: int | None) -> None:
        """A frame's pulses fall `frames_ahead` frames later. None if another source's frames time them."""
        self._timing, self._true_hz, self._outputs, self._frames_ahead = timing, true_hz, outputs, frames_ahead

    def _place_of(self, time_s: float, newest: Frame) -> float:
        since_frame_s = time_s - (newest.ready_s - newest.wait_s)
        place = frame_start(newest.number + 1, self._timing.rate_hz) + since_frame_s * self._true_hz
        # A pulse that a card times may lie on a sample, and the rounding of seconds must not move it off.
        return float(round(place)) if abs(place - round(place)) < _ON_A_SAMPLE else place

    def onsets(self, pulses: Sequence[PlacedPulse], newest: Frame) -> list[Onset]:
        """In order of time."""
        groups: list[tuple[float | None, list[PlacedPulse]]] = []
        for pulse in pulses:
            own_hz = self._own_hz(pulse)
            since_s = pulse.time_s - _TOGETHER_S if own_hz else -math.inf
            together = [group for hz, group in groups if hz == own_hz and group[0].time_s >= since_s]
            if together:
                together[0].append(pulse)
            else:
                groups.append((own_hz, [pulse]))
        onsets = [self._onset(group, own_hz, newest) for own_hz, group in groups]
        if all(onset.own_hz for onset in onsets):
            onsets += self._empty_slot(newest)
        return sorted(onsets, key=lambda onset: onset.place)

    def _own_hz(self, pulse: PlacedPulse) -> float | None:
        pulse_hz = pulse.pulse_hz or self._timing.pulse_hz
        in_a_slot = self._frames_ahead and pulse.at_frame_start and pulse_hz == self._timing.pulse_hz
        return None if in_a_slot else pulse_hz

    def _onset(self, pulses: list[PlacedPulse], own_hz: float | None, newest: Frame) -> Onset:
        levels = [0.0] * self._outputs
        for pulse in pulses:
            levels[pulse.channel] = 0.0 if pulse.sham else pulse.level
        return Onset(self._place_of(pulses[0].time_s, newest), levels, own_hz, all(pulse.sham for pulse in pulses))

    def _empty_slot(self, newest: Frame) -> list[Onset]:
        if not self._frames_ahead or (newest.number + self._frames_ahead) % self._timing.frames_per_pulse:
            return []
        start = frame_start(newest.number + self._frames_ahead, self._timing.rate_hz)
        return [Onset(start + newest.wait_s * self._true_hz, [0.0] * self._outputs)]
