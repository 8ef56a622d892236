"""A SpikerBox or SpikerShield."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from firmware_bridge.spikerbox.driver import SpikerBox, frame_channels
from firmware_bridge.spikerbox.protocol import BOARDS
from rtgait.rig.sources.serial import SerialSourceKind
from rtgait.rig.wiring import Wiring
from rtgait.sources.source import Source
from rtgait.sources.stream import StreamSource


class SpikerBoxKind(SerialSourceKind):
    """`kind = "spikerbox"`."""

    board: Literal["pro", "neuron-pro", "human", "shield", "station"]
    """With the inputs, it [sets the rate](sources.md#spikerbox)."""
    inputs: dict[str, Annotated[int, Field(ge=1)]]
    """Each channel's number from 1."""
    baud: int | None = Field(None, gt=0)
    """By default 230400, or 500000 for `neuron-pro`. Some shields need 222222."""

    @model_validator(mode="after")
    def _board_has_them(self) -> Self:
        most = max(BOARDS[self.board].rates_hz)
        if max(self.inputs.values()) > most:
            raise ValueError(f"the board {self.board!r} has the inputs 1 to {most}; correct inputs")
        return self

    @property
    def rate_hz(self) -> int:
        return BOARDS[self.board].rates_hz[frame_channels(self.board, list(self.inputs.values()))]

    def build(self, wiring: Wiring, needed: tuple[str, ...]) -> Source:
        port, channels, pins = str(wiring.path(self.port)), tuple(self.inputs), list(self.inputs.values())
        if self.simulated:
            from firmware_bridge.spikerbox.emulator import SpikerBoxEmulator

            subject = wiring.simulate_subject(self.rate_hz, channels)
            port = wiring.plug_in_source(SpikerBoxEmulator(wiring.clock, subject, self.board, pins)).port
        driver = SpikerBox(port, self.board, pins, wiring.clock, self.baud)
        return StreamSource(driver, port, driver.rate_hz, channels, wiring.clock)
