"""The simulated rat's steps, standing pauses and ankle angle."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

SPEEDS_CM_S = (20.0, 30.0, 40.0)
_STRIDES_AT_ONE_SPEED = 8


class Phase(NamedTuple):
    start_s: float
    stop_s: float
    swing: bool
    speed_cm_s: float
    moving_s: float
    """The length of the phase without any standing in the middle of it."""

    def progress(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far the phase has come, from 0 to 1, and whether the rat is standing."""
        elapsed = times - self.start_s
        pause_s = self.stop_s - self.start_s - self.moving_s
        stood = np.clip(elapsed - self.moving_s / 2, 0, max(pause_s, 0))
        return (elapsed - stood) / self.moving_s, (stood > 0) & (stood < pause_s)


def phases(rng: np.random.Generator, speeds: Sequence[float], cadence: float, pause_every: int) -> Iterator[Phase]:
    """Stance and swing in turn, for ever. As in the paper, swing lasts about 150 ms at every speed."""
    now = 0.0
    for stride in count():
        speed = speeds[stride // _STRIDES_AT_ONE_SPEED % len(speeds)]
        stance = 0.41 * (30 / speed) ** 0.75 * cadence * rng.lognormal(0, 0.09)
        swing = 0.150 * (30 / speed) ** 0.08 * cadence * rng.lognormal(0, 0.06)
        pause = rng.uniform(1.0, 3.0) if pause_every and stride % pause_every == pause_every - 1 else 0.0
        yield Phase(now, now + stance + pause, False, speed, stance)
        now += stance + pause
        yield Phase(now, now + swing, True, speed, swing)
        now += swing


def ankle_deg(phase: Phase, progress: np.ndarray) -> np.ndarray:
    """Extension peaks at contact and at toe off, the second lower at slow speeds, with flexion between."""
    contact, toe_off = 105.0, 100.0 + phase.speed_cm_s
    first, last, dip = (toe_off, contact, 55.0) if phase.swing else (contact, toe_off, 35.0)
    # The ankle leaves and meets each peak at about the same pace in both phases.
    edge = np.minimum(np.minimum(progress, 1 - progress) * phase.moving_s / 0.075, 1.0)
    flexed = min(first, last) - dip + (0 if phase.swing else 10 * (1 - np.sin(np.pi * progress)))
    peak = np.where(progress < 0.5, first, last)
    return peak + (flexed - peak) * np.sin(np.pi / 2 * edge) ** 2
