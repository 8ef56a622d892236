"""Learning what not walking looks like, from walks into which stops and plain noise are spliced."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtgait.learning.rhythm import Rhythm
from rtgait.recordings.recording import UNLABELLED

_DECISIONS = 60_000


class Episode(NamedTuple):
    energies: np.ndarray
    still: np.ndarray
    """1 for not walking, 0 for walking, -1 where it is too soon to tell."""


def episodes(
    energies: Sequence[np.ndarray], states: Sequence[np.ndarray], noise: np.ndarray, rhythm: Rhythm, channels: int
) -> list[Episode]:
    """`states` are sub-states, 4 to a phase at most. `noise` holds the energies of white noise of variance 1."""
    rng = np.random.default_rng(0)
    parts = rhythm.parts(4)
    owners = np.append(np.repeat(np.arange(len(parts)), parts), [rhythm.rest, UNLABELLED])
    every, their_states = np.concatenate(energies), np.concatenate(states)
    each = every.shape[1] // channels
    # How energies flicker from frame to frame: in white noise, and in the signal once its course is taken out.
    logs = np.log(every + 1e-30)
    calm = (owners[their_states] == rhythm.rest)[1:-1]
    bends = (logs[1:-1] - (logs[:-2] + logs[2:]) / 2)[calm] / np.sqrt(1.5)
    flickers = noise / noise.mean(axis=0), np.exp(np.clip(bends, -4, 4))
    typical, average = np.exp(logs.mean(axis=0)), every.mean(axis=0)
    quiet = np.quantile(every, 0.1, axis=0) + 1e-30
    means = {state: np.median(every[their_states == state], axis=0) for state in np.unique(their_states) if state >= 0}
    cycle = int(min(rhythm.cycle, 300))
    usable = [index for index, part in enumerate(states) if (part >= 0).any()]

    def gains(spread: float) -> np.ndarray:
        return np.repeat(np.exp(2 * spread * (rng.normal() + rng.normal(size=channels))), each)

    def walk() -> tuple[np.ndarray, np.ndarray]:
        index = usable[rng.integers(len(usable))]
        start = rng.choice(np.flatnonzero(states[index] >= 0))
        span = slice(max(0, start - rng.integers(cycle)), start + rng.integers(cycle, 2 * cycle + 1))
        part = states[index][span]
        return energies[index][span], np.where(part < 0, -1, part == parts.sum())

    def stop() -> tuple[np.ndarray, np.ndarray]:
        length = int(rng.integers(cycle, 3 * cycle + 1))
        still = np.ones(length, dtype=int)
        kind = rng.choice(5, p=[0.4, 0.08, 0.12, 0.15, 0.25])
        flicker = flickers[int(kind > 0 and rng.random() < 0.7)]
        if kind == 0:  # White noise, from far under the signal to far over it.
            ratios = ((typical, average)[rng.integers(2)] / noise.mean(axis=0)).reshape(channels, each)
            level = ratios.mean(axis=1) if rng.random() < 0.5 else ratios.max(axis=1)
            level = level if rng.random() < 0.5 else np.full(channels, level.mean())
            mean = noise.mean(axis=0) * np.repeat(level, each) * np.exp(rng.laplace(0, 2))
        elif kind == 1:  # Lying still.
            mean = quiet * np.exp(rng.uniform(-3, 0.3))
        elif kind == 4:  # Standing: somewhere between lying still and a moment of the resting phase.
            state = rng.choice([state for state in means if owners[state] == rhythm.rest])
            effort = np.repeat(np.clip(rng.uniform(0, 1) + rng.normal(0, 0.2, channels), 0, 1.1), each)
            mean = quiet ** (1 - effort) * means[state] ** effort
        else:  # Holding one posture, or noise with the signal's own spectrum.
            state = rng.choice(list(means))
            mean = means[state] if kind == 2 else typical * np.exp(rng.uniform(-1, 2))
            if kind == 3 or owners[state] != rhythm.rest:
                still[: int(1.5 * np.delete(rhythm.durations, rhythm.rest).max())] = -1
        return mean * gains(0.07) * flicker[rng.integers(len(flicker), size=length)], still

    made: list[Episode] = []
    while sum(len(episode.still) for episode in made) < _DECISIONS:
        pieces = [walk(), stop(), walk()][rng.random() < 0.2 :]
        made.append(Episode(np.vstack([rows for rows, _ in pieces]) * gains(0.25), np.hstack([s for _, s in pieces])))
    return made
