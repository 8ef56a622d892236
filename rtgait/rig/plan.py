"""Checking that a configuration, its model and its source fit each other, before any port opens."""

import logging
from dataclasses import dataclass
from functools import cached_property

from firmware_bridge.capabilities import Train
from rtgait.control.pipeline import Pipeline
from rtgait.decoding.model import Model
from rtgait.errors import InputError, require
from rtgait.frames import Timing
from rtgait.policy.blocks import BlockSequence
from rtgait.policy.output_stage import OutputStage
from rtgait.rig.config import Config
from rtgait.rig.pipeline_plan import PipelinePlan
from rtgait.rig.wiring import EMULATOR
from rtgait.safety.limits import cautions
from rtgait.sources.card import TRIGGER_LEAD_S
from rtgait.sources.source import Source

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """A configuration, a model and a source that fit each other. It makes the parts of the loop."""

    config: Config
    pipeline_plan: PipelinePlan

    @classmethod
    def of(cls, config: Config, model: Model | None, source: Source) -> "Plan":
        tables = config.tables
        stimulates = config.stimulator.delivers
        require(model or not stimulates, f'{config.name}: model is missing; name one, or record with kind = "none"')
        require(tables.channel or not stimulates, f"{config.name}: there is no [[channel]]; add one for each output")
        try:
            plan = cls(config, PipelinePlan.of(tables, config.stimulator, model, source, config.source))
            plan._check()
            trains = [Train(drive.output, plan.timing.pulse_hz, at_frame_starts=True) for drive in plan.stage().drives]
            return cls(config, plan.pipeline_plan.with_trains(trains, plan.pulses_ms))
        except InputError as error:
            raise InputError(f"{config.name}: {error}") from None

    @property
    def model(self) -> Model | None:
        return self.pipeline_plan.model

    @property
    def source(self) -> Source:
        return self.pipeline_plan.source

    @property
    def timing(self) -> Timing:
        return self.pipeline_plan.timing

    def _check(self) -> None:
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
        self.config.stimulator.check(self.config.source)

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
        return self.pipeline_plan.columns()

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
        return self.pipeline_plan.pipeline()
