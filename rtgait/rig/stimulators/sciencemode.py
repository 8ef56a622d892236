"""Hasomed's RehaMove3 and P24, which speak the ScienceMode protocol."""

from collections.abc import Iterator, Sequence
from typing import Self

from pydantic import model_validator

from firmware_bridge.capabilities import Capabilities, Output
from firmware_bridge.clock import Clock
from firmware_bridge.sciencemode.driver import ScienceMode, capabilities
from rtgait.control.trigger import Trigger
from rtgait.frames import Timing
from rtgait.rig.findings import Finding
from rtgait.rig.stimulator_kind import SerialStimulatorKind
from rtgait.rig.wiring import EMULATOR, Wiring
from rtgait.sources.source import Source


class ScienceModeKind(SerialStimulatorKind):
    """`kind = "rehamove3"` or `"p24"`."""

    @model_validator(mode="after")
    def _drives_current_itself(self) -> Self:
        if self.isolator_ua_per_volt is not None:
            raise ValueError(f"a {self.kind} drives current itself; remove isolator_ua_per_volt")
        if self.trigger == "daq":
            raise ValueError(f'a {self.kind} has no trigger input; set trigger = "software"')
        return self

    @property
    def capabilities(self) -> Capabilities:
        return capabilities(self.kind)

    @staticmethod
    def driver(port: str, outputs: Sequence[Output], clock: Clock) -> ScienceMode:
        return ScienceMode(port, outputs, clock)

    def build(self, wiring: Wiring, source: Source, outputs: Sequence[Output], timing: Timing) -> Trigger:
        port = str(wiring.path(self.port))
        if self.port == EMULATOR:
            from firmware_bridge.sciencemode.emulator import ScienceModeEmulator

            port = wiring.plug_in_stimulator(ScienceModeEmulator(wiring.clock, self.kind))
        return Trigger(self.driver(port, outputs, wiring.clock))

    def findings(self, wiring: Wiring) -> Iterator[Finding]:
        yield from super().findings(wiring)
        if self.kind == "p24" and self.port != EMULATOR:
            yield Finding(
                "P24 limits",
                "warning",
                "its maker forbids wearing or holding it while it runs, any other electrical device on the person, "
                "and more than 2 mA/cm2; rtgait can check none of these",
                "use a RehaMove3 for a person who walks or wears sensors",
            )
