"""From a frame's samples to its decision: blank, watch, subtract the evoked response, decode."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtgait.decoding.model import REJECTED, Decoder
from rtgait.frames import frame_start
from rtgait.messages.fault import Fault
from rtgait.signals.blanker import Blanker
from rtgait.signals.fit_watch import FitWatch
from rtgait.signals.placed_pulse import PlacedPulse
from rtgait.signals.response import ResponseTracker
from rtgait.signals.signal_watch import SignalWatch
from rtgait.sources.source import Frame, Source

_ON_A_SAMPLE = 0.01
"""As a share of the time between two samples."""


class Decided(NamedTuple):
    """What the pipeline made of one frame."""

    blanked: np.ndarray
    code: int
    fault: Fault | None
    cleaned: np.ndarray | None = None
    """What the decoder saw, if a response was subtracted."""
    progress: float = math.nan
    remaining_s: float = math.nan


class Pipeline:
    """All of the loop that depends on the model. Without a decoder it only watches a run that records."""

    def __init__(
        self,
        source: Source,
        columns: list[int] | None,
        decoder: Decoder | None,
        blanker: Blanker,
        watch: SignalWatch,
        response: ResponseTracker | None = None,
        fit: FitWatch | None = None,
    ) -> None:
        """`columns` are the source's channels that are decoded, or None for all of them in their order."""
        self.decoder, self.blanker, self.watch = decoder, blanker, watch
        self.response, self.fit = response, fit
        self.rate_hz = blanker.rate_hz
        self._source = source
        self._columns = None if columns is None else np.array(columns)
        self._newest: Frame | None = None
        self._unreviewed: list[tuple[np.ndarray, np.ndarray]] = []
        """What the decoder saw of each frame since the last review: the samples, and which were hidden."""
        self._recording_spoilt: Fault | None = None

    @property
    def link_s(self) -> float:
        """How long the samples take to reach the host."""
        return self.blanker.link_s

    @property
    def columns(self) -> list[int]:
        """The source's channels that are decoded or watched."""
        return list(range(len(self._source.channels))) if self._columns is None else self._columns.tolist()

    @property
    def alarms(self) -> list[Fault]:
        return [*filter(None, [self._recording_spoilt, self.fit.alarm if self.fit else None]), *self.watch.alarms]

    def decide(self, frame: Frame) -> Decided:
        """Call it for each of the source's frames, in order."""
        self._newest = frame
        signal = frame.samples if self._columns is None else frame.samples.take(self._columns, axis=1)
        blanked = self.blanker.mask(frame, signal)
        hidden = blanked if frame.missing is None else blanked | frame.missing
        fault = self.watch.check(signal, hidden, frame.missing)
        if self.decoder is None:
            self._recording_spoilt = fault  # Nothing is stimulated, and the other channels are worth keeping.
            return Decided(blanked, REJECTED, None)
        cleaned = None
        if self.response:
            cleaned = self.response.cleaned(
                signal, hidden, frame_start(frame.number, self.rate_hz), self.blanker.link_s
            )
        seen = signal if cleaned is None else cleaned
        if self.fit:
            self._unreviewed.append((seen, hidden))
        decoder = self.decoder
        return Decided(blanked, decoder.advance(seen, hidden), fault, cleaned, decoder.progress, decoder.remaining_s)

    def place_of(self, time_s: float) -> float:
        """Where a moment on the host's clock falls in the source's samples, leaving out the link.

        NaN before the first frame.
        """
        frame = self._newest
        if frame is None:
            return math.nan
        since_frame_s = time_s - (frame.ready_s - frame.wait_s)
        place = frame_start(frame.number + 1, self.rate_hz) + since_frame_s * self._source.rate_hz
        # A pulse that a card times lies on a sample, and the rounding of seconds must not move it off.
        return float(round(place)) if abs(place - round(place)) < _ON_A_SAMPLE else place

    def commanded(self, pulses: Sequence[PlacedPulse]) -> None:
        """Call it in every turn of the loop, once its pulses have left. They are in order of time.

        A sham pulse is blanked like a real one, so that the decoder works alike in every block.
        """
        if self._newest is None:
            return
        if not pulses and (self._newest.number + 1) % self.blanker._timing.frames_per_pulse:
            return
        place = self.place_of(pulses[0].time_s if pulses else self._newest.ready_s)
        self.blanker.commanded(place, bool(pulses))
        if self.response:
            levels = [0.0] * (self.response._template.causes - 2)
            for pulse in pulses:
                levels[pulse.channel] = 0.0 if pulse.sham else pulse.level
            self.response.commanded(place, levels)

    def review(self, armed: bool) -> Fault | None:
        """Call it in every turn of the loop, after `commanded`. It does the checks that can wait until then."""
        leak = self.response.learn() if self.response else None
        unfit = None
        if self.fit:
            for seen, hidden in self._unreviewed:
                unfit = self.fit.check(seen, hidden)
            self._unreviewed.clear()
        return (leak or unfit) if armed else None

    def forget_faults(self) -> None:
        """After a reset, only new evidence counts."""
        if self.response:
            self.response.forget()
