"""The options of every method that runs beside a stimulator."""

from pydantic import Field

from rtgait.frames import BLANK_MS, FRAME_HZ, Timing
from rtgait.learning.corpus import Corpus
from rtgait.settings import Settings


class BlankingOptions(Settings):
    blank_ms: float = Field(BLANK_MS, ge=0)
    pulse_hz: int = FRAME_HZ

    def per_frame(self, rate_hz: int) -> Timing:
        return Timing.per_frame(rate_hz, self.blank_ms, self.pulse_hz)


class MotionOptions(BlankingOptions):
    """The forearm methods were published without blanks, so they have none unless asked."""

    blank_ms: float = Field(0.0, ge=0)
    skip_transitions: bool = Field(False, description="do not train on a window at or beside a change of label")

    def timing(self, corpus: Corpus, window_s: float, hop_s: float) -> Timing:
        corpus.require_fast()
        rate_hz = corpus.rate_hz
        return Timing(rate_hz, round(window_s * rate_hz), round(hop_s * rate_hz), self.blank_ms, self.pulse_hz)
