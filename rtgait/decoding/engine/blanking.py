"""Blanking: keep the newest clean samples, so that no later stage can see a blanked one."""

import numpy as np

from rtgait.decoding.engine.stage import kernel

NO_SAMPLE = -1
"""The place of a column of the window that no sample has reached yet."""
_TILE = 8
"""Samples are copied this many at a time, so that with many channels their rows stay in the processor's cache."""


@kernel
def _transpose(samples: np.ndarray, places: np.ndarray, first: int, window: np.ndarray, start: int) -> bool:
    """Copy the samples at these places into the window's columns from `start` on. True if all are finite."""
    finite = True
    for tile in range(0, len(places), _TILE):
        some = places[tile : tile + _TILE]
        for channel in range(len(window)):
            row = window[channel, start + tile :]
            for i in range(len(some)):
                value = samples[np.uintp(some[i] - first), channel]
                row[i] = value
                finite &= np.isfinite(value)
    return finite


@kernel
def take_clean(
    samples: np.ndarray, blanked: np.ndarray, first: int, window: np.ndarray, fresh: np.ndarray, places: np.ndarray
) -> None:
    """Shift the clean samples into `window`, which has a row for each channel, oldest first.

    `first` is the number of the first of these samples, and `places` gets the number of each one that is kept.
    """
    channels, width = window.shape
    count = 0
    for i in range(len(blanked)):
        count += not blanked[i]
    if count == 0:
        return
    kept = max(width - count, 0)
    started = places[width - 1] != NO_SAMPLE
    for i in range(kept):
        places[i] = places[width - kept + i]
    place, i = width, len(blanked)
    while place > kept:
        i -= 1
        if not blanked[i]:
            place -= 1
            places[place] = first + i
    for channel in range(channels):
        row = window[channel]
        older = row[width - kept :]
        for i in range(kept):
            row[i] = older[i]
    finite = _transpose(samples, places[kept:], first, window, kept)
    for channel in range(channels):
        row = window[channel]
        for place in range(width if finite else kept, width):
            # One NaN would stay in every filter's state for good. The signal watch reports it.
            if not np.isfinite(row[place]):
                row[place] = row[place - 1] if place else 0.0
        if not started:
            # Starting from zero would turn an electrode's offset into a step.
            for i in range(kept):
                row[i] = row[kept]
    fresh[0] += count
