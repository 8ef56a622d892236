"""The analog inputs of an NI card."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from firmware_bridge.errors import DeviceError
from rtgait.frames import MAX_RATE_HZ
from rtgait.rig.findings import Finding, Trouble
from rtgait.rig.source_kind import WiredSourceKind
from rtgait.rig.wiring import EMULATOR, Wiring
from rtgait.sources.card import CardInputs, CardSource
from rtgait.sources.source import Source


def driver_finding(level_if_absent: Trouble) -> Finding:
    import nidaqmx.system

    from firmware_bridge.nidaq.causes import explained

    try:
        with explained("NI-DAQmx"):
            cards = nidaqmx.system.System.local().devices.device_names
    except DeviceError as error:
        return Finding.from_error("NI driver", error, level_if_absent)
    return Finding("NI driver", "ok", f"installed; cards: {', '.join(cards) or 'none'}")


class NidaqKind(WiredSourceKind):
    """`kind = "nidaq"`."""

    device: str
    """The card's name, such as `"Dev1"`."""
    inputs: dict[str, Annotated[str, Field(pattern=r"^ai\d+$")]]
    """Each channel's input: `{ sciatic = "ai0" }`."""
    rate_hz: int = Field(24_000, ge=60, le=MAX_RATE_HZ)
    """The rate to ask for. The true rate is read back."""
    range_v: float = Field(10.0, gt=0)
    """The input range."""
    terminal: Literal["diff", "rse", "nrse", "pseudo_diff"] = "diff"
    """How the inputs are wired."""
    trigger_line: int | None = Field(None, ge=0, le=31)
    """The line of port 0 that marks or triggers each pulse."""
    blank_line: int | None = Field(None, ge=0, le=31)
    """The line of port 0 that marks each blank."""

    @property
    def simulated(self) -> bool:
        return self.device == EMULATOR

    def build(self, wiring: Wiring, needed: tuple[str, ...]) -> Source:
        from firmware_bridge.nidaq.driver import Card

        inputs = CardInputs(self.inputs, self.rate_hz, self.range_v, self.terminal, self.trigger_line, self.blank_line)
        if not self.simulated:
            return CardSource(Card(self.device), inputs, wiring.clock)
        from firmware_bridge.nidaq.emulator import CardEmulator

        emulator = CardEmulator(wiring.clock, wiring.simulate_subject(self.rate_hz, tuple(self.inputs)))
        wiring.source_emulator = emulator
        return CardSource(Card(EMULATOR, emulator.new_task), inputs, wiring.clock)

    def findings(self, wiring: Wiring) -> Iterator[Finding]:
        if not self.simulated:
            yield driver_finding("problem")

    def findings_when_built(self, source: Source) -> Iterator[Finding]:
        try:
            source.open()  # Its tasks are never started, so no line moves.
            yield Finding("card", "ok", f"{self.device} runs at {source.rate_hz:.1f} Hz")
        except DeviceError as error:
            yield Finding.from_error("card", error)
        finally:
            source.close()
