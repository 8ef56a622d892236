"""The sensors that a limb can wear, and which of them an input's name asks for."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rtgait.simulation.anatomy import Anatomy
from rtgait.simulation.limb import Motion

USUAL_SENSORS = ("ankle", "height", "heel", "toe", *(f"{kind}_{axis}" for kind in ("gyro", "accel") for axis in "xyz"))
SENSOR_NAMES = (*USUAL_SENSORS, "foot_gyro_y", "foot_accel_x", "pitch", "force")
"""For a message: one name of each kind."""

_GRAVITY_M_S2 = 9.81
_LIFTED_DEG = 4.0
"""A switch opens when the foot is pitched this far onto its other end."""
_ASKEW_RAD = 0.15
"""No IMU is strapped on straight, so each axis sees some of the movement."""
_COS, _SIN = np.cos(_ASKEW_RAD), np.sin(_ASKEW_RAD)
_AXES = {"x": (_COS, _SIN, 0.0), "y": (-_SIN * _COS, _COS**2, _SIN), "z": (_SIN**2, -_SIN * _COS, _COS)}
"""The IMU's own, each by its shares of forward, left and up."""
_MECHANICAL = re.compile(r"gyro|accel|\b(acc|ankle|angle|ball|force|fsr|heel|height|knee|pitch|pressure|switch|toe)\b")
_ELECTRIC = re.compile(r"\b(emg|eng|flexor|extensor)\b")


class Sensor(NamedTuple):
    """What a sensor reads of the limb, and the r.m.s. of its noise."""

    read: Callable[[Motion], np.ndarray]
    unit: str
    noise: float = 0.0


def words_of(name: str) -> list[str]:
    return re.findall(r"[a-z]+|\d+", name.lower())


def shows_no_artefact(name: str) -> bool:
    """Whether the name is that of a switch, an IMU, an angle or a force, where a pulse leaves no artefact."""
    words = " ".join(words_of(name))
    return bool(_MECHANICAL.search(words)) and not _ELECTRIC.search(words)


def _pitch_deg(motion: Motion) -> np.ndarray:
    return motion.course.shank_deg + motion.ankle_deg


def _heel(motion: Motion) -> np.ndarray:
    return motion.course.loaded * (_pitch_deg(motion) > -_LIFTED_DEG)


def _toe(motion: Motion) -> np.ndarray:
    return motion.course.loaded * (_pitch_deg(motion) < _LIFTED_DEG)


def _height_mm(foot_m: float, motion: Motion) -> np.ndarray:
    """Of the toes above the floor. At 0 in swing, they drag."""
    height_m = motion.course.rise_m + foot_m * np.sin(np.radians(_pitch_deg(motion)))
    return 1000 * np.maximum(height_m, 0)


def _gyro_deg_s(axis: str, on_foot: bool, motion: Motion) -> np.ndarray:
    toes_up_deg_s = motion.course.shank_deg_s + on_foot * motion.ankle_deg_s
    return -_AXES[axis][1] * toes_up_deg_s


def _accel_m_s2(axis: str, on_foot: bool, motion: Motion) -> np.ndarray:
    """The IMU sits close to the ankle, on either side of it."""
    pitch = np.radians(motion.course.shank_deg + on_foot * motion.ankle_deg)
    forward, upward = motion.course.forward_m_s2, motion.course.upward_m_s2 + _GRAVITY_M_S2
    cos, sin = np.cos(pitch), np.sin(pitch)
    return _AXES[axis][0] * (forward * cos + upward * sin) + _AXES[axis][2] * (upward * cos - forward * sin)


def sensor_named(name: str, anatomy: Anatomy) -> Sensor | None:
    """The first kind of sensor that is a word of the name, such as `left_heel`."""
    words = words_of(name)
    if imu := re.search(r"(gyro|accel).*?([xyz])?$", "".join(words)):
        if imu[1] == "gyro":
            return Sensor(partial(_gyro_deg_s, imu[2] or "y", "foot" in words), "deg/s", 0.5)
        return Sensor(partial(_accel_m_s2, imu[2] or "x", "foot" in words), "m/s2", 0.05)
    sensors = {
        "height": Sensor(partial(_height_mm, anatomy.foot_m), "mm", 3 * anatomy.foot_m),
        "heel": Sensor(_heel, "V"),
        "toe": Sensor(_toe, "V"),
        "force": Sensor(lambda motion: motion.force_n, "N", 0.001 * anatomy.dorsiflexors.most_n),
        "pitch": Sensor(_pitch_deg, "deg", 0.1),
        "ankle": Sensor(lambda motion: motion.ankle_deg, "deg", 0.1),
    }
    return next((sensor for word, sensor in sensors.items() if word in words), None)
