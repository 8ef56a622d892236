"""How a frame's pulses are fired."""

from collections.abc import Sequence

from firmware_bridge.stimulator import Stimulator
from rtgait.frames import BUDGET_S
from rtgait.sources.source import Frame


class Trigger:
    """Fires by a message from the host, as soon as the frame is decided. A card's clock takes a subclass."""

    ahead = 1
    """The pulse of frame n falls in frame n + ahead."""

    def __init__(self, stimulator: Stimulator) -> None:
        self.stimulator = stimulator

    def fire(self, steps: Sequence[int], frame: Frame) -> bool:
        """False if the pulses could not leave in time, and none did."""
        return self.stimulator.send(steps, frame.ready_s + BUDGET_S)

    def measured_ua(self) -> tuple[float, ...]:
        """For `FrameRecord.measured_ua`. A stimulator that measures its pulses takes a subclass."""
        return ()

    def idle(self, frame: Frame) -> None:
        """In place of `fire`, while the stimulator is shut."""
