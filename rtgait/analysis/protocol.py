"""What is held out from training."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from rtgait.errors import InputError, listing, require
from rtgait.recordings.recording import Recording
from rtgait.recordings.strides import stride_starts
from rtgait.settings import Settings


class Fold(NamedTuple):
    name: str
    train: Sequence[Recording]
    test: Sequence[Recording]


def grouped(recordings: Sequence[Recording], pattern: str, flag: str) -> dict[str, list[Recording]]:
    """By what a regular expression, or its first group, finds in each file's path."""
    groups: dict[str, list[Recording]] = {}
    for each in recordings:
        found = _search(pattern, each.name, flag)
        if not found:
            raise InputError(f"{each.name}: the path does not have {pattern!r}; correct {flag}, or leave the file out")
        groups.setdefault(found[1 if found.groups() else 0] or "", []).append(each)
    return dict(sorted(groups.items()))


def _search(pattern: str, path: str, flag: str) -> re.Match[str] | None:
    """The file's own name comes first, so that a folder above cannot stand in for it by chance."""
    try:
        return re.search(pattern, Path(path).name) or re.search(pattern, path)
    except re.error as error:
        raise InputError(f"{flag} {pattern!r} is no regular expression ({error}); correct it") from None


def _stride_normalised(recording: Recording) -> Recording:
    starts = stride_starts(recording)
    require(len(starts) > 2, f"{recording.name}: has under two whole strides; check its labels")
    assert recording.labels is not None
    places = np.round(np.interp(np.arange(100 * (len(starts) - 1)) / 100, np.arange(len(starts)), starts)).astype(int)
    return replace(
        recording,
        samples=recording.samples[places],
        labels=recording.labels[places],
        rate_hz=100,
        times=None,
        blanked=None,
        missing=None,
    )


class Protocol(Settings):
    group: str | None = None
    test: str | None = None
    split: float | None = Field(None, gt=0, lt=1)
    strides: tuple[int, int] | None = None
    within: str | None = None
    trim: float = Field(0.0, ge=0)
    skip_transitions: bool = False
    normalise_strides: bool = False

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        ways = [key for key in ("group", "test", "split", "strides") if getattr(self, key)]
        if len(ways) > 1:
            raise ValueError(f"{listing(ways)} each choose what is held out; keep one")
        if self.strides and min(self.strides) < 1:
            raise ValueError("strides needs two positive numbers: TRAIN,TEST")
        return self

    @property
    def holds_out(self) -> bool:
        """Whether any flag chooses what is held out."""
        return bool(self.group or self.test or self.split or self.strides or self.within)

    def prepared(self, recordings: Sequence[Recording]) -> list[Recording]:
        require(recordings, "no recording was given; name at least one")
        done = []
        for each in recordings:
            cut = round(self.trim * each.rate_hz)
            require(2 * cut < len(each), f"{each.name}: lasts {each.seconds:.3g} s, so --trim leaves nothing; lower it")
            each = each.cut(cut, len(each) - cut) if cut else each
            done.append(_stride_normalised(each) if self.normalise_strides else each)
        return done

    def folds(self, recordings: Sequence[Recording]) -> list[Fold]:
        recordings = self.prepared(recordings)
        for one, other in combinations(recordings, 2):
            same = len(one) == len(other) and all(np.array_equal(one.samples[:n], other.samples[:n]) for n in (9, None))
            require(
                not same, f"{other.name}: has the same samples as {one.name}, so it would not be unseen; leave it out"
            )
        if not self.within:
            return self._folds(recordings)
        return [
            fold._replace(name=f"{subject} {fold.name}" if len(folds) > 1 else subject)
            for subject, files in grouped(recordings, self.within, "--within").items()
            for folds in [self._folds(files)]
            for fold in folds
        ]

    def _cuts(self, recording: Recording) -> tuple[int, int, int]:
        if not self.strides:
            return 0, int((self.split or 0.5) * len(recording)), len(recording)
        starts, (first, then) = stride_starts(recording), self.strides
        require(
            len(starts) > first + then,
            f"{recording.name}: has {max(len(starts) - 1, 0)} whole strides; lower --strides",
        )
        return starts[0], starts[first], starts[first + then]

    def _folds(self, files: Sequence[Recording]) -> list[Fold]:
        if self.test:
            test = [each for each in files if _search(self.test, each.name, "--test")]
            require(
                0 < len(test) < len(files),
                f"--test {self.test!r} matches {len(test)} of {len(files)} files; make it match some",
            )
            return [Fold("test files", [each for each in files if each not in test], test)]
        if self.split or self.strides or (len(files) == 1 and not self.group):
            cuts = [(each, *self._cuts(each)) for each in files]
            return [
                Fold(
                    "later part", [each.cut(a, b) for each, a, b, _ in cuts], [each.cut(b, c) for each, _, b, c in cuts]
                )
            ]
        groups = (
            [*grouped(files, self.group, "--group").items()]
            if self.group
            else [(Path(each.name).name, [each]) for each in files]
        )
        require(
            len(groups) > 1,
            f"--group {self.group!r} finds only {groups[0][0]!r}; it must tell at least two groups apart",
        )
        return [Fold(name, [each for each in files if each not in test], test) for name, test in groups]
