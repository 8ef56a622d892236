"""A subject on a rig: each pulse that an emulator delivers comes back in the signal."""

from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from firmware_bridge.stimulator import DeliveredPulse
from rtgait.simulation.scene import Scene
from rtgait.simulation.settings import RigSimulation
from rtgait.simulation.surroundings import Surroundings

_TAIL_S = 0.00025
_RESPONSE_STARTS_S = 0.0008
_MARKER_V = 5.0
_SWITCH_V, _STANCE = 1.0, 0
_TAIL_SHARE = 0.3
"""Of the artefact: what is left on the electrodes when the pulse ends."""
_USUAL_RESPONSE_SHARE = 0.1
_WAVE_PEAK = 4 / 27**0.5
"""Of sin(2 pi x) sin(pi x), the response's two phases."""
_HALF_RECRUITED, _RECRUITMENT_WIDTH = 0.55, 0.09
"""As shares of the output's maximum: hardly a fibre fires under 0.3 of it, and nearly all do over 0.8."""
_ROOM_S = 0.5
"""Pulses are seldom known further ahead of the samples that are read."""


def touched(pulse: DeliveredPulse, started_s: float, rate_hz: float) -> tuple[int, int]:
    """The samples taken during a pulse, or the next one if it falls between two."""
    first = int(np.ceil((pulse.time_s - started_s) * rate_hz - 1e-6))
    return first, max(first + 1, int(np.ceil((pulse.time_s + pulse.seconds - started_s) * rate_hz - 1e-6)))


class StimulatedSubject:
    """The subject as one emulated source sees it. `maxima_ua` holds each output's maximum."""

    def __init__(
        self,
        settings: RigSimulation,
        channels: Sequence[str] | None,
        marker: str | None,
        maxima_ua: Mapping[int, float],
        scene: Scene | None = None,
        digital: Collection[str] = (),
    ) -> None:
        """The sources of one rig share a `scene`. The inputs in `digital` have two levels and no electrode."""
        self._settings, self._maxima_ua = settings, maxima_ua
        self._scene = scene = scene or Scene(settings)
        self.channels = channels = tuple(channels or scene.free_channels(marker))
        scene.check_foot_switch(channels)
        self._marker = channels.index(marker) if marker in channels else None
        self._switch = channels.index(settings.foot_switch) if settings.foot_switch in channels else None
        self._columns = [column for column, name in enumerate(channels) if name not in (marker, settings.foot_switch)]
        self._body = body = scene.body(settings, [channels[column] for column in self._columns], digital)
        self.nominal_hz = body.rate_hz
        self._electrodes = np.flatnonzero(body.sizes)
        self._sizes = body.sizes[self._electrodes]
        self._surroundings = Surroundings(settings, body.rate_hz, self._sizes)
        self._rng = np.random.default_rng([4, settings.subject, settings.seed])
        self._first_walk_s, self._walk_step_s = 0.0, 1 / body.rate_hz
        """Where sample 0 lies in the subject's walk, and how far apart the samples lie."""
        self._coming: deque[DeliveredPulse] = deque()
        self._added = np.zeros((int(_ROOM_S * body.rate_hz), len(self._electrodes) + 1))
        """What the pulses add to the coming samples of each electrode, and then to the marker."""
        self._ringing = self._taken = 0
        self.started_s = self.rate_hz = 0.0
        """When sample 0 was taken, and how fast the rest followed."""
        self.on_labels: Callable[[np.ndarray], None] = lambda labels: None
        scene.listeners.append(self._hear)

    def stimulate(self, pulse: DeliveredPulse) -> None:
        """The pulse reaches the subject, and so every source of the rig."""
        self._scene.stimulate(pulse)

    def _hear(self, pulse: DeliveredPulse) -> None:
        if self.rate_hz:
            self._coming.append(pulse)

    def prepare(self, count: int) -> None:
        self._body.prepare(count)

    def start(self, now: float, rate_hz: float) -> None:
        self.started_s, self.rate_hz = now - self._taken / rate_hz, rate_hz
        self._first_walk_s, self._walk_step_s = self._scene.join(self.started_s, rate_hz, self.nominal_hz)

    def _add(self, pulse: DeliveredPulse) -> None:
        first, stop = touched(pulse, self.started_s, self.rate_hz)
        response_s = self._settings.response_ms / 1000
        count = int(max(response_s + pulse.seconds, pulse.marked_s or 0.0) * self.rate_hz) + 1
        times = self.started_s + (first + np.arange(count)) / self.rate_hz
        times -= pulse.time_s
        us = times * 1e6 + 1e-3
        second = (us >= pulse.first_us + pulse.gap_us) & (us < pulse.first_us + pulse.gap_us + pulse.second_us)
        current = np.where(us < pulse.first_us, pulse.first_ua, second * pulse.second_ua)
        # An amplifier's filters spread even the shortest pulse into the next sample.
        limb = self._scene.limb
        full_ua = limb.anatomy.dorsiflexors.recruitment.saturation_ua if limb else self._maxima_ua[pulse.output]
        shape = np.append(pulse.first_ua, current[1:]) / full_ua
        strength = pulse.current_ua / full_ua
        shape[stop - first :] += _TAIL_SHARE * strength * np.exp((pulse.seconds - times[stop - first :]) / _TAIL_S)
        course = np.clip((times - _RESPONSE_STARTS_S) / (response_s - _RESPONSE_STARTS_S), 0, 1)
        wave = np.sin(2 * np.pi * course) * np.sin(np.pi * course)
        load_ohms = self._settings.load_ohms
        marked = np.arange(count) < stop - first if pulse.marked_s is None else times < pulse.marked_s
        marker = current * 1e-6 * load_ohms if load_ohms else _MARKER_V * marked
        place = max(first - self._taken, 0)
        if (short := place + len(times) - len(self._added)) > 0:  # This source is read late, or in long pieces.
            self._added = np.pad(self._added, ((0, short), (0, 0)))
        added = self._settings.artefact * shape[:, None] + np.outer(wave, self._responses(pulse, strength))
        self._added[place : place + len(times)] += np.column_stack([added * self._sizes, marker])
        self._ringing = max(self._ringing, place + len(times))

    def _responses(self, pulse: DeliveredPulse, strength: float) -> np.ndarray:
        """The size of one pulse's response on each electrode."""
        settings = self._settings
        size = (
            _USUAL_RESPONSE_SHARE * settings.artefact if settings.response is None else settings.response / _WAVE_PEAK
        )
        if self._scene.limb:
            strength = self._scene.limb.recruited(pulse)
        elif settings.recruitment:
            strength = 1 / (1 + np.exp((_HALF_RECRUITED - strength) / _RECRUITMENT_WIDTH))
        varied = max(0.0, self._rng.normal(1, settings.response_variation_percent / 100))
        nearest = self._body.nearest(pulse.output)[self._electrodes]
        return size * strength * varied * np.where(nearest, 1.0, settings.response_spread)

    def read(self, count: int) -> np.ndarray:
        signal, labels = self._body.read(self._first_walk_s + (self._taken + np.arange(count)) * self._walk_step_s)
        self.on_labels(labels)
        electric, samples = signal[:, self._electrodes], np.zeros((count, len(self.channels)), dtype=np.float32)
        while self._coming:
            self._add(self._coming.popleft())
        if self._ringing:
            used, left = min(count, self._ringing), max(self._ringing - count, 0)
            electric[:used] += self._added[:used, :-1]
            if self._marker is not None:
                samples[:used, self._marker] = self._added[:used, -1]
            self._added[:left] = self._added[used : self._ringing]
            self._added[left : self._ringing], self._ringing = 0, left
        if len(self._electrodes):
            signal[:, self._electrodes] = self._surroundings.spoil(electric)
        samples[:, self._columns] = signal
        if self._switch is not None:
            samples[:, self._switch] = _SWITCH_V * (labels == _STANCE)
        self._taken += count
        return samples
