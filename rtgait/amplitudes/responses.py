"""From a trace for each current to the recruitment curve: of an M-wave, or of a movement or force.

A movement's size is its change from just before the burst, averaged over the 100 ms in which the strongest burst
peaked. It may rise or fall.

An M-wave's size comes from the mean of the pulses, each aligned on its own artefact. It is taken from 1.5 ms after the
artefact begins (later for phases over 300 us) up to the first large peak at the highest current. A reflex starts later,
so it is left out even where the two overlap. While the M-wave is under a fifth of the reflex, the reflex is measured in
its place, and the threshold is the reflex's lower one.

On the real sweeps of `pytest tests/amplitudes`, threshold and saturation are 3.6 and 5.8 (the person, probably in mA;
the reflex begins at 2), and 0.46 and 0.73 (the animal, in the stimulator's volts; the reflex begins at 0.37).

To fit your own sweeps, call `fit_m_wave(currents, times_ms, sweeps)` with a row for each pulse and time 0 at the pulse,
or `fit_movement` with a row for each burst. The curve has `threshold`, `saturation` and `notes`.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rtgait.amplitudes.recruitment import CLEAR_NOISES, Recruitment, by_current, fit_sizes
from rtgait.errors import require

ARTEFACT_MS = 1.5
_ARTEFACT_SPREADS_BACK_MS = 1.0
_FIRST_PEAK_SHARE = 0.2
"""Of the largest peak. A reflex can be five times the M-wave before it."""
_REFLEX_LEADS_BY = 0.3
"""A wave that is this much nearer its own full size than the M-wave is, at some current, is another response."""
_ROUNDING = 1e-6
"""Of its value: the least noise of an input, even of one that is stuck."""
_LEVEL_MS = 100.0
"""A movement's size is its mean over this long, which evens out the single twitches."""
_MEDIAN_OF_NORMAL = 0.6745
"""The median size of normal noise, in standard deviations."""


def _checked(currents: ArrayLike, times_ms: ArrayLike, traces: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    currents, means = by_current(currents, traces)
    times_ms = np.asarray(times_ms, dtype=np.float64)
    require(means.shape[1:] == times_ms.shape and times_ms.ndim == 1, "give each trace one value for each time")
    require((np.diff(times_ms) > 0).all() and times_ms[-1] > 0, "give rising times, in ms from the pulse")
    return currents, times_ms, means


def fit_m_wave(
    currents: ArrayLike, times_ms: ArrayLike, sweeps: ArrayLike, artefact_ms: float = ARTEFACT_MS
) -> Recruitment:
    """Fit EMG or ENG with a row for each pulse, or for the mean of several. Time is 0 at the pulse.

    A reflex has further to go, so it starts later than the M-wave even where the two overlap. Only the time up to the
    M-wave's first large peak is used, and the size is how much of the highest current's shape a sweep holds there.
    """
    currents, times_ms, sweeps = _checked(currents, times_ms, sweeps)
    require(0 <= artefact_ms < times_ms[-1], "the sweeps must go on after the artefact")
    quiet = times_ms < -_ARTEFACT_SPREADS_BACK_MS
    if quiet.sum() < 3:  # With no time before the pulse, the weakest sweep stands for the noise.
        before = times_ms <= max(times_ms[0], 0)
        sweeps = sweeps - sweeps[:, before].mean(axis=1, keepdims=True)
        noise = float(sweeps[0, times_ms >= artefact_ms].std())
    else:
        sweeps = sweeps - sweeps[:, quiet].mean(axis=1, keepdims=True)
        noise = float(np.median(sweeps[:, quiet].std(axis=1)))
    waves = sweeps[:, times_ms >= artefact_ms]
    heights = np.abs(waves[-1])
    peak = _first_peak(heights, CLEAR_NOISES * noise)
    start = int(np.argmax(np.diff(heights[: peak + 1], append=np.inf) > 0))  # Past the artefact's falling tail.
    shape = waves[-1, start : peak + 1]
    sizes = waves[:, start : peak + 1] @ shape * heights[peak] / (shape @ shape or 1.0)
    curve = fit_sizes(currents, sizes, noise)
    largest = waves[:, heights.argmax()]
    if curve.threshold is not None and (largest / largest[-1] - sizes / sizes[-1]).max() > _REFLEX_LEADS_BY:
        return curve.without_saturation("a reflex is still larger than the M-wave, and would be gone at saturation.")
    return curve


def _first_peak(heights: np.ndarray, least: float) -> int:
    from scipy.signal import find_peaks

    peaks, _ = find_peaks(heights)
    if not len(peaks):
        return len(heights) - 1
    tallest = heights[peaks].max()
    return int(peaks[np.argmax(heights[peaks] >= min(max(_FIRST_PEAK_SHARE * tallest, least), tallest))])


def fit_movement(currents: ArrayLike, times_ms: ArrayLike, traces: ArrayLike) -> Recruitment:
    """Fit an angle or a force with a row for each burst. Time is 0 at its start, with 200 ms or more before.

    The size is the change from just before the burst, at the time and in the direction of the strongest one's peak.
    """
    from scipy.ndimage import uniform_filter1d

    currents, times_ms, traces = _checked(currents, times_ms, traces)
    require(times_ms[0] <= -2 * _LEVEL_MS, f"give {2 * _LEVEL_MS:g} ms or more from before each burst")
    rest = traces[:, (times_ms < 0) & (times_ms >= -_LEVEL_MS)].mean(axis=1)
    earlier = traces[:, times_ms < times_ms[0] + _LEVEL_MS].mean(axis=1)
    noise = max(float(np.median(np.abs(rest - earlier))) / _MEDIAN_OF_NORMAL, _ROUNDING * float(np.abs(rest).max()))
    width = max(round(_LEVEL_MS / float(np.median(np.diff(times_ms)))), 1)
    changes = uniform_filter1d(traces, width, axis=1)[:, times_ms > 0] - rest[:, None]
    peak = np.abs(changes[-1]).argmax()
    curve = fit_sizes(currents, changes[:, peak] * np.sign(changes[-1, peak]), noise)
    if changes[-1, peak] < 0 and curve.threshold is not None:
        return replace(curve, notes=(*curve.notes, "The input falls with stimulation, so the sizes are its fall."))
    return curve
