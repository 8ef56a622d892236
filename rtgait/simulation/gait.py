"""The timing of simulated steps and standing pauses, and the healthy rat's ankle angle."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from rtgait.simulation.settings import Simulation

SPEEDS_CM_S = (20.0, 30.0, 40.0)
_STRIDES_AT_ONE_SPEED = 8
_FOR_EVER_S = 1e9


class Phase(NamedTuple):
    start_s: float
    stop_s: float
    swing: bool
    speed_cm_s: float
    moving_s: float
    """The length of the phase without any standing in the middle of it."""

    def progress(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far the phase has come, from 0 to 1, and whether the subject is standing."""
        elapsed = times - self.start_s
        pause_s = self.stop_s - self.start_s - self.moving_s
        stood = np.clip(elapsed - self.moving_s / 2, 0, max(pause_s, 0))
        return (elapsed - stood) / self.moving_s, (stood > 0) & (stood < pause_s)


@dataclass(frozen=True)
class Pace:
    """How long a species' phases last at its usual speed, and how they vary."""

    speeds_cm_s: tuple[float, ...]
    """It walks at each in turn, unless it is given one."""
    usual_cm_s: float
    stance_s: float
    swing_s: float
    stance_spread: float
    swing_spread: float


RAT_PACE = Pace(SPEEDS_CM_S, 30, stance_s=0.41, swing_s=0.150, stance_spread=0.09, swing_spread=0.06)
"""As in the paper, swing lasts about 150 ms at every speed."""
HUMAN_PACE = Pace((70.0,), 70, stance_s=0.80, swing_s=0.48, stance_spread=0.04, swing_spread=0.03)


def phases(settings: Simulation, pace: Pace, cadence: float) -> Iterator[Phase]:
    """Stance and swing in turn, for ever, and the same each time. At a speed of 0 there is one endless stance."""
    if settings.speed == 0:
        yield Phase(0.0, _FOR_EVER_S, False, pace.usual_cm_s, 1 / _FOR_EVER_S)
    rng = np.random.default_rng([3, settings.subject, settings.seed])
    speeds, pause_every = [settings.speed] if settings.speed else pace.speeds_cm_s, settings.pause_every
    now = 0.0
    for stride in count():
        speed = speeds[stride // _STRIDES_AT_ONE_SPEED % len(speeds)]
        stance = pace.stance_s * (pace.usual_cm_s / speed) ** 0.75 * cadence * rng.lognormal(0, pace.stance_spread)
        swing = pace.swing_s * (pace.usual_cm_s / speed) ** 0.08 * cadence * rng.lognormal(0, pace.swing_spread)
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
