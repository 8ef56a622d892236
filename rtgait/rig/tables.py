"""The tables of a configuration that do not depend on a kind of device. docs/configuration.md is their reference."""

from typing import Any, Literal

from pydantic import Field

from rtgait.recordings.session_settings import SessionSettings
from rtgait.safety.limits import Channel, Limits
from rtgait.settings import Settings
from rtgait.simulation.settings import RigSimulation


class BlankingSettings(Settings):
    """The `[blanking]` table."""

    mode: Literal["auto", "frame", "marker", "artefact", "off"] = "auto"
    marker: str | None = None
    marker_level: float = Field(0.5, gt=0)
    blank_ms: float | None = Field(None, ge=0)
    pulse_hz: Literal[60, 30, 20] | None = None
    subtract_response: bool = True


class DaemonSettings(Settings):
    """The `[daemon]` table."""

    socket: str | None = Field(None, min_length=1)
    record_to: str | None = Field(None, min_length=1)
    priority: int = Field(50, ge=0, le=99)
    cpu: int | None = Field(None, ge=0)


class Tables(Settings):
    """The whole file. `source` and `stimulator` are checked afterwards, each by its own kind."""

    model: str | None = None
    body_weight_n: float | None = Field(None, gt=0)
    source: dict[str, Any]
    stimulator: dict[str, Any]
    limits: Limits | None = None
    blanking: BlankingSettings = Field(default_factory=lambda: BlankingSettings.parse({}, "blanking"))
    daemon: DaemonSettings = Field(default_factory=lambda: DaemonSettings.parse({}, "daemon"))
    session: SessionSettings = Field(default_factory=lambda: SessionSettings.parse({}, "session"))
    simulation: RigSimulation = Field(default_factory=lambda: RigSimulation.parse({}, "simulation"))
    channel: list[Channel] = Field([])
