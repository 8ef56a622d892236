"""How much of the signal the blanks of pulse trains take."""

from collections.abc import Sequence

import numpy as np

from firmware_bridge.capabilities import Train

MOST_BLANKED_SHARE = 0.75
"""Above this, a decision rests on samples that are too few or too old. It is also the most that training allows."""
_STEP_S = 1e-5
_SPAN_S = 1.0


def planned_share(trains: Sequence[Train], blank_ms: float) -> float:
    """The share of samples that is blanked while all these trains run. Trains of one rate share their blanks."""
    blanked = np.zeros(round(_SPAN_S / _STEP_S), dtype=np.bool_)
    blank_steps = round(blank_ms / 1000 / _STEP_S)
    for pulse_hz in {train.pulse_hz for train in trains}:
        for start_s in np.arange(0, _SPAN_S, 1 / pulse_hz):
            start = round(start_s / _STEP_S)
            blanked[start : start + blank_steps] = True
    return float(blanked.mean())
