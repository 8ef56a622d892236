"""Many short, varied walks made from a few real ones, so that a decoder learns to survive another day.

All of it is done to the frames' energies, which costs far less than disturbing the samples.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtgait.learning.gait.stillness import with_a_stop
from rtgait.learning.gait.walks import Walk, Walks

_LENGTH_STRIDES = (1.5, 4.0)
_LONGEST_FRAMES = 400
_FROM_THE_START = 0.15
"""The share of episodes that begin with their recording, while the front end is still settling."""
_PACE_KNOTS_PER_STRIDE = 3
_VIGOUR_KNOTS_PER_STRIDE = 4
_STRAY_BURST_STRIDES = (0.05, 0.4)
_NOISE_SIZES = (0.05, 0.5)
_MOVEMENT_SIZES = (0.5, 3.0)
"""Like all sizes of trouble, in standard deviations of the channel's own signal."""
_NOISE_UNEVENNESS = 0.3
_CROSS_TERM = 0.35
"""The correlation that two unrelated signals show by chance in the dozen samples of an EMG frame."""
_LOOSE_LOG_SIZE = (0.6, 0.5)
_DEAD_LOG_SIZES = (-3.0, 0.0)
_DEAD_SHARE = 0.3
"""A loose lead is usually loud, with that mean and spread, but this share of them is quiet."""
_FEWEST_TO_SPARE_ONE = 3


class Variety(NamedTuple):
    """How the episodes differ from the recordings. Spreads are standard deviations of a natural logarithm."""

    pace: float = 0.1
    stop_share: float = 0.3
    common_gain: float = 0.0
    channel_gain: float = 0.0
    vigour: float = 0.0
    """How each muscle's effort varies within a stride."""
    timing: float = 0.0
    """How far each muscle is early or late, as a share of the stride."""
    stray_bursts: float = 0.0
    """How often in a stride each channel does something that belongs elsewhere in the walk."""
    noise_share: float = 0.0
    movement_share: float = 0.0
    loose_share: float = 0.0


def _wandering(frames: int, knots: float, spreads: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Factors about 1 that change smoothly: a column for each spread."""
    logs = spreads * rng.normal(size=(int(knots) + 2, len(spreads)))
    before, share = np.divmod(np.linspace(0, len(logs) - 1, frames, endpoint=False), 1)
    earlier, later = logs[before.astype(int)], logs[before.astype(int) + 1]
    return np.exp(earlier + share[:, None] * (later - earlier))


def _stretch(walks: Walks, walk: Walk, variety: Variety, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A few strides, at another pace and with each muscle a little different."""
    rows, channels = walk.energies.shape[:2]
    slowness = np.exp(rng.normal(variety.pace / 3, variety.pace))
    stride = walks.rhythm.cycle * slowness
    frames = int(min(rng.uniform(*_LENGTH_STRIDES) * stride, _LONGEST_FRAMES)) + 1
    speeds = _wandering(frames, _PACE_KNOTS_PER_STRIDE * frames / stride, np.array([variety.pace / 2]), rng)[:, 0]
    places = (np.cumsum(speeds) - speeds[0]) * walks.framings / slowness
    if rng.random() > _FROM_THE_START:
        places += rng.uniform(0, max(rows - 1 - places[-1], 0))
    places = places[places < rows]
    offsets = rng.normal(0, variety.timing * walks.rhythm.cycle * walks.framings, channels)
    energies = walk.energies[np.clip(places[:, None] + offsets + 0.5, 0, rows - 1).astype(int), np.arange(channels)]
    frames = len(places)
    knots = _VIGOUR_KNOTS_PER_STRIDE * frames / stride
    energies *= _wandering(frames, knots, np.full(channels, 2 * variety.vigour), rng)[:, :, None]
    for _ in range(rng.poisson(variety.stray_bursts * channels * frames / stride)):
        channel, start, source = int(rng.random() * channels), int(rng.random() * frames), int(rng.random() * rows)
        length = min(int(rng.uniform(*_STRAY_BURST_STRIDES) * stride) + 1, frames - start)
        burst = walk.energies[source :: walks.framings, channel][:length]
        energies[start : start + len(burst), channel] = burst
    return energies, walk.parts[np.minimum(places + 0.5, rows - 1).astype(int)]


def _drawn(sample: np.ndarray, frames: int, variances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Energies of noise or movement, from another place in the sample for each channel."""
    places = rng.integers(len(sample), size=len(variances)) + np.arange(frames)[:, None]
    return sample[places % len(sample)] * variances[:, None]


def mixed(energies: np.ndarray, sample: np.ndarray, variances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The energies of the signal with the sample's kind of trouble added, at these variances."""
    added = _drawn(sample, len(energies), variances, rng)
    correlations = np.clip(_CROSS_TERM * rng.standard_normal(energies.shape), -0.9, 0.9)
    return energies + added + 2 * correlations * np.sqrt(energies * added)


def _troubled(walks: Walks, walk: Walk, energies: np.ndarray, variety: Variety, rng: np.random.Generator) -> np.ndarray:
    channels = len(walk.variances)
    if rng.random() < variety.noise_share:
        sizes = rng.uniform(*_NOISE_SIZES) * rng.lognormal(0, _NOISE_UNEVENNESS, channels)
        energies = mixed(energies, walks.noise, sizes**2 * walk.variances, rng)
    if rng.random() < variety.movement_share:
        energies = mixed(energies, walks.movement, rng.uniform(*_MOVEMENT_SIZES, channels) ** 2 * walk.variances, rng)
    if channels >= _FEWEST_TO_SPARE_ONE and rng.random() < variety.loose_share:
        lead = rng.integers(channels, size=1)
        log_size = rng.uniform(*_DEAD_LOG_SIZES) if rng.random() < _DEAD_SHARE else rng.normal(*_LOOSE_LOG_SIZE)
        energies[:, lead] = _drawn(walks.noise, len(energies), np.exp(2 * log_size) * walk.variances[lead], rng)
    log_gains = rng.normal(0, variety.common_gain) + rng.normal(0, variety.channel_gain, (channels, 1))
    return energies * np.exp(2 * log_gains)


def episodes(walks: Walks, variety: Variety, frames: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """About so many frames in all. For each episode: a row of energies and the part of the stride at each frame."""
    rng = np.random.default_rng(0)
    labelled = np.cumsum([np.count_nonzero(walk.parts >= 0) for walk in walks.each])
    while frames > 0:
        walk = walks.each[np.searchsorted(labelled, rng.integers(labelled[-1]), side="right")]
        energies, parts = _stretch(walks, walk, variety, rng)
        if rng.random() < variety.stop_share:
            energies, parts = with_a_stop(walks, energies, parts, rng)
        yield _troubled(walks, walk, energies, variety, rng).reshape(len(parts), -1), parts
        frames -= len(parts)
