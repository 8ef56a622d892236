"""A Pulse Pal into linear isolators, triggered by the host or by an NI card."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from pydantic import model_validator

from firmware_bridge.capabilities import Capabilities, Output
from firmware_bridge.clock import Clock
from firmware_bridge.pulsepal.driver import PulsePal, capabilities
from rtgait.control.card_trigger import EDGE_REST_S, CardTrigger
from rtgait.control.trigger import Trigger
from rtgait.errors import require
from rtgait.frames import Timing
from rtgait.rig.source_kind import SourceKind
from rtgait.rig.sources.nidaq import NidaqKind
from rtgait.rig.stimulator_kind import SerialStimulatorKind
from rtgait.rig.wiring import EMULATOR, Wiring
from rtgait.sources.card import CardSource
from rtgait.sources.source import Source


class PulsePalKind(SerialStimulatorKind):
    """`kind = "pulsepal"`."""

    @model_validator(mode="after")
    def _has_a_gain(self) -> Self:
        if self.isolator_ua_per_volt is None:
            raise ValueError("isolator_ua_per_volt is missing and has no default; copy it from the isolator's setting")
        return self

    @property
    def capabilities(self) -> Capabilities:
        by_software = capabilities(self.isolator_ua_per_volt or 0.0)
        if not self.card_timed:
            return by_software
        return replace(by_software, rest_s=EDGE_REST_S, otherwise='set trigger = "software"')

    @property
    def card_timed(self) -> bool:
        return self.trigger == "daq"

    def check(self, source: SourceKind) -> None:
        if not self.card_timed:
            return
        require(
            isinstance(source, NidaqKind) and source.trigger_line not in (None, source.blank_line),
            'trigger = "daq" needs a source of kind "nidaq" with a trigger_line of its own; add it',
        )
        require(
            source.simulated == self.emulated(source),
            'trigger = "daq" cannot join an emulator to a real device; emulate both or neither',
        )

    @staticmethod
    def driver(port: str, outputs: Sequence[Output], clock: Clock) -> PulsePal:
        return PulsePal(port, outputs, clock)

    def build(self, wiring: Wiring, source: Source, outputs: Sequence[Output], timing: Timing) -> Trigger:
        port = self._emulate(wiring, source) if self.port == EMULATOR else str(wiring.path(self.port))
        driver = self.driver(port, outputs, wiring.clock)
        if not self.card_timed:
            return Trigger(driver)
        assert isinstance(source, CardSource)
        source.drive_lines(timing)
        return CardTrigger(driver, source)

    def _emulate(self, wiring: Wiring, source: Source) -> str:
        from firmware_bridge.pulsepal.emulator import PulsePalEmulator

        emulator, card = PulsePalEmulator(wiring.clock, self.isolator_ua_per_volt or 0.0), wiring.source_emulator
        if card is not None and isinstance(source, CardSource):
            trigger_line = source.settings.trigger_line
            card.on_rise = lambda at, line: emulator.edge(at) if line == trigger_line else None
            card.on_stop = emulator.cancel_edges
        return wiring.plug_in_stimulator(emulator)
