"""Firing a Pulse Pal by an edge that the card's sample clock times."""

from collections.abc import Sequence

from firmware_bridge.pulsepal.driver import PulsePal
from rtgait.frames import BUDGET_S, FRAME_S
from rtgait.safety.trigger import Trigger
from rtgait.sources.card import AHEAD, CardSource
from rtgait.sources.source import Frame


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
