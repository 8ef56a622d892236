"""A stream of Lab Streaming Layer."""

from collections.abc import Iterator
from typing import Any

from pydantic import Field, field_validator

from firmware_bridge.lsl.driver import LslInlet
from rtgait.rig.findings import Finding
from rtgait.rig.sources.network import NetworkSourceKind, Rate
from rtgait.rig.wiring import EMULATOR, Wiring

_MOST_CHANNELS = 4096


class LslKind(NetworkSourceKind):
    """`kind = "lsl"`."""

    inputs: dict[str, Any]
    """Each channel's label or its number from 1: `{ tibialis = "TA", calf = 2 }`."""
    name: str = Field(min_length=1)
    """The stream's name."""
    rate_hz: Rate | None = None
    """If given, a stream whose rate differs by over 0.1 % is refused."""

    @field_validator("inputs")
    @classmethod
    def _labels_or_numbers(cls, inputs: dict[str, Any]) -> dict[str, Any]:
        for name, wanted in inputs.items():
            is_label = type(wanted) is str and wanted
            is_number = type(wanted) is int and 1 <= wanted <= _MOST_CHANNELS
            if not (is_label or is_number):
                raise ValueError(
                    f"{name!r} is {wanted!r:.60}; give the channel's label in quotes, or its number from 1"
                )
        return inputs

    @property
    def simulated(self) -> bool:
        return self.name == EMULATOR

    @property
    def sender(self) -> str:
        return f"the LSL stream {self.name!r}"

    @property
    def expected_hz(self) -> float | None:
        return self.rate_hz

    def driver(self, wiring: Wiring) -> LslInlet:
        inputs = list(self.inputs.values())
        if not self.simulated:
            return LslInlet(self.name, inputs, wiring.clock)
        from firmware_bridge.lsl.emulator import LslEmulator

        subject = wiring.simulate_subject(self.rate_hz, tuple(self.inputs))
        emulator = LslEmulator(wiring.clock, subject, self.name, inputs, self.rate_hz or subject.nominal_hz)
        return LslInlet(self.name, inputs, wiring.clock, wiring.plug_in_source(emulator).pylsl)

    def describe(self, driver: LslInlet) -> Iterator[Finding]:
        units = ", ".join(f"{name} in {unit or 'no stated unit'}" for name, unit in zip(self.inputs, driver.units))
        yield Finding("LSL stream", "ok", f"{self.name!r} from {driver.host} at {driver.rate_hz:.7g} Hz: {units}")
