"""When a frame's pulses are due, and how they reach the stimulator."""

from collections.abc import Sequence

from firmware_bridge.serial_stimulator import LATE_S
from firmware_bridge.stimulator import Stimulator, TimedPulse
from rtgait.frames import BUDGET_S
from rtgait.messages.pulses import Pulse
from rtgait.sources.source import Frame

LEAD_S = 0.0025
"""A frame's timed pulses begin no sooner than this after it is ready, which leaves time to decide it."""


class Trigger:
    """Times pulses from the moment that their frame is ready, on the host's clock. A card's clock takes a subclass."""

    ahead = 1
    """The pulses of frame n fall in frame n + ahead."""
    lead_s = LEAD_S
    """The least offset of a pulse that is timed."""

    def __init__(self, stimulator: Stimulator) -> None:
        self.stimulator = stimulator

    def play(self, pulses: Sequence[Pulse], frame: Frame) -> list[float | None]:
        """Give one frame's pulses, which are in order of time. Call it for every frame: that is the keep-alive.

        Returns when each pulse was commanded to begin, on the host's clock, or None for one that was not given.
        That time may still be to come. Once a pulse is not given, nor are its channel's later ones in this frame.
        A DeviceError means that no pulse was given. A failure after the first pulse is raised by the next call.
        """
        timed = []
        for pulse in pulses:
            due_s = frame.ready_s + pulse.offset_s
            deadline_s = due_s + (LATE_S if pulse.offset_s else BUDGET_S)
            timed.append(TimedPulse(pulse.channel, pulse.counts, pulse.width_us, pulse.gap_us, due_s, deadline_s))
        return self.stimulator.play(timed)

    def measured_ua(self) -> tuple[float, ...]:
        """For `FrameRecord.measured_ua`. A stimulator that measures its pulses takes a subclass."""
        return ()

    def idle(self, frame: Frame) -> None:
        """In place of `play`, while the stimulator is shut."""
