"""The `[source]` table, for each kind of source."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from firmware_bridge.spikerbox.driver import frame_channels
from firmware_bridge.spikerbox.protocol import BOARDS
from rtgait.frames import MAX_RATE_HZ
from rtgait.settings import Settings

EMULATOR = "emulator"
"""In place of a port or a card's name, it starts that device's emulator."""


class FileSettings(Settings):
    kind: Literal["file"]
    path: str
    repeat: bool = False
    study: str | None = None
    read: dict[str, Any] = Field({})


class SimulatorSettings(Settings):
    kind: Literal["simulator"]


class WiredSettings(Settings):
    inputs: dict[str, Any]

    @model_validator(mode="after")
    def _each_input_once(self) -> Self:
        if not self.inputs or len(set(self.inputs.values())) < len(self.inputs):
            raise ValueError("inputs must give each channel an input of its own, as in { sciatic = ... }")
        return self


class NidaqSettings(WiredSettings):
    kind: Literal["nidaq"]
    device: str
    inputs: dict[str, Annotated[str, Field(pattern=r"^ai\d+$")]]
    rate_hz: int = Field(24_000, ge=60, le=MAX_RATE_HZ)
    range_v: float = Field(10.0, gt=0)
    terminal: Literal["diff", "rse", "nrse", "pseudo_diff"] = "diff"
    trigger_line: int | None = Field(None, ge=0, le=31)
    blank_line: int | None = Field(None, ge=0, le=31)


class BitalinoSettings(WiredSettings):
    kind: Literal["bitalino"]
    port: str
    inputs: dict[str, Literal["A1", "A2", "A3", "A4", "A5", "A6", "I1", "I2"]]
    rate_hz: Literal[100, 1000] = 1000

    @model_validator(mode="after")
    def _has_analog(self) -> Self:
        if not any(name.startswith("A") for name in self.inputs.values()):
            raise ValueError("inputs needs one of A1 to A6")
        return self


class SpikerBoxSettings(WiredSettings):
    kind: Literal["spikerbox"]
    port: str
    board: Literal["pro", "human", "shield", "station"]
    inputs: dict[str, Annotated[int, Field(ge=1)]]
    baud: int | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _board_has_them(self) -> Self:
        most = max(BOARDS[self.board].rates_hz)
        if max(self.inputs.values()) > most:
            raise ValueError(f"the board {self.board!r} has the inputs 1 to {most}; correct inputs")
        return self

    @property
    def rate_hz(self) -> int:
        return BOARDS[self.board].rates_hz[frame_channels(self.board, list(self.inputs.values()))]


SourceSettings = FileSettings | SimulatorSettings | NidaqSettings | BitalinoSettings | SpikerBoxSettings
KINDS: dict[str, type[SourceSettings]] = {
    "file": FileSettings,
    "simulator": SimulatorSettings,
    "nidaq": NidaqSettings,
    "bitalino": BitalinoSettings,
    "spikerbox": SpikerBoxSettings,
}
