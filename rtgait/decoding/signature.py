"""What a model's signal looked like in training, and how far from that the model still decodes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rtgait.decoding.engine.stage import indices, shaped
from rtgait.errors import require

LEVEL, CHANGE, REMOVED = range(3)
"""What is measured on each channel: the cleaned signal, its first difference, and what cleaning took away."""
MOST_COMPARED = 16
"""With more channels than this, their order is not checked: the search for a swap would take too long."""


@dataclass(frozen=True, eq=False)
class Signature:
    """Sizes are natural logarithms of an r.m.s., with a column for each channel."""

    quiet: np.ndarray
    """A row for `LEVEL` and one for `CHANGE`, in the quietest tenth of a walk."""
    loud: np.ndarray
    """The same in the loudest tenth."""
    least_gain: float
    most_gain: float
    """Logarithms too. Between these two the signal fits."""
    lone_gain: float
    """How far one channel alone may be off, either way."""
    noisy: np.ndarray
    """The quiet `CHANGE` above which a channel is too noisy."""
    humming: np.ndarray
    """The size of `REMOVED` above which a channel has too much hum."""
    pattern: np.ndarray
    """How the channels' levels are correlated: at the same time, and with the second `lag` blocks earlier."""
    lag: int

    def checked(self, channels: int) -> Self:
        """Kernels do not check bounds, so a damaged file must end here."""
        compared = channels if channels <= MOST_COMPARED else 1
        require(self.least_gain < 0 < self.most_gain, "the gain that the model was trained at does not fit it")
        return type(self)(
            shaped(self.quiet, 2, channels),
            shaped(self.loud, 2, channels),
            float(self.least_gain),
            float(self.most_gain),
            float(self.lone_gain),
            shaped(self.noisy, channels),
            shaped(self.humming, channels),
            shaped(self.pattern, 2, compared, compared),
            int(indices(np.array([self.lag]), 100, 1)[0]),
        )
