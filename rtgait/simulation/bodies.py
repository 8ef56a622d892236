"""Whose signal the emulators carry: the simulated rat's, or a real recording's."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from rtgait.errors import listing, require
from rtgait.frames import nominal_rate
from rtgait.recordings.names import fold
from rtgait.recordings.recording import Recording
from rtgait.simulation.settings import Simulation
from rtgait.simulation.subject import Subject

_UNLABELLED = -1


class Body(Protocol):
    """A signal without any stimulation, and its true phases."""

    rate_hz: int
    channels: tuple[str, ...]
    sizes: np.ndarray
    """About each channel's r.m.s. in walking."""

    def columns_for(self, inputs: Sequence[str]) -> list[int]:
        """Which of its channels each of an amplifier's inputs is wired to."""

    def prepare(self, count: int) -> None:
        """A hint: this many samples will be read soon."""

    def read(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The next samples, and their labels."""


class SimulatedBody:
    """The simulated rat. Inputs take its channels in order, whatever their names."""

    def __init__(self, settings: Simulation) -> None:
        self._subject, self._signal = Subject(settings), settings.signal
        self.rate_hz, self.channels = self._subject.rate_hz, self._subject.channels
        self.sizes = np.full(len(self.channels), self._subject.preparation.typical_v)

    def columns_for(self, inputs: Sequence[str]) -> list[int]:
        require(
            len(inputs) <= len(self.channels),
            f"the simulated {self._signal} has the channels {listing(self.channels)}; "
            "wire no more inputs, or name one as foot_switch",
        )
        return list(range(len(inputs)))

    def prepare(self, count: int) -> None:
        self._subject.prepare(count)

    def read(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        chunk = self._subject.read(count)
        return chunk.samples, chunk.labels


class RecordedBody:
    """A recording, played again and again. Inputs take the channels of their names."""

    def __init__(self, recording: Recording, rate_hz: int | None = None) -> None:
        """`rate_hz` is the amplifier's rate, if it has one of its own."""
        self.rate_hz, self.channels = nominal_rate(recording.rate_hz), recording.channels
        require(
            rate_hz in (None, self.rate_hz),
            f"{recording.name} is at {recording.rate_hz:g} Hz and the source at {rate_hz} Hz; "
            f"add read = {{ resample = {rate_hz} }}",
        )
        self._recording, self._taken = recording, 0
        self._labels = np.full(len(recording), _UNLABELLED) if recording.labels is None else recording.labels
        self.sizes = recording.samples.std(axis=0, dtype=np.float64)

    def columns_for(self, inputs: Sequence[str]) -> list[int]:
        have = [fold(name) for name in self.channels]
        absent = [name for name in inputs if fold(name) not in have]
        require(
            not absent,
            f"{self._recording.name} has no channel {listing(absent)}; name the inputs after {listing(self.channels)}",
        )
        return [have.index(fold(name)) for name in inputs]

    def prepare(self, count: int) -> None:
        pass

    def read(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        rows = (self._taken + np.arange(count)) % len(self._recording)
        self._taken += count
        return self._recording.samples[rows], self._labels[rows]
