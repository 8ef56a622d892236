"""A serial port that opens exclusively, never blocks for long, and fails with a named cause."""

import errno
import os
import termios
from contextlib import suppress
from typing import Any

import serial

from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError

SILENCE_S = 0.25
_CAUSES = {
    errno.ENOENT: "it does not exist; plug the device in, or correct the port",
    errno.EACCES: "permission is denied; join the port's group (often dialout), or install the udev rules",
    errno.EAGAIN: "another program holds it; stop that one, which may be a second rtgait",
    errno.EBUSY: "another program holds it; stop that one, which may be ModemManager",
}


class Link:
    """One serial port. `role`, such as "stimulator" or "source", starts the name of each fault."""

    def __init__(
        self, port: str, role: str, clock: Clock, *, exclusive: bool = True, baudrate: int = 9600, **framing: Any
    ) -> None:
        self.port, self._role, self._clock = port, role, clock
        try:
            self.serial = serial.Serial(
                port, timeout=0, write_timeout=SILENCE_S, exclusive=exclusive or None, **framing
            )
        except (OSError, termios.error, ValueError) as error:
            cause = _CAUSES.get(getattr(error, "errno", None) or 0, f"{error}; check that it is a serial port")
            raise DeviceError(f"{role}_unavailable", f"{port} cannot be opened: {cause}") from None
        try:
            self.serial.baudrate = baudrate  # Set apart from opening, so that its failure is not blamed on the port.
        except (OSError, termios.error, ValueError, OverflowError):
            self.close()
            raise DeviceError(
                f"{role}_unavailable", f"{port} cannot be set to {baudrate} baud on this system; use a standard rate"
            ) from None
        with suppress(OSError, ValueError, NotImplementedError, AttributeError):  # Only some bridges have the mode.
            self.serial.set_low_latency_mode(True)

    def _lost(self, error: object) -> DeviceError:
        return DeviceError(f"{self._role}_lost", f"{self.port} has gone ({error}); check its cable and power")

    def write(self, data: bytes) -> None:
        try:
            # pyserial's write polls the port after every call, which costs more than the write.
            with suppress(BlockingIOError):
                data = data[os.write(self.serial.fileno(), data) :]
            if data:
                self.serial.write(data)
        except serial.SerialTimeoutException:
            raise DeviceError(f"{self._role}_silent", f"{self.port} takes no more data; restart the device") from None
        except (OSError, termios.error) as error:
            raise self._lost(error) from None

    def read(self, until: float = 0.0) -> bytes:
        """All that has come, waiting for the first byte no longer than `until`."""
        data = b""
        try:
            fd = self.serial.fileno()
            while len(data) < 2**17 and self._clock.wait_readable(fd, 0.0 if data else until):
                part = os.read(fd, 4096)
                if not part:
                    raise self._lost("end of file")
                data += part
                if len(part) < 256:  # The kernel hands over a backlog in larger pieces.
                    break
        except BlockingIOError:
            pass
        except (OSError, termios.error) as error:
            raise self._lost(error) from None
        return data

    def read_at_least(self, count: int, until: float) -> bytes:
        data = self.read(until)
        if data and not until:  # The kernel may be holding more, and a poll does not come back for it.
            data += self.read()
        while len(data) < count and self._clock.now() < until:
            data += self.read(until)
        return data

    def drain(self, quiet_s: float = 0.02) -> bytes:
        """Take what the device sends until it has been quiet for this long, or for half a second at most."""
        data, give_up = b"", self._clock.now() + 0.5
        while self._clock.now() < give_up and (part := self.read(self._clock.now() + quiet_s)):
            data += part
        return data

    def read_through(self, end: bytes, seconds: float) -> bytes:
        """Read until `end` has come or the time is up."""
        data, until = b"", self._clock.now() + seconds
        while end not in data and self._clock.now() < until:
            data += self.read(until)
        return data

    def close(self) -> None:
        with suppress(OSError, termios.error):
            self.serial.close()
