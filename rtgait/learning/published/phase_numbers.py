"""Phases as numbers, for the presets whose output is one."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rtgait.errors import require
from rtgait.learning.corpus import Corpus
from rtgait.recordings.recording import UNLABELLED, Recording, runs
from rtgait.recordings.strides import contact_class


def _numeric(names: Sequence[str]) -> bool:
    return all(re.fullmatch(r"-?\d{1,3}(\.\d+)?", name) for name in names)


def phase_order(corpus: Corpus) -> tuple[tuple[str, ...], float]:
    """The phases in their cycle, and the first one's number. Named phases are numbered from 1, in order."""
    if _numeric(corpus.classes):
        numbers = [round(float(name)) for name in corpus.classes]
        require(
            0 < max(numbers) - min(numbers) < 100,
            f"{corpus.name}: the labels must number 2 to 100 phases; check --label",
        )
        return tuple(map(str, range(min(numbers), max(numbers) + 1))), float(min(numbers))
    follows = np.zeros((len(corpus.classes),) * 2)
    for each in corpus.recordings:
        for (_, _, before), (_, _, after) in pairwise(runs(each.labels_as(corpus.classes, np.arange(len(each))))):
            follows[before, after] += UNLABELLED not in (before, after)
    order = [contact_class(corpus.classes)]
    while rest := [code for code in range(len(follows)) if code not in order]:
        order.append(rest[int(follows[order[-1], rest].argmax())])
    return tuple(corpus.classes[code] for code in order), 1.0


def phase_numbers(recording: Recording, classes: Sequence[str], samples: np.ndarray) -> np.ndarray:
    """The labels at these samples as numbers, which for a mean of raters need not be whole; NaN for none."""
    if recording.labels is not None and _numeric(classes) and _numeric(recording.classes):
        return np.array([*map(float, recording.classes), np.nan])[recording.labels[samples]]
    codes = recording.labels_as(classes, samples)
    return np.where(codes == UNLABELLED, np.nan, codes + 1.0)


def fit_percent(truth: np.ndarray, values: np.ndarray) -> float:
    """100 (1 - |y - model| / |y - mean y|), where both are known."""
    known = np.isfinite(truth) & np.isfinite(values)
    spread = np.linalg.norm(truth[known] - truth[known].mean()) if known.any() else 0.0
    return float(100 * (1 - np.linalg.norm(truth[known] - values[known]) / spread)) if spread else float("nan")
