"""What a burst does to a signal: the artefact and the response after single pulses, or a movement."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtgait.errors import require
from rtgait.frames import PULSE_RATES_HZ
from rtgait.signals.artefact_lag import LONGEST_LAG_MS, SPREAD_MS

BEFORE_S, AFTER_S = 0.03, 0.06
"""Around each artefact. Single pulses are 100 ms apart, so the time before holds no response."""
_ALONE_S = 0.09
_FEWEST_PULSES = 3
_SHARP = 6.0
"""Times the signal's usual second difference."""
_JITTER_S = (0.005, 0.02)
"""How much earlier and later than the others one pulse may come, on a busy computer."""
_SURE = 4.5
"""Standard errors, for the mean to count as a response."""
_LEAST_SIZE = 0.5
"""Times the signal's spread. A smaller response does not disturb a decision."""
_SMOOTH_S = 0.001
_MARGIN, _MARGIN_MS = 1.15, 0.3
"""A response's last part is under the noise of a few pulses."""
_MOST_POINTS = 450
_BEFORE_MOVEMENT_MS, _MOVEMENT_STEP_MS = 300, 10
_MOST_LOST_SHARE = 0.2
_PINNED_S = 0.1
"""A sensor that is noisy at rest, and holds its very highest or lowest value for this long, is at its range's end."""


def _alone(places: Sequence[float], rate_hz: float) -> list[int]:
    """The pulses with no other close before or after, as whole samples."""
    gaps = np.diff([-np.inf, *places, np.inf]) / rate_hz
    return [math.ceil(place) for place, before, after in zip(places, gaps, gaps[1:]) if min(before, after) > _ALONE_S]


def _epochs(samples: np.ndarray, starts: Sequence[int], before: int, after: int) -> np.ndarray:
    whole = [samples[start - before : start + after] for start in starts if before <= start <= len(samples) - after]
    return np.array([epoch for epoch in whole if np.isfinite(epoch).all()])


def _sharpness(samples: np.ndarray) -> np.ndarray:
    """For each sample, the largest second difference of any channel, as a multiple of that channel's usual one."""
    bends = np.abs(np.diff(samples, 2, axis=0, prepend=samples[:2]))
    usual = np.maximum(np.nanmedian(bends, axis=0), 1e-4 * np.nanmax(bends) + 1e-30)
    return np.asarray(np.nan_to_num(bends / usual).max(axis=1))


def _at_own_artefacts(samples: np.ndarray, starts: Sequence[int], rate_hz: float) -> list[int]:
    """Each start moved to the first sharp bend near it, if there is one."""
    sharpness, moved = _sharpness(samples), []
    for start in starts:
        first = max(start - round(_JITTER_S[0] * rate_hz), 0)
        near = sharpness[first : start + round(_JITTER_S[1] * rate_hz)]
        sharpest = near.max(initial=0)
        moved.append(first + int(np.argmax(near > sharpest / 3)) if sharpest > 2 * _SHARP else start)
    return moved


def _artefact_lag(samples: np.ndarray, starts: Sequence[int], rate_hz: float) -> int | None:
    """Samples from a command to the first sharp bend that follows nearly every one."""
    sharpness = _sharpness(samples)
    jitter = max(1, round(0.001 * rate_hz))
    epochs = _epochs(sharpness, starts, jitter, round(LONGEST_LAG_MS * rate_hz / 1000))
    if len(epochs) < _FEWEST_PULSES:
        return None
    widened = np.lib.stride_tricks.sliding_window_view(epochs, jitter + 1, axis=1).max(axis=2)
    usual = np.quantile(widened, 0.25, axis=0)
    level = max(_SHARP, 3 * float(np.median(usual)), 0.05 * float(usual.max()))
    found = np.flatnonzero(usual > level)
    if not len(found):
        return None
    # By then nearly every pulse has shown. The blank must start with the early ones.
    early = np.quantile(epochs[:, found[0] : found[0] + jitter + 1], 0.75, axis=0) > level
    return max(0, int(found[0]) - jitter + (int(early.argmax()) if early.any() else jitter))


def _without_hum(epochs: np.ndarray, before: int, rate_hz: float) -> np.ndarray:
    """60 Hz hum is locked to the pulses, and would pass for a response. It is fitted before the artefact."""
    angles = 2 * np.pi * 60 * np.arange(epochs.shape[1]) / rate_hz
    shapes = np.column_stack([np.ones_like(angles), *(wave(k * angles) for k in (1, 3) for wave in (np.sin, np.cos))])
    quiet = before - math.ceil(0.001 * rate_hz)
    return epochs - shapes @ (np.linalg.pinv(shapes[:quiet]) @ epochs[:, :quiet])


def _standing_out(epochs: np.ndarray) -> np.ndarray:
    """For each time and channel, whether the mean of the epochs is a response."""
    mean, spread = epochs.mean(axis=0), epochs.std(axis=0, ddof=1)
    # Movement makes the epochs differ more the further they are from their baseline.
    noise = np.maximum(np.median(spread, axis=0), np.minimum(spread, 3 * np.median(spread, axis=0)))
    return np.abs(mean) > noise * max(_LEAST_SIZE, _SURE / math.sqrt(len(epochs)))


def _lengths(epochs: np.ndarray, before: int, rate_hz: float) -> list[int]:
    """For each channel, the samples from the artefact to the response's end. A lone sample after a gap is chance."""
    width = max(1, round(_SMOOTH_S * rate_hz))
    out = _standing_out(epochs)
    smooth = _standing_out(np.lib.stride_tricks.sliding_window_view(epochs, width, axis=1).mean(axis=3))
    out[width // 2 : width // 2 + len(smooth)] |= smooth
    run = max(2, width)
    lasting = np.lib.stride_tricks.sliding_window_view(out[before:], run, axis=0).all(axis=2)
    return [int(np.flatnonzero(channel)[-1]) + run if channel.any() else 0 for channel in np.transpose(lasting)]


def _clipped(epochs: np.ndarray, past_artefact: int) -> np.ndarray:
    """For each channel, whether every response reaches the very same highest or lowest value of the whole burst."""
    responses, varies = epochs[:, past_artefact:], np.ptp(epochs, axis=(0, 1)) > 0
    at_top = (responses.max(axis=1) == epochs.max(axis=(0, 1))).all(axis=0)
    at_bottom = (responses.min(axis=1) == epochs.min(axis=(0, 1))).all(axis=0)
    return np.asarray((at_top | at_bottom) & varies)


def measure(
    samples: np.ndarray,
    places: Sequence[float],
    rate_hz: float,
    channels: Sequence[str],
    link_s: float,
    *,
    aligned: bool = False,
) -> dict[str, Any]:
    """`samples` has NaN where they were lost, and `places` are where each pulse was commanded in them.

    `link_s` is where the response is looked for if no artefact shows. `aligned` averages from each pulse's own
    artefact: their jitter would blur a short M-wave's size, but a blank has to cover it.
    """
    starts, before, after = _alone(places, rate_hz), round(BEFORE_S * rate_hz), round(AFTER_S * rate_hz)
    samples = samples.astype(np.float64)
    lag = _artefact_lag(samples, starts, rate_hz) if starts else None
    shift = round(link_s * rate_hz) if lag is None else lag
    starts = [start + shift for start in starts]
    epochs = _epochs(samples, _at_own_artefacts(samples, starts, rate_hz) if aligned else starts, before, after)
    require(
        len(epochs) >= _FEWEST_PULSES,
        f"only {len(epochs)} single pulses were recorded whole; check the link, shorten ramp_up_ms or raise max_on_s",
    )
    past_artefact = before + math.ceil(0.0015 * rate_hz)
    clipped = _clipped(epochs, past_artefact)
    epochs = _without_hum(epochs, before, rate_hz)
    mean, step = epochs.mean(axis=0), math.ceil((before + after) / _MOST_POINTS)
    return {
        "pulses_averaged": len(epochs),
        "delay_ms": None if lag is None else round(1000 * lag / rate_hz, 2),
        "response_ms": {
            name: round(1000 * n / rate_hz, 2) for name, n in zip(channels, _lengths(epochs, before, rate_hz))
        },
        "response_size": dict(zip(channels, np.ptp(mean[past_artefact:], axis=0).tolist())),
        "times_ms": (1000 * np.arange(-before, after, step) / rate_hz).round(3).tolist(),
        "mean": dict(zip(channels, mean[::step].T.tolist())),
        "clipped": [name for name, is_clipped in zip(channels, clipped) if is_clipped],
    }


def movement(
    values: np.ndarray, start_s: float, rate_hz: float, name: str, blanked: np.ndarray | None = None
) -> dict[str, Any]:
    """An angle or a force on an even grid. `start_s` is its first value's time, from the start of the burst."""
    times_ms, usable = 1000 * (start_s + np.arange(len(values)) / rate_hz), np.isfinite(values)
    require(
        usable.size and usable.mean() >= 1 - _MOST_LOST_SHARE and times_ms[0] <= -_BEFORE_MOVEMENT_MS,
        f"too little of {name!r} was recorded around the burst; check its source, and ask again",
    )
    if blanked is not None and (usable & ~blanked).any():
        usable &= ~blanked
    times_ms, values = times_ms[usable], values[usable]
    steps, rows = np.unique(np.round(times_ms / _MOVEMENT_STEP_MS), return_inverse=True)
    grid_ms = np.arange(-_BEFORE_MOVEMENT_MS, times_ms[-1], _MOVEMENT_STEP_MS)
    means = np.interp(grid_ms, steps * _MOVEMENT_STEP_MS, np.bincount(rows, values) / np.bincount(rows))
    rest = values[times_ms < 0]
    ends = [end for end in (values.min(), values.max()) if end not in rest]
    is_clipped = len(np.unique(rest)) > 2 and any((values == end).sum() >= _PINNED_S * rate_hz for end in ends)
    return {"times_ms": grid_ms.tolist(), "mean": {name: means.tolist()}, "clipped": [name] * is_clipped}


def proposal(measurements: Sequence[dict[str, Any]], pulses_ms: float = 0.0) -> dict[str, Any]:
    """The blank that covers every response, and the highest pulse rate that leaves a quarter of the signal."""
    longest_ms = max((ms for each in measurements for ms in each["response_ms"].values()), default=0.0)
    if not longest_ms:
        return {"longest_response_ms": None, "blank_ms": None, "pulse_hz": None}
    blank_ms = math.ceil(2 * max(_MARGIN * longest_ms + _MARGIN_MS, longest_ms + pulses_ms)) / 2
    fitting = [hz for hz in PULSE_RATES_HZ if blank_ms + SPREAD_MS <= 750 / hz]
    return {"longest_response_ms": longest_ms, "blank_ms": blank_ms, "pulse_hz": fitting[0] if fitting else None}
