"""What calibrating a switch and an IMU share: the timing, the steps that were found, and whether they will do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rtgait.decoding.engine.stage import Stage
from rtgait.decoding.events.pace import IN_SWING
from rtgait.errors import require
from rtgait.frames import Timing
from rtgait.learning.corpus import Corpus, silent
from rtgait.recordings.recording import runs

SLOWEST_HZ = 25
"""Below this, one sample is over a tenth of a swing."""
_ENOUGH_HZ = 200
"""Faster samples are averaged down to between this many decisions a second and twice as many."""
FEWEST_STEPS = 3
STRIDE_RANGE_S = (0.2, 5.0)
"""From a rat's trot to the slowest walk with a frame."""
_ALIKE = 1.6
"""A stance or a swing is like the others if it is within this factor of their median."""
_LEAST_ALIKE = 0.6
_WELL_ALIKE = 0.8
"""Under the first share of such steps a walk is refused, and under the second it gets a warning."""
_PAUSE = 3.0
"""A stance of this many times the median is a pause between two walks."""


def timing_of(corpus: Corpus) -> Timing:
    require(
        corpus.rate_hz >= SLOWEST_HZ,
        f"{corpus.name}: {corpus.rate_hz} Hz is too slow to time a step; record at 50 Hz or more, or check --time-unit",
    )
    hop = max(1, corpus.rate_hz // _ENOUGH_HZ)
    return Timing(corpus.rate_hz, window=hop, hop=hop, blank_ms=0)


def narrowed(corpus: Corpus, channels: Sequence[str]) -> Corpus:
    """With only these channels, and no blanks: a pulse does not reach such a sensor."""
    recordings = [replace(each.with_channels(channels), blanked=None) for each in corpus.recordings]
    return replace(corpus, channels=tuple(channels), recordings=recordings, tell=silent)


def readings_of(corpus: Corpus, timing: Timing) -> list[np.ndarray]:
    """For each recording, a row for each decision and a column for each channel."""
    readings = [each.mean(axis=2) for each in corpus.features(timing, ()) if len(each) > timing.decision_hz / 2]
    require(readings, f"{corpus.name}: is too short; record at least {FEWEST_STEPS} steps of this leg")
    return readings


@dataclass(frozen=True)
class FoundSteps:
    """The whole swings and stances in some recordings, as rows of recording, first decision and stop."""

    swings: np.ndarray
    stances: np.ndarray
    decision_hz: float

    @classmethod
    def of(cls, in_swing: Sequence[np.ndarray], decision_hz: float) -> Self:
        found = np.array(
            [(number, *run) for number, each in enumerate(in_swing) for run in runs(each)[1:-1]], dtype=np.int64
        ).reshape(-1, 4)
        return cls(found[found[:, 3] == 1, :3], found[found[:, 3] == 0, :3], decision_hz)

    @classmethod
    def by(cls, stages: Sequence[Stage], corpus: Corpus, timing: Timing) -> Self:
        """As a detector finds them."""
        found = [each for each in corpus.features(timing, stages) if len(each) > timing.decision_hz / 2]
        return cls.of([each[:, IN_SWING] > 0 for each in found], timing.decision_hz)

    def _lengths_s(self, spans: np.ndarray) -> np.ndarray:
        return (spans[:, 2] - spans[:, 1]) / self.decision_hz

    @property
    def durations_s(self) -> np.ndarray:
        """The usual stance and swing."""
        return np.array([np.median(self._lengths_s(spans)) for spans in (self.stances, self.swings)])

    @property
    def alike_share(self) -> float:
        stances, swings = (self._lengths_s(spans) for spans in (self.stances, self.swings))
        ratios = np.append(stances / np.median(stances), swings / np.median(swings))
        pauses = int((ratios[: len(stances)] > _PAUSE).sum())
        return float((np.abs(np.log(ratios)) < np.log(_ALIKE)).sum() / (len(ratios) - pauses))

    def require_enough(self, name: str, advice: str) -> Self:
        require(
            len(self.swings) >= FEWEST_STEPS and len(self.stances),
            f"{name}: shows {len(self.swings)} whole steps and {FEWEST_STEPS} are needed; {advice}",
        )
        return self

    def require_a_walk(self, name: str, advice: str) -> Self:
        self.require_enough(name, advice)
        stride_s = self.durations_s.sum()
        require(
            STRIDE_RANGE_S[0] <= stride_s <= STRIDE_RANGE_S[1],
            f"{name}: its strides would last {stride_s:.2g} s, which is no walk; check the rate and --time-unit, "
            f"and {advice}",
        )
        require(
            self.alike_share >= _LEAST_ALIKE,
            f"{name}: only {100 * self.alike_share:.0f} % of its steps are alike, which is no steady walk; {advice}",
        )
        return self

    def doubts(self) -> list[str]:
        if not (len(self.swings) and len(self.stances)) or self.alike_share >= _WELL_ALIKE:
            return []
        return [f"only {100 * self.alike_share:.0f} % of the steps are alike; calibrate again on a steadier walk"]

    def notes(self, warnings: list[str]) -> dict[str, Any]:
        """For the model, with these warnings and any about the walk."""
        warnings = warnings + self.doubts()
        stance_s, swing_s = self.durations_s.tolist()
        return {"steps": len(self.swings), "stance_s": stance_s, "swing_s": swing_s, "warnings": warnings}
