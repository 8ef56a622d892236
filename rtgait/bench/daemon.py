"""The whole daemon in real time, recording, watched and interlocked, with its devices emulated in another process."""

import http.client
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from firmware_bridge.bitalino.emulator import BitalinoEmulator
from firmware_bridge.clock import Clock
from firmware_bridge.interlock.emulator import InterlockEmulator
from firmware_bridge.wire import StimulatorDevice, WireDevice
from rtgait.bench.devices import RTGAIT, configuration, stimulator_emulator, write_nerve_files
from rtgait.bench.whole_rig import whole_rig
from rtgait.decoding.model_file import save_model
from rtgait.errors import require
from rtgait.frames import BUDGET_S, FRAME_HZ, FRAME_S
from rtgait.learning.presets import train
from rtgait.rig.config import Config
from rtgait.rig.wiring import hurry
from rtgait.service.doctor import wake_lateness
from rtgait.sessions.reader import read_session
from rtgait.simulation.settings import RigSimulation
from rtgait.simulation.stimulated import StimulatedSubject
from rtgait.simulation.subject import simulate

_BITALINO_DELAY_MS = 10


def children_of(pid: int) -> list[int]:
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            found += [int(stat.parent.name)] * (int(stat.read_text().rpartition(")")[2].split()[1]) == pid)
    return found


def _usage(pids: list[int]) -> tuple[float, float, float]:
    """The time, and these processes' seconds of CPU and resident megabytes."""
    fields = [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids]
    cpu_s = sum(int(each[11]) + int(each[12]) for each in fields) / os.sysconf("SC_CLK_TCK")
    return time.monotonic(), cpu_s, sum(int(each[21]) for each in fields) * os.sysconf("SC_PAGESIZE") / 1e6


def _watch(url: str, heard: list[int]) -> None:
    """Read the monitor's stream as a browser would."""
    connection = http.client.HTTPConnection(url.split("/")[2], timeout=5)
    with suppress(OSError, http.client.HTTPException):
        connection.request("GET", "/events")
        for line in connection.getresponse():
            heard[0] += line.startswith(b"data")
    connection.close()


def _prepare(folder: Path, source: str, kind: str, stack: ExitStack) -> StimulatorDevice:
    """Write the models and the configuration, and start the devices that it names."""
    stimulator = stack.enter_context(stimulator_emulator(kind))
    interlock = stack.enter_context(InterlockEmulator(Clock()))
    devices: list[WireDevice] = [stimulator, interlock]
    values = configuration(kind, stimulator.port)
    values["interlock"] = {"port": interlock.port}
    if source == "rig":
        values = whole_rig(values, folder, Config.of(values).stimulator.capabilities.outputs)
    elif source == "file":
        write_nerve_files(folder)
    else:
        walk = simulate(30, signal="emg", seed=1)
        save_model(train("emg-gait", [walk]), folder / "demo.model")
        maxima_ua = {channel["output"]: channel["maximum_ua"] for channel in values["channel"]}
        subject = StimulatedSubject(RigSimulation.parse({"signal": "emg"}, ""), walk.channels, None, maxima_ua)
        stimulator.on_pulse, pins = subject.stimulate, ["A1", "A2", "A3", "A4"]
        devices.append(amplifier := stack.enter_context(BitalinoEmulator(Clock(), subject, pins)))
        values["source"] = {"kind": "bitalino", "port": amplifier.port, "inputs": dict(zip(walk.channels, pins))}
        values["source"]["delay_ms"] = _BITALINO_DELAY_MS
    for device in devices:
        hurry(device)
    (folder / "rig.toml").write_text(tomlkit.dumps(values))
    return stimulator


def measure(seconds: float, source: str = "file", kind: str = "pulsepal", *, load: bool = False) -> dict[str, Any]:
    require(5 <= seconds <= 4 * 3600, f"--seconds must be 5 to 14400, not {seconds:g}")
    with ExitStack() as stack:

        def start(*command: str) -> subprocess.Popen[str]:
            process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
            stack.callback(process.terminate)
            return process

        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stimulator, config = _prepare(folder, source, kind, stack), str(folder / "rig.toml")
        pool = stack.enter_context(ProcessPoolExecutor(1, multiprocessing.get_context("spawn")))
        pool.submit(wake_lateness, 1).result()
        monitor = start(*RTGAIT, "monitor", config, "--port", "0")
        daemon = start(*RTGAIT, "run", config, "--arm", "--json", "--seconds", str(seconds))
        while not stimulator.pulses and daemon.poll() is None:
            time.sleep(0.05)
        assert monitor.stdout and daemon.stdout
        require(daemon.poll() is None, "the daemon did not start; see its message above")
        heard = [0]
        threading.Thread(target=_watch, args=(monitor.stdout.readline(), heard), daemon=True).start()
        for _ in range(len(os.sched_getaffinity(0)) * load):
            start(sys.executable, "-c", "import os\nparent = os.getppid()\nwhile os.getppid() == parent: pass")
        # An empty loop that woke during a frame would wait for the daemon, and so flatter it.
        between_frames_s = stimulator.pulses[-1].time_s + FRAME_S / 2
        empty_loop = pool.submit(wake_lateness, int((seconds - 1) * FRAME_HZ), phase_s=between_frames_s)
        pids, readings, until = (
            [daemon.pid, monitor.pid, *children_of(daemon.pid)],
            [],
            time.monotonic() + seconds - 1.5,
        )
        while time.monotonic() < until and daemon.poll() is None:
            with suppress(OSError):
                readings.append(_usage(pids))
            time.sleep(1.0)
        summary, wake_ms = json.loads(daemon.stdout.read()), 1000 * empty_loop.result()[0]
        session = read_session(next((folder / "sessions").iterdir()))
    times, cpu_s, memory_mb = np.array(readings)[len(readings) // 20 :].T
    held_ms = _BITALINO_DELAY_MS if source == "bitalino" else 0  # That wait is asked for, and is no lateness.
    return summary | {
        "source": source,
        "stimulator": kind,
        "cores_loaded": load,
        "empty_loop_lateness_ms": dict(zip(("p50", "p99", "max"), np.quantile(wake_ms, [0.5, 0.99, 1]).tolist())),
        "p99_over_empty_loop_ms": summary["latency_ms"]["p99"] - held_ms - float(np.quantile(wake_ms, 0.99)),
        "budget_used_percent": {
            key: 100 * (summary["latency_ms"][key] - held_ms) / (1000 * BUDGET_S) for key in ("p50", "p99")
        },
        "decision_ms": dict(zip(("p50", "p99"), (1000 * np.quantile(session.timing[:, 1], [0.5, 0.99])).tolist())),
        "cpu_percent_of_a_core": 100 * (cpu_s[-1] - cpu_s[0]) / max(times[-1] - times[0], 1e-9),
        "memory_mb": {"first": memory_mb[0], "last": memory_mb[-1], "most": memory_mb.max()},
        "frames_recorded": len(session.frames),
        "pulses_delivered": len(stimulator.pulses),
        "monitor_updates": heard[0],
    }
