"""Training recordings brought to one rate, one channel order and one list of classes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rtgait.decoding.engine.chain import Chain
from rtgait.decoding.engine.stage import Stage
from rtgait.decoding.model import blanked_in
from rtgait.errors import InputError, listing, require
from rtgait.frames import FASTEST_SLOW_HZ, Timing, nominal_rate
from rtgait.recordings.names import in_order
from rtgait.recordings.recording import UNLABELLED, Recording

_FEWEST_WINDOWS = 4

Tell = Callable[[str], None]
"""Is told, in a few words, what training is doing now."""


def silent(doing: str) -> None:
    pass


@dataclass(frozen=True)
class Corpus:
    recordings: Sequence[Recording]
    rate_hz: int
    channels: tuple[str, ...]
    classes: tuple[str, ...]
    tell: Tell = silent

    @classmethod
    def of(cls, recordings: Sequence[Recording], tell: Tell = silent) -> Self:
        require(recordings, "no recording was given; name at least one")
        first = recordings[0]
        classes: set[str] = set()
        for each in recordings:
            require(
                nominal_rate(each.rate_hz) == nominal_rate(first.rate_hz),
                f"{each.name}: has a rate of {each.rate_hz:g} Hz but {first.name} has {first.rate_hz:g} Hz; "
                "train on one rate",
            )
            require(np.isfinite(each.samples).all(), f"{each.name}: holds NaN or infinity; remove those samples")
            if each.labels is not None:
                classes |= {name for code, name in enumerate(each.classes) if (each.labels == code).any()}
        matched = [each.with_channels(first.channels) for each in recordings]
        return cls(matched, nominal_rate(first.rate_hz), first.channels, in_order(classes), tell)

    @property
    def name(self) -> str:
        others = len(self.recordings) - 1
        return self.recordings[0].name + (f" and {others} more" if others else "")

    def in_turn(self) -> Iterator[Recording]:
        """The recordings, for a pass over them that takes a while."""
        for number, each in enumerate(self.recordings, 1):
            self.tell(f"computing features, recording {number} of {len(self.recordings)}")
            yield each
        self.tell("fitting")

    def require_fast(self) -> None:
        require(
            self.rate_hz > FASTEST_SLOW_HZ,
            f"{self.name}: {self.rate_hz} Hz is too slow for this preset, which needs {FASTEST_SLOW_HZ + 1} Hz; "
            "choose another preset, or check --time-unit",
        )

    def require_labels(self) -> None:
        for each in self.recordings:
            if each.labels is None:
                raise InputError(
                    f"{each.name}: has no labels; add a label column, or pass --label, --events, --switch or --ankle"
                )
        require(
            len(self.classes) > 1, f"{self.name}: has the labels {listing(self.classes)}; label at least two classes"
        )

    def targets(self, timing: Timing, *, every: int = 1, steady: bool = False) -> list[np.ndarray]:
        """For each recording, the class at each decision's last sample, or -1.

        `every` keeps one decision in so many. `steady` drops those at or beside a change of label.
        """
        self.require_labels()
        targets = []
        for each in self.recordings:
            last = timing.last_samples(len(each))
            keep = (np.arange(len(last)) % every == 0) & (each.steady(last, timing.window) if steady else True)
            targets.append(np.where(keep, each.labels_as(self.classes, last), UNLABELLED))
        counts = np.bincount(np.concatenate(targets) + 1, minlength=len(self.classes) + 1)[1:]
        require(
            counts.min() >= _FEWEST_WINDOWS,
            f"{self.name}: the label {self.classes[counts.argmin()]!r} covers only {counts.min()} windows and "
            f"{_FEWEST_WINDOWS} are needed; record more of it, or leave it unlabelled",
        )
        return targets

    def features(self, timing: Timing, stages: Sequence[Stage], dtype: type = np.float64) -> list[np.ndarray]:
        """For each recording, the stages' output at each decision, by the same code as in a live run."""
        chain = Chain(timing, len(self.channels), stages)
        return [chain.run(each.samples, blanked_in(each, timing), dtype) for each in self.in_turn()]

    def labelled(
        self, timing: Timing, stages: Sequence[Stage], dtype: type = np.float64, *, every: int = 1, steady: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The features and classes of all labelled decisions."""
        targets = np.concatenate(self.targets(timing, every=every, steady=steady))
        keep = targets != UNLABELLED
        rows = np.concatenate(self.features(timing, stages, dtype))
        return (rows if keep.all() else rows[keep]), targets[keep]

    def levels(self, timing: Timing) -> np.ndarray:
        """Each channel's spread within a frame, when quiet and when loud."""
        frames = Timing.per_frame(self.rate_hz, timing.blank_ms, timing.pulse_hz)
        chain = Chain(frames, len(self.channels), ())
        spreads = []
        for each in self.recordings:
            head = each.cut(0, 60 * self.rate_hz)
            spreads.append(chain.run(head.samples, blanked_in(head, frames), np.float32).std(axis=2))
        levels = np.quantile(np.concatenate(spreads), [0.02, 0.995], axis=0).astype(np.float64)
        require(levels[1].any(), f"{self.name}: every channel is flat; check the recording with `rtgait inspect`")
        return levels
