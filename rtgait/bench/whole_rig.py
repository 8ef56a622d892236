"""A large rig for the daemon's bench: 2 ENG channels, 8 EMG channels and 2 IMUs, each with a decoder of its own."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtgait.bench.signals import many_channels
from rtgait.decoding.model_file import save_model
from rtgait.learning.presets import train
from rtgait.recordings.recording import Recording
from rtgait.recordings.writing import write_csv
from rtgait.simulation.subject import simulate

_TRAINING_S, _PLAYED_S = 30, 12
_EMG_RATE_HZ, _IMU_RATE_HZ = 2000, 200
_IMU_INPUTS = [f"foot_{kind}_{axis}" for kind in ("gyro", "accel") for axis in "xyz"]


def _nerve(seconds: float, seed: int) -> Recording:
    return many_channels(seconds, 2, seed)


def _muscles(seconds: float, seed: int) -> Recording:
    """The simulator's four muscles, each under two electrodes with noise of their own."""
    walk = simulate(seconds, signal="emg", seed=seed, rate=_EMG_RATE_HZ)
    samples = np.tile(walk.samples, 2)
    samples += 0.3 * samples.std(axis=0) * np.random.default_rng(seed).standard_normal(samples.shape)
    return replace(walk, samples=samples, channels=tuple(f"{name}{site}" for site in "12" for name in walk.channels))


def _foot(side: str) -> Callable[[float, int], Recording]:
    def walk(seconds: float, seed: int) -> Recording:
        one = simulate(seconds, seed=seed, limb="drop-foot", inputs=_IMU_INPUTS, rate=_IMU_RATE_HZ)
        return replace(one, channels=tuple(f"{side}_{name}" for name in one.channels))

    return walk


_PARTS = {
    "nerve": ("eng", _nerve),
    "muscles": ("emg-gait", _muscles),
    "left_foot": ("imu-gait", _foot("left")),
    "right_foot": ("imu-gait", _foot("right")),
}


def whole_rig(values: dict[str, Any], folder: Path, outputs: int) -> dict[str, Any]:
    """This configuration with the large rig's sources and decoders, whose files it writes.

    Each decoder drives a channel, as far as the stimulator's outputs go.
    """
    for name, (preset, walk) in _PARTS.items():
        save_model(train(preset, [walk(_TRAINING_S, 1)]), folder / f"{name}.model")
        write_csv(walk(_PLAYED_S, 2), folder / f"{name}.csv")
    return {key: table for key, table in values.items() if key not in ("model", "source")} | {
        "sources": {name: {"kind": "file", "path": f"{name}.csv", "repeat": True} for name in _PARTS},
        "decoders": {name: {"model": f"{name}.model"} for name in _PARTS},
        "channel": [
            values["channel"][0] | {"name": name, "output": output, "decoder": name}
            for output, name in zip(range(1, outputs + 1), _PARTS)
        ],
    }
