"""A trained model, and the decoder that runs it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TextIO

import numpy as np

from rtgait.decoding.engine.chain import REJECTED, Chain
from rtgait.decoding.engine.stage import Stage
from rtgait.decoding.events.pace import Pace
from rtgait.decoding.signature import Signature
from rtgait.decoding.smoothing.stride_filter import StrideFilter
from rtgait.errors import InputError, require
from rtgait.frames import Timing
from rtgait.recordings.recording import Recording
from rtgait.recordings.writing import as_text, write_rows

Stride = StrideFilter | Pace
"""A last stage that tells how far a phase has come. Each has `rest`, `successors` and `durations_s`."""
PHASE_NUMBER, PITCH = "value", "pitch_deg"
"""The names of what a model may give beside its probabilities."""


@dataclass(frozen=True, eq=False)
class Model:
    """All that a decision depends on."""

    preset: str
    timing: Timing
    channels: tuple[str, ...]
    classes: tuple[str, ...]
    stages: tuple[Stage, ...]
    """The last gives a probability for each class and then, in some presets, the phase as a number or the pitch."""
    levels: np.ndarray | None = None
    """Each channel's quiet and loud spread in training, against which the live signal is watched."""
    reject_below: float = 0.0
    notes: dict[str, Any] = field(default_factory=dict)
    """What training was asked and what it chose. No decision depends on it."""
    signature: Signature | None = None
    """What the signal looked like in training, for the fit check. The first stage is then the one that cleans it."""

    @property
    def stride(self) -> Stride | None:
        """The last stage, if it tells how far a phase has come."""
        last = self.stages[-1]
        return last if isinstance(last, Stride) else None

    @property
    def ignores_blanks(self) -> bool:
        """A switch or an IMU shows no artefact. The blanks of its recordings are for the electrodes beside it."""
        return isinstance(self.stride, Pace)

    @cached_property
    def output_names(self) -> tuple[str, ...]:
        """A name for each of a decoder's `outputs`."""
        return Decoder(self).output_names

    def require_stride(self, asked: str) -> Stride:
        if self.stride is None:
            raise InputError(
                f"this {self.preset} model does not tell how far a phase has come, which {asked} needs; "
                "train an eng, emg-gait, switch or imu-gait model with this release"
            )
        return self.stride

    def check_rate(self, rate_hz: float, name: str) -> None:
        require(
            abs(rate_hz / self.timing.rate_hz - 1) <= 2e-3 or round(rate_hz) == self.timing.rate_hz,
            f"{name}: has a rate of {rate_hz:g} Hz but the model was trained at {self.timing.rate_hz} Hz; "
            f"train again with --resample {rate_hz:.7g}, or use the model's rate",
        )


class Decision(NamedTuple):
    sample: int
    """The last sample used, counted from 0."""
    label: str | None
    """None where the model rejected an uncertain decision."""
    probabilities: np.ndarray
    value: float | None = None
    progress: float | None = None
    """From 0 to 1 through the decided phase, if the model tells it."""


class Decoder:
    """A model with its state: samples in, decisions out."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._chain = Chain(model.timing, len(model.channels), model.stages, len(model.classes), model.reject_below)
        extra = self._chain.out.size - len(model.classes)
        require(self._chain.out.ndim == 1 and extra in (0, 1), "the last stage does not fit the classes")
        extra_name = PITCH if isinstance(model.stride, Pace) else PHASE_NUMBER
        self.output_names = (*(f"p_{name}" for name in model.classes), *[extra_name] * extra)
        """A name for each of `outputs`."""
        self.has_value = PHASE_NUMBER in self.output_names
        self.has_progress = model.stride is not None
        self.reset()

    def reset(self) -> None:
        """Forget every sample so far."""
        self._chain.reset()
        self.outputs = self._chain.out
        self.probabilities = self._chain.out[: len(self.model.classes)]

    @property
    def code(self) -> int:
        """The newest decision, as an index into the model's classes; -1 if it was rejected, or before the first."""
        return self._chain.code

    @property
    def progress(self) -> float:
        """From 0 to 1 through the decided phase. NaN before the first decision, or if the model does not tell it."""
        return self._chain.ahead.item(0)

    @property
    def remaining_s(self) -> float:
        """The predicted time until the decided phase ends: infinite while the subject stands, and NaN as above."""
        return self._chain.ahead.item(1)

    def warm(self) -> None:
        """Load or compile every kernel, so that the first live frame does not, and join them into one call."""
        self._chain.join()
        shape = (self.model.timing.due(1), len(self.model.channels))
        self.advance(np.random.default_rng(0).normal(size=shape), None)
        self.reset()

    def feed(self, samples: np.ndarray, blanked: np.ndarray | None) -> Iterator[np.ndarray]:
        """Yield the output buffer at each decision, with `code` set to its class."""
        return self._chain.feed(samples, blanked)

    def advance(self, samples: np.ndarray, blanked: np.ndarray | None) -> int:
        """Take float32 samples and return the newest decision's class, or -1 if there is none."""
        self._chain.advance(samples, blanked)
        return self._chain.code

    def push(self, samples: np.ndarray, blanked: np.ndarray | None = None) -> list[Decision]:
        """Take any number of samples, a row each, and return the decisions that fell due."""
        return [
            Decision(
                self._chain.samples_seen - 1,
                None if self.code == REJECTED else self.model.classes[self.code],
                self.probabilities.copy(),
                float(out[-1]) if self.has_value else None,
                self.progress if self.has_progress else None,
            )
            for out in self.feed(samples, blanked)
        ]


@dataclass(frozen=True, eq=False)
class Prediction:
    """Every decision on one recording."""

    classes: tuple[str, ...]
    samples: np.ndarray
    """The last sample that each decision used."""
    times: np.ndarray
    codes: np.ndarray
    """Indices into `classes`; -1 for a rejected decision."""
    probabilities: np.ndarray
    values: np.ndarray | None = None
    progress: np.ndarray | None = None
    remaining_s: np.ndarray | None = None
    pitch_deg: np.ndarray | None = None

    @property
    def labels(self) -> list[str]:
        names = (*self.classes, "")
        return [names[code] for code in self.codes]

    def write(self, file: TextIO, *, progress: bool = False, header: bool = True) -> None:
        """As CSV: time, label, each class's probability or the phase as a number, any pitch, and the progress."""
        names = [*map(as_text, self.classes), ""]
        columns = ["value"] if self.values is not None else [f"p_{name}" for name in self.classes]
        numbers = self.probabilities if self.values is None else self.values[:, None]
        if self.pitch_deg is not None:
            columns, numbers = [*columns, PITCH], np.column_stack([numbers, self.pitch_deg])
        if progress and self.progress is not None:
            columns, numbers = [*columns, "progress"], np.column_stack([numbers, self.progress])
        rows = zip(self.times.tolist(), self.codes.tolist(), numbers.tolist())
        cells = ([f"{time:.7f}", names[code], *(f"{each:.7g}" for each in row)] for time, code, row in rows)
        write_rows(file, ["time", "label", *columns] if header else None, cells)


def blanks_of(recording: Recording, timing: Timing, first: int = 0) -> np.ndarray:
    """The samples of a recording that a decoder may not see, if `first` samples came before it."""
    blanked = recording.blanked
    if blanked is None:
        blanked = np.resize(np.roll(timing.blanks(), -(first % timing.rate_hz)), len(recording))
    return np.ascontiguousarray(blanked if recording.missing is None else blanked | recording.missing, np.bool_)


def blanked_in(recording: Recording, timing: Timing) -> np.ndarray | None:
    """The same from the start; None if those are just the usual blanks."""
    return None if recording.blanked is None and recording.missing is None else blanks_of(recording, timing)


def predict_pieces(model: Model, recordings: Iterable[Recording]) -> Iterator[Prediction]:
    """Decode recordings that follow each other as one. A piece in which no decision falls due gives an empty result."""
    decoder, timing, first, decided = Decoder(model), model.timing, 0, 0
    for recording in recordings:
        model.check_rate(recording.rate_hz, recording.name)
        recording = recording.with_channels(model.channels)
        recording = replace(recording, blanked=None) if model.ignores_blanks else recording
        most = int(len(recording) * timing.decision_hz / timing.rate_hz) + 2
        last = timing.due(np.arange(decided, decided + most)) - 1
        last = last[last < first + len(recording)]
        codes = np.empty(len(last), dtype=np.int64)
        rows = np.empty((len(last), len(decoder.output_names)))
        progress, remaining_s = np.empty((2, len(last)))
        for index, out in enumerate(decoder.feed(recording.samples, blanks_of(recording, timing, first))):
            codes[index], rows[index] = decoder.code, out
            progress[index], remaining_s[index] = decoder.progress, decoder.remaining_s
        named = dict(zip(decoder.output_names, rows.T))
        ahead = {"progress": progress, "remaining_s": remaining_s} if decoder.has_progress else {}
        times, probabilities = recording.time_of(last - first), rows[:, : len(model.classes)]
        yield Prediction(
            model.classes,
            last,
            times,
            codes,
            probabilities,
            named.get(PHASE_NUMBER),
            pitch_deg=named.get(PITCH),
            **ahead,
        )
        first, decided = first + len(recording), decided + len(last)


def predict(model: Model, recording: Recording) -> Prediction:
    """Decode a whole recording, causally and from a fresh state."""
    return next(predict_pieces(model, [recording]))
