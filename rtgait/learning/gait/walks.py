"""Training walks as each frame's energies, which is all that the gait presets learn from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rtgait.decoding.engine.chain import Chain
from rtgait.decoding.engine.stage import Stage
from rtgait.decoding.model import blanked_in
from rtgait.frames import FRAME_HZ, Timing
from rtgait.learning.corpus import Corpus
from rtgait.learning.gait.rhythm import Rhythm
from rtgait.recordings.recording import Recording

_ENOUGH_FRAMES = 8000
_MOST_FRAMINGS = 4
_LOUDER_IN_BLANKS = 2.0
"""A recording whose usual blanks have this many times the variance of the rest holds pulses there."""
_MOST_INTERFERENCE = 9.0
"""A channel's variance counts up to this many times that of its cleaned signal. The rest is hum or movement."""
_SAMPLE_S = 6
"""Seconds of noise, whose frames are drawn on again and again."""
_SETTLING_FRAMES = 10


class Walk(NamedTuple):
    """One recording. A short one is cut into frames several times over, from different samples, and interleaved."""

    energies: np.ndarray
    """By row, channel and band."""
    parts: np.ndarray
    """For each row the part of the stride, as `Rhythm.part_at` gives it."""
    variances: np.ndarray
    """Of each channel's raw signal."""


def _with_its_pulses(recording: Recording, timing: Timing) -> tuple[Recording, np.ndarray]:
    """The recording, with blanks that stay on its pulses however it is cut; and the variance between them."""
    given = blanked_in(recording, timing)
    blanked = np.resize(timing.blanks(), len(recording)) if given is None else given
    head, hidden = recording.samples[: 60 * timing.rate_hz], blanked[: 60 * timing.rate_hz]
    if hidden.all():
        return recording, np.zeros(len(recording.channels))
    variances = head[~hidden].var(axis=0, dtype=np.float64)
    if given is None and hidden.any() and (head[hidden].var(axis=0) > _LOUDER_IN_BLANKS * variances).any():
        recording = replace(recording, blanked=blanked)
    return recording, variances


@dataclass(frozen=True)
class Walks:
    each: Sequence[Walk]
    framings: int
    """Rows to a frame."""
    rhythm: Rhythm
    noise: np.ndarray
    """By frame and band: the energies of white noise of variance 1."""
    movement: np.ndarray
    """The same for what the front end leaves of a movement artefact."""

    @classmethod
    def of(cls, corpus: Corpus, timing: Timing, front: Sequence[Stage], probe: Sequence[Stage], rhythm: Rhythm) -> Self:
        """`front` turns samples into energies, and `probe` does the same for two channels."""
        from scipy import signal

        channels, rate_hz = len(corpus.channels), timing.rate_hz
        frames = sum(len(each) for each in corpus.recordings) * FRAME_HZ // rate_hz
        framings = int(np.clip(_ENOUGH_FRAMES // frames, 1, _MOST_FRAMINGS))
        starts = np.arange(framings) * rate_hz // FRAME_HZ // framings
        chain, walks = Chain(timing, channels, front), []
        for recording, variances in (_with_its_pulses(each, timing) for each in corpus.in_turn()):
            last = timing.last_samples(max(len(recording) - starts[-1], 0))
            if not len(last):
                continue
            cuts = [recording.cut(start, start + last[-1] + 1) if start else recording for start in starts.tolist()]
            energies = [chain.run(cut.samples, blanked_in(cut, timing))[: len(last)] for cut in cuts]
            rows = np.stack(energies, axis=1).reshape(len(last) * framings, channels, -1)
            labels = recording.labels_as(corpus.classes, np.arange(len(recording)))
            parts = rhythm.part_at(labels, rate_hz / FRAME_HZ)[(last[:, None] + starts).ravel()]
            walks.append(Walk(rows, parts, np.minimum(variances, _MOST_INTERFERENCE * rows.mean(axis=0).max(axis=1))))

        trouble = np.random.default_rng(0).normal(size=(_SAMPLE_S * rate_hz, 2))
        slow = signal.sosfilt(signal.butter(2, 10, fs=rate_hz, output="sos"), trouble[:, 1])
        trouble[:, 1] = slow / slow.std()
        heard = Chain(timing, 2, probe).run(trouble)[_SETTLING_FRAMES:]
        return cls(walks, framings, rhythm, *np.split(heard, 2, axis=1))

    @cached_property
    def energies(self) -> np.ndarray:
        return np.concatenate([walk.energies for walk in self.each])

    @cached_property
    def parts(self) -> np.ndarray:
        return np.concatenate([walk.parts for walk in self.each])

    @cached_property
    def quiet(self) -> np.ndarray:
        """By channel and band, the energy under which a tenth of the frames lie."""
        return np.quantile(self.energies, 0.1, axis=0)

    @cached_property
    def typical(self) -> np.ndarray:
        return geometric_mean(self.energies)

    @cached_property
    def variances(self) -> np.ndarray:
        return np.median([walk.variances for walk in self.each], axis=0)

    def as_recorded(self, most_frames: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """The first so many frames in all: for each walk, a row of energies and the part at each frame."""
        stretches = []
        for walk in self.each:
            rows = slice(0, most_frames * self.framings, self.framings)
            if most_frames > 0:
                stretches.append((walk.energies[rows].reshape(len(walk.parts[rows]), -1), walk.parts[rows]))
            most_frames -= len(walk.parts[rows])
        return stretches


def geometric_mean(energies: np.ndarray) -> np.ndarray:
    return np.exp(np.log(energies + 1e-60).mean(axis=0))
