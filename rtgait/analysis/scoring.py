"""One model on one labelled recording: what was right, and how late."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from rtgait.analysis.steps import Steps, count_steps, swing_of
from rtgait.decoding.model import Model, Prediction, predict
from rtgait.errors import listing, require
from rtgait.learning.published.phase_numbers import fit_percent, phase_numbers
from rtgait.recordings.recording import UNLABELLED, Recording, runs
from rtgait.recordings.strides import stride_starts


@dataclass
class Events:
    """The starts of one class."""

    delays_s: list[float] = field(default_factory=list)
    shares: list[float] = field(default_factory=list)
    """Each delay over the length of the phase that it started."""
    missed: int = 0
    false: int = 0


@dataclass(frozen=True, eq=False)
class Score:
    name: str
    prediction: Prediction
    truth: np.ndarray
    """The class at each decision; -1 where it is not scored."""
    events: list[Events]
    numbers: np.ndarray | None = None
    """The true phase as a number, for a model that gives one."""
    stride_fits: list[float] = field(default_factory=list)
    trials_right: list[bool] = field(default_factory=list)
    steps: Steps | None = None
    """None where the classes are not those of a walk."""
    labels: np.ndarray | None = None
    """The class at each sample, kept for a model that tells how far a phase has come."""

    @property
    def right(self) -> np.ndarray:
        return (self.prediction.codes == self.truth)[self.truth != UNLABELLED]

    def switches(self) -> tuple[int, int]:
        """How often the decision changed, and how often the truth did."""
        scored = (self.truth[1:] != UNLABELLED) & (self.truth[:-1] != UNLABELLED)
        return int((np.diff(self.prediction.codes) != 0)[scored].sum()), int((np.diff(self.truth) != 0)[scored].sum())


def match_events(labels: np.ndarray, prediction: Prediction, rate_hz: float) -> list[Events]:
    """Pair each true start with the nearest decided one, from half way through the phase before to its own end."""
    events = [Events() for _ in prediction.classes]
    changes = np.flatnonzero(np.diff(prediction.codes)) + 1
    for code, tally in enumerate(events):
        free = set(prediction.samples[changes[prediction.codes[changes] == code]].tolist())
        decided = np.array(sorted(free), dtype=int)
        for (before, _, previous), (start, stop, now) in pairwise([(0, 0, UNLABELLED), *runs(labels)]):
            if now != code:
                continue
            near = decided[np.searchsorted(decided, (before + start) // 2) : np.searchsorted(decided, stop)]
            found = min(
                free.intersection(near.tolist()), key=lambda sample: (abs(sample - start), sample), default=None
            )
            free.discard(found)
            if previous == UNLABELLED:  # Where labels begin, the true start is not known.
                continue
            if found is None:
                tally.missed += 1
            else:
                tally.delays_s.append((found - start) / rate_hz)
                tally.shares.append((found - start) / (stop - start))
        tally.false = sum(int(labels[sample] != UNLABELLED) for sample in free)
    return events


def _as_stance_and_swing(prediction: Prediction) -> Prediction:
    swing = prediction.classes.index("SW")
    shares = prediction.probabilities[:, swing]
    codes = (prediction.codes == swing).astype(int)
    return replace(
        prediction, classes=("stance", "swing"), codes=codes, probabilities=np.column_stack([1 - shares, shares])
    )


def score(model: Model, recording: Recording, *, skip_transitions: bool = False) -> Score:
    require(
        recording.labels is not None,
        f"{recording.name}: has no labels to score against; add a label column, or see --help",
    )
    prediction, everything = predict(model, recording), np.arange(len(recording))
    if model.preset.startswith("grf-") and set(recording.classes) <= {"stance", "swing"}:
        prediction = _as_stance_and_swing(prediction)
    numbers, fits = None, []
    if prediction.values is not None:
        numbers = phase_numbers(recording, model.classes, everything)
        first = float(model.stages[-1].first)  # type: ignore[attr-defined]
        labels = np.where(
            np.isnan(numbers), UNLABELLED, np.clip(np.round(numbers - first), 0, len(model.classes) - 1)
        ).astype(int)
        fits = [fit_percent(numbers[a:b], prediction.values[a:b]) for a, b in pairwise(_stride_edges(recording))]
    else:
        # A label that the model lacks is still scored: as a class that it never decides.
        unknown = tuple(name for name in recording.classes if name not in prediction.classes)
        require(
            len(unknown) < len(recording.classes),
            f"{recording.name}: has the labels {listing(unknown)} "
            f"but the model has {listing(model.classes)}; label it alike",
        )
        padded = np.pad(prediction.probabilities, ((0, 0), (0, len(unknown))))
        prediction = replace(prediction, classes=prediction.classes + unknown, probabilities=padded)
        labels = recording.labels_as(prediction.classes, everything)
    truth = labels[prediction.samples]
    swing = swing_of(model, prediction.classes)
    steps = None if swing is None else count_steps(truth, prediction.codes, swing)
    if skip_transitions:
        truth = np.where(recording.steady(prediction.samples, model.timing.window), truth, UNLABELLED)
    trials = []
    if model.preset == "lns":
        from rtgait.learning.published.lns import trials_right

        trials = trials_right(model, recording)
    events = match_events(labels, prediction, recording.rate_hz)
    kept = labels.astype(np.int16) if model.stride else None
    return Score(recording.name, prediction, truth, events, numbers, fits, trials, steps, kept)


def _stride_edges(recording: Recording) -> list[int]:
    """With the recording's end, if the stride that it ends is of the usual length."""
    starts = stride_starts(recording).tolist()
    whole = len(starts) > 1 and len(recording) - starts[-1] > 0.8 * np.median(np.diff(starts))
    return starts + [len(recording)] * bool(whole)
