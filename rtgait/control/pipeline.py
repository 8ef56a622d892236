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
        decoder: Decoder | None,
        columns: list[int] | None,
        blanker: Blanker,
        watch: SignalWatch,
        response: ResponseTracker | None = None,
        fit: FitWatch | None = None,
    ) -> None:
        """`columns` are the source's channels that are decoded, or None for all of them in their order."""
        self.decoder, self.blanker, self.watch = decoder, blanker, watch
        self.fit = fit
        self._seen: tuple[np.ndarray, np.ndarray] | None = None
        self.response, self.rate_hz = response, blanker.rate_hz
        self._columns = None if columns is None else np.array(columns)
        self._recording_spoilt: Fault | None = None

    @property
    def alarms(self) -> list[Fault]:
        return [*filter(None, [self._recording_spoilt, self.fit.alarm if self.fit else None]), *self.watch.alarms]

    def decide(self, frame: Frame) -> Decided:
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
        self._seen = signal if cleaned is None else cleaned, hidden
        decoder = self.decoder
        return Decided(blanked, decoder.advance(*self._seen), fault, cleaned, decoder.progress, decoder.remaining_s)

    def commanded(self, place: float, levels: Sequence[float], sham: bool = False) -> None:
        """Call it for every slot: where its pulses fall in the samples, and each one's share of its maximum.

        A sham pulse is blanked like a real one, so that the decoder works alike in every block.
        """
        self.blanker.commanded(place, sham or any(levels))
        if self.response:
            self.response.commanded(place, levels)

    def review(self, armed: bool) -> Fault | None:
        """Call it for every frame, once its pulse has left. It does the checks that can wait until then."""
        leak = self.response.learn() if self.response else None
        unfit = self.fit.check(*self._seen) if self.fit and self._seen else None
        return (leak or unfit) if armed else None

    def forget_faults(self) -> None:
        """After a reset, only new evidence counts."""
        if self.response:
            self.response.forget()
