"""Measuring one outcome in each stride, and telling which strides nothing may be learnt from."""

import math
from collections import deque
from collections.abc import Callable
from statistics import fmean, median
from typing import NamedTuple

from rtgait.policy.channel import Feedback
from rtgait.recordings.strides import LONGEST_STRIDE_S, USUAL_LENGTHS, StrideCounter

SENSOR_FAILED = "the sensor failed"
_LEAST_SHARE_SENT = 0.9
"""One pulse in ten hardly changes the force, and a busy host must not stop all learning."""
_LEAST_SHARE_READ = 0.9
"""Of the phase's frames. A poor link that loses one now and then must not stop all learning either."""
_FEWEST_FRAMES_TO_BE_FLAT = 4
_STILL = 0.1
"""Of its usual excursion. A signal that moves less shows only its noise, as with a lead that has come off."""
_SAME_DOSE = 0.9
"""Below this share of the usual charge a second, it may be the limb that has stopped moving."""
_STRIDES_REMEMBERED = 3
_SLOWEST_FIRST_STEP = 3.0
"""Times the model's stride. With no whole stride before it, a step that took longer was taken from standing."""
_MEASURES: dict[str, Callable[[list[float]], float]] = {
    "max": max,
    "min": min,
    "mean": fmean,
    "end": lambda values: values[-1],
}


class Sighting(NamedTuple):
    """What one frame adds to a channel's stride."""

    phase: str | None
    in_contact: bool | None
    value: float | None
    """The signal's mean over the frame: None if it had no sample, and NaN if it has failed."""
    cued: bool
    """Whether the channel's burst was due."""
    spoilt: str | None
    """Why that burst says nothing about the level, if so."""
    asked_pulses: int
    sent_pulses: int
    dose: float
    """The charge a second at the top of the ramp, in any unit."""


class Measurement(NamedTuple):
    """One stride's outcome."""

    seconds: float
    outcome: float | None
    left_out: str | None


class _Movement(NamedTuple):
    excursion: float
    """From the signal's lowest value in a stride to its highest."""
    dose: float


def _is_usual(length: float, usual: float) -> bool:
    return USUAL_LENGTHS[0] < length / usual < USUAL_LENGTHS[1]


class StrideMeter:
    """A stride is measured as soon as its phase `during` is over, so that the very next burst can follow from it."""

    def __init__(self, feedback: Feedback, model_stride_s: float | None) -> None:
        self._feedback = feedback
        self._longest_first_s = _SLOWEST_FIRST_STEP * model_stride_s if model_stride_s else LONGEST_STRIDE_S
        self._strides = StrideCounter()
        self._recent_phase_frames: deque[int] = deque(maxlen=_STRIDES_REMEMBERED)
        self._recent_movements: deque[_Movement] = deque(maxlen=_STRIDES_REMEMBERED)
        self._was_still = False
        self._saw_phase_begin = False
        self._clear()

    def _clear(self) -> None:
        self._values: list[float] = []
        self._phase_frames = self._asked_pulses = self._sent_pulses = 0
        self._lowest, self._highest = math.inf, -math.inf
        self._spoilt: str | None = None

    def add(self, seen: Sighting) -> Measurement | None:
        """Call it for every frame. Returns the stride that ended just before this frame, if one did."""
        during, ended = self._feedback.during, None
        outside = None if seen.phase is None else seen.phase != during
        self._strides.add(outside if during else seen.in_contact)
        if self._strides.began:
            ended = self._measured(seen.dose)
            self._clear()
        self._saw_phase_begin |= bool(outside) if during else self._strides.began
        in_phase = during is None or self._strides.in_contact is False
        if in_phase and self._strides.seconds <= LONGEST_STRIDE_S:
            self._phase_frames += 1
            self._values += [] if seen.value is None else [seen.value]
            self._spoilt = self._spoilt or (None if self._saw_phase_begin else "its start was not seen")
        if seen.value is not None and math.isfinite(seen.value):
            self._lowest, self._highest = min(self._lowest, seen.value), max(self._highest, seen.value)
        if seen.cued:
            self._spoilt = self._spoilt or seen.spoilt
            self._asked_pulses += seen.asked_pulses
            self._sent_pulses += seen.sent_pulses
        return ended

    def _measured(self, dose: float) -> Measurement:
        values = [value for value in self._values if math.isfinite(value)]
        movement = _Movement(self._highest - self._lowest, dose)
        left_out = self._spoilt or self._irregularity() or self._shortfall()
        is_flat = len(values) >= _FEWEST_FRAMES_TO_BE_FLAT and min(values) == max(values)
        is_still = is_flat or (not left_out and self._has_stopped(movement))
        # A sensor comes back at any moment, so the stride after a still one may be still in part.
        works = bool(values) and len(values) >= _LEAST_SHARE_READ * len(self._values)
        works, self._was_still = works and not (is_still or self._was_still), is_still
        outcome = float(_MEASURES[self._feedback.measure](values)) if works else None
        self._recent_phase_frames.append(self._phase_frames)
        if works and not left_out:
            self._recent_movements.append(movement)
        return Measurement(self._strides.last_s, outcome, left_out or (None if works else SENSOR_FAILED))

    def _has_stopped(self, movement: _Movement) -> bool:
        recent = self._recent_movements
        if len(recent) < _STRIDES_REMEMBERED or movement.dose < _SAME_DOSE * min(each.dose for each in recent):
            return False
        return movement.excursion < _STILL * min(each.excursion for each in recent)

    def _irregularity(self) -> str | None:
        strides, phases = self._strides, self._recent_phase_frames
        if strides.last_s > (self._longest_first_s if strides.usual_s is None else LONGEST_STRIDE_S):
            return "the subject stood"
        if strides.usual_s is None:
            return None
        if strides.last_s >= USUAL_LENGTHS[1] * strides.usual_s:
            return "the subject stood"
        if not (_is_usual(strides.last_s, strides.usual_s) and _is_usual(self._phase_frames, max(1, median(phases)))):
            return "the step was irregular"
        return None

    def _shortfall(self) -> str | None:
        if not self._asked_pulses:
            return "it had no burst"
        return "pulses were withheld" if self._sent_pulses < _LEAST_SHARE_SENT * self._asked_pulses else None
