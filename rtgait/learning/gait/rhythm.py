"""The order and the durations of the phases, and where in the stride each labelled sample lies."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from rtgait.recordings.recording import UNLABELLED, runs

_PARTS = 20
"""The classifier tells this many parts of the stride apart. They are about equally long: a longer part would be
a broader class, lose to its narrow neighbour, and so be entered late."""
_SHORTEST_PART_FRAMES = 1.5
_PAUSE = 2.5
"""A resting phase that lasts this many times as long as usual holds a stop."""
_DECILES_APART = 2.56
"""From the first to the ninth decile of a normal distribution, in standard deviations."""


def progress_of(labels: np.ndarray, durations: np.ndarray, rest: int) -> tuple[np.ndarray, np.ndarray]:
    """How far its phase has come at each label, from 0 to 1 (NaN for none), and whether the subject stands.

    `durations` are the phases' usual lengths, counted in labels.
    """
    progress, standing = np.full(len(labels), np.nan), np.zeros(len(labels), dtype=np.bool_)
    for start, stop, code in runs(labels):
        if code == UNLABELLED:
            continue
        length, usual = stop - start, durations[code]
        steps = np.arange(length) + 0.5
        lacks_start = start == 0 or labels[start - 1] == UNLABELLED
        lacks_end = stop == len(labels) or labels[stop] == UNLABELLED
        if code == rest and length > _PAUSE * usual:
            standing[start:stop] = np.minimum(steps, length - steps) > usual / 2
            progress[start:stop] = np.where(steps < length / 2, steps / usual, 1 - (length - steps) / usual)
            progress[start:stop][standing[start:stop]] = 0.5
        elif length < usual and lacks_start != lacks_end:
            progress[start:stop] = steps / usual + (1 - length / usual if lacks_start else 0)
        else:
            progress[start:stop] = steps / length
    return progress, standing


def _spread(values: Sequence[float] | np.ndarray) -> float:
    """A standard deviation that a few wild values do not move."""
    return float(np.subtract(*np.quantile(values, [0.9, 0.1])) / _DECILES_APART) if len(values) else 0.0


@dataclass(frozen=True)
class Rhythm:
    """How a subject walks."""

    durations: np.ndarray
    """The median length of each phase, in frames."""
    spreads: np.ndarray
    """The standard deviation of each phase's length, as a share of it."""
    pace_change: float
    """That of the resting phase's length from one stride to the next."""
    successors: np.ndarray
    """A row for each phase: how likely each other phase is to come next."""
    rest: int
    stops: bool
    """Whether the subject ever stood."""
    parts: np.ndarray
    """How many parts each phase is cut into."""

    @classmethod
    def of(cls, targets: Sequence[np.ndarray], classes: int, rest: int) -> Self:
        """From each recording's class at each frame."""
        lengths: list[list[int]] = [[] for _ in range(classes)]
        whole: list[list[int]] = [[] for _ in range(classes)]
        counts, changes = 1e-3 * (1 - np.eye(classes)), list[float]()
        for each in targets:
            spans, before = runs(each), len(whole[rest])
            codes = [UNLABELLED, *(code for _, _, code in spans), UNLABELLED]
            for (start, stop, code), previous, following in zip(spans, codes, codes[2:]):
                if code != UNLABELLED:
                    lengths[code].append(stop - start)
                    if UNLABELLED not in (previous, following):
                        whole[code].append(stop - start)
            for previous, following in pairwise(codes):
                counts[previous, following] += UNLABELLED not in (previous, following)
            changes += np.diff(np.log(whole[rest][before:])).tolist()
        known = [complete or cut for complete, cut in zip(whole, lengths)]
        durations = np.array([np.median(each) for each in known])
        part_frames = max(durations.sum() / _PARTS, _SHORTEST_PART_FRAMES)
        return cls(
            durations=durations,
            spreads=np.array([_spread(each) for each in known]) / durations,
            pace_change=_spread(changes),
            successors=counts / counts.sum(axis=1, keepdims=True),
            rest=rest,
            stops=bool(max(lengths[rest]) > _PAUSE * durations[rest]),
            parts=np.maximum(np.round(durations / part_frames), 1).astype(int),
        )

    def stored(self) -> dict[str, Any]:
        """As plain numbers for the model's notes, from which it can be adapted."""
        return {key: np.asarray(value).tolist() for key, value in asdict(self).items()}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Self:
        fields: dict[str, Any] = {key: np.array(each) if np.ndim(each) else each for key, each in stored.items()}
        return cls(**fields)

    @property
    def cycle(self) -> float:
        """The frames of one stride."""
        return float(self.durations.sum())

    @property
    def standing(self) -> int:
        """The number that stands for standing, after those of the parts."""
        return int(self.parts.sum())

    def parts_of(self, phase: int) -> np.ndarray:
        return self.parts[:phase].sum() + np.arange(self.parts[phase])

    def part_at(self, labels: np.ndarray, labels_per_frame: float) -> np.ndarray:
        """The part of the stride at each label, or `standing`, or -1 where there is none."""
        progress, standing = progress_of(labels, self.durations * labels_per_frame, self.rest)
        firsts = np.cumsum([0, *self.parts])
        parts = firsts[labels] + (np.nan_to_num(progress) * self.parts[labels]).astype(int)
        return np.where(labels == UNLABELLED, UNLABELLED, np.where(standing, self.standing, parts))
