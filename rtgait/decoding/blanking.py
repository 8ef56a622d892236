"""Blanking: keep the newest clean samples, so that no later stage can see a blanked one."""

import numpy as np

from rtgait.decoding.stage import kernel


@kernel
def take_clean(
    samples: np.ndarray, blanked: np.ndarray, window: np.ndarray, fresh: np.ndarray, started: np.ndarray
) -> None:
    """Shift the clean samples into `window`, which has a row for each channel, oldest first."""
    channels, width = window.shape
    count = 0
    for i in range(len(blanked)):
        count += not blanked[i]
    if count == 0:
        return
    kept = max(width - count, 0)
    for channel in range(channels):
        row = window[channel]
        older = row[width - kept :]
        for i in range(kept):
            row[i] = older[i]
        column = samples[:, channel]
        place, i = width, len(blanked)
        while place > kept:
            i -= 1
            if not blanked[i]:
                place -= 1
                row[place] = column[i]
        for place in range(kept, width):
            # One NaN would stay in every filter's state for good. The signal watch reports it.
            if not np.isfinite(row[place]):
                row[place] = row[place - 1] if place else 0.0
        if not started[0]:
            # Starting from zero would turn an electrode's offset into a step.
            for i in range(kept):
                row[i] = row[kept]
    started[0] = True
    fresh[0] += count
