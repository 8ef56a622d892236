"""Trigno sensors' EMG, in volts."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from firmware_bridge import tcp
from firmware_bridge.amplifier import Received
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.link import SILENCE_S
from firmware_bridge.trigno import protocol

_PROGRAM = "the Trigno Control Utility"
_REPLY_S = 2.0
_FIRST_DATA_S = 5.0
BASE_DELAY_S = 0.048
"""How long the base is said to hold its samples back. No source confirms it."""
_LONGEST_DELAY_S = 0.15
"""First rows that take longer than this show a slow start, and say nothing of the delay."""
_LOOK_S = 0.05
"""While no rows come, the command port is looked at this often for the reason."""
_DROPOUT_ZEROS = 4
"""A sensor out of radio range reads exactly 0. A live one does so now and then, but not so often in a row."""
_LARGEST_V = 100.0


class Trigno:
    """`sensors` are the numbers of the slots, from 1. Each gives its first EMG channel."""

    def __init__(
        self,
        host: str,
        sensors: Sequence[int],
        clock: Clock,
        *,
        upsample: bool = True,
        legacy: bool = False,
        command_port: int = protocol.COMMAND_PORT,
        data_port: int | None = None,
        connect: tcp.Dial = tcp.dial,
    ) -> None:
        self._host, self._sensors, self._clock, self._connect = host, sensors, clock, connect
        self._upsample, self._command_port = upsample, command_port
        self._data_port = data_port or (protocol.LEGACY_EMG_PORT if legacy else protocol.EMG_PORT)
        self.rate_hz = protocol.rate_hz(upsample=upsample, legacy=legacy)
        self.version = ""
        self.first_sample_s = 0.0
        """About when the first sample was taken, once `start` has returned."""
        self._commands: tcp.Connection | None = None
        self._data: tcp.Connection | None = None
        self._started = False

    def _error(self, fault: str, cause: str) -> DeviceError:
        return DeviceError(fault, f"{_PROGRAM} at {self._host} {cause}")

    def open(self) -> None:
        self._text = self._bytes = b""
        self._replies: list[str] = []
        self._commands = tcp.Connection(self._host, self._command_port, _PROGRAM, self._clock, self._connect)
        greeting = self._reply("the connection")
        if not greeting.startswith(protocol.GREETING):
            raise self._error("source_error", f"greets with {greeting[:40]!a}; check the host and the port")
        self.version = greeting.rpartition(" ")[2]
        if self._ask("MASTER?") != "YES":
            raise self._error("source_unavailable", "is controlled by another program; close that one")
        self._set("BACKWARDS COMPATIBILITY ON", "BACKWARDS COMPATIBILITY?", "YES")
        upsampling = "ON" if self._upsample else "OFF"
        self._set(f"UPSAMPLE {upsampling}", "UPSAMPLING?", f"UPSAMPLING {upsampling}")
        self._set("ENDIAN LITTLE", "ENDIANNESS?", "LITTLE")
        self._expect("TRIGGER START OFF", "OK")
        self._expect("TRIGGER STOP OFF", "OK")
        self._columns = [self._column(sensor) for sensor in self._sensors]
        self._data = tcp.Connection(self._host, self._data_port, _PROGRAM, self._clock, self._connect)

    def _column(self, sensor: int) -> int:
        """A sensor with several channels shifts those after it, so a slot's number is not its column."""
        if self._ask(f"SENSOR {sensor} PAIRED?") != "YES":
            raise self._error("source_unavailable", f"has no sensor {sensor}; pair it, or correct inputs")
        if self._ask(f"SENSOR {sensor} ACTIVE?") != "YES":
            raise self._error("source_unavailable", f"does not hear sensor {sensor}; switch it on")
        count, column = (self._ask(f"SENSOR {sensor} {query}") for query in ("EMGCHANNELCOUNT?", "STARTINDEX?"))
        if not (count.isdigit() and int(count) and column.isdigit() and 1 <= int(column) <= protocol.SENSORS):
            raise self._error("source_unavailable", f"gives no EMG for sensor {sensor}; change the sensor's mode")
        return int(column) - 1

    def _set(self, command: str, query: str, answer: str) -> None:
        self._expect(command, "OK")
        self._expect(query, answer)

    def _expect(self, command: str, answer: str) -> None:
        reply = self._ask(command)
        if reply != answer:
            cause = f"answered {reply[:40]!a} to {command}; stop its acquisition, or restart it"
            raise self._error("source_unavailable", cause)

    def _ask(self, command: str) -> str:
        assert self._commands
        self._commands.write(protocol.packet(command))
        return self._reply(command)

    def _reply(self, to: str) -> str:
        until = self._clock.now() + _REPLY_S
        while not self._replies:
            if self._clock.now() >= until:
                raise self._error("source_silent", f"does not answer {to}; restart it")
            self._listen(until)
        return self._replies.pop(0)

    def _listen(self, until: float) -> None:
        assert self._commands
        replies, self._text = protocol.split_packets(self._text + self._commands.read(until))
        self._replies += replies

    def start(self) -> None:
        """Returns once every sensor delivers. The rows of zeros that come before are no samples."""
        self._started, asked_s = True, self._clock.now()
        self._expect("START", "OK")
        self._zeros = np.zeros(len(self._columns), dtype=np.int64)
        give_up, heard = self._clock.now() + _FIRST_DATA_S, False
        while self._clock.now() < give_up:
            rows = self._read_rows(give_up)
            live = np.flatnonzero(rows[:, self._columns].all(axis=1))
            heard |= len(rows) > 0
            if len(live):
                self._bytes = rows[live[0] :].tobytes() + self._bytes
                quick = self._clock.now() - asked_s <= _LONGEST_DELAY_S
                self.first_sample_s = asked_s if quick else self._clock.now() - protocol.FRAME_S - BASE_DELAY_S
                return
        cause = "only zeros; switch each sensor on, and check legacy" if heard else "no rows; check its data port"
        raise self._error("source_stalled", f"sends {cause}")

    def _read_rows(self, until: float) -> np.ndarray:
        assert self._data
        self._listen(0.0)
        if protocol.STOPPED in self._replies:
            raise self._error("source_lost", "has stopped its acquisition; start rtgait again")
        self._replies.clear()
        waiting, _ = protocol.split_rows(self._bytes)
        data = self._data.read(0.0 if len(waiting) else min(until, self._clock.now() + _LOOK_S))
        rows, self._bytes = protocol.split_rows(self._bytes + data)
        if not (np.abs(rows) < _LARGEST_V).all():
            raise self._error("source_error", "sends numbers that are no voltages; check its data port")
        return rows

    def receive(self, wanted: int, until: float) -> Received:
        rows = self._read_rows(until)
        while len(rows) < wanted and self._clock.now() < until:
            rows = np.concatenate([rows, self._read_rows(until)])
        samples = rows[:, self._columns]
        lost = ~rows.any(axis=1) | self._dropouts(samples)
        samples[lost] = 0
        return Received(samples, lost)

    def _dropouts(self, samples: np.ndarray) -> np.ndarray:
        if not len(samples):
            return np.zeros(0, dtype=np.bool_)
        places = np.arange(len(samples))[:, None]
        last_live = np.maximum.accumulate(np.where(samples != 0, places, -1 - self._zeros), axis=0)
        zeros_in_a_row = places - last_live
        self._zeros = zeros_in_a_row[-1]
        for sensor, zeros in zip(self._sensors, self._zeros):
            if zeros > (SILENCE_S - _LOOK_S) * self.rate_hz:
                raise self._error("source_lost", f"no longer hears sensor {sensor}; check its battery and its distance")
        return zeros_in_a_row.max(axis=1) >= _DROPOUT_ZEROS

    def close(self) -> None:
        commands, data, self._commands, self._data = self._commands, self._data, None, None
        if commands and self._started:
            with suppress(DeviceError):
                commands.write(protocol.packet("STOP"))
                commands.read(self._clock.now() + SILENCE_S)  # Closing with a reply unread would reset the connection.
        self._started = False
        for connection in filter(None, (data, commands)):
            connection.close()
