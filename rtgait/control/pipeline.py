"""From a frame's samples to its decision: blank, watch, subtract the evoked response, decode."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtgait.decoding.model import REJECTED, Decoder
from rtgait.frames import frame_start
from rtgait.messages.fault import Fault
from rtgait.signals.blanked_share import BlankingWatch
from rtgait.signals.blanker import Blanker
from rtgait.signals.fit_watch import FitWatch
from rtgait.signals.onsets import PulsePlacer
from rtgait.signals.placed_pulse import PlacedPulse
from rtgait.signals.response import ResponseTracker
from rtgait.signals.signal_watch import SignalWatch
from rtgait.sources.source import Frame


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
        placer: PulsePlacer,
        columns: list[int],
        inputs: int,
        decoder: Decoder | None,
        blanker: Blanker,
        watch: SignalWatch,
        response: ResponseTracker | None = None,
        fit: FitWatch | None = None,
        hears_pulses: bool = True,
        beside: Sequence[int] = (),
    ) -> None:
        """`columns` are those of the source's `inputs` that are decoded or watched.

        If there are inputs `beside` them, the blanks are for those, and only for the record: the decoder sees it all.
        """
        self._beside = np.array(beside) if beside else None
        self.decoder, self.blanker, self.watch = decoder, blanker, watch
        self.response, self.fit = response, fit
        self.rate_hz = blanker.rate_hz
        self._placer, self._hears_pulses = placer, hears_pulses
        self.columns = columns
        self._columns = None if columns == list(range(inputs)) else np.array(columns)
        self._blanking = BlankingWatch(blanker.timing)
        self._newest: Frame | None = None
        self._unreviewed: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        """What the decoder saw of each frame since the last review: the samples, the hidden and the blanked ones."""
        self._recording_spoilt: Fault | None = None

    @property
    def link_s(self) -> float:
        """How long the samples take to reach the host."""
        return self.blanker.link_s

    @property
    def silent(self) -> bool:
        """Whether the signal has held still for longer than walking allows. If the subject walks, it has failed."""
        return self.watch.silent

    @property
    def alarms(self) -> list[Fault]:
        own = self._recording_spoilt, self.fit.alarm if self.fit else None, self._blanking.alarm
        return [*filter(None, own), *self.watch.alarms]

    def decide(self, frame: Frame) -> Decided:
        """Call it for each of the source's frames, in order."""
        self._newest = frame
        signal = frame.samples if self._columns is None else frame.samples.take(self._columns, axis=1)
        if self._beside is None:
            blanked = unseen = self.blanker.mask(frame, signal)
        else:
            blanked = self.blanker.mask(frame, frame.samples.take(self._beside, axis=1))
            unseen = np.zeros_like(blanked)
        hidden = unseen if frame.missing is None else unseen | frame.missing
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
        self._unreviewed.append((seen, hidden, unseen))
        decoder = self.decoder
        return Decided(blanked, decoder.advance(seen, hidden), fault, cleaned, decoder.progress, decoder.remaining_s)

    def commanded(self, pulses: Sequence[PlacedPulse]) -> None:
        """Call it in every turn of the loop, once its pulses have left. They are in order of time.

        A sham pulse is blanked like a real one, so that the decoder works alike in every block.
        """
        if self._newest is None or not self._hears_pulses:
            return
        for onset in self._placer.onsets(pulses, self._newest):
            self.blanker.commanded(onset)
            if self.response:
                self.response.commanded(onset)

    def review(self, armed: bool) -> Fault | None:
        """Call it in every turn of the loop, after `commanded`. It does the checks that can wait until then."""
        leak = self.response.learn() if self.response else None
        if self.fit and self.response and self.response.emerging:
            self.fit.doubt_order()
        unfit = None
        for seen, hidden, blanked in self._unreviewed:
            self._blanking.check(blanked)
            unfit = self.fit.check(seen, hidden) if self.fit else None
        self._unreviewed.clear()
        return (leak or unfit) if armed else None

    def forget_faults(self) -> None:
        """After a reset, only new evidence counts."""
        if self.response:
            self.response.forget()
