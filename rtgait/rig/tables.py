"""The tables of a configuration that do not depend on a kind of device. docs/configuration.md is their reference."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from rtgait.errors import suggestion
from rtgait.policy.blocks import Block, Experiment
from rtgait.policy.channel import Channel
from rtgait.safety.limits import Limits
from rtgait.sessions.settings import SessionSettings
from rtgait.settings import Settings
from rtgait.simulation.settings import RigSimulation

ONLY_SOURCE, ONLY_DECODER = "source", "main"
"""The names that the short forms `[source]` and `model` get."""


def table_name(source: str) -> str:
    """As the file writes it."""
    return source if source == ONLY_SOURCE else f"sources.{source}"


class DecoderSettings(Settings):
    """One `[decoders.NAME]` table."""

    model: str = Field(min_length=1)
    """Its model file. It reads the source that has its inputs."""
    backup: str | None = None
    """A second decoder of the same leg, which [checks it and can take over](sources.md#a-backup)."""


class BlankingSettings(Settings):
    """The `[blanking]` table."""

    mode: Literal["auto", "frame", "marker", "artefact", "off"] = "auto"
    """[Where each blank starts](blanking.md#where-the-blank-goes)."""
    marker: str | None = None
    """The input that shows each pulse."""
    marker_level: float = Field(0.5, gt=0)
    """The size above which the marker shows a pulse."""
    blank_ms: float | None = Field(None, ge=0)
    """At most three quarters of the pulse interval. By default it is the model's, or else 4.16 where live ENG or
    EMG meets a stimulator."""
    pulse_hz: Literal[60, 30, 20] | None = None
    """The rate of a channel that names none. By default it is the model's, or the lowest of several."""
    subtract_response: bool = True
    """Subtract a [response that outlasts the blank](blanking.md#the-evoked-response). Otherwise it is a fault."""


class DaemonSettings(Settings):
    """The `[daemon]` table."""

    socket: str | None = Field(None, min_length=1)
    """The control socket. Without it there is no `ctl` and no monitor, and a fault ends the run."""
    record_to: str | None = Field(None, min_length=1)
    """The folder for sessions. Without it nothing is recorded."""
    lsl_outlet: str | None = Field(None, min_length=1)
    """The name of the [LSL streams](sources.md#the-lsl-outlet) to send."""
    priority: int = Field(50, ge=0, le=99)
    """The real-time priority (SCHED_FIFO). 0 leaves scheduling and memory alone."""
    cpu: int | None = Field(None, ge=0)
    """The loop's core. By default it is the last, if real-time priority is granted."""
    unfit_signal: Literal["fault", "alarm"] = "fault"
    """What an armed rig does if the [signal does not fit the model](safety.md#the-signal)."""


class InterlockSettings(Settings):
    """The `[interlock]` table."""

    port: str = Field(min_length=1)
    """The serial port of the [interlock](interlock.md), without which rtgait then does not start."""


class Tables(Settings):
    """The whole file. Each source and the stimulator are checked afterwards, by their own kinds."""

    body_weight_n: float | None = Field(None, gt=0)
    """The subject's weight, for an insole model trained with weights."""
    sources: dict[str, dict[str, Any]] = Field(min_length=1)
    decoders: dict[str, DecoderSettings] = Field({})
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

    @model_validator(mode="before")
    @classmethod
    def _without_short_forms(cls, written: dict[str, Any]) -> dict[str, Any]:
        values = dict(written)
        source, model = values.pop("source", None), values.pop("model", None)
        if source is not None and "sources" in values:
            raise ValueError("[source] and [sources.NAME] cannot stand together; give each source a name")
        if model and "decoders" in values:
            raise ValueError("model and [decoders.NAME] cannot stand together; give each decoder a name")
        if not isinstance(source, dict | None) or not isinstance(model, str | None):
            raise ValueError('write model = "FILE", and the source as a table under [source]')
        if source is not None:
            values["sources"] = {ONLY_SOURCE: source}
        if model:
            values["decoders"] = {ONLY_DECODER: {"model": model}}
        return values

    @classmethod
    def _keys_at(cls, path: tuple[str | int, ...]) -> list[str]:
        return super()._keys_at(path) + ([] if path else ["source", "model"])

    @classmethod
    def _explain(cls, error: dict[str, Any]) -> str:
        is_absent = error["type"] == "missing" and error["loc"] == ("sources",)
        return super()._explain(error | {"loc": ("source",)} if is_absent else error)

    @property
    def backups(self) -> dict[str, str]:
        return {name: decoder.backup for name, decoder in self.decoders.items() if decoder.backup}

    @model_validator(mode="after")
    def _backups_are_other_decoders(self) -> Self:
        for name, backup in self.backups.items():
            where = f"decoders.{name}.backup"
            if backup not in self.decoders:
                raise ValueError(f"{where} names {backup!r}, which is no decoder; {suggestion(backup, self.decoders)}")
            if backup == name or backup in self.backups:
                raise ValueError(f"{where} must be another decoder, with no backup of its own")
            if list(self.backups.values()).count(backup) > 1:
                raise ValueError(f"{backup!r} is the backup of two decoders, but follows one leg; give each its own")
        return self

    @model_validator(mode="after")
    def _blocks_fit_the_channels(self) -> Self:
        channels = [channel.name for channel in self.channel]
        if len({block.name for block in self.block}) < len(self.block):
            raise ValueError("two blocks have the same name; give each its own, and repeat them under [experiment]")
        if not self.block and self.experiment != Experiment.parse({}, "experiment"):
            raise ValueError("[experiment] has no [[block]] to run; add one for each condition")
        if self.block and not channels:
            raise ValueError("[[block]] needs a [[channel]] to stimulate; add one, or remove the blocks")
        for block in self.block:
            for key, names in (("maximum_ua", block.maximum_ua), ("channels", block.channels)):
                for name in names.keys() - channels:
                    where = f"block {block.name!r}: {key}"
                    raise ValueError(f"{where} names {name!r}, which is no channel; {suggestion(name, channels)}")
        return self
