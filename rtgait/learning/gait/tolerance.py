"""Measuring a new model's signature: what its signal looks like, and how much of a change the model survives."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rtgait.decoding.engine.stage import run_rows
from rtgait.decoding.fit.check import frames_of
from rtgait.decoding.fit.meter import BLOCK_FRAMES, BLOCK_HZ, LOUD, MEMORY_BLOCKS, MIDDLE, QUIET, Meter
from rtgait.decoding.model import Model
from rtgait.decoding.signature import CHANGE, LEVEL, REMOVED, Signature
from rtgait.errors import require
from rtgait.frames import FRAME_HZ
from rtgait.learning.gait.episodes import mixed
from rtgait.learning.gait.walks import Walks
from rtgait.recordings.recording import Recording

_MEASURED_S = 40
"""In all, shared among the recordings."""
_TRIED_FRAMES = 15 * FRAME_HZ
_GAINS_UP = (2.3, 1.7, 1.4, 1.2)
_GAINS_DOWN = (0.25, 0.4, 0.55, 0.7, 0.83)
"""Tried from the outside in. Beyond the first a rig is set up wrongly, even if the decoder copes."""
_GAIN_MAY_COST = 0.05
_LONE_GAIN = 6.0
"""For one channel. A muscle differs by up to about 4 from one electrode to the next."""
_ORDINARY_NOISE, _NOISE_MAY_COST = 0.3, 0.06
_MOST_NOISE, _MOST_NOISE_IF_FRAIL = 0.4, 0.2
_MOST_HUM = 5.0
"""Noise and hum are in standard deviations of the channel's own signal."""
_MORE_HUM = 3.0
"""Times that in training, if there was much already."""
_WALKING_DEPTH = 0.6
"""A reading counts as a walk if it has this share of the depth of the deepest ones."""
_LAG_STRIDES = 1 / 6
"""Far enough to tell which of two muscles acts first, and near enough to hold at another pace."""
_LONGEST_LAG_BLOCKS = 10


class Looks(NamedTuple):
    """A `Meter`'s readings, a second apart."""

    ranges: np.ndarray
    patterns: np.ndarray

    @property
    def quiet(self) -> np.ndarray:
        return np.median(self.ranges[:, QUIET, : CHANGE + 1], axis=0)

    @property
    def loud(self) -> np.ndarray:
        return np.median(self.ranges[:, LOUD, : CHANGE + 1], axis=0)

    @property
    def removed(self) -> np.ndarray:
        return np.median(self.ranges[:, MIDDLE, REMOVED], axis=0)


def looks_of(model: Model, recordings: Sequence[Recording], lag: int) -> Looks:
    """The readings in which the signal varies most, so that standing does not count."""
    ranges, patterns = [], []
    blocks = max(_MEASURED_S * BLOCK_HZ // len(recordings), MEMORY_BLOCKS)
    for recording in recordings:
        meter = Meter(model.timing, len(model.channels), model.stages[0], lag)
        start = _seconds_of_waiting(recording) * model.timing.rate_hz
        head = recording.cut(start, start + blocks * model.timing.rate_hz // BLOCK_HZ)
        frames = list(frames_of(model, [head]))
        for number, frame in enumerate(frames, 1):
            due = meter.update(*frame) and meter.blocks >= MEMORY_BLOCKS and meter.blocks % BLOCK_HZ == 0
            if due or (number == len(frames) and meter.blocks > 1):
                ranges.append(meter.ranges.copy())
                patterns.append(meter.pattern().copy())
    require(ranges, f"{recordings[0].name}: is too short; record at least a few strides in one file")
    depths = np.array([(each[LOUD, LEVEL] - each[QUIET, LEVEL]).mean() for each in ranges])
    walking = depths >= _WALKING_DEPTH * np.quantile(depths, 0.9)
    return Looks(np.array(ranges)[walking], np.array(patterns)[walking])


def _seconds_of_waiting(recording: Recording) -> int:
    """Until a second before the first change of label, for a recording may open with a long wait."""
    if recording.labels is None:
        return 0
    changes = np.flatnonzero(np.diff(recording.labels))
    return max(int(changes[0] / recording.rate_hz) - 1, 0) if len(changes) else 0


def _accuracy(model: Model, walks: Walks, change: Callable[[np.ndarray], np.ndarray]) -> float:
    """On the start of the training walks, with their energies changed."""
    rhythm = walks.rhythm
    phases = np.append(np.repeat(np.arange(len(rhythm.parts)), rhythm.parts), rhythm.rest)
    right = [
        (run_rows(model.stages[2:], change(energies)).argmax(axis=1) == phases[parts])[parts >= 0]
        for energies, parts in walks.as_recorded(_TRIED_FRAMES)
    ]
    return float(np.concatenate(right).mean())


def signature_of(model: Model, recordings: Sequence[Recording], walks: Walks) -> Signature:
    lag = int(np.clip(round(_LAG_STRIDES * walks.rhythm.cycle / BLOCK_FRAMES), 1, _LONGEST_LAG_BLOCKS))
    looks, clean = looks_of(model, recordings, lag), _accuracy(model, walks, lambda energies: energies)

    def survives(gain: float) -> bool:
        return clean - _accuracy(model, walks, lambda energies: gain**2 * energies) <= _GAIN_MAY_COST

    def with_noise(energies: np.ndarray) -> np.ndarray:
        by_channel = energies.reshape(len(energies), len(model.channels), -1)
        noisy = mixed(by_channel, walks.noise, _ORDINARY_NOISE**2 * walks.variances, np.random.default_rng(0))
        return noisy.reshape(energies.shape)

    least, most = (next(filter(survives, gains[:-1]), gains[-1]) for gains in (_GAINS_DOWN, _GAINS_UP))
    # How far the training signal itself strayed, as from one person to the next, is allowed on top.
    strays = (looks.ranges[:, [QUIET, LOUD], LEVEL] - [looks.quiet[LEVEL], looks.loud[LEVEL]]).mean(axis=2)
    lower, higher = np.quantile(strays.max(axis=1), 0.1), np.quantile(strays.min(axis=1), 0.9)
    lone_strays = np.abs(looks.ranges[:, [QUIET, LOUD], LEVEL].mean(axis=1) - (looks.quiet + looks.loud)[LEVEL] / 2)
    noise = _MOST_NOISE if clean - _accuracy(model, walks, with_noise) <= _NOISE_MAY_COST else _MOST_NOISE_IF_FRAIL
    # The difference of white noise has twice its variance.
    noisy = 0.5 * np.log(np.exp(2 * looks.quiet[CHANGE]) + 2 * noise**2 * walks.variances)
    humming = np.maximum(0.5 * np.log(_MOST_HUM**2 * walks.variances + 1e-60), looks.removed + np.log(_MORE_HUM))
    return Signature(
        quiet=looks.quiet,
        loud=looks.loud,
        least_gain=float(np.log(least) + min(lower, 0)),
        most_gain=float(np.log(most) + max(higher, 0)),
        lone_gain=float(np.log(_LONE_GAIN) + np.quantile(lone_strays, 0.9)),
        noisy=noisy,
        humming=humming,
        pattern=looks.patterns.mean(axis=0),
        lag=lag,
    )
