"""The ENG or EMG of a walk, without any stimulation."""

from collections import deque
from typing import NamedTuple

import numpy as np

from rtgait.errors import require
from rtgait.simulation.gait import RAT_PACE, Pace, Phase, ankle_deg, phases
from rtgait.simulation.settings import Simulation
from rtgait.simulation.tissue import Activity, Preparation

_BLOCK_S = 0.05
_VELOCITY_SPREAD = (0.85, 1.0, 1.2)
_MOST_AT_ONCE = 100_000


class Chunk(NamedTuple):
    samples: np.ndarray
    labels: np.ndarray
    ankle_deg: np.ndarray
    """The healthy rat's."""


class Electrodes:
    """The signal depends on the settings alone, never on how it is read."""

    def __init__(
        self, settings: Simulation, tissue: Preparation, pace: Pace = RAT_PACE, cadence: float | None = None
    ) -> None:
        """Without a cadence, the subject's number gives one."""
        from scipy import signal

        self._filter = signal.sosfilt
        self.preparation, self._usual_cm_s = tissue, pace.usual_cm_s
        self.rate_hz = settings.rate or tissue.rate_hz
        self.channels = tissue.channels
        low, high = tissue.band_hz
        require(
            self.rate_hz >= tissue.lowest_rate_hz,
            f"a rate of {self.rate_hz} Hz is too low for {settings.signal}; use {tissue.lowest_rate_hz}",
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
        self._coming = phases(settings, pace, cadence or body.lognormal(0, 0.05))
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
        now = Activity(phase.swing, progress, standing, phase.speed_cm_s / self._usual_cm_s)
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


class Playhead:
    """Reads electrodes by the time of the walk. A source that starts late or drifts skips or repeats samples."""

    def __init__(self, electrodes: Electrodes) -> None:
        self.electrodes = electrodes
        self._latest, self._taken = electrodes.read(1), 1

    def read(self, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The samples nearest to these rising times, and their labels."""
        rows = np.maximum(np.rint(times_s * self.electrodes.rate_hz).astype(int), self._taken - 1)
        while len(rows) and rows[0] - self._taken > _MOST_AT_ONCE:
            self._take(_MOST_AT_ONCE)
        first = self._taken - 1
        samples, labels, _ = self._take(int(rows.max(initial=first)) - first)
        return samples[rows - first], labels[rows - first]

    def _take(self, count: int) -> Chunk:
        """The latest sample that was taken, and this many more."""
        chunk = Chunk(*map(np.concatenate, zip(self._latest, self.electrodes.read(count))))
        self._latest = Chunk(*(part[-1:] for part in chunk))
        self._taken += count
        return chunk
