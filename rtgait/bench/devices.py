"""The benches' rig with each kind of serial stimulator, which is emulated outside the daemon's process."""

import sys
import tomllib
from pathlib import Path
from typing import Any

from firmware_bridge.clock import Clock
from firmware_bridge.pulsepal.emulator import PulsePalEmulator
from firmware_bridge.sciencemode.emulator import ScienceModeEmulator
from firmware_bridge.stimjim.emulator import StimjimEmulator
from firmware_bridge.wire import StimulatorDevice
from rtgait.decoding.model_file import save_model
from rtgait.learning.presets import train
from rtgait.recordings.writing import write_csv
from rtgait.rig.examples import EMULATED_RIG
from rtgait.simulation.subject import simulate

RTGAIT = [sys.executable, "-m", "rtgait"]
_SURFACE, _SURFACE_SCALE = ("rehamove3", "p24"), 100
"""Surface electrodes take a hundred times the current of a nerve cuff."""


def stimulator_emulator(kind: str) -> StimulatorDevice:
    if kind in _SURFACE:
        return ScienceModeEmulator(Clock(), kind)
    return PulsePalEmulator(Clock()) if kind == "pulsepal" else StimjimEmulator(Clock())


def write_nerve_files(folder: Path) -> None:
    """The model and the recording that `configuration` names: one channel of simulated 24 kHz ENG."""
    save_model(train("eng", [simulate(30, seed=1)]), folder / "demo.model")
    write_csv(simulate(12, seed=2), folder / "walk.csv")


def configuration(kind: str, port: str) -> dict[str, Any]:
    """It plays walk.csv over and over to demo.model, and drives two channels."""
    values: dict[str, Any] = tomllib.loads(EMULATED_RIG)
    values["source"] = {"kind": "file", "path": "walk.csv", "repeat": True}
    values["stimulator"] = {"kind": kind, "port": port}
    if kind == "pulsepal":
        values["stimulator"]["isolator_ua_per_volt"] = 100
    if kind in _SURFACE:
        for table in values["limits"], *values["channel"]:
            table.update({key: _SURFACE_SCALE * value for key, value in table.items() if key.endswith(("_ua", "_nc"))})
    return values
