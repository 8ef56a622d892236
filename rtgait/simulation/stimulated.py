"""The simulated rat on a rig: each pulse that an emulator delivers comes back in the signal."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from firmware_bridge.stimulator import Pulse
from rtgait.errors import listing, require
from rtgait.simulation.settings import RigSimulation
from rtgait.simulation.subject import Subject

_TAIL_S = 0.00025
_RESPONSE_STARTS_S = 0.0008
_MARKER_V = 5.0


def touched(pulse: Pulse, started_s: float, rate_hz: float) -> tuple[int, int]:
    """The samples taken during a pulse, or the next one if it falls between two."""
    first = int(np.ceil((pulse.time_s - started_s) * rate_hz - 1e-6))
    return first, max(first + 1, int(np.ceil((pulse.time_s + pulse.seconds - started_s) * rate_hz - 1e-6)))


class StimulatedSubject:
    """A signal for an emulated source. `maxima_ua` holds each output's maximum."""

    def __init__(
        self,
        settings: RigSimulation,
        channels: Sequence[str] | None,
        marker: str | None,
        maxima_ua: Mapping[int, float],
    ) -> None:
        self._settings, self._maxima_ua = settings, maxima_ua
        self._subject = Subject(settings)
        self.nominal_hz = self._subject.rate_hz
        self.channels = channels = tuple(channels or (*self._subject.channels, *filter(None, [marker])))
        self._marker = channels.index(marker) if marker in channels else None
        self._columns = [column for column, name in enumerate(channels) if name != marker]
        self._width = len(channels)
        require(
            len(self._columns) <= len(self._subject.channels),
            f"the simulated {settings.signal} has the channels {listing(self._subject.channels)}; wire no more inputs",
        )
        self._subject.prepare(1)
        self._coming: deque[Pulse] = deque()
        self._added = np.zeros((self._subject.rate_hz // 4, 2))
        self._ringing = self._taken = 0
        self.started_s = self.rate_hz = 0.0
        """When sample 0 was taken, and how fast the rest followed."""
        self.on_labels: Callable[[np.ndarray], None] = lambda labels: None

    def stimulate(self, pulse: Pulse) -> None:
        self._coming.append(pulse)

    def prepare(self, count: int) -> None:
        self._subject.prepare(count)

    def start(self, now: float, rate_hz: float) -> None:
        self.started_s, self.rate_hz = now - self._taken / rate_hz, rate_hz

    def _add(self, pulse: Pulse) -> None:
        first, stop = touched(pulse, self.started_s, self.rate_hz)
        response_s = self._settings.response_ms / 1000
        times = (
            self.started_s + (first + np.arange(int((response_s + pulse.seconds) * self.rate_hz) + 1)) / self.rate_hz
        )
        times -= pulse.time_s
        us = times * 1e6 + 1e-3
        second = (us >= pulse.first_us + pulse.gap_us) & (us < pulse.first_us + pulse.gap_us + pulse.second_us)
        current = np.where(us < pulse.first_us, pulse.first_ua, second * pulse.second_ua)
        # An amplifier's filters spread even the shortest pulse into the next sample.
        shape = np.append(pulse.first_ua, current[1:]) / self._maxima_ua[pulse.output]
        strength = pulse.current_ua / self._maxima_ua[pulse.output]
        shape[stop - first :] += 0.3 * strength * np.exp((pulse.seconds - times[stop - first :]) / _TAIL_S)
        course = np.clip((times - _RESPONSE_STARTS_S) / (response_s - _RESPONSE_STARTS_S), 0, 1)
        shape += 0.1 * strength * np.sin(2 * np.pi * course) * np.sin(np.pi * course)
        load_ohms = self._settings.load_ohms
        marker = current * 1e-6 * load_ohms if load_ohms else _MARKER_V * (np.arange(len(times)) < stop - first)
        place = min(max(first - self._taken, 0), len(self._added) - len(times))
        size = self._settings.artefact * self._subject.preparation.typical_v
        self._added[place : place + len(times)] += np.column_stack([size * shape, marker])
        self._ringing = max(self._ringing, place + len(times))

    def read(self, count: int) -> np.ndarray:
        signal, labels, _ = self._subject.read(count)
        self.on_labels(labels)
        samples = np.zeros((count, self._width), dtype=np.float32)
        samples[:, self._columns] = signal[:, : len(self._columns)]
        while self._coming:
            self._add(self._coming.popleft())
        if self._ringing:
            used, left = min(count, self._ringing), max(self._ringing - count, 0)
            samples[:used, self._columns] += self._added[:used, :1]
            if self._marker is not None:
                samples[:used, self._marker] = self._added[:used, 1]
            self._added[:left] = self._added[used : self._ringing]
            self._added[left : self._ringing], self._ringing = 0, left
        self._taken += count
        return samples
