"""Han and Jo's analysis of muscle strategy: each motion as a blend of latent states."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtgait.decoding.model import Model
from rtgait.errors import listing, require
from rtgait.learning.published.lns import activations, trials_of
from rtgait.recordings.recording import Recording
from rtgait.sheet import Sheet

_MAIN_SHARE = 0.95


def jaccard_distances(vectors: np.ndarray) -> np.ndarray:
    """Equation 15 between each two rows: 1 - a.b / (|a|^2 + |b|^2 - a.b)."""
    products = vectors @ vectors.T
    squares = np.diag(products)
    return np.maximum(1 - products / np.maximum(np.add.outer(squares, squares) - products, 1e-300), 0) * (
        1 - np.eye(len(vectors))
    )


@dataclass(frozen=True, eq=False)
class Strategy:
    model: Model
    motions: list[str]
    subjects: list[str]
    weights: np.ndarray
    """Subjects by motions by states: gamma, normalised and averaged over trials. NaN where a motion was not made."""
    courses: list[np.ndarray]
    """For each motion, the mean vector at each window of its first trial."""

    @property
    def vectors(self) -> np.ndarray:
        return self.weights @ activations(self.model)

    def between_motions(self) -> np.ndarray:
        return jaccard_distances(np.nanmean(self.vectors, axis=0))

    def between_subjects(self) -> np.ndarray:
        """The mean over the motions that both made."""
        each = np.array([jaccard_distances(vectors) for vectors in self.vectors.swapaxes(0, 1)])
        known = np.isfinite(each).sum(axis=0)
        return np.where(known > 0, np.nansum(each, axis=0) / np.maximum(known, 1), 1 - np.eye(len(self.subjects)))

    def main_states(self) -> dict[str, dict[str, float]]:
        main = {}
        for motion, weights in zip(self.motions, np.nanmean(self.weights, axis=0)):
            order = np.argsort(-weights)
            order = order[: np.searchsorted(np.cumsum(weights[order]), _MAIN_SHARE) + 1]
            main[motion] = {f"S{state + 1}": float(weights[state]) for state in order}
        return main

    def summary(self) -> dict[str, Any]:
        return {
            "motions": self.motions,
            "subjects": self.subjects,
            "channels": self.model.channels,
            "main_states": self.main_states(),
            "mean_vectors": np.nanmean(self.vectors, axis=0),
            "jaccard_between_motions": self.between_motions(),
            "jaccard_between_subjects": self.between_subjects(),
        }

    def sheets(self) -> list[Sheet]:
        sheets = [
            Sheet("Main states", ["motion", "the states that make up 95 % of it"], list(self.main_states().items()))
        ]
        for names, distances, kind in (
            (self.motions, self.between_motions(), "motions"),
            (self.subjects, self.between_subjects(), "subjects"),
        ):
            if len(names) > 1:
                rows = [[name, *(f"{each:.2f}" for each in row)] for name, row in zip(names, distances)]
                sheets.append(Sheet(f"Extended Jaccard distance between {kind}", ["", *names], rows))
        return sheets


def analyse_strategy(model: Model, subjects: Mapping[str, Sequence[Recording]]) -> Strategy:
    require(model.preset == "lns", f"the model is {model.preset}; train one with --preset lns")
    means = activations(model)
    sums, courses = np.zeros((len(subjects), len(model.classes), len(means))), dict[int, np.ndarray]()
    for subject, recordings in enumerate(subjects.values()):
        for recording in recordings:
            model.check_rate(recording.rate_hz, recording.name)
            for code, phi in trials_of(model, recording):
                sums[subject, code] += (1 / len(means) + phi.sum(axis=0)) / (1 + len(phi))
                courses.setdefault(code, phi @ means)
    require(courses, f"no recording has a trial labelled {listing(model.classes)}; check the labels")
    made, totals = sorted(courses), sums.sum(axis=2, keepdims=True)
    weights = (sums / np.where(totals > 0, totals, np.nan))[:, made]
    return Strategy(
        model, [model.classes[code] for code in made], list(subjects), weights, [courses[code] for code in made]
    )
