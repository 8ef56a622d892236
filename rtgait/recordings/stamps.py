"""Time stamps that a computer gave samples as they arrived: telling their jitter from lost samples and clock steps.

A sample can arrive late but never early. So the least delay around each sample, its *floor*, follows the device's
clock. Jitter and stalls leave the floor where it was, a loss raises it for good, and a clock that steps back lowers it.

Samples that come late and catch up within 5 s are no loss. After a step back that no clock offset explains, events give
no label, as the same times occur twice.
"""

from dataclasses import dataclass

import numpy as np

_LONGEST_STALL_S = 5.0
"""Samples that are held up for longer than this before they catch up are taken for a loss."""
_JITTER_MARGIN = 1.5
"""A step of the floor counts if it is this many times the usual worst delay within a second."""
_FEWEST_FOR_JITTER = 20
_SAME_STEP = 0.01
_PACKETS_A_SPAN = 20


@dataclass(frozen=True)
class Steadied:
    """Time stamps without their jitter."""

    times: np.ndarray
    """The time of each row. After a step back it goes on as though there had been none."""
    places: np.ndarray
    """The number of each row's sample, from 0. It skips the lost ones."""
    rate_hz: float
    wander_s: float
    """How far the stamps stray from one rate, where that is more than their jitter. `times` then follows them."""
    steps_back: list[tuple[int, float]]
    """The first row after each step back of the clock, and the step's size in seconds."""


def steadied(stamps: np.ndarray, stated_hz: float) -> Steadied:
    """Steady two or more finite stamps of a stream that states this rate."""
    from scipy.ndimage import median_filter

    rows = np.arange(len(stamps))
    step_s = _usual_step_s(stamps, stated_hz)
    delays = _by_packet(stamps - stamps[0] - step_s * rows, np.abs(np.diff(stamps)) > step_s / 2, step_s)
    floor = _floor(median_filter(delays, 3, mode="mirror"), round(_LONGEST_STALL_S / step_s))  # One may be garbage.
    jitter_s = _jitter_s(delays - floor, round(1 / step_s))
    noise_s = max(_JITTER_MARGIN * jitter_s, step_s / 2)
    starts = np.flatnonzero(np.abs(np.diff(floor)) > noise_s) + 1
    stretch = np.searchsorted(starts, rows, "right")  # Which unbroken stretch each row is in.
    typical_s = float(np.median(delays - floor))
    is_stalled = np.abs(delays - floor - typical_s) > noise_s
    unstalled = np.where(is_stalled, floor + typical_s, delays)

    slope, offsets = _parallel_lines(unstalled, stretch)
    straying = floor + typical_s - offsets[stretch] - slope * rows
    wander_s = float(np.abs(straying).max())
    is_wandering = wander_s > 2 * noise_s + step_s
    smooth = floor + typical_s if is_wandering else offsets[stretch] + slope * rows
    jumps_s = smooth[starts] - smooth[starts - 1] - slope
    lost = np.maximum(np.round(jumps_s / (step_s + slope)), 0).astype(np.int64)
    undone_s = np.concatenate([[0], np.cumsum(np.minimum(jumps_s, 0))])[stretch]
    return Steadied(
        times=np.maximum.accumulate(stamps[0] + step_s * rows + smooth - undone_s),
        places=rows + np.concatenate([[0], np.cumsum(lost)])[stretch],
        rate_hz=1 / (step_s + slope),
        wander_s=wander_s if is_wandering else 0.0,
        steps_back=[(int(row), float(-jump)) for row, jump in zip(starts, jumps_s) if jump < -noise_s],
    )


def _usual_step_s(stamps: np.ndarray, stated_hz: float) -> float:
    # From the end of one packet to the end of another, as the rows between may share one stamp.
    ends = np.flatnonzero(np.diff(stamps) > 0.5 / stated_hz)
    span = int(np.clip(max(stated_hz, _PACKETS_A_SPAN * len(stamps) / (len(ends) + 1)), 1, max(len(stamps) // 8, 1)))
    ends = ends if len(ends) > 1 and np.ptp(ends) >= 2 * span else np.arange(len(stamps))
    firsts = ends[ends + span <= ends[-1]]
    lasts = ends[np.searchsorted(ends, firsts + span)]
    measured_s = float(np.median((stamps[lasts] - stamps[firsts]) / (lasts - firsts)))
    if measured_s <= 0:
        return 1 / stated_hz
    # Frequent losses lengthen every span, but leave most single steps as they are stated.
    keeps_its_rate = abs(float(np.median(np.diff(stamps))) * stated_hz - 1) < _SAME_STEP
    return min(measured_s, 1 / stated_hz) if keeps_its_rate else measured_s


def _by_packet(delays: np.ndarray, ends_packet: np.ndarray, step_s: float) -> np.ndarray:
    """Each row with the delay of its packet's last. The others only waited for that one."""
    last_rows = np.flatnonzero(np.append(ends_packet, True))
    delays, lengths = delays[last_rows], np.diff(last_rows, prepend=-1)
    if len(lengths) > 1:  # Where the recording ends within a packet, that one also waited for rows that are not here.
        delays[-1] -= np.clip(delays[-1] - delays[-2], 0, max(lengths[-2] - lengths[-1], 0) * step_s)
    return np.repeat(delays, lengths)


def _floor(delays: np.ndarray, width: int) -> np.ndarray:
    """The delays without any rise that falls back within `width` rows. Steps stay as sharp as they are."""
    from scipy.ndimage import grey_opening

    width = min(max(width, _FEWEST_FOR_JITTER), len(delays))
    floor: np.ndarray = grey_opening(np.pad(delays, width, constant_values=np.inf), width)[width:-width]
    return floor


def _jitter_s(lateness_s: np.ndarray, rows_a_second: int) -> float:
    """The usual worst delay within a second."""
    seconds = np.array_split(lateness_s, max(len(lateness_s) // max(rows_a_second, _FEWEST_FOR_JITTER), 1))
    return float(np.median([second.max() for second in seconds]))


def _parallel_lines(values: np.ndarray, stretch: np.ndarray) -> tuple[float, np.ndarray]:
    """The one slope a row, and each stretch's value at row 0, that fit best."""
    rows, counts = np.arange(len(values)), np.bincount(stretch)
    middles, means = np.bincount(stretch, rows) / counts, np.bincount(stretch, values) / counts
    centred = rows - middles[stretch]
    slope = float(centred @ (values - means[stretch]) / max(centred @ centred, 1))
    return slope, means - slope * middles
