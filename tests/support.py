"""What several test files need."""

import copy
import io
import json
import os
import time
import tomllib
from collections import namedtuple
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import rtgait
from firmware_bridge.clock import VirtualClock
from rtgait.bench.signals import signal_for
from rtgait.cli.main import main
from rtgait.control import loop
from rtgait.rig.config import Config
from rtgait.rig.examples import EMULATED_RIG
from rtgait.rig.rig import rig_for
from rtgait.service.daemon import Daemon

ROOT = Path(__file__).parents[1]
MUSCLES = ("tibialis", "gastrocnemius", "vastus", "biceps")
SOURCES = {
    "simulator": {"kind": "simulator"},
    "nidaq": {"kind": "nidaq", "device": "emulator", "inputs": {"sciatic": "ai0"}, "trigger_line": 0, "blank_line": 1},
    "bitalino": {"kind": "bitalino", "port": "emulator", "inputs": dict(zip(MUSCLES, ["A1", "A2", "A3", "A4"]))},
    "spikerbox": {"kind": "spikerbox", "port": "emulator", "board": "human", "inputs": dict(zip(MUSCLES, range(1, 5)))},
}


def real(pattern):
    """The public recordings that match, or a skip."""
    folder = Path(os.environ.get("RTGAIT_DATA", ROOT.parent / "shared" / "data"))
    return sorted(folder.glob(pattern)) or pytest.skip(f"no {pattern} in {folder}; set RTGAIT_DATA")


def unavailable(tool):
    """Skip a test that needs a system package. In CI, where those are installed, it fails."""
    (pytest.fail if os.environ.get("RTGAIT_NO_SKIPS") else pytest.skip)(f"{tool} is not installed")


def study(name):
    return ROOT / "studies" / f"{name}.toml"


@cache
def walk(preset, seed=0):
    return signal_for(preset, 28 if seed == 0 else 14, seed)


@cache
def model(preset):
    return rtgait.train(preset, [walk(preset)])


@cache
def model_for(source):
    if source == "spikerbox":
        return rtgait.train("emg-gait", [rtgait.simulate(12, signal="emg", rate=5000)])
    return model("emg-gait" if source == "bitalino" else "eng")


Result = namedtuple("Result", "status out err")


def cli(*words):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = main([str(word) for word in words])
    return Result(status, out.getvalue(), err.getvalue())


def cli_json(*words):
    result = cli(*words, "--json")
    assert result.status == 0, result.err
    return json.loads(result.out)


def refusal(*words):
    """The one line with which a command refuses."""
    result = cli(*words)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1), result
    return result.err


def rig(source="simulator", stimulator="pulsepal", **tables):
    """The demo's configuration, with keys of its tables replaced."""
    values = tomllib.loads(EMULATED_RIG) | {"daemon": {}, "simulation": {"seed": 3}}
    values["source"] = copy.deepcopy(SOURCES[source] if isinstance(source, str) else source)
    if source in ("bitalino", "spikerbox"):
        values["simulation"]["signal"] = "emg"
    if stimulator == "none":
        values["stimulator"] = {"kind": "none"}
    elif stimulator == "daq":
        values["stimulator"]["trigger"] = "daq"
    elif stimulator != "pulsepal":
        values["stimulator"] = {"kind": stimulator, "port": "emulator"}
        values["limits"] |= {"max_current_ua": 30_000, "max_charge_nc": 8000}
        for channel in values["channel"]:
            channel["threshold_ua"] *= 100
            channel["maximum_ua"] *= 100
    for name, table in tables.items():
        values[name] = values.get(name, {}) | table if isinstance(table, dict) else table
    return values


def write_toml(path, values):
    def text(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{json.dumps(key)} = {text(each)}" for key, each in value.items()) + " }"
        return "[" + ", ".join(map(text, value)) + "]" if isinstance(value, list) else json.dumps(value)

    path.write_text("".join(f"{key} = {text(value)}\n" for key, value in values.items() if value is not None))
    return path


Run = namedtuple("Run", "summary records pulses rig")


def run(values, trained, seconds=3.0, at=None, arm=True, folder=".", wait_for_checks=False):
    """Run on the virtual clock. `at` maps a frame to something done to the rig after it.

    Pulses start with the first frame, unless they are to `wait_for_checks` of the signal as in a real run.
    """
    records, waiting_frames = [], loop.LONGEST_CHECKING_FRAMES * wait_for_checks
    with (
        mock.patch.object(loop, "LONGEST_CHECKING_FRAMES", waiting_frames),
        rig_for(Config.of(values | {"model": None}, "rig.toml", folder), VirtualClock(), trained) as made,
    ):

        def on_frame(record):
            records.append(record)
            if at and record.number in at:
                at[record.number](made)

        summary = Daemon(made, on_frame).run(arm=arm, seconds=seconds)
    emulator = made.wiring.stimulator_emulator
    return Run(summary, records, emulator.pulses if emulator else [], made)


def hang(seconds):
    """For `at`: the host does nothing for this long."""
    return lambda made: made.clock.sleep_until(made.clock.now() + seconds)


def assert_sound(pulses, values):
    """Balanced, within the limits, ramped, and never in a burst."""
    assert pulses
    for channel in values["channel"]:
        mine = [pulse for pulse in pulses if pulse.output == channel["output"]]
        currents = np.array([pulse.current_ua for pulse in mine])
        step = 500 if channel["maximum_ua"] > 1000 else 0.1
        assert all(pulse.net_charge_nc == 0 and pulse.first_us == channel["phase_width_us"] for pulse in mine)
        assert currents[0] <= channel["threshold_ua"] and currents.max() <= channel["maximum_ua"]
        assert np.diff(currents).max(initial=0) <= (channel["maximum_ua"] - channel["threshold_ua"]) / 3 + step


def until(condition, seconds=60.0):
    """Wait for something that another process does."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.02)
    return value
