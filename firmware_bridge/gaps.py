"""Lost samples, for the drivers whose samples are floats."""

import numpy as np

from firmware_bridge.amplifier import Received


def with_gaps(samples: np.ndarray) -> Received:
    """A row with NaN or infinity is a lost sample, and is set to zero in its own place."""
    lost = np.asarray(~np.isfinite(samples).all(axis=1))
    samples[lost] = 0
    return Received(samples, lost)


def no_samples(width: int) -> Received:
    return Received(np.zeros((0, width), dtype=np.float32), np.zeros(0, dtype=np.bool_))
