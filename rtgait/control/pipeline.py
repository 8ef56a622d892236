"""From a frame's samples to its decision: blank, watch, decode."""

from typing import NamedTuple

import numpy as np

from rtgait.control.blanker import Blanker
from rtgait.decoding.model import REJECTED, Decoder
from rtgait.safety.fault import Fault
from rtgait.safety.signal_watch import SignalWatch
from rtgait.sources.source import Frame


class Decided(NamedTuple):
    """What the pipeline made of one frame."""

    blanked: np.ndarray
    code: int
    fault: Fault | None


class Pipeline:
    """All of the loop that depends on the model. Without a decoder it only watches a run that records."""

    def __init__(
        self, decoder: Decoder | None, columns: list[int] | None, blanker: Blanker, watch: SignalWatch
    ) -> None:
        """`columns` are the source's channels that are decoded, or None for all of them in their order."""
        self.decoder, self.blanker, self.watch = decoder, blanker, watch
        self._columns = None if columns is None else np.array(columns)
        self._recording_spoilt: Fault | None = None

    @property
    def alarms(self) -> list[Fault]:
        return [*filter(None, [self._recording_spoilt]), *self.watch.alarms]

    def decide(self, frame: Frame) -> Decided:
        signal = frame.samples if self._columns is None else frame.samples.take(self._columns, axis=1)
        blanked = self.blanker.mask(frame, signal)
        hidden = blanked if frame.missing is None else blanked | frame.missing
        fault = self.watch.check(signal, hidden, frame.missing)
        if self.decoder is None:
            self._recording_spoilt = fault  # Nothing is stimulated, and the other channels are worth keeping.
            return Decided(blanked, REJECTED, None)
        return Decided(blanked, self.decoder.advance(signal, hidden), fault)
