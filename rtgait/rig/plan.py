"""Checking that a configuration, its models and its sources fit each other, before any port opens."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from firmware_bridge.capabilities import Output, Train
from rtgait.control.leg import SWING
from rtgait.control.parts import LoopParts
from rtgait.control.tracks import Reading, Track
from rtgait.decoding.model import Model
from rtgait.errors import InputError, listing, require, suggestion
from rtgait.frames import Timing
from rtgait.policy.blocks import BlockSequence
from rtgait.policy.channel import Channel
from rtgait.policy.checks import cautions
from rtgait.policy.policy import Policy
from rtgait.policy.protocol import Protocol
from rtgait.recordings.names import fold
from rtgait.rig.config import Config
from rtgait.rig.pipeline_plan import PipelinePlan
from rtgait.rig.tables import table_name
from rtgait.rig.wiring import EMULATOR
from rtgait.safety.gate import Gate
from rtgait.safety.limits import whole_ticks_us
from rtgait.signals.fit_watch import FitWatch
from rtgait.sources.card import TRIGGER_LEAD_S
from rtgait.sources.follower import Follower
from rtgait.sources.source import Source

log = logging.getLogger(__name__)

_LONGEST_PULSES_MS = 6
"""Pulses that leave together must be over well within the frame's budget."""


class TrackPlan(NamedTuple):
    """One decoder on its source, or a source that is only recorded."""

    decoder: str | None
    source: str
    pipeline: PipelinePlan


@dataclass(frozen=True)
class Plan:
    """A configuration, models and sources that fit each other. It makes the parts of the loop."""

    config: Config
    sources: Mapping[str, Source]
    tracks: Sequence[TrackPlan]
    """In the order of the sources, and for each in the order of the decoders."""
    decoders: Sequence[str]

    @classmethod
    def of(cls, config: Config, models: Mapping[str, Model], sources: Mapping[str, Source]) -> "Plan":
        stimulates = config.stimulator.delivers
        try:
            require(models or not stimulates, 'model is missing; name one, or record with kind = "none"')
            require(config.tables.channel or not stimulates, "there is no [[channel]]; add one for each output")
            plan = cls(config, sources, _tracks(config, models, sources), list(models))
            plan._check()
            protocol, pulses_ms = plan.protocol, plan.pulses_ms
            trains = [
                drive.train for block in (None, *protocol.blocks) for drive in protocol.drives(protocol.channels, block)
            ]
            tracks = [each._replace(pipeline=each.pipeline.with_trains(trains, pulses_ms)) for each in plan.tracks]
            return replace(plan, tracks=tracks)
        except InputError as error:
            raise InputError(f"{config.name}: {error}") from None

    @cached_property
    def models(self) -> dict[str, Model]:
        """By decoder, as they are run."""
        named = {track.decoder: track.pipeline.model for track in self.tracks if track.pipeline.model}
        return {name: named[name] for name in self.decoders}

    @property
    def model(self) -> Model | None:
        """The first decoder's."""
        return next(iter(self.models.values()), None)

    @property
    def source(self) -> Source:
        """The one that paces the loop."""
        return self.tracks[0].pipeline.source

    @property
    def timing(self) -> Timing:
        """The first track's blank, with the pulse rate of a channel that names none: one that every model can bear."""
        rates_hz = [track.pipeline.timing.pulse_hz for track in self.tracks if track.decoder]
        timing = self.tracks[0].pipeline.timing
        return replace(timing, pulse_hz=min(rates_hz, default=timing.pulse_hz))

    @cached_property
    def protocol(self) -> Protocol:
        tables, stimulator = self.config.tables, self.config.stimulator
        channels, blocks = (tables.channel, tables.block) if self.models else ([], [])
        return Protocol(
            channels,
            tables.limits,
            blocks,
            stimulator.capabilities,
            self.models,
            usual_hz=self.timing.pulse_hz,
            rate_hz=self.source.nominal_hz,
            lead_s=stimulator.lead_s,
            backups=tables.backups,
            objection=self._objection,
        )

    @property
    def _forms(self) -> list[Channel]:
        """Every channel as it is written, and as each block has it."""
        return [form for index in range(len(self.protocol.channels)) for form in self.protocol.forms(index)]

    @property
    def outputs(self) -> list[Output]:
        return [drive.train.output for drive in self.protocol.drives(self.protocol.channels, None)]

    def _pulses_ms(self, outputs: Sequence[Output]) -> float:
        return 1000 * (2 * TRIGGER_LEAD_S + self.config.stimulator.pulses_s(outputs))

    @cached_property
    def pulses_ms(self) -> float:
        """How long the pulses of one frame last together."""
        return self._pulses_ms(self.outputs)

    def _objection(self, trains: Sequence[Train]) -> str | None:
        pulses_ms = self._pulses_ms([train.output for train in trains])
        if pulses_ms > _LONGEST_PULSES_MS:
            return (
                f"a frame's pulses last {pulses_ms:.3g} ms, over the {_LONGEST_PULSES_MS} ms that fit; "
                "use fewer or narrower ones"
            )
        for track in self.tracks:
            track.pipeline.with_trains(trains, pulses_ms)  # It raises if a pulse would outlast its blank.
            if objection := track.pipeline.too_little_signal(trains):
                return f"decoder {track.decoder!r}: {objection}" if len(self.decoders) > 1 else objection
        return None

    def _check(self) -> None:
        for pair in self.config.tables.backups.items():
            for name in pair:
                require(
                    SWING in self.models[name].classes,
                    f"decoder {name!r} has no phase {SWING!r}, by which a decoder and its backup are compared; "
                    "train it with stance and swing",
                )
        self.protocol.check()
        self.readings()
        device = self.protocol.device
        for name, *written_us in dict.fromkeys((form.name, form.phase_width_us, form.gap_us) for form in self._forms):
            if (given_us := [whole_ticks_us(each, device) for each in written_us]) != written_us:
                log.warning("channel %r: the device gives phases of %d us and a gap of %d us", name, *given_us)
        self.config.stimulator.check(self.config.source)

    def reading(self, signal: str, asker: str) -> Reading:
        """Where an input or a decoder's output is found. `asker` begins the refusal."""
        known: dict[str, Reading] = {}
        for index, track in enumerate(self.tracks):
            for column, name in enumerate(track.pipeline.source.channels):
                known.setdefault(name, Reading(index, column, of_decoder=False))
            for column, name in enumerate(track.pipeline.model.output_names if track.pipeline.model else ()):
                known.setdefault(f"{track.decoder}.{name}", Reading(index, column, of_decoder=True))
                if len(self.decoders) == 1:
                    known.setdefault(name, Reading(index, column, of_decoder=True))
        folded = {fold(name): reading for name, reading in known.items()}
        name = signal if signal in known else signal.removeprefix("-")
        require(
            fold(name) in folded, f"{asker} {signal!r} is no input and no decoder's output; {suggestion(signal, known)}"
        )
        return known.get(name, folded[fold(name)])._replace(sign=1 if name == signal else -1)

    def readings(self) -> dict[str, Reading]:
        """Where each signal that feedback names is found."""
        return {
            form.feedback.signal: self.reading(form.feedback.signal, f"channel {form.name!r}: feedback.signal")
            for form in self._forms
            if form.feedback
        }

    def warnings(self) -> list[str]:
        """What is allowed, but must be said loudly."""
        config, tables = self.config, self.config.tables
        found = list(dict.fromkeys(cautions(tables.limits, self._forms))) if tables.limits and self.model else []
        if any(kind.simulated for kind in config.sources.values()) and not config.emulated:
            found.insert(
                0,
                "a REAL stimulator is driven by a recorded or simulated signal, not by the subject's own; "
                "connect a dummy load and nothing living",
            )
        if tables.interlock and tables.interlock.port == EMULATOR and not config.emulated:
            found.insert(0, "the interlock is emulated, so it cuts NOTHING off from the real stimulator; name its port")
        return found

    def gate(self) -> Gate:
        gate = Gate(self.protocol.ceilings)
        gate.hold("relay", self.config.tables.interlock is not None)  # Until its relay is seen to be closed.
        return gate

    def parts(
        self,
        gate: Gate,
        followers: Mapping[str, Follower],
        fits: Mapping[str | None, FitWatch | None] | None = None,
        *,
        blocks: bool = True,
    ) -> LoopParts:
        """Fresh ones. `fits` are the decoders' watches whose verdicts still stand."""
        tables, tracks = self.config.tables, []
        for decoder, source, plan in self.tracks:
            pipeline = plan.pipeline((fits or {}).get(decoder))
            tracks.append(Track(decoder, source, plan.source, pipeline, followers.get(source)))
        sequence = BlockSequence(self.protocol.blocks if blocks else [], tables.experiment)
        return LoopParts(tracks, Policy(self.protocol, gate), sequence, self.readings())


def _tracks(config: Config, models: Mapping[str, Model], sources: Mapping[str, Source]) -> list[TrackPlan]:
    homes = _homes_of_inputs(sources)
    marker_home = homes.get(fold(config.tables.blanking.marker or ""))
    sources_of = {name: _source_of(name, model, homes, list(sources)) for name, model in models.items()}
    tracks = []
    for place, (name, source) in enumerate(sources.items()):
        decoders: list[str | None] = [decoder for decoder, home in sources_of.items() if home == name]
        for decoder in decoders or [None]:
            try:
                plan = PipelinePlan.of(
                    config.tables,
                    config.stimulator,
                    models[decoder] if decoder else None,
                    source,
                    config.sources[name],
                    paces=place == 0,
                    marker_elsewhere=marker_home not in (None, name),
                )
            except InputError as error:
                raise InputError(
                    f"decoder {decoder!r}: {error}" if decoder and len(models) > 1 else str(error)
                ) from None
            tracks.append(TrackPlan(decoder, name, plan))
    return tracks


def _homes_of_inputs(sources: Mapping[str, Source]) -> dict[str, str]:
    homes: dict[str, str] = {}
    for name, source in sources.items():
        for channel in source.channels:
            home = homes.setdefault(fold(channel), name)
            require(
                home == name,
                f"[{table_name(home)}] and [{table_name(name)}] both have an input {channel!r}; rename it in one, "
                "or choose each one's channels",
            )
    return homes


def _source_of(decoder: str, model: Model, homes: Mapping[str, str], sources: Sequence[str]) -> str:
    if len(sources) == 1:  # Its pipeline's plan names what is absent.
        return sources[0]
    absent = [name for name in model.channels if fold(name) not in homes]
    require(
        not absent, f"decoder {decoder!r} needs the input {listing(absent)}, which no source has; give it that name"
    )
    found = sorted({homes[fold(name)] for name in model.channels})
    require(len(found) == 1, f"decoder {decoder!r} has its inputs on {listing(found)}; a decoder reads one source")
    return found[0]
