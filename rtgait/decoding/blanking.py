"""Blanking: keep the newest clean samples, so that no later stage can see a blanked one."""

import numpy as np

from rtgait.decoding.stage import kernel

NO_SAMPLE = -1
"""The place of a column of the window that no sample has reached yet."""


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
        column = samples[:, channel]
        for place in range(kept, width):
            row[place] = column[places[place] - first]
            # One NaN would stay in every filter's state for good. The signal watch reports it.
            if not np.isfinite(row[place]):
                row[place] = row[place - 1] if place else 0.0
        if not started:
            # Starting from zero would turn an electrode's offset into a step.
            for i in range(kept):
                row[i] = row[kept]
    fresh[0] += count
