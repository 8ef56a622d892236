"""Trigno sensors' EMG, in volts, or their IMUs, in m/s2 and deg/s."""

from collections.abc import Sequence

import numpy as np

from firmware_bridge import tcp
from firmware_bridge.amplifier import Received
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.trigno import protocol
from firmware_bridge.trigno.layout import emg_layout, imu_layout
from firmware_bridge.trigno.utility import Utility

_FIRST_DATA_S = 5.0
BASE_DELAY_S = 0.048
"""How long the base is said to hold its samples back. No source confirms it."""
_LONGEST_DELAY_S = 0.15
"""First rows that take longer than this show a slow start, and say nothing of the delay."""
_LOOK_S = 0.05
"""While no rows come, the command port is looked at this often for the reason."""
_UNHEARD_S = 0.2
"""A shorter dropout is only lost samples."""
_LARGEST_V = 100.0
_LARGEST_OTHER = 1e5
"""Beyond these, the bytes are not what they were taken for."""


class Trigno:
    """The rows of one data port. `inputs` are all sensors' numbers, for their first EMG channel, or all IMU axes."""

    def __init__(
        self,
        host: str,
        inputs: Sequence[protocol.Input],
        clock: Clock,
        *,
        upsample: bool = True,
        legacy: bool = False,
        command_port: int = protocol.COMMAND_PORT,
        data_port: int | None = None,
        connect: tcp.Dial = tcp.dial,
        utility: Utility | None = None,
    ) -> None:
        """`utility` is the connection that it shares with the base's other sources, if there are any."""
        self.utility = utility or Utility(host, clock, command_port, connect)
        self._inputs, self._axes, self._clock, self._upsample = inputs, protocol.axes_of(inputs), clock, upsample
        if self._axes:
            self._data_port, self._width = data_port or protocol.AUX_PORT, protocol.AUX_COLUMNS
            self.rate_hz = protocol.AUX_RATE_HZ
        else:
            self._data_port = data_port or (protocol.LEGACY_EMG_PORT if legacy else protocol.EMG_PORT)
            self._width, self.rate_hz = protocol.SENSORS, protocol.rate_hz(upsample=upsample, legacy=legacy)
        self.units: list[str] = []
        self.first_sample_s = 0.0
        """About when the first sample was taken, once `start` has returned."""
        self.unheard: DeviceError | None = None
        """Names a sensor that is out of range. Rows keep coming meanwhile, and count as lost."""

    def open(self) -> None:
        self.utility.open()
        if self._axes:
            columns, self._sensors = imu_layout(self.utility, self._axes)
        else:
            self.utility.set_upsampling(self._upsample)
            columns, self._sensors = emg_layout(self.utility, [int(each) for each in self._inputs])
        self._places, self.units = [column.place for column in columns], [column.unit for column in columns]
        self._scales = np.array([column.scale for column in columns], dtype=np.float32)
        self._largest = np.array([_LARGEST_V if unit == "V" else _LARGEST_OTHER for unit in self.units])
        self._watched = np.array([np.resize(each.places, protocol.AUX_PER_SENSOR) for each in self._sensors])
        self._dropout_zeros = np.array([sensor.zeros for sensor in self._sensors])
        self._zeros = np.zeros(len(self._sensors), dtype=np.int64)
        self._data, self._bytes = self.utility.reader(self._data_port), b""

    def start(self) -> None:
        """Returns once every sensor delivers. The rows of zeros that come before are no samples."""
        asked_s = self.utility.start()
        give_up, passed = self._clock.now() + _FIRST_DATA_S, 0
        while self._clock.now() < give_up:
            rows = self._read_rows(give_up)
            live = np.flatnonzero(self._heard(rows).all(axis=1)).tolist()
            first = next((row for row in live if not self._stale(passed + row)), None)
            if first is not None:
                self._bytes = rows[first:].tobytes() + self._bytes
                self._place_in_time(passed + first, asked_s)
                return
            passed += len(rows)
        advice = "switch each sensor on" if self._axes else "switch each sensor on, and check legacy"
        cause = f"only zeros; {advice}" if passed else "no rows; check its data port"
        raise self.utility.error("source_stalled", f"sends {cause}")

    def _stale(self, row: int) -> bool:
        """Whether a row has waited since another source started the base. The run would begin behind."""
        first_row_s = self.utility.first_row_s
        if first_row_s is None:
            return False
        return first_row_s + row / self.rate_hz < self._clock.now() - _LONGEST_DELAY_S - _LOOK_S

    def _place_in_time(self, row: int, asked_s: float) -> None:
        """The ports of a base run in step, so the first source to start tells the time of the others' rows."""
        if self.utility.first_row_s is None:
            quick = self._clock.now() - asked_s <= _LONGEST_DELAY_S
            sampled_s = asked_s if quick else self._clock.now() - protocol.FRAME_S - BASE_DELAY_S
            self.utility.first_row_s = sampled_s - row / self.rate_hz
        self.first_sample_s = self.utility.first_row_s + row / self.rate_hz

    def _read_rows(self, until: float) -> np.ndarray:
        self.utility.check_running()
        waiting = len(self._bytes) >= 4 * self._width
        data = self._data.read(0.0 if waiting else min(until, self._clock.now() + _LOOK_S))
        rows, self._bytes = protocol.split_rows(self._bytes + data, self._width)
        # Other sensors' columns may hold anything, such as an angle or a force.
        if not (np.abs(rows[:, self._places]) < self._largest).all():
            wanted = "movements" if self._axes else "voltages"
            raise self.utility.error("source_error", f"sends numbers that are no {wanted}; check its data port")
        return rows

    def _heard(self, rows: np.ndarray) -> np.ndarray:
        """For each row and each sensor, whether it gave anything but zeros."""
        return np.asarray(rows[:, self._watched].any(axis=2))

    def receive(self, wanted: int, until: float) -> Received:
        rows = self._read_rows(until)
        while len(rows) < wanted and self._clock.now() < until:
            rows = np.concatenate([rows, self._read_rows(until)])
        samples = rows[:, self._places] * self._scales
        lost = ~rows.any(axis=1) | self._dropouts(self._heard(rows))
        samples[lost] = 0
        return Received(samples, lost)

    def _dropouts(self, heard: np.ndarray) -> np.ndarray:
        if not len(heard):
            return np.zeros(0, dtype=np.bool_)
        rows = np.arange(len(heard))[:, None]
        zeros_in_a_row = rows - np.maximum.accumulate(np.where(heard, rows, -1 - self._zeros), axis=0)
        self._zeros, self.unheard = zeros_in_a_row[-1], None
        if self._zeros.max() > _UNHEARD_S * self.rate_hz:
            cause = f"no longer hears sensor {self._sensors[self._zeros.argmax()].number}"
            self.unheard = self.utility.error("source_lost", f"{cause}; check its battery and its distance")
        return np.asarray((zeros_in_a_row >= self._dropout_zeros).any(axis=1))

    def close(self) -> None:
        self.utility.close()
