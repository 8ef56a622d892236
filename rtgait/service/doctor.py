"""Checking a machine and a rig. No stimulator is sent a byte."""

import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from rtgait.errors import InputError, require
from rtgait.files import PathLike
from rtgait.frames import BUDGET_S, FRAME_HZ, FRAME_S
from rtgait.rig.config import Config, load_config
from rtgait.rig.findings import Finding, port_findings
from rtgait.rig.interlock import interlock_findings
from rtgait.rig.rig import rig_for
from rtgait.rig.sources.nidaq import driver_finding
from rtgait.rig.tables import DaemonSettings, table_name
from rtgait.service.link_check import link_findings
from rtgait.service.outlet.outlet import outlet_findings
from rtgait.service.realtime import may_lock_memory, raise_thread
from rtgait.service.rule.rules import Rules
from rtgait.service.stall_check import stall_finding
from rtgait.sources.stream import StreamSource

_USUAL_WATCH_S = 1.5
_LONGEST_WATCH_S = 24 * 3600


def wake_lateness(frames: int, priority: int = 50, phase_s: float = 0.0) -> tuple[np.ndarray, list[str]]:
    """How late an empty 60 Hz loop wakes, in seconds, and what scheduling it was refused.

    It wakes a whole number of frames from `phase_s` on the monotonic clock.
    """
    late, refused = np.zeros(frames), []

    def measure() -> None:
        refused.extend(raise_thread(priority, None))
        start = phase_s + math.ceil((time.monotonic() - phase_s) / FRAME_S) * FRAME_S
        for frame in range(frames):
            due = start + (frame + 1) * FRAME_S
            time.sleep(max(0.0, due - time.monotonic()))
            late[frame] = time.monotonic() - due

    thread = threading.Thread(target=measure, daemon=True)  # So that Ctrl-C need not wait for it.
    thread.start()
    thread.join()
    return late, refused


def _machine(config: Config | None, seconds: float) -> Iterator[Finding]:
    _, refused = wake_lateness(0)
    priority = (config.tables.daemon if config else DaemonSettings.model_validate({})).priority
    late, _ = wake_lateness(round(seconds * FRAME_HZ), priority)
    mend = "run as the systemd service, or give your user {} in /etc/security/limits.d"
    yield Finding.of("real-time priority", not refused, "refused" if refused else "allowed", mend.format("rtprio 50"))
    locked = may_lock_memory()
    yield Finding.of("locked memory", locked, "allowed" if locked else "limited", mend.format("memlock unlimited"))
    detail = f"a 60 Hz loop woke {1000 * np.median(late):.2f} ms late, at worst {1000 * late.max():.2f} ms"
    mend = "close other programs, set the CPU governor to performance, or use a PREEMPT_RT kernel"
    yield Finding.of("timer jitter", late.max() < BUDGET_S / 4, detail, mend)
    interlock = config is None or config.tables.interlock is not None
    yield stall_finding(late, interlock=interlock, real_stimulator=config is not None and not config.emulated)


def _rig(config: Config) -> Iterator[Finding]:
    with config.wiring(Clock()) as wiring:
        yield from config.stimulator.findings(wiring)
        for kind in config.sources.values():
            yield from kind.findings(wiring)
        yield from interlock_findings(wiring)
    yield from outlet_findings(config.tables.daemon.lsl_outlet)
    if config.tables.daemon.record_to:
        folder = config.path(config.tables.daemon.record_to)
        folder = next(each for each in (folder, *folder.parents) if os.path.exists(each))
        disk = os.statvfs(folder)
        free_gb, writable = disk.f_bavail * disk.f_frsize / 1e9, folder.is_dir() and os.access(folder, os.W_OK)
        detail = (
            f"{folder} has {free_gb:.1f} GB free" if writable else f"{folder} is no folder that this user can write"
        )
        yield Finding.of(
            "sessions", writable and free_gb > 1, detail, "free some space, or correct record_to", "problem"
        )
    try:
        with rig_for(config) as rig:
            yield Finding(
                "model", "ok", "fits the source, the channels and the limits" if rig.plan.model else "none: it records"
            )
            for warning in rig.plan.warnings():
                yield Finding.from_error("caution", warning, "warning")
            for name, kind in config.sources.items():
                yield from kind.findings_when_built(rig.sources[name])
            with closing(Rules(rig)) as rules:
                rules.start()
        for name, kind in config.sources.items():
            if isinstance(rig.sources[name], StreamSource):
                with config.wiring(Clock()) as wiring:
                    source = kind.build(wiring, ())
                    assert isinstance(source, StreamSource)
                    source.drift_ppm = kind.max_drift_ppm
                    yield from link_findings(source, kind.delay_ms, table_name(name), paces=name not in rig.followers)
    except InputError as error:
        yield Finding.from_error("model", error)
    except DeviceError as error:
        yield Finding.from_error("source", error)


def examine(path: PathLike | None, seconds: float | None = None) -> list[Finding]:
    """`seconds` is how long to watch the host for stalls."""
    seconds = _USUAL_WATCH_S if seconds is None else seconds
    require(1 <= seconds <= _LONGEST_WATCH_S, f"--seconds must be from 1 to {_LONGEST_WATCH_S}, not {seconds:g}")
    findings, config = list[Finding](), None
    try:
        config = load_config(path) if path else None
    except InputError as error:
        findings.append(Finding.from_error("configuration", error))
    if findings:  # Nobody should wait an hour to hear of a mistake in the file.
        seconds = _USUAL_WATCH_S
    findings = [*_machine(config, seconds), *findings]
    if config is None:
        findings.append(driver_finding("warning"))
        from serial.tools.list_ports import comports

        for port in comports():
            if port.vid is not None:
                findings += port_findings("USB", Path(port.device))
    # A sender that cannot be reached is found once by its own check, and again when the rig is built.
    return findings + (list(dict.fromkeys(_rig(config))) if config else [])
