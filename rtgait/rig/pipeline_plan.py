"""Checking that one model, its source and the pulse trains fit each other, and making their pipeline."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from firmware_bridge.capabilities import Train
from rtgait.control.pipeline import Pipeline
from rtgait.decoding.body_weight import for_weight
from rtgait.decoding.events.leg_motion import LegMotion
from rtgait.decoding.events.loads import Loads
from rtgait.decoding.fit.check import FitCheck
from rtgait.decoding.model import Decoder, Model
from rtgait.errors import listing, require
from rtgait.frames import (
    BLANK_MS,
    FASTEST_SLOW_HZ,
    FRAME_HZ,
    MOST_BLANKED_SHARE,
    PULSE_RATES_HZ,
    Timing,
    longest_blank_ms,
)
from rtgait.recordings.names import fold
from rtgait.rig.source_kind import SourceKind
from rtgait.rig.stimulator_kind import StimulatorKind
from rtgait.rig.tables import Tables
from rtgait.signals.blanked_share import planned_share
from rtgait.signals.blanker import Blanker
from rtgait.signals.electrode_watch import ElectrodeWatch
from rtgait.signals.fit_watch import FitWatch
from rtgait.signals.gait_sensor_watch import FootSensorWatch, ImuWatch
from rtgait.signals.onsets import PulsePlacer
from rtgait.signals.response import ResponseTracker
from rtgait.signals.sensor_watch import SensorWatch
from rtgait.signals.signal_watch import SignalWatch
from rtgait.sources.card import AHEAD
from rtgait.sources.source import Frame, Source

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PipelinePlan:
    """One model, or none, on one source. It makes the pipeline that turns that source's frames into decisions."""

    tables: Tables
    stimulator: StimulatorKind
    model: Model | None
    source: Source
    kind: SourceKind
    paces: bool = True
    """Whether this source paces the loop. Only then can its frames or its card's clock time the pulses."""
    marker_elsewhere: bool = False
    """Whether `blanking.marker` is an input of another source."""
    trains: Sequence[Train] = ()
    """Those that the configuration may give."""

    @classmethod
    def of(
        cls,
        tables: Tables,
        stimulator: StimulatorKind,
        model: Model | None,
        source: Source,
        kind: SourceKind,
        *,
        paces: bool = True,
        marker_elsewhere: bool = False,
    ) -> Self:
        """Checks all that does not depend on the trains, whose default rate is then `timing.pulse_hz`."""
        if model:
            model.check_rate(source.rate_hz, "the source")
            model = for_weight(model, tables.body_weight_n)
        plan = cls(tables, stimulator, model, source, kind, paces, marker_elsewhere)
        plan._check()
        if model and plan.timing.blank != model.timing.blank:
            log.warning(
                "the model was trained for other blanks; it does best if trained with --blank-ms %g --pulse-hz %d",
                plan.timing.blank_ms,
                plan.timing.pulse_hz,
            )
        return plan

    def with_trains(self, trains: Sequence[Train], pulses_ms: float = 0.0) -> Self:
        """`pulses_ms` is how long the pulses that leave together last."""
        blank_ms = self.timing.blank_ms
        require(
            not (blank_ms and self.model) or pulses_ms <= blank_ms,
            f"the pulses last {pulses_ms:.3g} ms and the blank {blank_ms:g} ms; raise blanking.blank_ms",
        )
        return replace(self, trains=tuple(trains))

    @property
    def timing(self) -> Timing:
        """The model's, with the blank and the default pulse rate of the live run."""
        settings, rate_hz = self.tables.blanking, self.source.nominal_hz
        untrained = Timing.per_frame(rate_hz, BLANK_MS if rate_hz > FASTEST_SLOW_HZ else 0.0)
        trained = self.model.timing if self.model else untrained
        if self._shows_no_artefact:
            blank_ms = 0.0
        elif settings.blank_ms is not None:
            blank_ms = settings.blank_ms
        elif self._hears_pulses and trained.rate_hz > FASTEST_SLOW_HZ:
            blank_ms = trained.blank_ms or BLANK_MS  # Even an EMG decoder trained without blanks must not hear pulses.
        else:
            blank_ms = trained.blank_ms
        pulse_hz = settings.pulse_hz or trained.pulse_hz
        if self.tables.channel and (self.model is None or all(channel.pulse_hz for channel in self.tables.channel)):
            # No channel takes its rate from here, so it must not stand in the way of a longer blank.
            longest_ms = max(blank_ms, settings.blank_ms or 0.0)
            fitting = [hz for hz in PULSE_RATES_HZ if hz <= pulse_hz and longest_ms <= longest_blank_ms(hz)]
            pulse_hz = max(fitting, default=pulse_hz)
        return replace(trained, blank_ms=blank_ms, pulse_hz=pulse_hz)

    @property
    def blanking(self) -> str:
        """The mode. "own-artefact" looks for artefacts only while this program stimulates."""
        mode = "off" if self._shows_no_artefact else self.tables.blanking.mode
        if mode != "auto" and not (mode == "marker" and self.marker_elsewhere):
            return mode
        if self._marker and not self._card_timed:
            return "marker"
        if self.model is None and not self._hears_pulses:
            return "off"
        if self._card_timed or not self._hears_pulses:
            return "frame"
        return "own-artefact"

    @property
    def _shows_no_artefact(self) -> bool:
        """Then it is not blanked, whatever `[blanking]` asks for the rig's electrodes."""
        if self.model and self.model.ignores_blanks:
            return True
        beside_others = not self.paces or (self.model is None and self.stimulator.delivers)
        return (
            beside_others and self.source.nominal_hz <= FASTEST_SLOW_HZ and not (self.model and self.model.timing.blank)
        )

    @property
    def _hears_pulses(self) -> bool:
        return self.stimulator.delivers and self.kind.hears_pulses

    @property
    def _card_timed(self) -> bool:
        """Whether this source's own sample clock times the pulses."""
        return self.stimulator.card_timed and self.paces

    @property
    def _marker(self) -> str | None:
        return None if self.marker_elsewhere else self.tables.blanking.marker

    def _check(self) -> None:
        self.columns()
        require(
            self._marker or self.blanking != "marker",
            "blanking.marker is missing; name the channel that shows the pulses",
        )
        require(
            self._marker in (None, *self.source.channels),
            f"blanking.marker {self._marker!r} is not among {listing(self.source.channels)}",
        )
        require(self.timing.blank or not self.timing.blank_ms, "the blank is under one sample; raise blanking.blank_ms")
        require(
            not (self.kind.delay_ms and self._card_timed),
            "the card's clock times each pulse a frame after its decision, so source.delay_ms cannot apply; remove it",
        )
        require(
            not (self.kind.delay_ms and self.blanking == "frame" and self._hears_pulses),
            'with source.delay_ms a pulse does not open its frame, so blanking.mode cannot be "frame"; remove the mode',
        )

    def too_little_signal(self, trains: Sequence[Train]) -> str | None:
        """Why too few clean samples are left while these trains run together. None if there are enough."""
        if self.model is None or not self._hears_pulses or self.blanking == "off":
            return None
        blank_ms = self.timing.blank_ms
        share = planned_share(trains, self.timing)
        if round(share, 3) <= MOST_BLANKED_SHARE:
            return None
        rates = " and ".join(f"{pulse_hz:g}" for pulse_hz in sorted({train.pulse_hz for train in trains}))
        return (
            f"pulses at {rates} Hz with a blank of {blank_ms:g} ms would blank {100 * share:.0f} % of the samples, "
            f"and the decoder needs {100 * (1 - MOST_BLANKED_SHARE):.0f} % left; lower pulse_hz or blanking.blank_ms"
        )

    def columns(self) -> list[int]:
        """The source's channels that are decoded or, with no model, watched."""
        have = [fold(name) for name in self.source.channels]
        if self.model is None:
            return [column for column, name in enumerate(self.source.channels) if name != self._marker]
        absent = [name for name in self.model.channels if fold(name) not in have]
        require(
            not absent,
            f"the model needs the channel {listing(absent)} but the source has {listing(self.source.channels)}; "
            "give the source's channels the model's names",
        )
        return [have.index(fold(name)) for name in self.model.channels]

    def pipeline(self, fit: FitWatch | None = None) -> Pipeline:
        """A fresh one, with every kernel compiled for the arrays that the loop will pass.

        `fit` is the watch of an earlier pipeline of the same model, whose verdict then stands. It is not touched here.
        """
        shape = (max(1, self.timing.rate_hz // FRAME_HZ), len(self.source.channels))
        trial = self._pipeline(None)
        trial.decide(Frame(0, np.random.default_rng(0).normal(size=shape).astype(np.float32), 0.0))
        if trial.response:
            trial.response.warm()
        if self.model and fit is None:
            fit = FitWatch(FitCheck(self.model), faults=self.tables.daemon.unfit_signal == "fault")
            fit.warm()
        pipeline = self._pipeline(fit)
        if pipeline.decoder:
            pipeline.decoder.warm()  # It is fresh again afterwards, and one compiled call a frame.
        return pipeline

    def _pipeline(self, fit: FitWatch | None) -> Pipeline:
        columns = self.columns()
        names = [self.source.channels[column] for column in columns]
        beside = self._columns_beside()
        blanking = replace(self, model=None) if beside else self
        frames_ahead = AHEAD if self._card_timed else 1 if self.paces else None
        return Pipeline(
            PulsePlacer(blanking.timing, self.source.rate_hz, len(self.tables.channel), frames_ahead),
            columns,
            len(self.source.channels),
            Decoder(self.model) if self.model else None,
            blanking._blanker(len(beside or columns)),
            self._watch(names),
            self._response(names),
            fit,
            hears_pulses=self._hears_pulses or self.blanking != "frame",
            beside=beside,
        )

    def _columns_beside(self) -> list[int]:
        """The inputs that may be electrodes, on the source of a decoder that ignores blanks."""
        if not (self.model and self.model.ignores_blanks and self._hears_pulses):
            return []
        recorded = replace(self, model=None)
        return (
            [column for column in recorded.columns() if column not in self.columns()] if recorded.timing.blank else []
        )

    def _blanker(self, channels: int) -> Blanker:
        marker = None if self._marker is None else self.source.channels.index(self._marker)
        mode = self.blanking if self.timing.blank else "off"
        return Blanker(mode, self.timing, channels, marker, self.tables.blanking.marker_level, exact=self._card_timed)

    def _response(self, names: list[str]) -> ResponseTracker | None:
        """Only ENG and EMG show a response, and only a run that hears its own pulses."""
        if not (self.model and self._hears_pulses) or self.model.levels is None:
            return None
        outputs, subtract = len(self.tables.channel), self.tables.blanking.subtract_response
        default_hz = self.timing.pulse_hz if self.paces else None
        own_hz = [train.pulse_hz for train in self.trains if not train.at_frame_starts or train.pulse_hz != default_hz]
        return ResponseTracker(self.timing, names, self.model.levels, outputs, subtract, own_hz)

    def _watch(self, names: list[str]) -> SignalWatch:
        """Only models of ENG and EMG have levels."""
        if self.model:
            first, stride, rate_hz = self.model.stages[0], self.model.stride, self.timing.rate_hz
            if isinstance(first, Loads):
                return FootSensorWatch(names, first, rate_hz)
            if isinstance(first, LegMotion) and stride:
                return ImuWatch(names, first, rate_hz, float(np.sum(stride.durations_s)))
            return SensorWatch(names) if self.model.levels is None else ElectrodeWatch(names, self.model.levels)
        return SensorWatch(names) if self.timing.rate_hz <= FASTEST_SLOW_HZ else ElectrodeWatch(names, None)
