"""The signals that a burst is measured on, cut out of the frames around it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtgait.control.tracks import Track
from rtgait.errors import require
from rtgait.frames import FASTEST_SLOW_HZ, FRAME_HZ, frame_start
from rtgait.messages.commands import Burst, ProbingBurst
from rtgait.messages.frame_record import FrameRecord, TrackRecord
from rtgait.rig.plan import Plan
from rtgait.service.operator.delivery import Delivery
from rtgait.service.operator.measurement import measure, movement

BEFORE_BURST_FRAMES = 30
"""Enough for a movement's baseline, also from a source that is behind the pacing one."""
_CLOCKS_AGREE_S = 0.01
"""On a source that does not pace the loop, the search for the artefact starts this much early."""


class Watched:
    """The input that a burst names or, for single pulses, the first ENG or EMG decoder's. Making one checks them."""

    def __init__(self, command: Burst, plan: Plan, tracks: Sequence[Track], before: Sequence[FrameRecord]) -> None:
        """`before` are the frames up to the command."""
        self._before, self._pacing = list(before), tracks[0]
        self._single_pulses, self._of_decoder = isinstance(command, ProbingBurst), False
        if command.signal is None:
            showing = [index for index, track in enumerate(tracks) if track.pipeline.response]
            require(
                showing,
                "this source cannot show a response; measure with live ENG or EMG and a stimulator, "
                "or name an input with --movement or --m-wave",
            )
            self._index, self._track = showing[0], tracks[showing[0]]
            self._columns = list(self._track.pipeline.columns)
            self._names = [self._track.source.channels[column] for column in self._columns]
            return
        self._index, column, self._of_decoder, _ = plan.reading(command.signal, "the signal")
        self._track, self._columns, self._names = tracks[self._index], [column], [command.signal]
        require(
            not self._single_pulses or (not self._of_decoder and self._track.source.nominal_hz > FASTEST_SLOW_HZ),
            f"{command.signal!r} is too slow to show an M-wave; if it is an angle or a force, use --movement",
        )
        fault = self._track.source_fault
        require(not fault, f"{command.signal!r} cannot be measured: {fault and fault.message}")

    def measurement(self, delivery: Delivery) -> dict[str, Any]:
        return self._response(delivery) if self._single_pulses else self._movement(delivery)

    def _parts(self, records: Sequence[FrameRecord]) -> list[FrameRecord | TrackRecord]:
        return [each.tracks[self._index - 1] if self._index else each for each in records]

    def _samples(self, records: Sequence[FrameRecord]) -> np.ndarray:
        """With NaN where they were lost."""
        parts = self._parts(records)
        samples = np.concatenate([each.samples[:, self._columns] for each in parts]).astype(np.float64)
        lost = [np.zeros(len(each.samples), np.bool_) if each.missing is None else each.missing for each in parts]
        samples[np.concatenate(lost)] = np.nan
        return samples

    def _ends_s(self, records: Sequence[FrameRecord]) -> np.ndarray:
        """When each frame ended, counted from the pacing source's first sample in these frames."""
        return np.cumsum([len(each.samples) for each in records]) / self._pacing.source.nominal_hz

    def _start_s(self, records: Sequence[FrameRecord]) -> float:
        """When the watched source's first sample in these frames was taken, on the same count."""
        if not self._track.follower:
            return 0.0
        parts = [each.tracks[self._index - 1] for each in records]
        held_s = np.cumsum([len(each.samples) for each in parts]) / self._track.source.nominal_hz
        require(held_s[-1], f"no sample of {self._names[0]!r} came during the burst; check its source")
        return float(np.nanmedian(self._ends_s(records) - [each.behind_s for each in parts] - held_s))

    def _response(self, delivery: Delivery) -> dict[str, Any]:
        records, pacing_hz, rate_hz = delivery.records, self._pacing.source.nominal_hz, self._track.source.nominal_hz
        places = np.array(delivery.places) - frame_start(records[0].number, pacing_hz)
        link_s, early_s = self._track.pipeline.link_s, 0.0
        if self._track.follower:
            early_s = _CLOCKS_AGREE_S
            pulses_s = places / pacing_hz + self._pacing.pipeline.link_s
            places = (pulses_s - link_s - early_s - self._start_s(records)) * rate_hz
        samples, aligned = self._samples(records), delivery.command.signal is not None
        result = measure(samples, places.tolist(), rate_hz, self._names, link_s + early_s, aligned=aligned)
        if result["delay_ms"] is not None:
            result["delay_ms"] = round(result["delay_ms"] - 1000 * early_s, 2)
        return result

    def _movement(self, delivery: Delivery) -> dict[str, Any]:
        records = [*self._before, *delivery.records]
        parts, ends_s = self._parts(records), self._ends_s(records)
        began_s = ends_s[len(self._before) + next(i for i, each in enumerate(delivery.records) if each.pulses)]
        if self._of_decoder:
            values = np.array([each.outputs[self._columns[0]] for each in parts])
            return movement(values, ends_s[0] - began_s, FRAME_HZ, self._names[0])
        blanked = np.concatenate([each.blanked for each in parts])
        start_s, rate_hz = self._start_s(records) - began_s, self._track.source.nominal_hz
        return movement(self._samples(records)[:, 0], start_s, rate_hz, self._names[0], blanked)
