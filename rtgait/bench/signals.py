"""Small made-up recordings of the kinds that the rat simulator does not give. They serve for timing and tests."""

from dataclasses import replace

import numpy as np

from rtgait.learning.presets import PRESETS
from rtgait.recordings.recording import Recording
from rtgait.simulation.subject import simulate


def forearm(seconds: float, seed: int = 0, channels: int = 8, motions: int = 7) -> Recording:
    """1 kHz noise whose size and colour on each channel depend on the motion, which changes every 2 s."""
    from scipy.signal import lfilter

    body, rng, count = np.random.default_rng(0), np.random.default_rng([4, seed]), round(1000 * seconds)
    labels = np.arange(count) // 2000 % motions
    gains, colours = body.uniform(0.2, 1, (2, motions, channels))
    white = rng.normal(size=(count, channels))
    samples = gains[labels] * (white + colours[labels] * lfilter([0, 1], [1, -0.5], white, axis=0))
    names = tuple(f"motion {each + 1}" for each in range(motions))
    return Recording(
        samples, 1000, tuple(f"emg{each + 1}" for each in range(channels)), labels, names, "made-up forearm EMG"
    )


def _cycle(seconds: float, rng: np.random.Generator) -> np.ndarray:
    """The share of the stride at 100 Hz."""
    ends = np.cumsum([0, *rng.normal(1.1, 0.03, int(seconds) + 2)])
    return np.interp(np.arange(round(100 * seconds)) / 100, ends, np.arange(len(ends))) % 1


def insole(seconds: float, seed: int = 0) -> Recording:
    rng = np.random.default_rng([5, seed])
    cycle = _cycle(seconds, rng)[:, None]
    starts, stops = np.array([0.0, 0.10, 0.05, 0.35]), np.array([0.36, 0.58, 0.55, 0.65])
    forces = np.sin(np.pi * np.clip((cycle - starts) / (stops - starts), 0, 1)) ** 0.5 * [450, 250, 200, 220]
    forces = forces * rng.normal(1, 0.05, forces.shape) + np.abs(rng.normal(0, 2, forces.shape))
    return Recording(
        forces,
        100,
        ("heel", "meta1", "meta4", "hallux"),
        (cycle[:, 0] >= 0.65).astype(int),
        ("stance", "swing"),
        "made-up insole",
    )


def knee(seconds: float, seed: int = 0) -> Recording:
    rng = np.random.default_rng([6, seed])
    cycle = _cycle(seconds, rng)
    angle = 15 * np.exp(-(((cycle - 0.15) / 0.1) ** 2)) + 60 * np.exp(-(((cycle - 0.73) / 0.15) ** 2))
    samples = np.column_stack([angle + rng.normal(0, 0.3, len(cycle)), cycle < 0.35, (cycle > 0.12) & (cycle < 0.62)])
    labels = np.searchsorted([0.03, 0.12, 0.35, 0.62, 0.75, 0.87], cycle)
    return Recording(samples, 100, ("knee", "heel", "toe"), labels, tuple("1234567"), "made-up knee angle")


def imu(seconds: float, seed: int = 0) -> Recording:
    """On a shoe: x points forward, y to the left and z up. The foot turns and does not travel."""
    from scipy.interpolate import PchipInterpolator

    rng = np.random.default_rng([7, seed])
    cycle = _cycle(seconds, rng)
    pitch_at = PchipInterpolator([0, 0.1, 0.38, 0.52, 0.65, 0.82, 1], [20, 0, 0, -15, -60, -15, 20])
    pitch, nothing = np.radians(pitch_at(cycle)), np.zeros(len(cycle))
    rates = np.column_stack([nothing, -100 * np.gradient(pitch_at(cycle)), nothing])
    accels = 9.81 * np.column_stack([np.sin(pitch), nothing, np.cos(pitch)])
    samples = np.hstack([rates + rng.normal(0, 1, rates.shape), accels + rng.normal(0, 0.05, accels.shape)])
    names = tuple(f"{kind}_{axis}" for kind in ("gyro", "accel") for axis in "xyz")
    return Recording(samples, 100, names, (cycle >= 0.62).astype(int), ("stance", "swing"), "made-up foot IMU")


def many_channels(seconds: float, channels: int, seed: int = 0, rate_hz: int | None = None) -> Recording:
    """One simulated nerve on many contacts, each with noise of its own."""
    walk = simulate(seconds, seed=seed, rate=rate_hz)
    noise = np.random.default_rng(seed).standard_normal((len(walk), channels), dtype=np.float32)
    return replace(
        walk, samples=walk.samples + 0.03 * noise, channels=tuple(f"contact{each + 1}" for each in range(channels))
    )


def signal_for(preset: str, seconds: float, seed: int = 0) -> Recording:
    if PRESETS[preset] in ("gait.preset", "published.wpt_gmm"):
        return simulate(seconds, seed=seed, signal="emg" if preset == "emg-gait" else "eng")
    makers = {"published.insole": insole, "published.knee": knee, "sensors.switch": insole, "sensors.imu": imu}
    return makers.get(PRESETS[preset], forearm)(seconds, seed)
