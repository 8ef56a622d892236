"""A bad day in the laboratory, added to a recording. Sizes are in each channel's own standard deviations."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rtgait.recordings.recording import Recording

Recipe = Callable[[np.ndarray, float, np.random.Generator], np.ndarray]
"""From the samples and their rate to the disturbed samples."""


def hum(samples: np.ndarray, rate_hz: float, rng: np.random.Generator, size: float = 1.0) -> np.ndarray:
    """Within 0.3 Hz of 50 or 60 Hz, with 0.3 of it at the third harmonic."""
    angles = 2 * np.pi * (rng.choice([50, 60]) + rng.uniform(-0.3, 0.3)) * np.arange(len(samples))[:, None] / rate_hz
    first, third = rng.uniform(0, 2 * np.pi, (2, samples.shape[1]))
    wave = np.sin(angles + first) + 0.3 * np.sin(3 * angles + third)
    return samples + size * np.sqrt(2) * samples.std(axis=0) * wave


def movement(samples: np.ndarray, rate_hz: float, rng: np.random.Generator) -> np.ndarray:
    """White noise through a second-order low-pass at 10 Hz, scaled to 2."""
    from scipy import signal

    slow = signal.sosfilt(signal.butter(2, 10, fs=rate_hz, output="sos"), rng.normal(size=samples.shape), axis=0)
    return samples + 2 * samples.std(axis=0) * slow / slow.std(axis=0)


def gains(samples: np.ndarray, rate_hz: float, rng: np.random.Generator) -> np.ndarray:
    """Each channel times its own factor between 0.5 and 2."""
    return samples * 2 ** rng.uniform(-1, 1, samples.shape[1])


def noise(samples: np.ndarray, rate_hz: float, rng: np.random.Generator, size: float = 0.3) -> np.ndarray:
    return samples + size * samples.std(axis=0) * rng.normal(size=samples.shape)


def loose_lead(samples: np.ndarray, rate_hz: float, rng: np.random.Generator) -> np.ndarray:
    """One channel replaced by white noise of 2."""
    result, channel = samples.copy(), rng.integers(samples.shape[1])
    result[:, channel] = 2 * samples[:, channel].std() * rng.normal(size=len(samples))
    return result


def swapped_leads(samples: np.ndarray, rate_hz: float, rng: np.random.Generator) -> np.ndarray:
    order = np.arange(samples.shape[1])
    pair = rng.permutation(order)[:2]
    order[pair] = pair[::-1]
    return samples[:, order]


def gain(factor: float) -> Recipe:
    return lambda samples, rate_hz, rng: factor * samples


BAD_DAY: dict[str, Recipe] = {
    "hum": hum,
    "movement": movement,
    "gains": gains,
    "noise": noise,
    "loose lead": loose_lead,
}
"""Trouble that a decoder should survive."""

WRONG_SIGNALS: dict[str, Recipe] = {
    "swapped leads": swapped_leads,
    "gain 0.1": gain(0.1),
    "gain 0.6": gain(0.6),
    "gain 3": gain(3.0),
    "heavy noise": lambda samples, rate_hz, rng: noise(samples, rate_hz, rng, 1.0),
}
"""Trouble that a decoder need not survive, if the fit check tells of it."""


def disturbed(recording: Recording, recipe: Recipe, seed: int) -> Recording:
    """Only the samples that a decoder may see count for the sizes: a pulse's artefact is far larger than the signal."""
    hidden = np.zeros(len(recording), dtype=np.bool_)
    for flags in (recording.blanked, recording.missing):
        hidden = hidden if flags is None else hidden | flags
    samples = recording.samples.astype(np.float64)
    if hidden.any() and not hidden.all():
        seen = np.flatnonzero(~hidden)
        samples[hidden] = samples[np.resize(seen, hidden.sum())]
    return replace(recording, samples=recipe(samples, recording.rate_hz, np.random.default_rng(seed)))
