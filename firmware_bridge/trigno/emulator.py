"""The Trigno Control Utility, on loopback ports or, on a virtual clock, behind socket pairs.

It starts with the wrong settings and its start trigger on, refuses settings while it streams, sends rows of zeros
before the first samples, cuts its packets in mid-row, and answers `MAX SAMPLES EMG?` misleadingly.
"""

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
from firmware_bridge.trigno.protocol import COMMAND_PORT, EMG_PORT, LEGACY_EMG_PORT

HOST = "127.0.0.1"
_SMALLEST_V = 1.68e-7
_NATIVE_ROWS = 17
_SETTING = re.compile(r"(BACKWARDS COMPATIBILITY|UPSAMPLE|TRIGGER START|TRIGGER STOP|ENDIAN) (ON|OFF|LITTLE|BIG)")
_SENSOR_QUERY = re.compile(r"SENSOR (\d+) (PAIRED|ACTIVE|EMGCHANNELCOUNT|STARTINDEX)\?")


class TrignoEmulator(Sender):
    """Give the driver `connect`. Add a sensor to `out_of_range` for a radio dropout."""

    def __init__(self, clock: Clock, signal: Signal, sensors: Sequence[int], *, legacy: bool = False) -> None:
        """The signal's columns, in volts, are wired to these sensors."""
        super().__init__(clock, signal, 0.0)
        self._wired, self._legacy = sensors, legacy
        self.channel_counts = dict.fromkeys(sensors, 1)
        """The EMG channels of each paired sensor."""
        self.out_of_range: set[int] = set()
        self.settings = {"BACKWARDS COMPATIBILITY": "OFF", "UPSAMPLE": "OFF", "ENDIAN": "BIG", "TRIGGER START": "ON"}
        self._clients: dict[socket.socket, bytes] = {}
        """The command connections, of which the first is the master, and what each has sent of a packet."""
        self._readers: dict[socket.socket, int] = {}
        self._held, self._next_row = b"", 0
        ports = () if isinstance(clock, VirtualClock) else (COMMAND_PORT, EMG_PORT, LEGACY_EMG_PORT)
        self._servers = {port: socket.create_server((HOST, 0)) for port in ports}
        self.ports = {port: server.getsockname()[1] for port, server in self._servers.items()}
        """Where each of the utility's usual ports is, for a driver in another process."""
        for server in self._servers.values():
            server.setblocking(False)

    def connect(self, host: str, port: int) -> socket.socket:
        """Stands in for dialling the utility's usual ports, which another emulator may be holding."""
        with self.lock:
            if not self._alive or port not in (COMMAND_PORT, EMG_PORT, LEGACY_EMG_PORT):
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
        for client in list(self._clients):
            try:
                data = client.recv(4096)
            except BlockingIOError:
                continue
            except OSError:
                data = b""
            commands, self._clients[client] = protocol.split_packets(self._clients[client] + data)
            for command in commands:
                self._write(client, protocol.packet(self._answer(command, client is next(iter(self._clients)), now)))
            if not data:
                del self._clients[client]
                client.close()

    def _answer(self, command: str, master: bool, now: float) -> str:
        if match := _SENSOR_QUERY.fullmatch(command):
            return self._describe(int(match[1]), match[2])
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
        return str(self.channel_counts[sensor] if what == "EMGCHANNELCOUNT" else self._column(sensor) + 1)

    def _column(self, sensor: int) -> int:
        return sum(max(1, self.channel_counts.get(before, 1)) for before in range(1, sensor))

    def _start(self, now: float) -> None:
        self._accept()  # A reader that connected just before START must get the first row.
        self.rate_hz = protocol.rate_hz(upsample=self.settings["UPSAMPLE"] == "ON", legacy=self._legacy)
        if self.settings["BACKWARDS COMPATIBILITY"] == "OFF":
            self.rate_hz = _NATIVE_ROWS / protocol.FRAME_S
        self._held, self._next_row = b"", 0
        self._send_rows(np.zeros((self.block_length(0), protocol.SENSORS)))
        self.stream(now)

    def block_length(self, first: int) -> int:
        return round(self.rate_hz * protocol.FRAME_S)

    def send(self, first: int, samples: np.ndarray) -> None:
        rows = np.zeros((len(samples), protocol.SENSORS))
        for sensor, volts in zip(self._wired, samples.T):
            if sensor not in self.out_of_range:
                rows[:, self._column(sensor)] = np.where(volts == 0, _SMALLEST_V, volts)
        if first > self._next_row:  # TCP loses nothing. What the radio lost comes as rows of zeros.
            self._send_rows(np.zeros((first - self._next_row, protocol.SENSORS)))
        self._next_row = first + len(rows)
        self._send_rows(rows)

    def _send_rows(self, rows: np.ndarray) -> None:
        data = self._held + rows.astype("<f4" if self.settings["ENDIAN"] == "LITTLE" else ">f4").tobytes()
        data, self._held = data[:-5], data[-5:]
        for reader, port in self._readers.items():
            self._write(reader, data if (port == LEGACY_EMG_PORT) == self._legacy else bytes(len(data)))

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
