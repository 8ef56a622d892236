"""Mains hum, followed by the sample clock, so that it is not taken for a response to pulses at the mains' own rate."""

import math

import numpy as np

from rtgait.decoding.cleaning.interference import Interference
from rtgait.decoding.engine.program import SAMPLE_TYPE, Program
from rtgait.decoding.engine.stage import Feed, kernel
from rtgait.frames import FRAME_HZ

MAINS_HZ = ((60, 180), (50, 150))
"""Each mains frequency, with its third harmonic."""
_NOTCH_HZ = 0.5
"""The mains drifts by a tenth of this."""
_BASELINE_HZ = 15.0
_ENOUGH_HZ = 1000
"""Of a faster signal, only so many samples a second are used."""


def nearest_locked(pulse_hz: float) -> tuple[int, int]:
    """The mains whose hum changes least from one pulse of this rate to the next."""
    return min(MAINS_HZ, key=lambda tones_hz: abs(math.remainder(tones_hz[-1], pulse_hz)))


@kernel
def _subtract(places: np.ndarray, rate_hz: int, tones_hz: np.ndarray, sizes: np.ndarray, samples: np.ndarray) -> None:
    for row in range(len(places)):
        for tone in range(len(tones_hz)):
            angle = 2 * np.pi * tones_hz[tone] * (places[row] % rate_hz) / rate_hz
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

    def subtract(self, places: np.ndarray, samples: np.ndarray) -> None:
        """Take the hum out of the first rows of `samples`, whose numbers are `places`."""
        _subtract(places, self._rate_hz, self._tones_hz, self._sizes, samples)
