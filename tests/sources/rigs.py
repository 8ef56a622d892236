"""Rigs of several emulated sources on one simulated person."""

from functools import cache

import rtgait

IMU = ["gyro_x", "gyro_y", "gyro_z", "accel_x", "accel_y", "accel_z"]
SWITCHES = ["heel", "toe"]
MUSCLES = ["tibialis", "gastrocnemius"]
SOURCES = {
    "emg": {"kind": "trigno", "host": "emulator", "inputs": dict(zip(MUSCLES, [1, 2])), "delay_ms": 16},
    "imu": {"kind": "trigno", "host": "emulator", "inputs": {name: f"3.{name}" for name in IMU}, "delay_ms": 16},
    "feet": {"kind": "bitalino", "port": "emulator", "rate_hz": 100, "inputs": {"heel": "I1", "toe": "I2"}},
    "lsl": {"kind": "lsl", "name": "emulator", "rate_hz": 200, "inputs": {"ankle": 1}},
}
_TRAINED = {
    "emg": ("emg-gait", MUSCLES, 2000, {}),
    "imu": ("imu-gait", IMU, 148, {"site": "foot"}),
    "feet": ("switch", SWITCHES, 100, {"pressed": "high"}),
}


@cache
def model_of(source):
    preset, inputs, rate_hz, settings = _TRAINED[source]
    return rtgait.train(preset, [rtgait.simulate(16, limb="drop-foot", inputs=inputs, rate=rate_hz)], settings)


def whole_rig(sources, decoders, simulation=None, **channel):
    """Each decoder is named after its source, and maps to its backup or to None. The first drives the channel."""
    peroneal = {"name": "peroneal", "output": 1, "active_in": ["swing"], "phase_width_us": 300, "pulse_hz": 30}
    peroneal |= {"threshold_ua": 0, "maximum_ua": 22_000, "ramp_up_ms": 50, "ramp_down_ms": 50}
    values = {
        "sources": {name: dict(SOURCES[name]) for name in sources},
        "decoders": {
            name: {"model": "-"} | ({"backup": backup} if backup else {}) for name, backup in decoders.items()
        },
        "simulation": {"limb": "drop-foot", "pause_every": 0} | (simulation or {}),
        "stimulator": {"kind": "rehamove3", "port": "emulator"},
        "limits": {"max_current_ua": 60_000, "max_charge_nc": 20_000, "max_on_s": 2},
        "channel": [peroneal | {"decoder": next(iter(decoders))} | channel],
    }
    return values, {name: model_of(name) for name in decoders}
