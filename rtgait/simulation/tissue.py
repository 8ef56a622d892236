"""Who fires when, and how each action potential looks at the electrode.

The timing follows the paper's description of the sciatic nerve. Rates and sizes are plausible, not measured.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np


class Activity(NamedTuple):
    swing: bool
    progress: np.ndarray
    standing: np.ndarray
    effort: float
    """Speed over the usual speed."""


def _bump(progress: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((progress - centre) / width) ** 2)


def _sole(now: Activity) -> np.ndarray:
    """Skin afferents: a volley at contact, steady pressure, and a smaller volley as the paw peels off."""
    if now.swing:
        return 0.03 + 0.5 * np.exp(-now.progress / 0.04)
    loaded = now.effort**0.7 * (0.7 + 1.1 * np.exp(-now.progress / 0.12) + 0.2 * _bump(now.progress, 0.92, 0.08))
    return np.where(now.standing, 0.45, loaded)


def _extensors(now: Activity) -> np.ndarray:
    """They start just before contact and fade before toe off."""
    if now.swing:
        return 0.02 + 0.35 * _bump(now.progress, 1.0, 0.08)
    return np.where(now.standing, 0.25, now.effort**1.2 * (0.15 + 0.75 * _bump(now.progress, 0.35, 0.3)))


def _flexors(now: Activity) -> np.ndarray:
    """The burst of early swing, over before the ankle is fully flexed. It hardly depends on speed."""
    if now.swing:
        return 0.05 + now.effort**0.15 * _bump(now.progress, 0.2, 0.2)
    return 0.02 + 0.2 * _bump(now.progress, 1.0, 0.02)


def _hamstrings(now: Activity) -> np.ndarray:
    return 0.03 + now.effort * (_bump(now.progress, 0.85, 0.15) if now.swing else 0.6 * _bump(now.progress, 0, 0.15))


def _steady(now: Activity) -> np.ndarray:
    return np.ones_like(now.progress)


@dataclass(frozen=True)
class Population:
    drive: Callable[[Activity], np.ndarray]
    spikes_hz: float
    """Of all its fibres together, at a drive of 1."""
    peak_hz: float
    """Where a spike's spectrum peaks. Faster fibres pass the cuff sooner, so theirs lies higher."""
    size_v: float
    """At the amplifier's output."""
    channels: tuple[float, ...] = (1.0,)

    def spike(self, rate_hz: float, stretch: float) -> np.ndarray:
        """Three phases, as a tripolar electrode sees: the second derivative of a bell."""
        width_s = stretch * np.sqrt(2) / (2 * np.pi * self.peak_hz)
        reach = int(np.ceil(4 * width_s * rate_hz))
        x = np.arange(-reach, reach + 1) / (width_s * rate_hz)
        return (1 - x**2) * np.exp(-0.5 * x**2)


@dataclass(frozen=True)
class Preparation:
    rate_hz: int
    channels: tuple[str, ...]
    band_hz: tuple[float, float]
    noise_v: float
    typical_v: float
    """About the signal's r.m.s. in walking. Artefacts are sized against it."""
    populations: tuple[Population, ...]

    @property
    def lowest_rate_hz(self) -> int:
        return round(20 * self.band_hz[0])


ENG = Preparation(
    24_000,
    ("sciatic",),
    (425.0, 5500.0),
    noise_v=0.05,
    typical_v=0.07,
    populations=(
        Population(_sole, 5000, 1300, 0.048),  # A-beta
        Population(_extensors, 2500, 2300, 0.055),  # A-alpha, tibial: spindles, tendon organs, motor
        Population(_flexors, 5000, 2900, 0.105),  # A-alpha, peroneal
        Population(_steady, 1500, 700, 0.012),  # A-delta
        Population(_extensors, 600, 250, 0.04),  # What the tripole leaves of nearby muscles
    ),
)

EMG = Preparation(
    1000,
    ("tibialis", "gastrocnemius", "vastus", "biceps"),
    (20.0, 450.0),
    noise_v=0.02,
    typical_v=0.09,
    populations=(
        Population(_flexors, 700, 190, 0.14, (1.0, 0.12, 0.03, 0.05)),
        Population(_extensors, 700, 170, 0.13, (0.15, 1.0, 0.05, 0.15)),
        Population(_extensors, 500, 150, 0.10, (0.02, 0.05, 1.0, 0.1)),
        Population(_hamstrings, 500, 150, 0.10, (0.03, 0.12, 0.1, 1.0)),
    ),
)

PREPARATIONS = {"eng": ENG, "emg": EMG}
_FLEXORS_LEFT = 0.5


def lesioned(tissue: Preparation) -> Preparation:
    """With fewer of the flexors' fibres at work."""
    populations = (
        replace(each, spikes_hz=_FLEXORS_LEFT * each.spikes_hz) if each.drive is _flexors else each
        for each in tissue.populations
    )
    return replace(tissue, populations=tuple(populations))
