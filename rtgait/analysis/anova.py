"""Do methods differ, once the differences between subjects or folds are taken out?"""

import numpy as np
from scipy import stats

from rtgait.sheet import figure

_LEAST_P_SHOWN = 0.001


def two_way(table: np.ndarray) -> tuple[float, float]:
    """F and p for the rows of a table of methods by units, with one value in each cell."""
    table = table[:, np.isfinite(table).all(axis=0)]
    methods, units = table.shape
    if min(methods, units) < 2:
        return float("nan"), float("nan")
    effects = table.mean(axis=1, keepdims=True) - table.mean()
    rest = ((table - effects - table.mean(axis=0)) ** 2).sum() / ((methods - 1) * (units - 1))
    ratio = float(units * (effects**2).sum() / (methods - 1) / max(rest, 1e-20))
    return ratio, float(stats.f.sf(ratio, methods - 1, (methods - 1) * (units - 1)))


def two_way_in_words(table: np.ndarray) -> str:
    ratio, p = two_way(table)
    return f"F = {figure(ratio)}, p " + (f"< {_LEAST_P_SHOWN}" if p < _LEAST_P_SHOWN else f"= {figure(p, 2)}")
