"""The tables of a configuration that do not depend on a kind of device. docs/configuration.md is their reference."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from rtgait.errors import suggestion
from rtgait.policy.blocks import Block, Experiment
from rtgait.safety.limits import Channel, Limits
from rtgait.sessions.settings import SessionSettings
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
    lsl_outlet: str | None = Field(None, min_length=1)
    priority: int = Field(50, ge=0, le=99)
    cpu: int | None = Field(None, ge=0)
    unfit_signal: Literal["fault", "alarm"] = "fault"


class InterlockSettings(Settings):
    """The `[interlock]` table."""

    port: str = Field(min_length=1)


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
    interlock: InterlockSettings | None = None
    experiment: Experiment = Field(default_factory=lambda: Experiment.parse({}, "experiment"))
    channel: list[Channel] = Field([])
    block: list[Block] = Field([])

    @model_validator(mode="after")
    def _blocks_fit_the_channels(self) -> Self:
        channels = {channel.name: channel for channel in self.channel}
        if len({block.name for block in self.block}) < len(self.block):
            raise ValueError("two blocks have the same name; give each its own, and repeat them under [experiment]")
        if not self.block and self.experiment != Experiment.parse({}, "experiment"):
            raise ValueError("[experiment] has no [[block]] to run; add one for each condition")
        if self.block and not channels:
            raise ValueError("[[block]] needs a [[channel]] to stimulate; add one, or remove the blocks")
        for block in self.block:
            for name, maximum_ua in block.maximum_ua.items():
                where = f"block {block.name!r}: maximum_ua"
                if name not in channels:
                    raise ValueError(f"{where} names {name!r}, which is no channel; {suggestion(name, channels)}")
                if not channels[name].threshold_ua < maximum_ua <= channels[name].maximum_ua:
                    raise ValueError(
                        f"{where} for {name!r} must be over the channel's threshold_ua and at most its maximum_ua; "
                        "give the channel the highest of the blocks' amplitudes"
                    )
        return self
