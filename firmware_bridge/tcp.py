"""A source's TCP connection, which never blocks for long and fails with a named cause."""

import socket
from collections.abc import Callable

from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError

Dial = Callable[[str, int], socket.socket]
"""Connects to a host and a port, or raises OSError."""

_CONNECT_S = 2.0
_PART_BYTES, _MOST_BYTES = 2**16, 2**19


def dial(host: str, port: int) -> socket.socket:
    connected = socket.create_connection((host, port), timeout=_CONNECT_S)
    connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connected


class Connection:
    """`program` names what should be listening, for the messages."""

    def __init__(self, host: str, port: int, program: str, clock: Clock, connect: Dial = dial) -> None:
        self._name, self._clock = f"{program} at {host}:{port}", clock
        try:
            self._socket = connect(host, port)
        except (OSError, UnicodeError) as error:
            raise DeviceError(
                "source_unavailable",
                f"{self._name} cannot be reached ({error}); start it, and check the host and its firewall",
            ) from None
        self._socket.setblocking(False)

    def _lost(self, cause: object) -> DeviceError:
        return DeviceError("source_lost", f"{self._name} has gone ({cause}); check it and the network")

    def write(self, data: bytes) -> None:
        try:
            self._socket.sendall(data)
        except OSError as error:
            raise self._lost(error) from None

    def read(self, until: float = 0.0) -> bytes:
        """All that has come, waiting for the first byte no longer than `until`."""
        data = b""
        try:
            if not self._clock.wait_readable(self._socket.fileno(), until):
                return b""
            data = part = self._socket.recv(_PART_BYTES)
            while len(part) == _PART_BYTES and len(data) < _MOST_BYTES:  # Half a backlog would pass for a slow stream.
                part = self._socket.recv(_PART_BYTES)
                data += part
        except BlockingIOError:
            return data
        except (OSError, ValueError) as error:
            raise self._lost(error) from None
        if not data:
            raise self._lost("it closed the connection")
        return data

    def close(self) -> None:
        self._socket.close()
