"""A BITalino, over Bluetooth or a cable."""

from typing import Literal

from firmware_bridge.bitalino.driver import Bitalino
from rtgait.rig.sources.serial import SerialSourceKind
from rtgait.rig.wiring import Wiring
from rtgait.sources.source import Source
from rtgait.sources.stream import StreamSource


class BitalinoKind(SerialSourceKind):
    """`kind = "bitalino"`."""

    inputs: dict[str, Literal["A1", "A2", "A3", "A4", "A5", "A6", "I1", "I2"]]
    """Each channel's input, `"A1"` to `"A6"`, `"I1"` or `"I2"`."""
    rate_hz: Literal[100, 1000] = 1000
    """The sampling rate."""

    def build(self, wiring: Wiring, needed: tuple[str, ...]) -> Source:
        port, channels, pins = str(wiring.path(self.port)), tuple(self.inputs), list(self.inputs.values())
        if self.simulated:
            from firmware_bridge.bitalino.emulator import BitalinoEmulator

            digital = [name for name, pin in self.inputs.items() if pin.startswith("I")]
            subject = wiring.simulate_subject(self.rate_hz, channels, digital)
            port = wiring.plug_in_source(BitalinoEmulator(wiring.clock, subject, pins)).port
        driver = Bitalino(port, pins, self.rate_hz, wiring.clock)
        source = StreamSource(driver, port, self.rate_hz, channels, wiring.clock)
        source.units = tuple("mV" if pin.startswith("A") else "" for pin in pins)
        return source
