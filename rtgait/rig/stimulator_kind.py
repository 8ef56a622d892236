"""What a kind of stimulator must offer: its table's settings, and methods that build and check the device."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from firmware_bridge.capabilities import Capabilities, Output
from firmware_bridge.clock import Clock
from firmware_bridge.stimulator import Stimulator
from rtgait.control.trigger import LEAD_S, Trigger
from rtgait.errors import require
from rtgait.frames import Timing
from rtgait.rig.findings import Finding, port_findings
from rtgait.rig.source_kind import SourceKind
from rtgait.rig.wiring import EMULATOR, Wiring
from rtgait.settings import Settings, path_in
from rtgait.sources.source import Source


class OffSwitch(NamedTuple):
    """How `rtgait off` reaches one stimulator."""

    device: str
    """As the user wrote it."""
    identity: str
    """The same for every configuration that names this device."""
    switch_off: Callable[[], None]
    """Takes the device for itself and leaves it unable to deliver a pulse, or raises DeviceError."""


class StimulatorKind(Settings):
    """The `[stimulator]` table of one kind."""

    kind: str
    """`pulsepal`, `rehamove3`, `p24`, `nidaq`, `stimjim`, or `none`, which records pulses and delivers nothing."""
    port: str = ""
    """Its serial port."""
    isolator_ua_per_volt: float | None = Field(None, ge=1e-3, le=1e6)
    """The isolator's gain, for `pulsepal` and `nidaq`. **rtgait cannot check it.**"""
    trigger: Literal["software", "daq"] = "software"
    """With `daq`, an NI card triggers a Pulse Pal."""
    delivers: ClassVar[bool] = True
    """False only for the kind that drives nothing."""

    @property
    def capabilities(self) -> Capabilities:
        raise NotImplementedError

    @property
    def card_timed(self) -> bool:
        """Whether the source card's clock puts each pulse at the start of a frame."""
        return False

    @property
    def lead_s(self) -> float:
        """The least time from the start of a frame's plan to a pulse that is timed."""
        return 0.0 if self.card_timed else LEAD_S

    def emulated(self, source: SourceKind) -> bool:
        """Whether no real device is behind it."""
        return self.port == EMULATOR

    def pulses_s(self, outputs: Sequence[Output]) -> float:
        """How long the pulses of one frame last together."""
        return self.capabilities.pulses_s(outputs)

    def check(self, source: SourceKind) -> None:
        """Raise InputError if it cannot work with this source."""

    def build(self, wiring: Wiring, source: Source, outputs: Sequence[Output], timing: Timing) -> Trigger:
        """The driver and its trigger, with its emulator if it has one. It opens no port."""
        raise NotImplementedError

    @classmethod
    def off_switch(cls, values: dict[str, Any], folder: Path, clock: Clock) -> OffSwitch | None:
        """None if no real device is behind it. `values` are the whole file, unchecked: a mistake elsewhere in it must
        not stand in the way."""
        raise NotImplementedError

    def findings(self, wiring: Wiring) -> Iterator[Finding]:
        """What `doctor` can tell without sending the stimulator a byte."""
        yield from ()


class SerialStimulatorKind(StimulatorKind):
    """A stimulator on a serial port."""

    @model_validator(mode="after")
    def _has_a_port(self) -> Self:
        if not self.port:
            raise ValueError("port is missing; name the stimulator's serial port")
        return self

    @staticmethod
    def driver(port: str, outputs: Sequence[Output], clock: Clock) -> Stimulator:
        raise NotImplementedError

    @classmethod
    def off_switch(cls, values: dict[str, Any], folder: Path, clock: Clock) -> OffSwitch | None:
        port = values["stimulator"].get("port")
        require(isinstance(port, str) and port, "[stimulator] has no port")
        if port == EMULATOR:
            return None
        path = str(path_in(folder, str(port)).resolve())
        return OffSwitch(port, path, lambda: cls.driver(path, [], clock).switch_off())

    def findings(self, wiring: Wiring) -> Iterator[Finding]:
        if self.port != EMULATOR:
            yield from port_findings("stimulator", wiring.path(self.port))
