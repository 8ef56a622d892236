"""Pulses that the card's clock times: by an edge to a Pulse Pal, or on the card's own analog outputs."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from firmware_bridge.errors import DeviceError
from firmware_bridge.pulsepal.driver import PulsePal
from rtgait.control.trigger import Trigger
from rtgait.frames import BUDGET_S, FRAME_S
from rtgait.sources.card import AHEAD, CardSource
from rtgait.sources.source import Frame

if TYPE_CHECKING:
    from firmware_bridge.nidaq.analog import AnalogOutputs


class CardTrigger(Trigger):
    """A trigger is written only once its amplitudes are confirmed, and they change only when no trigger waits."""

    ahead = AHEAD

    def __init__(self, pulse_pal: PulsePal, source: CardSource) -> None:
        super().__init__(pulse_pal)
        self._pulse_pal, self._source = pulse_pal, source
        self._pending = False

    def fire(self, steps: Sequence[int], frame: Frame) -> bool:
        if self._pending:  # It fired as this frame ended.
            self._pulse_pal.expect_train(frame.ready_s)
        self._pending = False
        loaded = self._pulse_pal.load(steps, frame.ready_s + BUDGET_S, link=any(steps))
        written = self._source.write_lines(frame.number + AHEAD, loaded and any(steps))
        self._pending = loaded and written and any(steps)
        if self._pending:
            self._pulse_pal.expect_train(frame.ready_s + FRAME_S)
        return loaded and written

    def idle(self, frame: Frame) -> None:
        self._source.write_lines(frame.number + AHEAD, False)


class AnalogTrigger(Trigger):
    """Writes each frame's waveform to the card. The trigger line, if there is one, marks the pulses."""

    ahead = AHEAD

    def __init__(self, analog: "AnalogOutputs", source: CardSource, outputs: int) -> None:
        super().__init__(analog)
        self._analog, self._source, self._nothing = analog, source, (0,) * outputs

    def fire(self, steps: Sequence[int], frame: Frame) -> bool:
        sent = self._analog.send(steps, frame.ready_s + BUDGET_S, frame.number + AHEAD)
        self._source.write_lines(frame.number + AHEAD, sent and any(steps))
        return sent

    def idle(self, frame: Frame) -> None:
        # A reset opens the outputs a little before they are in service, and they must not run out meanwhile.
        with suppress(DeviceError):  # If they have failed, the first `fire` says so.
            self._analog.send(self._nothing, frame.ready_s + BUDGET_S, frame.number + AHEAD)
        self._source.write_lines(frame.number + AHEAD, False)
