"""Made-up stops. Few training walks hold any, yet a decoder must know what not walking looks like."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtgait.learning.gait.walks import Walks, geometric_mean
from rtgait.recordings.recording import UNLABELLED

_LENGTH_STRIDES = (0.5, 2.5)
_LONGEST_STRIDE_FRAMES = 100
_NOISE_SPREAD = 2.0
"""Of the log energy of plain noise about the signal's own: from far under it to far over it."""
_LYING_STILL = (-3.0, 0.3)
"""The range of the log energy about that of a walk's quietest frames."""
_EFFORT_RANGE = (0.0, 1.3)
_EFFORT_SPREAD = 0.2
"""Standing lies between lying still (0) and a moment of the resting phase (1), a little differently on each channel."""
_UNSEEN_REST = 0.1
_UNSEEN_STEP = 1.5
"""A held posture cannot be told from walking at once: not for these shares of the phase that it looks like."""


class Stop(NamedTuple):
    energies: np.ndarray
    unseen_frames: int = 0
    """At its start, where it is too soon to tell."""


def _white(walks: Walks, frames: int, rng: np.random.Generator) -> np.ndarray:
    return walks.noise[rng.integers(len(walks.noise), size=(frames, len(walks.quiet)))]


def _frames_of(walks: Walks, part: int, frames: int, rng: np.random.Generator) -> np.ndarray:
    """Real frames in a random order, so that they flicker and twitch as the signal does."""
    rows = np.flatnonzero(walks.parts == part)
    return walks.energies[rng.choice(rows if len(rows) else len(walks.parts), frames)]


def _plain_noise(walks: Walks, frames: int, rng: np.random.Generator) -> Stop:
    """An amplifier with nothing on it."""
    ratios = walks.typical / walks.noise.mean(axis=0)
    levels = ratios.mean(axis=1) if rng.random() < 0.5 else ratios.max(axis=1)
    levels = levels if rng.random() < 0.5 else np.full(len(levels), levels.mean())
    return Stop(_white(walks, frames, rng) * levels[:, None] * np.exp(rng.laplace(0, _NOISE_SPREAD)))


def _lying_still(walks: Walks, frames: int, rng: np.random.Generator) -> Stop:
    flicker = _white(walks, frames, rng) / walks.noise.mean(axis=0)
    return Stop(flicker * walks.quiet * np.exp(rng.uniform(*_LYING_STILL)))


def _held_posture(walks: Walks, frames: int, rng: np.random.Generator) -> Stop:
    """Any one moment of the stride, going on and on."""
    rhythm = walks.rhythm
    part = int(rng.integers(rhythm.standing))
    phase = int(np.searchsorted(np.cumsum(rhythm.parts), part, side="right"))
    unseen = (_UNSEEN_REST if phase == rhythm.rest else _UNSEEN_STEP) * rhythm.durations[phase]
    return Stop(_frames_of(walks, part, frames, rng), int(unseen))


def standing(walks: Walks, frames: int, rng: np.random.Generator) -> Stop:
    """A moment of the resting phase, once the foot has landed, held with less effort."""
    rhythm = walks.rhythm
    resting = rhythm.parts_of(rhythm.rest)
    energies = _frames_of(walks, rng.choice(resting[len(resting) // 3 :]), frames, rng)
    effort = np.clip(rng.uniform(*_EFFORT_RANGE) + rng.normal(0, _EFFORT_SPREAD, (len(walks.quiet), 1)), 0, 1)
    relaxed = energies * (walks.quiet / geometric_mean(energies)) ** (1 - effort)
    return Stop(relaxed, int(_UNSEEN_REST * rhythm.durations[rhythm.rest]))


_SCENARIOS: dict[Callable[[Walks, int, np.random.Generator], Stop], float] = {
    _plain_noise: 0.25,
    _lying_still: 0.05,
    _held_posture: 0.1,
    standing: 0.6,
}
_STARTS_STOPPED = 0.15
"""The share of walks that open with their stop."""


def with_a_stop(
    walks: Walks, energies: np.ndarray, parts: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A stretch of walking with a stop spliced in. Standing begins in the resting phase, and the others anywhere."""
    rhythm = walks.rhythm
    scenario = list(_SCENARIOS)[rng.choice(len(_SCENARIOS), p=list(_SCENARIOS.values()))]
    frames = 1 + int(rng.uniform(*_LENGTH_STRIDES) * min(rhythm.cycle, _LONGEST_STRIDE_FRAMES))
    stop = scenario(walks, frames, rng)
    stopped = np.where(np.arange(frames) < stop.unseen_frames, UNLABELLED, rhythm.standing)
    resting = rhythm.parts_of(rhythm.rest)
    places = np.flatnonzero((parts >= resting[len(resting) // 5]) & (parts <= resting[-1]))
    cut = rng.choice(places) if scenario is standing and len(places) else rng.integers(len(parts))
    first = cut if rng.random() < _STARTS_STOPPED else 0
    return (
        np.concatenate([energies[first:cut], stop.energies, energies[cut:]]),
        np.concatenate([parts[first:cut], stopped, parts[cut:]]),
    )
