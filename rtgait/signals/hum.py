"""Mains hum, followed by the sample clock, so that it is not taken for a response to pulses at the mains' own rate."""

import math
from collections.abc import Sequence

import numpy as np

from rtgait.decoding.cleaning.interference import Interference
from rtgait.decoding.engine.program import SAMPLE_TYPE, Program
from rtgait.decoding.engine.stage import Feed, kernel
from rtgait.frames import FRAME_HZ

MAINS_HZ = ((60, 180), (50, 150))
"""Each mains frequency, with its third harmonic."""
_NOTCH_HZ = 0.5
"""The mains drifts by a tenth of this."""
_LOCKED_WITHIN_HZ = 1.0
_BASELINE_HZ = 15.0
_ENOUGH_HZ = 1000
"""Of a faster signal, only so many samples a second are used."""


def nearest_locked(pulse_hz: float) -> tuple[int, int]:
    """The mains whose hum changes least from one pulse of this rate to the next."""
    return min(MAINS_HZ, key=lambda tones_hz: abs(math.remainder(tones_hz[-1], pulse_hz)))


def locked_tones(pulse_hz: float) -> list[int]:
    """The tones of hum that keep their phase from pulse to pulse. The others average out of a template."""
    return [hz for tones_hz in MAINS_HZ for hz in tones_hz if abs(math.remainder(hz, pulse_hz)) < _LOCKED_WITHIN_HZ]


@kernel
def _subtract(
    places: np.ndarray, rate_hz: int, tone_hz: int, tone: int, sizes: np.ndarray, samples: np.ndarray
) -> None:
    for row in range(len(places)):
        angle = 2 * np.pi * tone_hz * (places[row] % rate_hz) / rate_hz
        cosine, sine = np.cos(angle), np.sin(angle)
        for channel in range(samples.shape[1]):
            samples[row, channel] -= cosine * sizes[channel, 2 * tone] + sine * sizes[channel, 2 * tone + 1]


class HumTracker:
    """Follows the hum of either mains on each channel, from the clean samples."""

    def __init__(self, rate_hz: int, channels: int) -> None:
        self._rate_hz, self._every = rate_hz, max(1, rate_hz // _ENOUGH_HZ)
        self._tones_hz = np.array([hz for tones_hz in MAINS_HZ for hz in tones_hz if hz < rate_hz / 2], dtype=np.int64)
        self._sizes = np.zeros((channels, 0))
        self._program: Program | None = None
        if len(self._tones_hz):
            feed = Feed.of(channels, rate_hz // self._every // FRAME_HZ + 2)
            # The stage takes itself to see every sample. Seeing fewer narrows its notches by the root of that.
            notch_hz = _NOTCH_HZ * math.sqrt(self._every)
            stage = Interference(rate_hz, _BASELINE_HZ, self._tones_hz, notch_hz, np.zeros(channels, dtype=np.bool_))
            step = stage.bind(feed)
            self._sizes, self._program = stage.tone_sizes(step), Program(feed, [step], np.zeros(1, dtype=np.int64))
            self._program.join()

    def update(self, samples: np.ndarray, hidden: np.ndarray, first: int) -> None:
        """Take a frame whose first sample has the number `first`."""
        if self._program:
            unused = np.ones(len(hidden), dtype=np.bool_)
            unused[:: self._every] = hidden[:: self._every]
            self._program.run(np.asarray(samples, dtype=SAMPLE_TYPE), unused, first, True)

    def subtract(self, tones_hz: Sequence[int], places: np.ndarray, samples: np.ndarray) -> None:
        """Take these tones out of the first rows of `samples`, whose numbers are `places`.

        Movement disturbs what is known of a tone, so none is taken out without need.
        """
        for tone, tone_hz in enumerate(self._tones_hz.tolist()):
            if tone_hz in tones_hz:
                _subtract(places, self._rate_hz, tone_hz, tone, self._sizes, samples)
