"""Checking a machine and a rig. No stimulator is sent a byte."""

import fcntl
import os
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from firmware_bridge.errors import DeviceError
from rtgait.errors import InputError
from rtgait.files import PathLike
from rtgait.frames import BUDGET_S, FRAME_S
from rtgait.service.config import Config, load_config
from rtgait.service.realtime import may_lock_memory, raise_thread
from rtgait.service.rig import rig_for
from rtgait.sources.kinds import EMULATOR

USB_SERIAL = Path("/sys/bus/usb-serial/devices")


class Finding(NamedTuple):
    check: str
    level: Literal["ok", "warning", "problem"]
    detail: str
    mend: str = ""


def _finding(
    check: str, good: bool, detail: str, mend: str, level: Literal["warning", "problem"] = "warning"
) -> Finding:
    return Finding(check, "ok", detail) if good else Finding(check, level, detail, mend)


def _from_error(check: str, error: Exception, level: Literal["warning", "problem"] = "problem") -> Finding:
    cause, _, mend = str(error).rpartition("; ")
    return Finding(check, level, cause or mend, mend if cause else "correct it")


def wake_lateness(frames: int, priority: int = 50) -> tuple[np.ndarray, list[str]]:
    """How late an empty 60 Hz loop wakes, in seconds, and what scheduling it was refused."""
    late, refused = np.zeros(frames), []

    def measure() -> None:
        refused.extend(raise_thread(priority, None))
        start = time.monotonic()
        for frame in range(frames):
            due = start + (frame + 1) * FRAME_S
            time.sleep(max(0.0, due - time.monotonic()))
            late[frame] = time.monotonic() - due

    thread = threading.Thread(target=measure)
    thread.start()
    thread.join()
    return late, refused


def _machine() -> Iterator[Finding]:
    late, refused = wake_lateness(90)
    mend = "run as the systemd service, or give your user {} in /etc/security/limits.d"
    yield _finding("real-time priority", not refused, "refused" if refused else "allowed", mend.format("rtprio 50"))
    locked = may_lock_memory()
    yield _finding("locked memory", locked, "allowed" if locked else "limited", mend.format("memlock unlimited"))
    detail = f"a 60 Hz loop woke {1000 * np.median(late):.2f} ms late, at worst {1000 * late.max():.2f} ms"
    mend = "close other programs, set the CPU governor to performance, or use a PREEMPT_RT kernel"
    yield _finding("timer jitter", late.max() < BUDGET_S / 4, detail, mend)


def _driver(needed: bool) -> Finding:
    import nidaqmx.system

    from firmware_bridge.nidaq.causes import explained

    try:
        with explained("NI-DAQmx"):
            cards = nidaqmx.system.System.local().devices.device_names
    except DeviceError as error:
        return _from_error("NI driver", error, "problem" if needed else "warning")
    return Finding("NI driver", "ok", f"installed; cards: {', '.join(cards) or 'none'}")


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
        yield _finding(
            f"{role} latency timer", ms <= 1, f"{ms} ms", f"install the udev rules, or write 1 to {timer}", "problem"
        )


def _rig(config: Config) -> Iterator[Finding]:
    source, stimulator = config.source, config.tables.stimulator
    if stimulator.kind != "none" and stimulator.port != EMULATOR:
        yield from port_findings("stimulator", config.path(stimulator.port))
    if (source.kind == "bitalino" or source.kind == "spikerbox") and source.port != EMULATOR:
        yield from port_findings("source", config.path(source.port))
    if config.tables.daemon.record_to:
        folder = config.path(config.tables.daemon.record_to)
        folder = next(each for each in (folder, *folder.parents) if each.exists())
        disk = os.statvfs(folder)
        free_gb, writable = disk.f_bavail * disk.f_frsize / 1e9, folder.is_dir() and os.access(folder, os.W_OK)
        detail = (
            f"{folder} has {free_gb:.1f} GB free" if writable else f"{folder} is no folder that this user can write"
        )
        yield _finding("sessions", writable and free_gb > 1, detail, "free some space, or correct record_to", "problem")
    try:
        with rig_for(config) as rig:
            yield Finding(
                "model", "ok", "fits the source, the channels and the limits" if rig.plan.model else "none: it records"
            )
            if source.kind == "nidaq":
                try:
                    rig.source.open()  # Its tasks are never started, so no line moves.
                    yield Finding("card", "ok", f"{source.device} runs at {rig.source.rate_hz:.1f} Hz")
                finally:
                    rig.source.close()
    except InputError as error:
        yield _from_error("model", error)
    except DeviceError as error:
        yield _from_error("card", error)


def examine(path: PathLike | None) -> list[Finding]:
    findings, config = list(_machine()), None
    try:
        config = load_config(path) if path else None
    except InputError as error:
        findings.append(_from_error("configuration", error))
    if config is None or (config.source.kind == "nidaq" and config.source.device != EMULATOR):
        findings.append(_driver(needed=config is not None))
    if config is None:
        from serial.tools.list_ports import comports

        for port in comports():
            if port.vid is not None:
                findings += port_findings("USB", Path(port.device))
    return findings + (list(_rig(config)) if config else [])
