"""A person with drop foot on an emulated stimulator, timed by two switches."""

from functools import cache
from itertools import pairwise

import numpy as np

import rtgait

SWITCHES = ["heel", "toe"]


@cache
def switch_model(limb="drop-foot"):
    return rtgait.train("switch", [rtgait.simulate(12, limb=limb, inputs=SWITCHES, rate=1000)])


def drop_foot(simulation=None, **channel):
    peroneal = {"name": "peroneal", "output": 1, "active_in": ["swing"], "phase_width_us": 300}
    peroneal |= {"threshold_ua": 10_000, "maximum_ua": 26_000, "ramp_up_ms": 50, "ramp_down_ms": 50}
    return {
        "source": {"kind": "simulator"},
        "simulation": {"limb": "drop-foot", "inputs": [*SWITCHES, "ankle"], "pause_every": 0} | (simulation or {}),
        "stimulator": {"kind": "rehamove3", "port": "emulator"},
        "limits": {"max_current_ua": 60_000, "max_charge_nc": 20_000, "max_on_s": 2},
        "channel": [peroneal | channel],
    }


def peaks_in_swing(signal, swing):
    """The highest value of each whole swing."""
    edges = np.flatnonzero(np.diff(swing.astype(int))) + 1
    return np.array([signal[start:stop].max() for start, stop in pairwise(edges) if swing[start]])


def true_peaks_deg(rig, seconds):
    """From the limb itself, which remembers 20 s."""
    motion = rig.wiring.scene.limb.read(np.arange(0, seconds, 0.001))
    return peaks_in_swing(motion.ankle_deg, motion.course.swing)
