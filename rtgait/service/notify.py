"""Telling systemd that the daemon is ready, alive or stopping (sd_notify)."""

import os
import socket
from contextlib import suppress


class Notifier:
    """Does nothing outside systemd, and never blocks."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) if address else None
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        self._interval_s = min(0.25, int(timeout_us) / 4e6) if timeout_us.isdigit() else 0.25
        self._fed_s = float("-inf")

    def say(self, message: str) -> None:
        if self._socket:
            with suppress(OSError):
                self._socket.sendto(message.encode(errors="replace"), self._address)

    def frame_finished(self, now_s: float) -> None:
        if now_s - self._fed_s >= self._interval_s:
            self._fed_s = now_s
            self.say("WATCHDOG=1")

    def close(self) -> None:
        self.say("STOPPING=1")
        if self._socket:
            self._socket.close()
