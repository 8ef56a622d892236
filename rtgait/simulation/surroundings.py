"""What a lab adds to a signal apart from stimulation: hum, movement, and an amplifier that clips."""

import math

import numpy as np

from rtgait.simulation.settings import RigSimulation

_THIRD_HARMONIC = 0.3
_MOVEMENT_HZ = 10.0
_OFFSET_AFTER_CLIPPING = 0.5
"""Of the rail: where the amplifier's output starts its way back from."""
_SETTLED = 1e-6


class Surroundings:
    """Spoils a stream piece by piece. The result does not depend on how the stream is cut."""

    def __init__(self, settings: RigSimulation, rate_hz: int, sizes: np.ndarray) -> None:
        self._settings, self._rate_hz, self._sizes = settings, rate_hz, sizes
        self._rng = np.random.default_rng([5, settings.subject, settings.seed])
        self._phases = self._rng.uniform(0, 2 * np.pi, (2, len(sizes)))
        self._offsets = np.zeros(len(sizes))
        self._taken = 0
        if settings.movement:
            from scipy import signal

            self._filter, self._low_pass = signal.sosfilt, signal.butter(2, _MOVEMENT_HZ, fs=rate_hz, output="sos")
            self._gain = 1 / np.linalg.norm(signal.sosfilt(self._low_pass, signal.unit_impulse(rate_hz)))
            self._state = np.zeros((1, 2, len(sizes)))

    def spoil(self, samples: np.ndarray) -> np.ndarray:
        settings = self._settings
        if settings.hum:
            angles = 2 * np.pi * settings.hum_hz * (self._taken + np.arange(len(samples)))[:, None] / self._rate_hz
            hum = np.sin(angles + self._phases[0]) + _THIRD_HARMONIC * np.sin(3 * angles + self._phases[1])
            samples = samples + math.sqrt(2) * settings.hum * self._sizes * hum
        if settings.movement and len(samples):
            noise = self._rng.normal(size=samples.shape)
            slow, self._state = self._filter(self._low_pass, noise, axis=0, zi=self._state)
            samples = samples + settings.movement * self._gain * self._sizes * slow
        self._taken += len(samples)
        return self._clipped(samples, settings.saturation * self._sizes) if settings.saturation else samples

    def _clipped(self, samples: np.ndarray, rails: np.ndarray) -> np.ndarray:
        """After an overload the output is left off its baseline, and returns with the time constant `recovery_ms`."""
        decay = math.exp(-1000 / (self._settings.recovery_ms * self._rate_hz))
        if (np.abs(self._offsets) < _SETTLED * rails).all() and (np.abs(samples) <= rails).all():
            self._offsets *= decay ** len(samples)
            return samples
        result = np.empty(samples.shape)
        for row, values in enumerate(samples):
            self._offsets *= decay
            result[row] = np.clip(values + self._offsets, -rails, rails)
            self._offsets = np.where(
                np.abs(values) > rails, _OFFSET_AFTER_CLIPPING * rails * np.sign(values), self._offsets
            )
        return result
