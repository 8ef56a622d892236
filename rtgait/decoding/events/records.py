"""Named numbers for a kernel, so that its rules can be read: `state.elapsed_s` in place of `state[3]`."""

from typing import Any

import numpy as np

from rtgait.decoding.engine.stage import shaped

Records = Any
"""A NumPy record array of floats, or one of its rows. Type checkers cannot see the fields."""


def records(count: int = 1, /, **fields: float | np.ndarray) -> Records:
    """`count` rows. Each field is one finite number for all rows, or one for each."""
    rows = np.zeros(count, dtype=[(name, np.float64) for name in fields])
    for name, value in fields.items():
        rows[name] = shaped(np.full(count, value) if np.ndim(value) == 0 else np.asarray(value), count)
    return rows
