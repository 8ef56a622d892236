"""How a frame's pulses are fired."""

from collections.abc import Sequence

from firmware_bridge.stimulator import Stimulator
from rtgait.frames import BUDGET_S
from rtgait.messages.pulses import Pulse
from rtgait.sources.source import Frame


class Trigger:
    """Fires by a message from the host, as soon as the frame is decided. A card's clock takes a subclass."""

    ahead = 1
    """The pulse of frame n falls in frame n + ahead."""

    outputs = 0

    def __init__(self, stimulator: Stimulator) -> None:
        self.stimulator = stimulator

    def play(self, pulses: Sequence[Pulse], frame: Frame) -> list[float | None]:
        """Give one frame's pulses, which are in order of time. Call it for every frame: that is the keep-alive.

        Returns when each pulse was commanded to begin, on the host's clock, or None for one that was not given.
        A DeviceError means that none of them was given. A failure after the first pulse is raised by the next call.
        """
        counts = {pulse.channel: pulse.counts for pulse in pulses}
        fired = self.fire([counts.get(channel, 0) for channel in range(self.outputs)], frame)
        return [self.stimulator.sent_at_s if fired else None] * len(pulses)

    def fire(self, steps: Sequence[int], frame: Frame) -> bool:
        """False if the pulses could not leave in time, and none did."""
        return self.stimulator.send(steps, frame.ready_s + BUDGET_S)

    def measured_ua(self) -> tuple[float, ...]:
        """For `FrameRecord.measured_ua`. A stimulator that measures its pulses takes a subclass."""
        return ()

    def idle(self, frame: Frame) -> None:
        """In place of `fire`, while the stimulator is shut."""
