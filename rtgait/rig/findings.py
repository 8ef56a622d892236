"""What `rtgait doctor` reports, and the checks that several kinds of device share."""

import fcntl
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple, Self

USB_SERIAL = Path("/sys/bus/usb-serial/devices")
Trouble = Literal["warning", "problem"]


class Finding(NamedTuple):
    """The result of one check. Only a problem makes `doctor` fail."""

    check: str
    level: Literal["ok"] | Trouble
    detail: str
    mend: str = ""
    """What to do."""

    @classmethod
    def of(cls, check: str, good: bool, detail: str, mend: str, level: Trouble = "warning") -> Self:
        return cls(check, "ok", detail) if good else cls(check, level, detail, mend)

    @classmethod
    def from_error(cls, check: str, error: Exception | str, level: Trouble = "problem") -> Self:
        """Messages have the form "cause; what to do"."""
        cause, _, mend = str(error).rpartition("; ")
        return cls(check, level, cause or mend, mend if cause else "correct it")


def port_findings(role: str, port: Path) -> Iterator[Finding]:
    check = f"{role} port"
    if not port.is_char_device():
        yield Finding(check, "problem", f"{port} is no serial port here", "plug the device in, or correct the port")
        return
    try:
        fd = os.open(port, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    except OSError as error:
        yield Finding(check, "problem", f"{port}: {error.strerror}", "join the port's group, or install the udev rules")
        return
    try:
        fcntl.flock(fd, fcntl.LOCK_SH | fcntl.LOCK_NB)
        yield Finding(check, "ok", f"{port} can be opened")
    except OSError:
        yield Finding(check, "warning", f"{port} is in use", "stop the other program, unless it is this rig's daemon")
    finally:
        os.close(fd)
    timer = USB_SERIAL / port.resolve().name / "latency_timer"
    if timer.exists():
        ms = int(timer.read_text())
        yield Finding.of(
            f"{role} latency timer", ms <= 1, f"{ms} ms", f"install the udev rules, or write 1 to {timer}", "problem"
        )
