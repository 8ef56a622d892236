"""Where each input lies in the rows of its port, as the utility tells it."""

from collections.abc import Sequence
from typing import NamedTuple

from firmware_bridge.trigno import protocol
from firmware_bridge.trigno.protocol import Axis
from firmware_bridge.trigno.utility import Utility

_REFUSALS = ("INVALID COMMAND", "CANNOT COMPLETE")
_DROPOUT_ZEROS = 4
"""A sensor out of radio range reads exactly 0. A live one does so now and then, but not so often in a row."""
_PARTS = {"accel": ("accelerometer", "m/s2", protocol.GRAVITY_M_S2), "gyro": ("gyroscope", "deg/s", 1.0)}
"""Each has a name, the unit in which it is handed on, and the factor that gives that unit."""


class Column(NamedTuple):
    """One input."""

    place: int
    unit: str
    scale: float = 1.0


class Sensor(NamedTuple):
    """What shows that a sensor is out of range: all these columns are 0 in this many rows together."""

    number: int
    places: list[int]
    zeros: int


class Layout(NamedTuple):
    """The inputs, and the sensors that they belong to."""

    columns: list[Column]
    sensors: list[Sensor]


def _require_active(utility: Utility, sensor: int) -> None:
    if utility.ask(f"SENSOR {sensor} PAIRED?") != "YES":
        raise utility.error("source_unavailable", f"has no sensor {sensor}; pair it, or correct inputs")
    if utility.ask(f"SENSOR {sensor} ACTIVE?") != "YES":
        raise utility.error("source_unavailable", f"does not hear sensor {sensor}; switch it on")


def _number(utility: Utility, sensor: int, query: str) -> int:
    reply = utility.ask(f"SENSOR {sensor} {query}")
    return int(reply) if reply.isdigit() else 0


def emg_layout(utility: Utility, sensors: Sequence[int]) -> Layout:
    """A sensor with several channels shifts those after it, so a slot's number is not its column."""
    columns = []
    for sensor in sensors:
        _require_active(utility, sensor)
        count, first = _number(utility, sensor, "EMGCHANNELCOUNT?"), _number(utility, sensor, "STARTINDEX?")
        if not count or not 1 <= first <= protocol.SENSORS:
            raise utility.error("source_unavailable", f"gives no EMG for sensor {sensor}; change the sensor's mode")
        unit = utility.ask(f"SENSOR {sensor} CHANNEL 1 UNITS?")
        columns.append(Column(first - 1, "V" if unit in ("Volts", *_REFUSALS) else unit))
    return Layout(columns, [Sensor(number, [each.place], _DROPOUT_ZEROS) for number, each in zip(sensors, columns)])


def imu_layout(utility: Utility, axes: Sequence[Axis]) -> Layout:
    parts = {sensor: _imu_parts(utility, sensor) for sensor in dict.fromkeys(axis.sensor for axis in axes)}
    columns = []
    for axis in axes:
        name, unit, scale = _PARTS[axis.part]
        places = [place for place, part in parts[axis.sensor].items() if part == axis.part]
        if len(places) != 3:
            raise utility.error("source_unavailable", f"gives no {name} for sensor {axis.sensor}; change its mode")
        columns.append(Column(places[axis.place], unit, scale))
    # An accelerometer feels gravity, so even one row of zeros is no sample.
    sensors = [
        Sensor(sensor, list(found), 1 if "accel" in found.values() else _DROPOUT_ZEROS)
        for sensor, found in parts.items()
    ]
    return Layout(columns, sensors)


def _imu_parts(utility: Utility, sensor: int) -> dict[int, str | None]:
    """What each of its columns measures. That depends on its mode, and only the units tell."""
    _require_active(utility, sensor)
    if _number(utility, sensor, "STARTINDEX?") not in (0, sensor):
        # Other clients disagree on whether the auxiliary columns are shifted too.
        cause = f"has shifted sensor {sensor}, so its IMU's columns are unsure"
        raise utility.error("source_unavailable", f"{cause}; pair it before every sensor with several EMG channels")
    emg, aux = _number(utility, sensor, "EMGCHANNELCOUNT?"), _number(utility, sensor, "AUXCHANNELCOUNT?")
    first = (sensor - 1) * protocol.AUX_PER_SENSOR
    return {
        first + place: protocol.part_of(utility.ask(f"SENSOR {sensor} CHANNEL {emg + place + 1} UNITS?"))
        for place in range(min(aux, protocol.AUX_PER_SENSOR))
    }
