"""The options of every method that runs beside a stimulator."""

from pydantic import Field

from rtgait.frames import BLANK_MS, FRAME_HZ, Timing
from rtgait.settings import Settings


class BlankingOptions(Settings):
    blank_ms: float = Field(BLANK_MS, ge=0)
    pulse_hz: int = FRAME_HZ

    def per_frame(self, rate_hz: int) -> Timing:
        return Timing.per_frame(rate_hz, self.blank_ms, self.pulse_hz)
