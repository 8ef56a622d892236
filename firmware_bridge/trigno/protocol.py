"""The Trigno Control Utility's commands and rows. Bytes only.

Delsys publishes no source for this server. These facts come from other people's clients.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

COMMAND_PORT = 50040
EMG_PORT = 50043
LEGACY_EMG_PORT = 50041
"""For the sensors from before the Avanti."""
AUX_PORT = 50044
"""For the IMUs."""
SENSORS = 16
AUX_PER_SENSOR = 9
AUX_COLUMNS = SENSORS * AUX_PER_SENSOR
FRAME_S = 0.0135
END = b"\r\n\r\n"
GREETING = "Delsys Trigno System Digital Protocol"
STOPPED = "STOPPED"
AUX_ROWS_PER_FRAME = 2
AUX_RATE_HZ = round(AUX_ROWS_PER_FRAME / FRAME_S, 6)
"""With backwards compatibility on."""
GRAVITY_M_S2 = 9.80665
"""Accelerations are sent in g."""


class Axis(NamedTuple):
    """One axis of a sensor's IMU."""

    sensor: int
    part: str
    """It is "accel" or "gyro"."""
    place: int
    """0 for x, 1 for y and 2 for z."""


Input = int | str
"""A sensor's number for its EMG, or an axis of its IMU, such as "3.gyro_x"."""


def axis_of(text: str) -> Axis | None:
    match = re.fullmatch(r"([1-9]|1[0-6])\.(accel|gyro)_([xyz])", text)
    return Axis(int(match[1]), match[2], "xyz".index(match[3])) if match else None


def axes_of(inputs: Sequence[Input]) -> list[Axis]:
    return [axis for each in inputs if (axis := axis_of(str(each)))]


def part_of(unit: str) -> str | None:
    """What an auxiliary channel measures. The degree's sign comes as "?", since replies are ASCII."""
    unit = unit.lower()
    if unit in ("g", "gs", "g's"):
        return "accel"
    return "gyro" if unit in ("dps", "deg/s", "deg/sec", "?/s", "??/s") else None


def rate_hz(*, upsample: bool, legacy: bool) -> float:
    """With backwards compatibility on. The reply to `MAX SAMPLES EMG?` is wrong then, so it is never asked."""
    rows_per_frame = 27 if upsample else 26 if legacy else 15
    return round(rows_per_frame / FRAME_S, 6)


def packet(text: str) -> bytes:
    return text.encode("ascii") + END


def split_packets(data: bytes) -> tuple[list[str], bytes]:
    """The whole packets' texts, and what is left."""
    *packets, rest = data.split(END)
    return [each.decode("ascii", "replace").replace("\ufffd", "?").strip() for each in packets], rest


def split_rows(data: bytes, columns: int = SENSORS) -> tuple[np.ndarray, bytes]:
    """The whole rows, and what is left. Nothing marks where a row begins, so no byte may be dropped."""
    whole = len(data) - len(data) % (4 * columns)
    return np.frombuffer(data[:whole], "<f4").reshape(-1, columns), data[whole:]
