"""Stimjim, an isolated current source that measures each pulse."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

from pydantic import model_validator

from firmware_bridge.capabilities import Capabilities, Output
from firmware_bridge.clock import Clock
from firmware_bridge.stimjim.driver import CAPABILITIES, Stimjim
from rtgait.control.trigger import Trigger
from rtgait.frames import Timing
from rtgait.messages.pulses import Pulse
from rtgait.rig.findings import Finding
from rtgait.rig.stimulator_kind import SerialStimulatorKind
from rtgait.rig.wiring import EMULATOR, Wiring
from rtgait.sources.source import Frame, Source

_COMPLIANCE_V = 13.7
_USUAL_ELECTRODE_OHMS = 10_000
"""Cuffs and fine wires reach about this."""
_TEENSY_USB_ID = (0x16C0, 0x0483)


class MeasuringTrigger(Trigger):
    """Also hands on what Stimjim measured. Its report of a pulse is mostly read in the next frame."""

    def __init__(self, stimjim: Stimjim, outputs: Sequence[Output]) -> None:
        super().__init__(stimjim)
        self._stimjim, self._outputs = stimjim, outputs
        self._measured_ua: dict[int, float] = {}

    def play(self, pulses: Sequence[Pulse], frame: Frame) -> list[float | None]:
        try:
            return super().play(pulses, frame)
        finally:  # The measurement that is the cause of a fault must be recorded too.
            self._measured_ua = {pulse.output: pulse.current_ua for pulse in self._stimjim.measured}

    def measured_ua(self) -> tuple[float, ...]:
        """The latest on each output. Each is given once."""
        measured_ua, self._measured_ua = self._measured_ua, {}
        return tuple([measured_ua.get(output.number, math.nan) for output in self._outputs])


class StimjimKind(SerialStimulatorKind):
    """`kind = "stimjim"`."""

    @model_validator(mode="after")
    def _drives_current_itself(self) -> Self:
        if self.isolator_ua_per_volt is not None:
            raise ValueError("a Stimjim drives current itself; remove isolator_ua_per_volt")
        if self.trigger == "daq":
            raise ValueError('a Stimjim is fired only once its echo has been checked; set trigger = "software"')
        return self

    @property
    def capabilities(self) -> Capabilities:
        return CAPABILITIES

    @staticmethod
    def driver(port: str, outputs: Sequence[Output], clock: Clock) -> Stimjim:
        return Stimjim(port, outputs, clock)

    def build(self, wiring: Wiring, source: Source, outputs: Sequence[Output], timing: Timing) -> Trigger:
        port = str(wiring.path(self.port))
        if self.port == EMULATOR:
            from firmware_bridge.stimjim.emulator import StimjimEmulator

            connector = min((output.number for output in outputs), default=1) - 1
            port = wiring.plug_in_stimulator(StimjimEmulator(wiring.clock, marker_connector=connector))
        return MeasuringTrigger(self.driver(port, outputs, wiring.clock), outputs)

    def findings(self, wiring: Wiring) -> Iterator[Finding]:
        yield from super().findings(wiring)
        if self.port != EMULATOR:
            yield from _usb_findings(wiring.path(self.port))
        if most_ua := max((channel.maximum_ua for channel in wiring.tables.channel), default=0):
            most_ohms = 1e6 * _COMPLIANCE_V / most_ua
            yield Finding.of(
                "compliance voltage",
                most_ohms >= _USUAL_ELECTRODE_OHMS,
                f"{_COMPLIANCE_V} V drives {most_ua:g} uA through up to {most_ohms / 1000:.3g} kOhm",
                "measure the electrodes' impedance, for a higher one is an electrode_error",
            )


def _usb_findings(port: Path) -> Iterator[Finding]:
    """Only for a port that the system lists as USB."""
    from serial.tools.list_ports import comports

    for each in comports():
        if each.vid is not None and Path(each.device) == port.resolve():
            yield Finding.of(
                "stimulator USB id",
                (each.vid, each.pid) == _TEENSY_USB_ID,
                f"{port} is {each.vid:04x}:{each.pid:04x}, and a Stimjim is 16c0:0483",
                "correct the port",
                "problem",
            )
