"""A simulated rat that streams its signal."""

from collections import deque
from typing import NamedTuple

import numpy as np

from rtgait.errors import require
from rtgait.frames import FRAME_HZ
from rtgait.recordings.recording import Recording
from rtgait.simulation.gait import SPEEDS_CM_S, Phase, ankle_deg, phases
from rtgait.simulation.settings import Simulation
from rtgait.simulation.tissue import PREPARATIONS, Activity

CLASSES = ("stance", "swing")
_BLOCK_S = 0.05
_VELOCITY_SPREAD = (0.85, 1.0, 1.2)


class Chunk(NamedTuple):
    samples: np.ndarray
    labels: np.ndarray
    ankle_deg: np.ndarray


class Subject:
    """The signal depends on the settings alone, never on how it is read."""

    def __init__(self, settings: Simulation) -> None:
        from scipy import signal

        self._filter = signal.sosfilt
        self.preparation = tissue = PREPARATIONS[settings.signal]
        self.rate_hz = settings.rate or tissue.rate_hz
        self.channels = tissue.channels
        low, high = tissue.band_hz
        require(
            self.rate_hz >= 20 * low, f"a rate of {self.rate_hz} Hz is too low for {settings.signal}; use {20 * low:g}"
        )
        body = np.random.default_rng([1, settings.subject])
        self._rng = np.random.default_rng([2, settings.subject, settings.seed])
        gains = body.lognormal(0, 0.12, len(self.channels))
        self._noise = settings.noise * tissue.noise_v * body.lognormal(0, 0.1) * np.sqrt(self.rate_hz / tissue.rate_hz)
        self._groups = []
        for population in tissue.populations:
            size, stretch = population.size_v * body.lognormal(0, 0.08), body.lognormal(0, 0.05)
            spikes = [size * population.spike(self.rate_hz, stretch * spread) for spread in _VELOCITY_SPREAD]
            self._groups.append((population, spikes, gains * population.channels))
        steps = np.random.default_rng([3, settings.subject, settings.seed])
        speeds = [settings.speed] if settings.speed else SPEEDS_CM_S
        self._coming = phases(steps, speeds, body.lognormal(0, 0.05), settings.pause_every)
        self._phase: Phase = next(self._coming)
        self._vigour = np.ones(len(self._groups))
        self._amplifier = signal.butter(
            2, [low, min(high, 0.45 * self.rate_hz)], "bandpass", fs=self.rate_hz, output="sos"
        )
        self._state = np.zeros((len(self._amplifier), 2, len(self.channels)))
        self._tail = np.zeros((max(len(spikes[-1]) for _, spikes, _ in self._groups), len(self.channels)))
        self._made = self._waiting = 0
        self._chunks: deque[Chunk] = deque()

    def prepare(self, count: int) -> None:
        """Compute ahead, so that the next `read` of this many samples is quick."""
        while self._waiting < count:
            self._chunks.append(self._block())
            self._waiting += len(self._chunks[-1].labels)

    def read(self, count: int) -> Chunk:
        self.prepare(max(count, 1))
        joined = [np.concatenate(parts) for parts in zip(*self._chunks)]
        self._chunks = deque([Chunk(*(part[count:] for part in joined))])
        self._waiting -= count
        return Chunk(*(part[:count] for part in joined))

    def _block(self) -> Chunk:
        while int(np.ceil(self._phase.stop_s * self.rate_hz)) <= self._made:
            self._phase = next(self._coming)
            self._vigour = self._rng.lognormal(0, 0.12, len(self._groups))
        phase = self._phase
        count = min(round(_BLOCK_S * self.rate_hz), int(np.ceil(phase.stop_s * self.rate_hz)) - self._made)
        progress, standing = phase.progress((self._made + np.arange(count)) / self.rate_hz)
        now = Activity(phase.swing, progress, standing, phase.speed_cm_s / 30)
        field = np.vstack([self._tail, np.zeros((count, len(self.channels)))])
        for (population, spikes, gains), vigour in zip(self._groups, self._vigour):
            expected = np.cumsum(population.drive(now)) * (vigour * population.spikes_hz / self.rate_hz / len(spikes))
            for spike in spikes:
                places = np.searchsorted(expected, self._rng.uniform(0, expected[-1], self._rng.poisson(expected[-1])))
                train = np.bincount(places, self._rng.lognormal(0, 0.3, len(places)), count)
                field[: count + len(spike) - 1] += np.outer(np.convolve(train, spike), gains)
        self._tail = field[count:]
        noisy = field[:count] + self._rng.normal(0, self._noise, (count, len(self.channels)))
        samples, self._state = self._filter(self._amplifier, noisy, axis=0, zi=self._state)
        self._made += count
        return Chunk(samples.astype(np.float32), np.full(count, int(phase.swing), np.int16), ankle_deg(phase, progress))


def simulate_with_angle(settings: Simulation, seconds: float) -> tuple[Recording, Recording]:
    """A labelled recording, and the ankle angle as a 60 Hz camera would give it."""
    require(0 < seconds <= 3600, f"--seconds must be above 0 and at most 3600, not {seconds:g}")
    subject = Subject(settings)
    samples, labels, angle = subject.read(max(2, round(seconds * subject.rate_hz)))
    name = f"simulated {settings.signal} (subject {settings.subject}, seed {settings.seed})"
    shots = np.arange(0, len(angle), subject.rate_hz / FRAME_HZ).astype(int)
    return (
        Recording(samples, subject.rate_hz, subject.channels, labels, CLASSES, name),
        Recording(angle[shots, None], FRAME_HZ, ("ankle",), name=name),
    )


def simulate(seconds: float = 30.0, **settings: object) -> Recording:
    """A labelled, simulated walk. The settings are those of `rtgait simulate`."""
    return simulate_with_angle(Simulation.parse(settings, "simulate"), seconds)[0]
