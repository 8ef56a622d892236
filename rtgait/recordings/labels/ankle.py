"""Gait events from the ankle angle, which has one extension peak at toe off and one at contact."""

import numpy as np

from rtgait.recordings.recording import Event, runs

_LONGEST_BRIDGE_S = 0.035
"""One frame at 30 Hz, or two at 60 Hz. A longer stretch could hide a peak."""


def ankle_angle(knee: np.ndarray, ankle: np.ndarray, toe: np.ndarray) -> np.ndarray:
    """The angle between shank and foot in degrees, from rows of 2-D or 3-D positions."""
    shank, foot = knee - ankle, toe - ankle
    lengths = np.linalg.norm(shank, axis=1) * np.linalg.norm(foot, axis=1)
    cosine = (shank * foot).sum(axis=1) / np.where(lengths > 0, lengths, np.nan)
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))


def extension_events(angle: np.ndarray, times: np.ndarray, rate_hz: float) -> list[Event]:
    """The start of each phase, named for it, or with no name where the phase is in doubt.

    In walking, swing is the shorter phase: a span between peaks is swing if it is shorter than the
    spans on both sides, and stance if it lies between two swings.
    """
    from scipy import ndimage, signal

    smooth = ndimage.gaussian_filter1d(angle.astype(np.float64), 0.008 * rate_hz, mode="nearest")
    low, high = np.quantile(smooth, [0.02, 0.98])
    peaks = signal.find_peaks(smooth, prominence=0.15 * (high - low), distance=max(1, 0.04 * rate_hz))[0]
    if len(peaks) < 3:
        return []
    # At 60 Hz a sample is a whole frame, so place each peak between samples with a parabola.
    before, at, after = smooth[peaks - 1], smooth[peaks], smooth[peaks + 1]
    starts = times[peaks] + 0.5 * (before - after) / np.minimum(before - 2 * at + after, -1e-12) / rate_hz
    spans = np.diff(starts)
    padded = np.pad(spans, 1, constant_values=np.inf)
    swing = (spans < padded[:-2]) & (spans < padded[2:])
    beside = np.pad(swing, 1, constant_values=True)
    names = np.where(swing, "swing", np.where(beside[:-2] & beside[2:], "stance", ""))
    return [Event(float(time), str(name)) for time, name in zip(starts, [*names, ""])]


def bridged(angle: np.ndarray) -> np.ndarray:
    """The angle with a straight line across each stretch in which a marker was not seen."""
    seen = np.flatnonzero(np.isfinite(angle))
    return np.interp(np.arange(len(angle)), seen, angle[seen])


def without_unseen(events: list[Event], angle: np.ndarray, times: np.ndarray, rate_hz: float) -> list[Event]:
    """The events, with no name for a span whose start, end or length rests on a long stretch that was not seen."""
    doubtful = np.zeros(len(events), dtype=np.bool_)
    starts = np.array([event.time_s for event in events])
    for start, stop, unseen in runs(~np.isfinite(angle)):
        if unseen and (stop - start) / rate_hz > _LONGEST_BRIDGE_S:
            first, last = np.searchsorted(starts, [times[start], times[stop - 1]]) - 1
            # A span is named by comparing it with those on each side, so they are in doubt too.
            doubtful[max(first - 1, 0) : last + 2] = True
    return [Event(event.time_s, "") if unsure else event for event, unsure in zip(events, doubtful)]
