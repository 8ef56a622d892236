"""Pulses that the card's clock times: by an edge to a Pulse Pal, or on the card's own analog outputs."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from firmware_bridge.errors import DeviceError
from firmware_bridge.pulsepal.driver import PulsePal
from firmware_bridge.stimulator import Stimulator, TimedPulse
from rtgait.control.trigger import Trigger
from rtgait.frames import BUDGET_S, FRAME_S
from rtgait.messages.pulses import Pulse
from rtgait.sources.card import AHEAD, CardSource
from rtgait.sources.source import Frame

if TYPE_CHECKING:
    from firmware_bridge.nidaq.analog import AnalogOutputs

_WRITING_S = 0.002
"""A frame's lines are written at least this long before the card plays them."""
EDGE_REST_S = FRAME_S + _WRITING_S + 0.0025
"""From the end of a pulse to the next on its output. That one can lie a whole frame after its edge, which is written
only once the Pulse Pal has been left alone for the first and has confirmed the second."""


class CardTimed(Trigger):
    """Times pulses from the start of the frame after next, on the card's clock."""

    ahead = AHEAD
    lead_s = 0.0

    def __init__(self, stimulator: Stimulator, source: CardSource) -> None:
        super().__init__(stimulator)
        self._source = source

    def _start_s(self, frame: Frame) -> float:
        """When the frame that holds this one's pulses begins."""
        return frame.ready_s + self._source.seconds_of(frame.number + 1)

    @staticmethod
    def _timed(pulses: Sequence[Pulse], start_s: float, deadline_s: float) -> list[TimedPulse]:
        return [
            TimedPulse(pulse.channel, pulse.counts, pulse.width_us, pulse.gap_us, start_s + pulse.offset_s, deadline_s)
            for pulse in pulses
        ]

    def idle(self, frame: Frame) -> None:
        self._source.write_lines(frame.number + AHEAD)


class CardTrigger(CardTimed):
    """An edge opens each frame that has pulses, and the Pulse Pal's delay times each from there.

    An edge is written only once its pulses are confirmed, and an output's settings change only when its pulse is over.
    """

    def __init__(self, pulse_pal: PulsePal, source: CardSource) -> None:
        super().__init__(pulse_pal, source)
        self._pulse_pal = pulse_pal
        self._pending: Sequence[Pulse] = ()

    def play(self, pulses: Sequence[Pulse], frame: Frame) -> list[float | None]:
        pending, self._pending = self._pending, ()
        self._expect(pending, frame.ready_s)  # Their edge came as this frame ended.
        edge_s = self._start_s(frame)
        # Loading may have to wait for a pulse that lies well into the frame which is now playing.
        waits = any(pulse.offset_s for pulse in pending)
        timed = self._timed(pulses, edge_s, edge_s - _WRITING_S if waits else frame.ready_s + BUDGET_S)
        loaded = pulses if self._pulse_pal.load(timed, edge_s) else ()
        offsets_s = [pulse.offset_s for pulse in loaded]
        if not self._source.write_lines(frame.number + AHEAD, [0.0] if loaded else [], offsets_s) or not loaded:
            return [None] * len(pulses)
        self._pending = pulses
        self._expect(pulses, edge_s)
        return [pulse.due_s for pulse in timed]

    def _expect(self, pulses: Sequence[Pulse], edge_s: float) -> None:
        self._pulse_pal.expect_edge([pulse.channel for pulse in pulses], edge_s)

    def idle(self, frame: Frame) -> None:
        self._pending = ()
        super().idle(frame)


class AnalogTrigger(CardTimed):
    """Writes each frame's waveform to the card. The trigger line, if there is one, marks the pulses."""

    def __init__(self, analog: "AnalogOutputs", source: CardSource) -> None:
        super().__init__(analog, source)
        self._analog = analog

    def play(self, pulses: Sequence[Pulse], frame: Frame) -> list[float | None]:
        number, frame_s = frame.number + AHEAD, self._start_s(frame)
        starts_s = self._analog.append(self._timed(pulses, frame_s, frame.ready_s + BUDGET_S), number, frame_s)
        offsets_s = [start_s - frame_s for start_s in starts_s if start_s is not None]
        self._source.write_lines(number, offsets_s, offsets_s)
        return starts_s

    def idle(self, frame: Frame) -> None:
        # A reset opens the outputs a little before they are in service, and they must not run out meanwhile.
        with suppress(DeviceError):  # If they have failed, the first `play` says so.
            self._analog.append((), frame.number + AHEAD, self._start_s(frame))
        super().idle(frame)
