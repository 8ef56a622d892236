"""The effect of a condition over a study. The subject is the unit: each gives one number, however much it walked."""

from collections.abc import Collection, Mapping
from statistics import fmean
from typing import NamedTuple

import numpy as np

from rtgait.analysis.intervals import Interval, difference_interval, paired_interval

FEWEST_SUBJECTS = 3
"""Two differences can agree by chance, and then give a narrow interval."""
ENOUGH_SUBJECTS = 6
"""With fewer, even an effect of the same sign in every subject comes by chance more than one time in 20."""

Means = Mapping[str, Mapping[str, float]]
"""One measure in one condition: for each subject, its mean in each visit that has one."""


class Effect(NamedTuple):
    """One measure in a condition, against the same in the reference."""

    is_paired: bool
    """False if the two were given to different subjects."""
    subjects: dict[str, float]
    """Each one's mean in the condition."""
    reference_subjects: dict[str, float]

    @property
    def fewest_subjects(self) -> int:
        return min(len(self.subjects), len(self.reference_subjects))

    @property
    def mean(self) -> float:
        return _mean(self.subjects.values())

    @property
    def reference_mean(self) -> float:
        return _mean(self.reference_subjects.values())

    @property
    def difference(self) -> float:
        return self.mean - self.reference_mean

    @property
    def interval(self) -> Interval | None:
        if self.fewest_subjects < FEWEST_SUBJECTS:
            return None
        own, reference = (np.array(list(each.values())) for each in (self.subjects, self.reference_subjects))
        return paired_interval(own - reference) if self.is_paired else difference_interval(own, reference)


def effect(own: Means, reference: Means) -> Effect:
    """Within the subjects that had both conditions, unless the study gave them to two groups."""
    both = [subject for subject in own if subject in reference]
    group = {subject: _mean(own[subject].values()) for subject in own if subject not in both}
    reference_group = {subject: _mean(reference[subject].values()) for subject in reference if subject not in both}
    # One subject who crossed over must not take the place of two whole groups.
    if len(both) < min(FEWEST_SUBJECTS, len(group), len(reference_group)):
        return Effect(False, group, reference_group)
    return Effect(True, _paired(own, reference, both), _paired(reference, own, both))


def _paired(own: Means, other: Means, subjects: list[str]) -> dict[str, float]:
    """Where visits had both conditions, only those count. Else a change between visits would pass for an effect."""
    means = {}
    for subject in subjects:
        shared = [mean for visit, mean in own[subject].items() if visit in other[subject]]
        means[subject] = _mean(shared or own[subject].values())
    return means


def _mean(values: Collection[float]) -> float:
    return fmean(values) if values else np.nan
