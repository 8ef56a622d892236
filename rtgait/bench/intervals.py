"""How even a train is: the whole daemon in real time, by its emulated stimulator's own record."""

import itertools
import json
import multiprocessing
import subprocess
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from firmware_bridge.clock import Clock
from firmware_bridge.wire import WireDevice
from rtgait.bench.devices import RTGAIT, configuration, stimulator_emulator, write_nerve_files
from rtgait.errors import require
from rtgait.rig.wiring import hurry
from rtgait.service.realtime import raise_thread
from rtgait.sheet import Sheet

STIMULATORS = ("pulsepal", "p24", "stimjim")
RATES_HZ = (35, 40, 100)
TOLERANCE_S = 0.0005
GOAL_PERCENT = 95
_TIMER_PRIORITY = 51
"""Just over the daemon's, with which it shares a core. Waiting for the daemon would flatter that."""


def even_percent(trains_s: Sequence[Sequence[float]], rate_hz: float) -> float:
    """The share of these trains' intervals that are within the tolerance. A pulse that is left out spoils one."""
    errors_s = np.concatenate([np.abs(np.diff(times_s) - 1 / rate_hz) for times_s in trains_s])
    return 100 * float((errors_s <= TOLERANCE_S).mean()) if len(errors_s) else 0.0


class _Listener(WireDevice):
    """Notes when each byte arrives, as an emulated stimulator notes its commands."""

    def __init__(self) -> None:
        super().__init__(Clock())
        self.arrivals_s: list[float] = []

    def receive(self, data: bytes, now: float) -> None:
        self.arrivals_s += [now] * len(data)


def timer_times_s(rate_hz: float, seconds: float) -> tuple[list[float], list[float]]:
    """When a loop that only writes a byte to a pty wakes, and when each byte arrives.

    The kernel hands a pty's bytes on at ordinary priority, so on a busy machine they are less even than the wakes.
    """
    with _Listener() as listener, open(listener.port, "wb", buffering=0) as port:
        hurry(listener)
        raise_thread(_TIMER_PRIORITY, None)
        start_s, wakes_s = time.monotonic(), []
        for number in range(1, 1 + round(seconds * rate_hz)):
            time.sleep(max(0.0, start_s + number / rate_hz - time.monotonic()))
            wakes_s.append(time.monotonic())
            port.write(b"T")
        time.sleep(1 / rate_hz)
    return wakes_s, listener.arrivals_s


def _run(folder: Path, kind: str, rate_hz: int, seconds: float, timers: Executor) -> dict[str, Any]:
    with stimulator_emulator(kind) as device:
        hurry(device)
        values = configuration(kind, device.port)
        values["limits"]["max_pulse_hz"] = rate_hz
        for channel in values["channel"]:  # Their thresholds are above 0, so the trains never pause.
            channel["pulse_hz"] = rate_hz
        (folder / "rig.toml").write_text(tomlkit.dumps(values))
        command = [*RTGAIT, "run", str(folder / "rig.toml"), "--arm", "--json", "--seconds", str(seconds)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as daemon:
            while not device.pulses and daemon.poll() is None:
                time.sleep(0.02)
            timer = timers.submit(timer_times_s, rate_hz, seconds)
            printed, log = daemon.communicate()
    require(printed, f"the daemon did not start: {log.strip()}")
    summary = json.loads(printed)
    wakes_s, arrivals_s = timer.result()
    outputs = [channel["output"] for channel in values["channel"]]
    trains_s = [[pulse.time_s for pulse in device.pulses if pulse.output == output] for output in outputs]
    return {
        "stimulator": kind,
        "pulse_hz": rate_hz,
        "pulses": len(device.pulses),
        "withheld_pulses": summary["withheld_pulses"],
        "even_percent": even_percent(trains_s, rate_hz),
        "empty_timer_even_percent": even_percent([wakes_s], rate_hz),
        "empty_timer_at_a_pty_even_percent": even_percent([arrivals_s], rate_hz),
        "fault": summary["fault"] and summary["fault"]["name"],
    }


def measure(seconds: float, kinds: Sequence[str] = STIMULATORS, rates_hz: Sequence[int] = RATES_HZ) -> dict[str, Any]:
    require(1 <= seconds <= 3600, f"--seconds must be 1 to 3600, not {seconds:g}")
    with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as timers:
        folder = Path(name)
        write_nerve_files(folder)
        timers.submit(timer_times_s, 100, 0).result()  # Its process starts now, and not during a run.
        runs = [_run(folder, kind, rate_hz, seconds, timers) for kind, rate_hz in itertools.product(kinds, rates_hz)]
    return {
        "tolerance_ms": 1000 * TOLERANCE_S,
        "runs": runs,
        "goal_met": all(run["even_percent"] >= GOAL_PERCENT and not run["fault"] for run in runs),
        "fault": next((run["fault"] for run in runs if run["fault"]), None),
    }


def sheets(result: dict[str, Any]) -> list[Sheet]:
    header = ("stimulator", "rate, Hz", "pulses", "withheld", "even, %", "empty timer, %", "timer at a pty, %", "fault")
    note = (
        f"Emulated devices. An interval is even if it is within {result['tolerance_ms']:g} ms of its value. "
        f"The goal of {GOAL_PERCENT} % is {'met' if result['goal_met'] else 'MISSED'}."
    )
    return [Sheet("Intervals between pulses", header, [tuple(run.values()) for run in result["runs"]], note)]
