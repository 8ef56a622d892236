"""The stages that take hum and movement out of a signal, and turn a frame into energies."""

import numpy as np

from rtgait.decoding.cleaning.detrend import Detrend
from rtgait.decoding.cleaning.interference import Interference
from rtgait.decoding.engine.chain import Chain
from rtgait.decoding.engine.stage import Stage
from rtgait.decoding.features.powers import Powers
from rtgait.decoding.model import blanked_in
from rtgait.frames import Timing
from rtgait.learning.best_basis import depth_for, packets_of
from rtgait.learning.corpus import Corpus

_MAINS_HZ = (50, 60, 150, 180)
"""Both mains frequencies with their third harmonics, so that a model need not know where it will run."""
_NOTCH_HZ = 4.0
"""Wide enough for mains that is off by half a hertz, and to stop ringing within two frames of a burst."""
_BASELINE_HZ = 35.0
"""A movement artefact has little power above this, and a muscle little below."""
_NERVE_ABOVE_HZ = 250.0
"""Above the third harmonic of mains, and below a cuff's band."""
_PACKET_DEPTH = 3


def envelopes_in(corpus: Corpus, timing: Timing) -> np.ndarray:
    """Which channels are envelopes already: never negative, and changing more between frames than within them."""
    frames = Timing.per_frame(timing.rate_hz, timing.blank_ms, timing.pulse_hz)
    head = max(corpus.recordings, key=len).cut(0, 10 * corpus.rate_hz)
    windows = Chain(frames, len(corpus.channels), ()).run(head.samples, blanked_in(head, frames), np.float32)
    means = windows.mean(axis=2)
    # A signal on a large offset is never negative either, but that offset dwarfs its changes.
    about_its_size = means.std(axis=0) > 0.2 * np.abs(means.mean(axis=0))
    return (windows.min(axis=(0, 2)) >= 0) & (means.var(axis=0) > windows.var(axis=2).mean(axis=0)) & about_its_size


def muscle_cleaner(rate_hz: int, envelopes: np.ndarray) -> Interference:
    return Interference(rate_hz, _BASELINE_HZ, np.array(_MAINS_HZ), _NOTCH_HZ, envelopes)


def muscle_energies(timing: Timing, envelopes: np.ndarray) -> tuple[Stage, Stage]:
    return muscle_cleaner(timing.rate_hz, envelopes), Powers(np.zeros(len(envelopes)))


def nerve_energies(timing: Timing, channels: int) -> tuple[Stage, Stage]:
    depth = min(_PACKET_DEPTH, depth_for(timing.window) - 1)
    packets = packets_of([[(depth, k) for k in range(2**depth)]] * channels, depth, energies=True)
    return Detrend(timing.rate_hz, _NERVE_ABOVE_HZ), packets
