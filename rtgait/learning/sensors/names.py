"""Which sensor a channel belongs to, by its name."""

import re
from collections.abc import Sequence

from rtgait.recordings.names import fold

IMU = re.compile("gyro|accel")
HEEL, FOREFOOT = re.compile("heel|calc"), re.compile(r"toe|ball|meta|mtp|hallux|forefoot|\bfore\b")
UNDER_FOOT = re.compile(f"{HEEL.pattern}|{FOREFOOT.pattern}|fsr|switch|insole|pressure|force")
MOTION = re.compile(f"{IMU.pattern}|magnet|angle|pitch|knee|ankle|marker|height")
"""What moves with the stride, but is no load under the foot."""
ELECTRODE = re.compile(r"emg|\beng|cuff|flexor|extensor")


def holds(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.search(fold(name)))


def is_under_foot(name: str) -> bool:
    return holds(UNDER_FOOT, name) and not holds(MOTION, name) and not holds(ELECTRODE, name)


def is_mechanical(name: str) -> bool:
    """Whether the name is a switch's, a force's or a motion's, and so no electrode's."""
    return is_under_foot(name) or (holds(MOTION, name) and not holds(ELECTRODE, name))


def side_of(name: str) -> str:
    """Empty if the name does not say."""
    for side in ("left", "right"):
        if re.search(rf"{side}|\b{side[0]}\b", fold(name)):
            return side
    return ""


def on_both_sides(names: Sequence[str]) -> bool:
    return {"left", "right"} <= set(map(side_of, names))


def imus_among(names: Sequence[str]) -> list[list[str]]:
    """The channels of each IMU that has a gyroscope. Its names differ only in "gyro" or "accel" and the axis."""
    sensors: dict[str, list[str]] = {}
    for name in names:
        if holds(IMU, name):
            sensors.setdefault(
                re.sub(r"(gyro|accel)[a-z]*[ .]?[xyz123]?|\b[xyz]\b|\(.*\)|\s", "", fold(name)), []
            ).append(name)
    return [each for each in sensors.values() if any("gyro" in fold(name) for name in each)]


def feet_among(names: Sequence[str]) -> list[list[str]]:
    """The channels under each foot."""
    feet: dict[str, list[str]] = {}
    for name in filter(is_under_foot, names):
        feet.setdefault(side_of(name), []).append(name)
    return list(feet.values())
