"""An emulated rig for every kind of device in the registry."""

from functools import cache

import rtgait
from rtgait.rig.config import Config
from tests import support
from tests.support import MUSCLES

ODD_RATE_HZ = 1925.926
SENDERS = {
    "lsl": {"name": "emulator", "rate_hz": ODD_RATE_HZ, "inputs": dict(zip(MUSCLES, ["TA", 2, "VL", 1]))},
    "trigno": {"host": "emulator", "legacy": True, "upsample": False, "inputs": dict(zip(MUSCLES, [5, 2, 16, 1]))},
    "openephys": {"host": "emulator", "rate_hz": 30_000, "inputs": {"sciatic": 7}},
}
"""The sources that another program sends."""
BLOCK_DELAY_MS = {"lsl": 6, "trigno": 16, "openephys": 13}
"""Even on a perfect link, a frame must wait for the end of its sender's block."""
STIMULATORS = {
    "nidaq": {"kind": "nidaq", "isolator_ua_per_volt": 100},
    "stimjim": {"kind": "stimjim", "port": "emulator"},
}


def rig(source="simulator", stimulator="pulsepal", **tables):
    """As `support.rig`, for every kind. The stimulator "daq" is a Pulse Pal that the card triggers."""
    if source == "file":
        source = {"kind": "file", "path": "a.csv"}
    elif isinstance(source, str) and source in SENDERS:
        signal = "eng" if source == "openephys" else "emg"
        tables["simulation"] = {"signal": signal} | tables.get("simulation", {})
        source = {"kind": source, "delay_ms": BLOCK_DELAY_MS[source]} | SENDERS[source]
    values = support.rig(source, "pulsepal" if stimulator in STIMULATORS else stimulator, **tables)
    if stimulator in STIMULATORS:
        values["stimulator"] = dict(STIMULATORS[stimulator])
    return values


def suits(values):
    config = Config.of(values)
    try:
        config.stimulator.check(config.source)
    except rtgait.InputError:
        return False
    return True


@cache
def _trained(preset, signal, rate_hz):
    return rtgait.train(preset, [rtgait.simulate(12, signal=signal, rate=rate_hz)])


def model_for(source):
    if source == "openephys":
        return _trained("eng", "eng", 30_000)
    if source in SENDERS:
        return _trained("emg-gait", "emg", round(ODD_RATE_HZ))
    return support.model_for(source)
