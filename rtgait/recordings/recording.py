"""A recording in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from rtgait.errors import InputError, listing, require
from rtgait.recordings.names import fold

UNLABELLED = -1


def runs(values: np.ndarray) -> list[tuple[int, int, int]]:
    """Start, stop and value of each run of equal integers."""
    edges = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]
    return [(start, stop, int(values[start])) for start, stop in zip(edges, edges[1:]) if stop > start]  # noqa: RUF007


@dataclass(frozen=True)
class Event:
    """Something that a file marks at one time, such as a heel strike or a comment."""

    time_s: float
    name: str
    side: str = ""


@dataclass(frozen=True, eq=False)
class Recording:
    """Evenly spaced samples, with or without labels."""

    samples: np.ndarray
    """A row for each sample and a column for each channel."""
    rate_hz: float
    channels: tuple[str, ...]
    labels: np.ndarray | None = None
    """For each sample an index into `classes`, or -1 where it is unlabelled."""
    classes: tuple[str, ...] = ()
    name: str = "recording"
    times: np.ndarray | None = None
    """The file's own time of each sample, in seconds. Without it, time starts at 0."""
    blanked: np.ndarray | None = None
    """The samples that pulses touched, where that is known."""
    missing: np.ndarray | None = None
    """The samples that were lost. They keep their place in time and are never decoded."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit of each channel for which the file states one."""
    events: tuple[Event, ...] = ()
    """The events that the file holds, on the clock of `times`."""
    blocks: tuple[int, ...] = ()
    """The samples in each block of the file, where it has several and this is one of them."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", np.ascontiguousarray(self.samples, dtype=np.float32))
        require(
            self.samples.ndim == 2 and self.samples.shape[1] == len(self.channels),
            f"{self.name}: samples have the shape {self.samples.shape}; give a column for each channel",
        )
        require(0 < self.rate_hz < np.inf, f"{self.name}: the rate must be positive, not {self.rate_hz}")
        for member in ("labels", "times", "blanked", "missing"):
            values = getattr(self, member)
            fits = values is None or np.shape(values) == (len(self),)
            require(fits, f"{self.name}: {member} must have one entry for each sample")
        if self.labels is not None and len(self):
            fits = self.labels.dtype.kind == "i" and self.labels.min() >= UNLABELLED
            fits = fits and self.labels.max() < len(self.classes)
            require(fits, f"{self.name}: labels must be integers that index classes, or -1 for none")

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def seconds(self) -> float:
        return len(self) / self.rate_hz

    def time_of(self, samples: np.ndarray) -> np.ndarray:
        return samples / self.rate_hz if self.times is None else self.times[samples]

    def cut(self, start: int, stop: int) -> Self:
        """The samples from `start` up to `stop`, keeping their times."""
        start, stop, _ = slice(start, stop).indices(len(self))

        def part(values: np.ndarray | None) -> np.ndarray | None:
            return None if values is None else values[start:stop]

        return replace(
            self,
            samples=self.samples[start:stop],
            times=self.time_of(np.arange(start, stop)),
            labels=part(self.labels),
            blanked=part(self.blanked),
            missing=part(self.missing),
        )

    def with_channels(self, channels: Sequence[str]) -> Self:
        """These channels in this order, matched by name in any letter case."""
        if tuple(channels) == self.channels:
            return self
        have = [fold(name) for name in self.channels]
        absent = [name for name in channels if fold(name) not in have]
        if absent:
            raise InputError(
                f"{self.name}: lacks the channel {listing(absent)} (it has {listing(self.channels)}); "
                f"if it has another name here, pass --channels '{absent[0]}=NAME'"
            )
        columns = [have.index(fold(name)) for name in channels]
        renamed = {self.channels[column]: name for column, name in zip(columns, channels)}
        units = {renamed[name]: unit for name, unit in self.units.items() if name in renamed}
        return replace(self, samples=self.samples[:, columns], channels=tuple(channels), units=units)

    def steady(self, last: np.ndarray, window: int) -> np.ndarray:
        """Whether the window that ends at each of these samples, and one on each side, hold a single label."""
        changes = np.zeros(0) if self.labels is None else np.flatnonzero(np.diff(self.labels)) + 1
        return np.searchsorted(changes, last - 2 * window + 1, "right") == np.searchsorted(
            changes, last + window, "right"
        )

    def labels_as(self, classes: Sequence[str], samples: np.ndarray) -> np.ndarray:
        """The labels at these samples as indices into `classes`; -1 for none or another class."""
        if self.labels is None:
            return np.full(len(samples), UNLABELLED)
        lookup = [classes.index(name) if name in classes else UNLABELLED for name in self.classes]
        return np.array([*lookup, UNLABELLED])[self.labels[samples]]
