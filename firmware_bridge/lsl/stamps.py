"""What time stamps say about lost samples. LSL has no sample counter."""

import numpy as np

JUMP_S = 1.0
"""No jitter is this large. The sender has restarted, or a buffer has overflowed."""
_EXACT = 0.01
"""Of a sample interval."""
_TRUSTED_AFTER_S = 0.5


class StampJump(Exception):
    """The stamps have jumped by the seconds given."""


class Stamps:
    """Most senders stamp a chunk as they push it, and then a step shows only their jitter.

    A sender that stamps by its device's counter steps by whole samples. Only then does a step prove a loss.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._last_s: float | None = None
        self._exact_steps = 0

    def lost_before(self, stamps_s: np.ndarray) -> np.ndarray:
        """For each sample, how many were lost just before it."""
        before_s = stamps_s[0] - 1 / self._rate_hz if self._last_s is None else self._last_s
        self._last_s = float(stamps_s[-1])
        extra = np.diff(stamps_s, prepend=before_s) * self._rate_hz - 1
        lost = np.zeros(len(extra), dtype=np.int64)
        exact_from = -self._exact_steps
        for place in np.flatnonzero(~(np.abs(extra) <= _EXACT)).tolist():
            if not abs(extra[place]) < JUMP_S * self._rate_hz:
                raise StampJump(extra[place] / self._rate_hz)
            whole = round(extra[place])
            trusted = place - exact_from >= _TRUSTED_AFTER_S * self._rate_hz
            if trusted and whole >= 1 and abs(extra[place] - whole) <= _EXACT:
                lost[place] = whole
            else:  # A sender at half its declared rate also steps by whole samples, but does so from the start.
                exact_from = place
        self._exact_steps = len(extra) - exact_from
        return lost
