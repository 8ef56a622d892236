"""The configuration file. docs/configuration.md is its reference."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from firmware_bridge.pulsepal import driver as pulsepal
from firmware_bridge.sciencemode import driver as sciencemode
from firmware_bridge.stimulator import Capabilities
from rtgait.control.channels import Channel, Limits
from rtgait.errors import require, suggestion
from rtgait.files import PathLike
from rtgait.settings import Settings, read_toml
from rtgait.simulation.settings import RigSimulation
from rtgait.sources.kinds import KINDS, SourceSettings

_NO_DEVICE = Capabilities(outputs=64, step_ua=0.001, max_steps=10**9, width_step_us=1, width_range_us=(1, 2000))


class StimulatorSettings(Settings):
    kind: Literal["pulsepal", "rehamove3", "p24", "none"]
    port: str = ""
    isolator_ua_per_volt: float | None = Field(None, ge=1e-3, le=1e6)
    trigger: Literal["software", "daq"] = "software"

    @model_validator(mode="after")
    def _suits_the_kind(self) -> Self:
        if self.kind != "none" and not self.port:
            raise ValueError("port is missing; name the stimulator's serial port")
        if self.kind == "pulsepal" and self.isolator_ua_per_volt is None:
            raise ValueError("isolator_ua_per_volt is missing and has no default; copy it from the isolator's setting")
        if self.kind in ("rehamove3", "p24") and self.isolator_ua_per_volt is not None:
            raise ValueError(f"a {self.kind} drives current itself; remove isolator_ua_per_volt")
        if self.kind in ("rehamove3", "p24") and self.trigger == "daq":
            raise ValueError(f'a {self.kind} has no trigger input; set trigger = "software"')
        return self

    @property
    def capabilities(self) -> Capabilities:
        if self.kind == "pulsepal":
            return pulsepal.capabilities(self.isolator_ua_per_volt or 0.0)
        return _NO_DEVICE if self.kind == "none" else sciencemode.capabilities(self.kind)


class BlankingSettings(Settings):
    mode: Literal["auto", "frame", "marker", "artefact", "off"] = "auto"
    marker: str | None = None
    marker_level: float = Field(0.5, gt=0)
    blank_ms: float | None = Field(None, ge=0)
    pulse_hz: Literal[60, 30, 20] | None = None


class DaemonSettings(Settings):
    socket: str | None = Field(None, min_length=1)
    record_to: str | None = Field(None, min_length=1)
    priority: int = Field(50, ge=0, le=99)
    cpu: int | None = Field(None, ge=0)


class Tables(Settings):
    model: str | None = None
    body_weight_n: float | None = Field(None, gt=0)
    source: dict[str, Any]
    stimulator: StimulatorSettings
    limits: Limits | None = None
    blanking: BlankingSettings = Field(default_factory=lambda: BlankingSettings.parse({}, "blanking"))
    daemon: DaemonSettings = Field(default_factory=lambda: DaemonSettings.parse({}, "daemon"))
    simulation: RigSimulation = Field(default_factory=lambda: RigSimulation.parse({}, "simulation"))
    channel: list[Channel] = Field([])


@dataclass(frozen=True)
class Config:
    name: str
    folder: Path
    tables: Tables
    source: SourceSettings

    @classmethod
    def of(cls, values: dict[str, Any], name: str = "configuration", folder: PathLike = ".") -> Self:
        tables = Tables.parse(values, name, strict=True)
        kind = tables.source.get("kind")
        require(
            isinstance(kind, str) and kind in KINDS, f"{name}: source.kind is {kind!r}; {suggestion(str(kind), KINDS)}"
        )
        source = KINDS[str(kind)].parse(tables.source, f"{name}: [source]", strict=True)
        return cls(name, Path(folder).absolute(), tables, source)

    def path(self, relative: str) -> Path:
        return self.folder / Path(relative).expanduser()

    @property
    def socket(self) -> Path | None:
        return self.path(self.tables.daemon.socket) if self.tables.daemon.socket else None


def load_config(path: PathLike) -> Config:
    return Config.of(read_toml(path), str(path), Path(path).parent)
