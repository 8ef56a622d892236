"""The Trigno Control Utility, on loopback ports or, on a virtual clock, behind socket pairs.

It starts with the wrong settings and its start trigger on, refuses settings while it streams, sends rows of zeros
before the first samples, cuts its packets in mid-row, answers `MAX SAMPLES EMG?` misleadingly, and is slow to stop.
"""

import math
import re
import socket
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from firmware_bridge import tcp
from firmware_bridge.amplifier import Signal
from firmware_bridge.clock import Clock, VirtualClock
from firmware_bridge.sender import Sender
from firmware_bridge.trigno import protocol
from firmware_bridge.trigno.protocol import AUX_PORT, COMMAND_PORT, EMG_PORT, LEGACY_EMG_PORT

HOST = "127.0.0.1"
_PORTS = (COMMAND_PORT, EMG_PORT, LEGACY_EMG_PORT, AUX_PORT)
_SMALLEST_V = 1.68e-7
_UNITS = {"accel": "g", "gyro": "?/s"}
_NATIVE_ROWS = 17
_SETTING = re.compile(r"(BACKWARDS COMPATIBILITY|UPSAMPLE|TRIGGER START|TRIGGER STOP|ENDIAN) (ON|OFF|LITTLE|BIG)")
_SENSOR_QUERY = re.compile(r"SENSOR (\d+) (PAIRED|ACTIVE|EMGCHANNELCOUNT|AUXCHANNELCOUNT|STARTINDEX)\?")
_UNIT_QUERY = re.compile(r"SENSOR (\d+) CHANNEL (\d+) UNITS\?")


class _SideBySide:
    """The columns of several signals, which one clock samples."""

    def __init__(self) -> None:
        self.signals: list[Signal] = []

    def start(self, now: float, rate_hz: float) -> None:
        for signal in self.signals:
            signal.start(now, rate_hz)

    def prepare(self, count: int) -> None:
        pass

    def read(self, count: int) -> np.ndarray:
        return np.hstack([np.zeros((count, 0)), *(signal.read(count) for signal in self.signals)])


class TrignoEmulator(Sender):
    """Give the driver `connect`. Add a sensor to `out_of_range` for a radio dropout."""

    def __init__(self, clock: Clock, signal: Signal, inputs: Sequence[protocol.Input], *, legacy: bool = False) -> None:
        self._emg, self._imu = _SideBySide(), _SideBySide()
        super().__init__(clock, self._emg, 0.0)
        self._wired: list[int] = []
        self._axes: list[protocol.Axis] = []
        self._legacy = False
        self.channel_counts: dict[int, int] = {}
        """The EMG channels of each paired sensor."""
        self.imu_parts: dict[int, tuple[str, ...]] = {}
        """For a sensor in another mode, what it sends in place of both "accel" and "gyro"."""
        self.main_channels: dict[int, tuple[float, str]] = {}
        """For a sensor that is no EMG sensor, the value and the unit that it puts on the EMG port."""
        self.stop_s = 0.3
        """How long STOP takes. 2.6 s has been seen."""
        self._stops_at_s = math.inf
        self.wire(signal, inputs, legacy=legacy)
        self.out_of_range: set[int] = set()
        self.settings = {"BACKWARDS COMPATIBILITY": "OFF", "UPSAMPLE": "OFF", "ENDIAN": "BIG", "TRIGGER START": "ON"}
        self._clients: dict[socket.socket, bytes] = {}
        """The command connections, of which the first is the master, and what each has sent of a packet."""
        self._readers: dict[socket.socket, int] = {}
        self._held: dict[int, bytes] = {}
        self._next_row = 0
        ports = () if isinstance(clock, VirtualClock) else _PORTS
        self._servers = {port: socket.create_server((HOST, 0)) for port in ports}
        self.ports = {port: server.getsockname()[1] for port, server in self._servers.items()}
        """Where each of the utility's usual ports is, for a driver in another process."""
        for server in self._servers.values():
            server.setblocking(False)

    def wire(self, signal: Signal, inputs: Sequence[protocol.Input], *, legacy: bool = False) -> None:
        """Wire a signal's columns, in volts or in m/s2 and deg/s, to these inputs. Each source does so once."""
        if axes := protocol.axes_of(inputs):
            self._imu.signals.append(signal)
            self._axes += axes
        else:
            self._emg.signals.append(signal)
            self._wired += map(int, inputs)
            self._legacy = legacy
        for sensor in (*self._wired, *(axis.sensor for axis in axes)):
            self.channel_counts.setdefault(sensor, 1)

    def connect(self, host: str, port: int) -> socket.socket:
        """Stands in for dialling the utility's usual ports, which another emulator may be holding."""
        with self.lock:
            if not self._alive or port not in _PORTS:
                raise ConnectionRefusedError("Connection refused")
            if self._servers:
                return tcp.dial(HOST, self.ports[port])
            theirs, ours = socket.socketpair()
            self._welcome(ours, port)
            return theirs

    def _accept(self) -> None:
        for port, server in self._servers.items():
            with suppress(BlockingIOError):
                while True:
                    ours, _ = server.accept()
                    ours.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._welcome(ours, port)

    def _welcome(self, connection: socket.socket, port: int) -> None:
        connection.setblocking(False)
        if port == COMMAND_PORT:
            self._clients[connection] = b""
            self._write(connection, protocol.packet(f"{protocol.GREETING} Version 3.6.0 "))
        else:
            self._readers[connection] = port

    def _write(self, connection: socket.socket, data: bytes) -> None:
        with suppress(OSError):
            connection.sendall(data)

    def listen(self, now: float) -> None:
        self._accept()
        if now >= self._stops_at_s:
            self.streaming, self._stops_at_s = False, math.inf
            if self._clients:
                self._write(next(iter(self._clients)), protocol.packet("OK"))
        for client in list(self._clients):
            try:
                data = client.recv(4096)
            except BlockingIOError:
                continue
            except OSError:
                data = b""
            commands, self._clients[client] = protocol.split_packets(self._clients[client] + data)
            for command in commands:
                master = client is next(iter(self._clients))
                if command == "STOP" and master and self.streaming:
                    self._stops_at_s = now + self.stop_s
                else:
                    self._write(client, protocol.packet(self._answer(command, master, now)))
            if not data:
                del self._clients[client]
                client.close()

    def _answer(self, command: str, master: bool, now: float) -> str:
        if match := _SENSOR_QUERY.fullmatch(command):
            return self._describe(int(match[1]), match[2])
        if match := _UNIT_QUERY.fullmatch(command):
            return dict(enumerate(self._units(int(match[1])), 1)).get(int(match[2]), "INVALID COMMAND")
        if match := _SETTING.fullmatch(command):
            if self.streaming or not master:
                return "CANNOT COMPLETE"
            self.settings[match[1]] = match[2]
            return "OK"
        if command in ("START", "STOP"):
            if not master:
                return "CANNOT COMPLETE"
            self.streaming = False
            if command == "START" and self.settings["TRIGGER START"] == "OFF":
                self._start(now)
            return "OK"
        return {
            "MASTER?": "YES" if master else "NO",
            "BACKWARDS COMPATIBILITY?": "YES" if self.settings["BACKWARDS COMPATIBILITY"] == "ON" else "NO",
            "UPSAMPLING?": f"UPSAMPLING {self.settings['UPSAMPLE']}",
            "ENDIANNESS?": self.settings["ENDIAN"],
            "FRAME INTERVAL?": str(protocol.FRAME_S),
            "MAX SAMPLES EMG?": str(_NATIVE_ROWS),
        }.get(command, "INVALID COMMAND")

    def _describe(self, sensor: int, what: str) -> str:
        paired = sensor in self.channel_counts
        if what == "PAIRED":
            return "YES" if paired else "NO"
        if what == "ACTIVE":
            return "YES" if paired and sensor not in self.out_of_range else "NO"
        if not paired:
            return "CANNOT COMPLETE"
        if what == "AUXCHANNELCOUNT":
            return str(3 * len(self._parts(sensor)))
        return str(self.channel_counts[sensor] if what == "EMGCHANNELCOUNT" else self._column(sensor) + 1)

    def _parts(self, sensor: int) -> tuple[str, ...]:
        return self.imu_parts.get(sensor, ("accel", "gyro"))

    def _units(self, sensor: int) -> list[str]:
        _, main_unit = self.main_channels.get(sensor, (0.0, "Volts"))
        emg = [main_unit] * self.channel_counts.get(sensor, 0)
        return emg + [_UNITS[part] for part in self._parts(sensor) for _ in "xyz"]

    def _column(self, sensor: int) -> int:
        return sum(max(1, self.channel_counts.get(before, 1)) for before in range(1, sensor))

    def _start(self, now: float) -> None:
        self._accept()  # A reader that connected just before START must get the first row.
        self.rate_hz = protocol.rate_hz(upsample=self.settings["UPSAMPLE"] == "ON", legacy=self._legacy)
        if self.settings["BACKWARDS COMPATIBILITY"] == "OFF":
            self.rate_hz = _NATIVE_ROWS / protocol.FRAME_S
        self._held, self._next_row = {}, 0
        self._send_zeros(self.block_length(0))
        self.stream(now)
        self._imu.start(now, self._true_rate_hz * protocol.AUX_ROWS_PER_FRAME / self.block_length(0))

    def block_length(self, first: int) -> int:
        return round(self.rate_hz * protocol.FRAME_S)

    def send(self, first: int, samples: np.ndarray) -> None:
        rows = np.zeros((len(samples), protocol.SENSORS))
        for sensor, volts in zip(self._wired, samples.T):
            if sensor not in self.out_of_range:
                rows[:, self._column(sensor)] = np.where(volts == 0, _SMALLEST_V, volts)
        for sensor, (value, _) in self.main_channels.items():
            rows[:, self._column(sensor)] = value
        if first > self._next_row:  # TCP loses nothing. What the radio lost comes as rows of zeros.
            self._imu.read(self._aux_count(first - self._next_row))
            self._send_zeros(first - self._next_row)
        self._next_row = first + len(rows)
        self._send_rows(rows, self._aux_rows(self._aux_count(len(rows))))

    def _aux_count(self, emg_rows: int) -> int:
        return emg_rows // self.block_length(0) * protocol.AUX_ROWS_PER_FRAME

    def _aux_rows(self, count: int) -> np.ndarray:
        rows = np.zeros((count, protocol.SENSORS, protocol.AUX_PER_SENSOR))
        for sensor in self.channel_counts:
            rows[:, sensor - 1, : 3 * len(self._parts(sensor))] = _SMALLEST_V
        for (sensor, part, place), values in zip(self._axes, self._imu.read(count).T):
            if part in self._parts(sensor):
                sent = values / protocol.GRAVITY_M_S2 if part == "accel" else values
                rows[:, sensor - 1, 3 * self._parts(sensor).index(part) + place] = np.where(sent, sent, _SMALLEST_V)
        rows[:, [sensor - 1 for sensor in self.out_of_range]] = 0
        return rows

    def _send_zeros(self, count: int) -> None:
        self._send_rows(np.zeros((count, protocol.SENSORS)), np.zeros((self._aux_count(count), protocol.AUX_COLUMNS)))

    def _send_rows(self, emg: np.ndarray, aux: np.ndarray) -> None:
        used, unused = (LEGACY_EMG_PORT, EMG_PORT) if self._legacy else (EMG_PORT, LEGACY_EMG_PORT)
        for port, rows in {used: emg, unused: np.zeros_like(emg), AUX_PORT: aux}.items():
            data = self._held.get(port, b"")
            data += rows.astype("<f4" if self.settings["ENDIAN"] == "LITTLE" else ">f4").tobytes()
            self._held[port] = data[-5:]
            for reader, its_port in self._readers.items():
                if its_port == port:
                    self._write(reader, data[:-5])

    def stop_trigger(self) -> None:
        """The acquisition stops with no command from the host."""
        with self.lock:
            self.streaming = False
            for client in self._clients:
                self._write(client, protocol.packet(protocol.STOPPED))

    def hang_up(self) -> None:
        for connection in (*self._clients, *self._readers, *(() if self._alive else self._servers.values())):
            connection.close()
        self._clients, self._readers = {}, {}
