"""What the loop follows. A track is one decoder on its source, or a source with none."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtgait.control.pipeline import Decided, Pipeline
from rtgait.decoding.model import REJECTED
from rtgait.frames import frame_start
from rtgait.messages.fault import Fault
from rtgait.messages.frame_record import TrackRecord
from rtgait.policy.timetable import GaitState
from rtgait.recordings.strides import contact_class
from rtgait.sources.follower import Follower
from rtgait.sources.source import Frame, Source

_MOSTLY_LOST = 0.5
"""With this share of a frame's samples lost, its decision is an old one."""


class Reading(NamedTuple):
    """Where feedback finds its signal."""

    track: int
    column: int
    """Among the source's channels, or among the decoder's outputs."""
    of_decoder: bool
    sign: int = 1
    """-1 for a signal that stimulation lowers."""


class Track:
    """One pipeline, with what it made of the newest frames."""

    def __init__(
        self, name: str | None, source_name: str, source: Source, pipeline: Pipeline, follower: Follower | None = None
    ) -> None:
        """`name` is its decoder's. The source that paces the loop has no follower."""
        self.name, self.source, self.pipeline, self.follower = name, source, pipeline, follower
        self.source_name = source_name
        self.classes = pipeline.decoder.model.classes if pipeline.decoder else ()
        self._contact = contact_class(self.classes)
        self.gait = GaitState(REJECTED)
        self.newest: list[tuple[Frame, Decided]] = []
        """Its source's frames in this turn of the loop."""
        self.stopped: Fault | None = None
        """Its leg sets this while the signal holds still and the leg's other decoder sees steps."""
        self._signal_fault: Fault | None = None
        self._reviewed_fault: Fault | None = None
        self._last_frame: Frame | None = None

    @property
    def fault(self) -> Fault | None:
        """Why no pulse may follow from its decisions now."""
        return self.source_fault or self._signal_fault or self._reviewed_fault or self.stopped

    @property
    def source_fault(self) -> Fault | None:
        trouble = self.follower.trouble if self.follower else self._last_frame and self._last_frame.trouble
        return Fault(trouble.fault, trouble.message) if trouble else None

    @property
    def mostly_lost(self) -> bool:
        """Whether its newest frame is, so that no pulse may follow from it."""
        missing = self._last_frame.missing if self._last_frame else None
        return missing is not None and bool(missing.mean() >= _MOSTLY_LOST)

    @property
    def phase(self) -> str | None:
        return self.classes[self.gait.code] if self.gait.code >= 0 else None

    @property
    def in_contact(self) -> bool | None:
        return self.gait.code == self._contact if self.gait.code >= 0 else None

    @property
    def outputs(self) -> tuple[float, ...]:
        decoder = self.pipeline.decoder
        return tuple(decoder.outputs.tolist()) if decoder else ()

    def decide(self, frames: Sequence[Frame]) -> None:
        self.newest, fault = [], None
        for frame in frames:
            decided = self.pipeline.decide(frame)
            self.newest.append((frame, decided))
            self._last_frame, self.gait = frame, GaitState(decided.code, decided.progress, decided.remaining_s)
            self._signal_fault = fault = fault or decided.fault

    def review(self, armed: bool) -> None:
        fault = self.pipeline.review(armed)
        if fault or self.newest or not armed:  # A turn with no frame brings no new verdict.
            self._reviewed_fault = fault

    def forget_faults(self) -> None:
        self._reviewed_fault = None
        self.pipeline.forget_faults()

    def value_of(self, reading: Reading) -> float | None:
        """The mean over this turn's samples: None if none could be used, and NaN if the signal has failed."""
        if self.fault if reading.of_decoder else self.source_fault:
            return math.nan
        if reading.of_decoder:
            return reading.sign * self.outputs[reading.column] if self.newest else None
        total, count = 0.0, 0
        for frame, decided in self.newest:
            if frame.missing is not None and frame.missing.all():
                return math.nan
            hidden = decided.blanked if frame.missing is None else decided.blanked | frame.missing
            values = frame.samples[~hidden, reading.column]
            total, count = total + float(values.sum(dtype=np.float64)), count + len(values)
        return reading.sign * total / count if count else None

    def record(self, pacing: Frame) -> TrackRecord:
        last, rate_hz, frames = self._last_frame, self.source.nominal_hz, [frame for frame, _ in self.newest]
        behind_s = pacing.ended_s - last.ended_s if last else math.nan
        next_number = frames[0].number if frames else self.follower.next_number if self.follower else 0
        samples, blanked, missing, cleaned = self._samples()
        first_sample = frame_start(next_number, rate_hz)
        gait = self.gait
        return TrackRecord(
            samples, blanked, missing, gait.code, self.outputs, gait.progress, cleaned, first_sample, behind_s
        )

    def _samples(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, np.ndarray | None]:
        """This turn's frames as one: the samples, which were blanked and lost, and what was decoded if that differs."""
        newest = self.newest
        if len(newest) == 1:
            [(frame, decided)] = newest
            return frame.samples, decided.blanked, frame.missing, decided.cleaned
        if not newest:
            return np.zeros((0, len(self.source.channels)), np.float32), np.zeros(0, np.bool_), None, None
        missing = [
            np.zeros(len(each.samples), np.bool_) if each.missing is None else each.missing for each, _ in newest
        ]
        cleaned = None
        if any(decided.cleaned is not None for _, decided in newest):
            columns = self.pipeline.columns
            cleaned = np.concatenate(
                [frame.samples[:, columns] if decided.cleaned is None else decided.cleaned for frame, decided in newest]
            )
        samples = np.concatenate([frame.samples for frame, _ in newest])
        return samples, np.concatenate([decided.blanked for _, decided in newest]), np.concatenate(missing), cleaned


def decide(tracks: Sequence[Track], frame: Frame, now_s: float) -> None:
    """Give each track its source's frames: the pacing one, or those of a follower that are due by now."""
    due: dict[Follower | None, list[Frame]] = {None: [frame]}
    for track in tracks:
        if track.follower and track.follower not in due:
            due[track.follower] = track.follower.take(now_s)
        track.decide(due[track.follower])
