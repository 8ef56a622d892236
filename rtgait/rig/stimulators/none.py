"""No stimulator: pulses are worked out and recorded, and none is delivered."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

from firmware_bridge.capabilities import Capabilities, Output
from firmware_bridge.clock import Clock
from firmware_bridge.stimulator import Stimulator, TimedPulse
from rtgait.control.trigger import Trigger
from rtgait.frames import Timing
from rtgait.rig.source_kind import SourceKind
from rtgait.rig.stimulator_kind import StimulatorKind
from rtgait.rig.wiring import Wiring
from rtgait.sources.source import Source


class NoStimulator(Stimulator):
    """Says when each pulse could have left, so that a run with no device still shows its latency."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    def play(self, pulses: Sequence[TimedPulse]) -> list[float | None]:
        return [max(pulse.due_s, self._clock.now()) for pulse in pulses]

    def switch_off(self) -> None:
        """There is nothing to switch off."""


class NoStimulatorKind(StimulatorKind):
    """`kind = "none"`. It accepts the other kinds' keys, so that one word takes a rig's stimulator out."""

    delivers: ClassVar[bool] = False

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(64, 0.001, max_counts=10**9, width_tick_us=1, width_range_us=(1, 2000), in_turn=True)

    def emulated(self, source: SourceKind) -> bool:
        return True

    @classmethod
    def off_switch(cls, values: dict[str, Any], folder: Path, clock: Clock) -> None:
        return None

    def build(self, wiring: Wiring, source: Source, outputs: Sequence[Output], timing: Timing) -> Trigger:
        return Trigger(NoStimulator(wiring.clock))
