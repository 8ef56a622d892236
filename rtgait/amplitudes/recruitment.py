"""The recruitment curve: where a response begins, and where more current adds no more."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rtgait.errors import require

FEWEST_CURRENTS = 5
THRESHOLD_SHARE = 0.01
SATURATION_SHARE = 0.95
CLEAR_NOISES = 8.0
"""A response must reach this many times the noise. It is measured where it is largest, so chance alone gives 4."""
_ABOVE_NOISES = 2.5
_PLATEAU_SHARE = 0.35
"""How far the series must go past saturation, as a share of the way there from half size. A straight line has 0.11."""
_SHORTEST_PLATEAU_SHARE = 0.05
"""Of the current. A curve may pause for less between one motor unit and the next."""
_PLATEAU_PER_NOISE = 6.0
"""Noise can flatten the end of a curve that still rises, so each share of noise asks for this much more plateau."""
_FOOT_SHARE = 0.1
"""Below this, sizes may vary more than the signal at rest does, as single motor units fire or fail."""
_FALLEN_SHARE = 0.7
_ROUGHEST_SHARE = 0.2


@dataclass(frozen=True)
class Recruitment:
    """A fitted curve, in the units of its currents and sizes. What was not found is None, and `notes` say why."""

    currents: np.ndarray
    """Each one once, rising."""
    sizes: np.ndarray
    fitted: np.ndarray
    noise: float
    threshold: float | None = None
    saturation: float | None = None
    notes: tuple[str, ...] = ()

    def without_saturation(self, why: str) -> "Recruitment":
        if self.saturation is None:
            return self
        return replace(self, saturation=None, notes=(*self.notes, f"No saturation: {why}"))


def by_current(currents: ArrayLike, values: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The distinct currents in rising order, and the mean of each one's values."""
    given, rows = np.asarray(currents, dtype=np.float64), np.asarray(values, dtype=np.float64)
    require(given.ndim == 1 and given.shape == rows.shape[:1], "give one response for each current")
    require(np.isfinite(given).all() and np.isfinite(rows).all(), "a current or a response is not finite; leave it out")
    distinct = np.unique(given)
    require(len(distinct) >= FEWEST_CURRENTS, f"a curve needs at least {FEWEST_CURRENTS} different currents")
    return distinct, np.array([rows[given == current].mean(axis=0) for current in distinct])


def fit_sizes(currents: ArrayLike, sizes: ArrayLike, noise: float) -> Recruitment:
    """Fit sizes that are 0 with no response, and whose standard deviation is then `noise`.

    The fit is the closest curve that never falls. Real curves have shoulders, which a sigmoid would miss.
    """
    from scipy.optimize import isotonic_regression

    currents, sizes = by_current(currents, sizes)
    fitted = isotonic_regression(sizes).x
    curve, top = Recruitment(currents, sizes, fitted, noise), float(fitted[-1])
    if top <= CLEAR_NOISES * noise:
        note = "No threshold and no saturation: no response stood out from the noise, up to the highest current."
        return replace(curve, notes=(f"{note} Check the electrodes and the input, and keep the subject at rest.",))
    scatter = _scatter(sizes, fitted, fitted > top / 2)
    if scatter > _ROUGHEST_SHARE * top or sizes[-2:].max() < _FALLEN_SHARE * sizes.max():
        note = "No threshold and no saturation: the response does not rise steadily with the current."
        return replace(curve, notes=(f"{note} It may be a reflex, fatigue, or the subject's own movement.",))
    notes = []
    floor = _ABOVE_NOISES * max(noise, _scatter(sizes, fitted, fitted < _FOOT_SHARE * top))
    threshold = _reached_at(currents, fitted, min(max(THRESHOLD_SHARE * top, floor), top / 2))
    if threshold is None:
        notes.append("No threshold: the lowest current already gave a response. Start lower.")
    saturation = _saturation(currents, fitted, max(noise, scatter) / top)
    if saturation is None and threshold is None and fitted[0] >= SATURATION_SHARE * top:
        notes.append("No saturation: the lowest current already gave the whole response.")
    elif saturation is None:
        notes.append("No saturation: the response had not levelled off by the highest current.")
    return replace(curve, threshold=threshold, saturation=saturation, notes=tuple(notes))


def _scatter(sizes: np.ndarray, fitted: np.ndarray, part: np.ndarray) -> float:
    """How much these sizes vary about the fit, which has used up one value for each of its levels."""
    spare = part.sum() - len(np.unique(fitted[part]))
    return float(np.sqrt(np.square(sizes - fitted)[part].sum() / max(spare, 1)))


def _reached_at(currents: np.ndarray, fitted: np.ndarray, level: float) -> float | None:
    """The current at which the curve reaches a level, or None if it starts there or above."""
    above = int(np.argmax(fitted >= level))
    pair = slice(above - 1, above + 1)
    return float(np.interp(level, fitted[pair], currents[pair])) if above else None


def _saturation(currents: np.ndarray, fitted: np.ndarray, noise_share: float) -> float | None:
    """The plateau is the mean of the last two sizes, as the fit leaves a last one that is high by chance as it is."""
    current = _reached_at(currents, fitted, SATURATION_SHARE * fitted[-2:].mean())
    if current is None or (currents >= current).sum() < 2:
        return None
    if fitted[-2] < (SATURATION_SHARE - 3 * noise_share) * fitted[-1]:  # It was a shoulder, and rises again.
        return None
    rise = current - (_reached_at(currents, fitted, fitted[-1] / 2) or currents[0])
    plateau = max((_PLATEAU_SHARE + _PLATEAU_PER_NOISE * noise_share) * rise, _SHORTEST_PLATEAU_SHARE * current)
    return current if currents[-1] - current >= plateau else None
