"""What stimulation does not change in a limb's walk: the timing, the shank's swing and the floor's hold on the foot."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtgait.simulation.anatomy import Anatomy
from rtgait.simulation.gait import Phase, phases
from rtgait.simulation.settings import Simulation

STEP_S = 0.001
_FLAT_FROM, _HEEL_OFF = 0.15, 0.65
"""As shares of the stance."""
_IMPACT_M_S2, _IMPACT_HZ, _IMPACT_S = 8.0, 25.0, 0.02
_SITTING_S = 1.0


class Course(NamedTuple):
    """A stretch of a walk, with a value for each step of time."""

    swing: np.ndarray
    loaded: np.ndarray
    """1 while the floor holds the foot, and 0 while it hangs."""
    rolling: np.ndarray
    """From 0 with the foot flat to 1 on the heel or the toes alone."""
    floor_deg: np.ndarray
    """The ankle's angle that the floor imposes."""
    own_lift_nm: np.ndarray
    shank_deg: np.ndarray
    shank_deg_s: np.ndarray
    rise_m: np.ndarray
    forward_m_s2: np.ndarray
    upward_m_s2: np.ndarray
    """The last three are the ankle's."""


def courses(anatomy: Anatomy, settings: Simulation) -> Iterator[Course]:
    """Each stride from one contact to the next, for ever. At a speed of 0 the subject sits, and the foot hangs."""
    while settings.speed == 0:
        yield Course(*np.zeros((len(Course._fields), round(_SITTING_S / STEP_S))))
    rng = np.random.default_rng([7, settings.subject, settings.seed])
    coming = phases(settings, anatomy.pace, anatomy.cadence)
    for stance, swing in zip(coming, coming):
        yield _stride(anatomy, stance, swing, anatomy.own_lift_nm * rng.lognormal(0, 0.12))


def _eased(times: np.ndarray, start_s: float, stop_s: float) -> np.ndarray:
    """From 0 to 1, with no jump in speed or acceleration at either end."""
    share = np.clip((times - start_s) / (stop_s - start_s), 0, 1)
    return share**3 * (10 - 15 * share + 6 * share**2)


def _shank_deg(anatomy: Anatomy, stance: Phase, swing: Phase, times: np.ndarray) -> np.ndarray:
    from scipy.interpolate import PchipInterpolator

    contact_deg, toe_off_deg = anatomy.shank_deg
    # The shank turns back just before contact. Every stride does so alike, so that they join smoothly.
    turn_s = 0.06 * anatomy.pace.swing_s
    about_contact = [(-turn_s, 1.06 * contact_deg), (0.0, contact_deg), (2 * turn_s, 0.6 * contact_deg)]
    stops_s, goes_on_s = stance.start_s + stance.moving_s / 2, stance.stop_s - stance.moving_s / 2
    standing = [(goes_on_s, 0.15 * toe_off_deg)] if goes_on_s - stops_s > STEP_S else []
    keys = [
        *((stance.start_s + after_s, degrees) for after_s, degrees in about_contact),
        (stops_s, 0.15 * toe_off_deg),
        *standing,
        (stance.stop_s - (1 - _HEEL_OFF) * stance.moving_s, 0.25 * toe_off_deg),
        (swing.start_s, toe_off_deg),
        (swing.start_s + 0.15 * swing.moving_s, 1.12 * toe_off_deg),
        *((swing.stop_s + after_s, degrees) for after_s, degrees in about_contact),
    ]
    return np.asarray(PchipInterpolator(*zip(*keys))(times))


def _stride(anatomy: Anatomy, stance: Phase, swing: Phase, own_lift_nm: float) -> Course:
    times = np.arange(np.ceil(stance.start_s / STEP_S), np.ceil(swing.stop_s / STEP_S)) * STEP_S
    in_swing = times >= swing.start_s
    heel_off_s = stance.stop_s - (1 - _HEEL_OFF) * stance.moving_s
    shank_deg = _shank_deg(anatomy, stance, swing, times)
    heel_risen = np.clip((times - heel_off_s) / (stance.stop_s - heel_off_s), 0, 1) ** 2
    foot_deg = (anatomy.shank_deg[1] + anatomy.toe_off_deg) * heel_risen
    rolling = 1 - _eased(times, stance.start_s, stance.start_s + _FLAT_FROM * stance.moving_s) + heel_risen

    highest_s = swing.start_s + 0.3 * swing.moving_s
    rise_m = anatomy.ankle_rise_m * (_eased(times, heel_off_s, highest_s) - _eased(times, highest_s, swing.stop_s))
    stride_m = stance.speed_cm_s / 100 * (stance.moving_s + swing.moving_s)
    forward_m = stride_m * _eased(times, (heel_off_s + swing.start_s) / 2, swing.stop_s)
    landed_s = times - stance.start_s
    impact_m_s2 = _IMPACT_M_S2 * np.exp(-landed_s / _IMPACT_S) * np.sin(2 * np.pi * _IMPACT_HZ * landed_s)
    return Course(
        swing=in_swing,
        loaded=~in_swing,
        rolling=rolling,
        floor_deg=foot_deg - shank_deg,
        own_lift_nm=own_lift_nm * _eased(times, swing.start_s, highest_s),
        shank_deg=shank_deg,
        shank_deg_s=np.gradient(shank_deg, STEP_S),
        rise_m=rise_m,
        forward_m_s2=np.gradient(np.gradient(forward_m, STEP_S), STEP_S),
        upward_m_s2=np.gradient(np.gradient(rise_m, STEP_S), STEP_S) + impact_m_s2,
    )
