"""Simulated walks without stimulation, as recordings."""

import numpy as np

from rtgait.errors import require
from rtgait.frames import FRAME_HZ
from rtgait.recordings.recording import Recording
from rtgait.simulation.bodies import LimbBody, usual_channels
from rtgait.simulation.electrodes import Electrodes
from rtgait.simulation.limb import Limb
from rtgait.simulation.settings import Simulation
from rtgait.simulation.tissue import PREPARATIONS

CLASSES = ("stance", "swing")


class Subject(Electrodes):
    """The healthy rat."""

    def __init__(self, settings: Simulation) -> None:
        super().__init__(settings, PREPARATIONS[settings.signal])


def _limb_walk(settings: Simulation, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, str]]:
    """The samples, their labels, the ankle's true angle, and the channels' units."""
    limb = Limb(settings)
    body = LimbBody(limb, settings, usual_channels(settings))
    pieces = []
    for first in range(0, count, body.rate_hz):
        times_s = np.arange(first, min(first + body.rate_hz, count)) / body.rate_hz
        pieces.append((*body.read(times_s), limb.read(times_s).ankle_deg.astype(np.float32)))
    samples, labels, angle = map(np.concatenate, zip(*pieces))
    return samples, labels, angle, body.units


def simulate_with_angle(settings: Simulation, seconds: float) -> tuple[Recording, Recording]:
    """A labelled recording, and the ankle angle as a 60 Hz camera would give it."""
    require(0 < seconds <= 3600, f"--seconds must be above 0 and at most 3600, not {seconds:g}")
    rate_hz = settings.rate or PREPARATIONS[settings.signal].rate_hz
    count = max(2, round(seconds * rate_hz))
    samples, labels, angle, units = (
        _limb_walk(settings, count) if settings.limb else (*Subject(settings).read(count), {})
    )
    name = f"simulated {settings.limb or settings.signal} (subject {settings.subject}, seed {settings.seed})"
    shots = np.arange(0, len(angle), rate_hz / FRAME_HZ).astype(int)
    return (
        Recording(samples, rate_hz, usual_channels(settings), labels, CLASSES, name, units=units),
        Recording(angle[shots, None], FRAME_HZ, ("ankle",), name=name),
    )


def simulate(seconds: float = 30.0, **settings: object) -> Recording:
    """A labelled, simulated walk. The settings are those of `rtgait simulate`."""
    return simulate_with_angle(Simulation.parse(settings, "simulate"), seconds)[0]
