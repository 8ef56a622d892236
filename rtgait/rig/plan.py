"""Checking that a configuration, its model and its source fit each other, before any port opens."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtgait.control.pipeline import Pipeline
from rtgait.decoding.body_weight import for_weight
from rtgait.decoding.fit.check import FitCheck
from rtgait.decoding.model import Decoder, Model
from rtgait.errors import InputError, listing, require
from rtgait.frames import BLANK_MS, FASTEST_SLOW_HZ, Timing
from rtgait.policy.blocks import BlockSequence
from rtgait.policy.output_stage import OutputStage
from rtgait.recordings.names import fold
from rtgait.rig.config import Config
from rtgait.rig.wiring import EMULATOR
from rtgait.safety.limits import cautions
from rtgait.signals.blanker import Blanker
from rtgait.signals.electrode_watch import ElectrodeWatch
from rtgait.signals.fit_watch import FitWatch
from rtgait.signals.response import ResponseTracker
from rtgait.signals.sensor_watch import SensorWatch
from rtgait.signals.signal_watch import SignalWatch
from rtgait.sources.card import TRIGGER_LEAD_S
from rtgait.sources.source import Frame, Source

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """A configuration, a model and a source that fit each other. It makes the parts of the loop."""

    config: Config
    model: Model | None
    source: Source
    timing: Timing
    """With the blank and the pulse rate of the live run."""
    blanking: str

    @classmethod
    def of(cls, config: Config, model: Model | None, source: Source) -> "Plan":
        tables = config.tables
        stimulates = config.stimulator.delivers
        require(model or not stimulates, f'{config.name}: model is missing; name one, or record with kind = "none"')
        require(tables.channel or not stimulates, f"{config.name}: there is no [[channel]]; add one for each output")
        if model:
            model.check_rate(source.rate_hz, f"{config.name}: the source")
        try:
            model = model and for_weight(model, tables.body_weight_n)
            plan = cls(config, model, source, _timing(config, model, source), _blanking(config, model))
            plan._check()
        except InputError as error:
            raise InputError(f"{config.name}: {error}") from None
        if model and plan.timing != model.timing:
            flags = f"--blank-ms {plan.timing.blank_ms:g} --pulse-hz {plan.timing.pulse_hz}"
            log.warning("the model was trained for other blanks; it does best if trained with %s", flags)
        return plan

    @property
    def _hears_pulses(self) -> bool:
        return self.config.stimulator.delivers and self.config.source.hears_pulses

    def _check(self) -> None:
        tables, source = self.config.tables, self.config.source
        self.columns()
        marker = tables.blanking.marker
        require(
            marker or self.blanking != "marker", "blanking.marker is missing; name the channel that shows the pulses"
        )
        require(
            marker in (None, *self.source.channels),
            f"blanking.marker {marker!r} is not among {listing(self.source.channels)}",
        )
        require(self.timing.blank or not self.timing.blank_ms, "the blank is under one sample; raise blanking.blank_ms")
        require(
            not (source.delay_ms and self.config.stimulator.card_timed),
            "the card's clock times each pulse a frame after its decision, so source.delay_ms cannot apply; remove it",
        )
        require(
            not (source.delay_ms and self.blanking == "frame" and self._hears_pulses),
            'with source.delay_ms a pulse does not open its frame, so blanking.mode cannot be "frame"; remove the mode',
        )
        stage = self.stage()
        for drive in stage.drives:
            if (drive.output.phase_width_us, drive.output.gap_us) != (
                drive.channel.phase_width_us,
                drive.channel.gap_us,
            ):
                log.warning(
                    "channel %r: the device gives phases of %d us and a gap of %d us",
                    drive.channel.name,
                    *drive.output[1:],
                )
        pulses_ms = self.pulses_ms
        require(
            pulses_ms <= 6,
            f"a frame's pulses last {pulses_ms:.3g} ms, over the 6 ms that fit; use fewer or narrower ones",
        )
        require(
            not self.timing.blank_ms or pulses_ms <= self.timing.blank_ms,
            f"the pulses last {pulses_ms:.3g} ms and the blank {self.timing.blank_ms:g} ms; raise blanking.blank_ms",
        )
        self.config.stimulator.check(source)

    def warnings(self) -> list[str]:
        """What is allowed, but must be said loudly."""
        config, tables = self.config, self.config.tables
        found = list(cautions(tables.limits, tables.channel)) if tables.limits and self.model else []
        if config.source.simulated and not config.stimulator.emulated(config.source):
            found.insert(
                0,
                "a REAL stimulator is driven by a recorded or simulated signal, not by the subject's own; "
                "connect a dummy load and nothing living",
            )
        if tables.interlock and tables.interlock.port == EMULATOR and not config.stimulator.emulated(config.source):
            found.insert(0, "the interlock is emulated, so it cuts NOTHING off from the real stimulator; name its port")
        return found

    def columns(self) -> list[int]:
        """The source's channels that are decoded or, with no model, watched."""
        have = [fold(name) for name in self.source.channels]
        if self.model is None:
            return [
                column for column, name in enumerate(self.source.channels) if name != self.config.tables.blanking.marker
            ]
        absent = [name for name in self.model.channels if fold(name) not in have]
        require(
            not absent,
            f"the model needs the channel {listing(absent)} but the source has {listing(self.source.channels)}; "
            "give the source's channels the model's names",
        )
        return [have.index(fold(name)) for name in self.model.channels]

    def stage(self) -> OutputStage:
        tables = self.config.tables
        channels = tables.channel if self.model else []
        classes = self.model.classes if self.model else ()
        capabilities, blocks = self.config.stimulator.capabilities, tables.block if self.model else []
        stage = OutputStage(channels, tables.limits, capabilities, classes, self.timing.pulse_hz, self.model, blocks)
        stage.gate.held = tables.interlock is not None  # Until its relay is seen to be closed.
        return stage

    def blocks(self) -> BlockSequence:
        return BlockSequence(self.config.tables.block, self.config.tables.experiment)

    @cached_property
    def pulses_ms(self) -> float:
        """How long the pulses of one frame last together."""
        return 1000 * (
            2 * TRIGGER_LEAD_S + self.config.stimulator.pulses_s([drive.output for drive in self.stage().drives])
        )

    def pipeline(self) -> Pipeline:
        """A fresh one, with every kernel compiled for the arrays that the loop will pass."""
        shape = (self.timing.rate_hz // 10 + 1, len(self.source.channels))
        noise = np.random.default_rng(0).normal(size=shape).astype(np.float32)
        trial = self._pipeline()
        trial.decide(Frame(0, noise[: self.timing.rate_hz // 60], 0.0))
        if trial.response:
            trial.response.warm()
        pipeline = self._pipeline()
        if pipeline.decoder and pipeline.fit:  # Each is fresh again afterwards, and one compiled call a frame.
            pipeline.decoder.warm()
            pipeline.fit.warm()
        return pipeline

    def _pipeline(self) -> Pipeline:
        columns, settings = self.columns(), self.config.tables.blanking
        names = [self.source.channels[column] for column in columns]
        marker = None if settings.marker is None else self.source.channels.index(settings.marker)
        return Pipeline(
            Decoder(self.model) if self.model else None,
            None if columns == list(range(len(self.source.channels))) else columns,
            Blanker(
                self.blanking if self.timing.blank else "off", self.timing, len(columns), marker, settings.marker_level
            ),
            self._watch(names),
            self._response(names),
            FitWatch(FitCheck(self.model), self.config.tables.daemon.unfit_signal == "fault") if self.model else None,
        )

    def _response(self, names: list[str]) -> ResponseTracker | None:
        """Only ENG and EMG show a response, and only a run that hears its own pulses."""
        if not (self.model and self._hears_pulses) or self.model.levels is None:
            return None
        tables = self.config.tables
        return ResponseTracker(
            self.timing, names, self.model.levels, len(tables.channel), tables.blanking.subtract_response
        )

    def _watch(self, names: list[str]) -> SignalWatch:
        """Only models of ENG and EMG have levels."""
        if self.model:
            return SensorWatch(names) if self.model.levels is None else ElectrodeWatch(names, self.model.levels)
        return SensorWatch(names) if self.timing.rate_hz <= FASTEST_SLOW_HZ else ElectrodeWatch(names, None)


def _timing(config: Config, model: Model | None, source: Source) -> Timing:
    trained = (
        model.timing if model else Timing.per_frame(source.nominal_hz, BLANK_MS * (source.nominal_hz > FASTEST_SLOW_HZ))
    )
    settings = config.tables.blanking
    blank_ms = trained.blank_ms if settings.blank_ms is None else settings.blank_ms
    hears_pulses = config.stimulator.delivers and config.source.hears_pulses
    if settings.blank_ms is None and hears_pulses and trained.rate_hz > FASTEST_SLOW_HZ and not blank_ms:
        blank_ms = BLANK_MS  # Trained without blanks or not, an EMG decoder must not hear the pulses.
    return replace(trained, blank_ms=blank_ms, pulse_hz=settings.pulse_hz or trained.pulse_hz)


def _blanking(config: Config, model: Model | None) -> str:
    settings = config.tables.blanking
    if settings.mode != "auto":
        return settings.mode
    if settings.marker and not config.stimulator.card_timed:
        return "marker"
    if model is None:
        return "off"
    if config.stimulator.card_timed or not config.source.hears_pulses or not config.stimulator.delivers:
        return "frame"
    return "own-artefact"
