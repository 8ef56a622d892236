"""How well a gait model knows where in the stride it is, and how far from its target each burst would start."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rtgait.analysis.steps import bursts_in
from rtgait.decoding.model import Model, Prediction, Stride
from rtgait.errors import InputError
from rtgait.learning.gait.rhythm import progress_of
from rtgait.policy.schedule import Point, Schedule
from rtgait.recordings.recording import UNLABELLED, runs


class Aim(NamedTuple):
    """Where a burst is to start: `lead_ms` before a phase, or `percent` of the way through it."""

    phase: str
    lead_ms: float = 0.0
    percent: float | None = None

    def __str__(self) -> str:
        if self.percent is None:
            return f"{self.lead_ms:g} ms before {self.phase}"
        return f"at {self.percent:g} % of {self.phase}"

    @classmethod
    def parse(cls, start: str) -> "Aim":
        """From PHASE:PERCENT."""
        phase, _, percent = start.rpartition(":")
        try:
            return cls(phase, percent=float(percent))
        except ValueError:
            raise InputError(f"--start-at {start!r} is not PHASE:PERCENT; write, for example, stance:80") from None

    def schedule(self, model: Model) -> Schedule:
        """The burst lasts until the phase ends."""
        if self.percent is None:
            return Schedule(model, [self.phase], lead_ms=self.lead_ms)
        return Schedule(model, start=Point(self.phase, self.percent), stop=Point(self.phase, 100))


class BurstStart(NamedTuple):
    target_s: float
    """From the first sample that was scored."""
    error_s: float
    """Negative if it starts early, and infinite if this stride gets no burst."""


def _stride_places(stride: Stride, codes: np.ndarray, progress: np.ndarray) -> np.ndarray:
    """From 0 to 1 through the stride, which starts with the resting phase."""
    shares = stride.durations_s / stride.durations_s.sum()
    starts, code, start = np.zeros(len(shares)), stride.rest, 0.0
    for _ in shares:
        starts[code] = start
        code, start = stride.successors[code], start + shares[code]
        if code == stride.rest:
            break
    return starts[codes] + progress * shares[codes]


def progress_errors(stride: Stride, prediction: Prediction, labels: np.ndarray, rate_hz: float) -> np.ndarray:
    """For each decision on a labelled walk: from the decided place to the true one, as a share of the stride.

    A wrong phase counts too, by the shorter way round. Standing has no place in the stride, and is left out.
    """
    assert prediction.progress is not None
    labels = np.where(labels < len(stride.durations_s), labels, UNLABELLED)
    progress, standing = progress_of(labels, stride.durations_s * rate_hz, stride.rest)
    scored = ((labels != UNLABELLED) & ~standing)[prediction.samples] & (prediction.codes >= 0)
    samples = prediction.samples[scored]
    decided = _stride_places(stride, prediction.codes[scored], prediction.progress[scored])
    return np.abs((decided - _stride_places(stride, labels[samples], progress[samples]) + 0.5) % 1 - 0.5)


def burst_starts(
    model: Model, prediction: Prediction, labels: np.ndarray, rate_hz: float, aim: Aim
) -> list[BurstStart]:
    """One for each labelled start of the aim's phase, by the same schedule as in a live run."""
    assert prediction.progress is not None and prediction.remaining_s is not None
    schedule, bursts = aim.schedule(model), []
    frames = zip(prediction.codes.tolist(), prediction.progress.tolist(), prediction.remaining_s.tolist())
    spans = bursts_in(np.array([schedule.update(*frame) for frame in frames], dtype=np.bool_))
    onsets = prediction.samples[[first for first, _ in spans]]
    ends = prediction.samples[[stop - 1 for _, stop in spans]]
    for (_, _, previous), (start, stop, code) in pairwise(runs(labels)):
        if code != model.classes.index(aim.phase) or previous == UNLABELLED:
            continue
        if aim.percent is None:
            target = start - aim.lead_ms / 1000 * rate_hz
        elif stop < len(labels) and labels[stop] != UNLABELLED:
            target = start + aim.percent / 100 * (stop - start)
        else:  # Where the labels end, the phase's length is not known.
            continue
        # The first burst that is on in this phase counts, even if a later one starts nearer to the target.
        mine = onsets[(ends >= start) & (onsets < stop)]
        error_s = (mine[0] - target) / rate_hz if len(mine) else np.inf
        bursts.append(BurstStart(target / rate_hz, float(error_s)))
    return bursts


def bursts_summary(aim: Aim, bursts: list[tuple[str, BurstStart]]) -> dict[str, Any]:
    """From each burst with the name of its recording."""
    errors_ms = np.array([1000 * burst.error_s for _, burst in bursts])

    def quantile(values: np.ndarray, share: float) -> float:
        return float(np.quantile(values, share, method="higher")) if len(values) else np.nan

    return {
        "aim": str(aim),
        "missed": int(np.isinf(errors_ms).sum()),
        "median_absolute_error_ms": quantile(np.abs(errors_ms), 0.5),
        "p90_absolute_error_ms": quantile(np.abs(errors_ms), 0.9),
        "median_error_ms": quantile(errors_ms, 0.5),
        "each": [
            {"recording": name, "target_s": burst.target_s, "error_ms": 1000 * burst.error_s} for name, burst in bursts
        ],
    }
