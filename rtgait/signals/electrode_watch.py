"""Flat, dead and clipped leads in ENG and EMG.

Clean samples are gathered into windows, so that a long blank makes a verdict later and never makes it "ok".
"""

from collections.abc import Sequence

import numpy as np

from rtgait.decoding.engine.stage import kernel
from rtgait.frames import FRAME_HZ
from rtgait.messages.fault import Fault
from rtgait.signals.signal_watch import DEAD, FLAT, NAN, OK, SATURATED, SILENT_S, TWO_LEVEL, UNCHECKED, SignalWatch

FEWEST_SAMPLES = 8
"""In a window. The spread of fewer is mostly chance."""
SURE_FRAMES = 6
"""Bad frames, less good ones, that make a fault: 100 ms."""
STILL_FRAMES = 2 * FRAME_HZ
"""A resting muscle can stay on one code of a coarse converter. After this long that is worth an alarm."""
DEAD_BELOW = 1 / 20
"""Times the quietest spread in training."""
TOO_LOUD_ABOVE = 20
"""Times the loudest spread in training."""
CLIPPED_SHARE = 1 / 4
FEWEST_CLIPPED = 4
FINE_SPAN_STEPS = 32
"""Over fewer steps of the converter, equal samples come by chance and show no clipping."""
FAR_OUT = 8
"""Times the loudest spread in training. Out here, even a coarse channel is at its rail."""
COARSEST_STEP = 4.5
"""Times the quietest spread: one sample in twenty being a step off gives the smallest spread that is not 0."""
BASELINE_WEIGHT = 1 / 32
"""The baseline follows over half a second, so the window in which a lead jumps to the rail hardly moves it."""

_LEAD = np.dtype(
    [
        *((name, np.float64) for name in ("quiet", "loud")),  # Spreads in training, or 0 if not known.
        *((name, np.float64) for name in ("count", "total", "squares", "low", "high", "at_low", "at_high")),  # Window.
        *((name, np.float64) for name in ("previous_low", "previous_high")),  # The window before.
        *((name, np.float64) for name in ("last", "step", "lowest", "highest", "baseline")),  # Since the start.
        *((name, np.int64) for name in ("frames", "still_frames", "strikes", "struck_as")),
    ]
)


@kernel
def _gather(samples: np.ndarray, hidden: np.ndarray, channel: int, lead: np.record) -> bool:
    """Add a frame's clean samples to the window. Returns whether every sample was a number."""
    count, total, squares, last, step = lead["count"], lead["total"], lead["squares"], lead["last"], lead["step"]
    low, high, at_low, at_high = lead["low"], lead["high"], lead["at_low"], lead["at_high"]
    for i in range(len(samples)):
        value = np.float64(samples[i, channel])
        if not np.isfinite(value):
            return False
        if hidden[i]:
            continue
        count, total, squares = count + 1, total + value, squares + value * value
        if value <= low:
            low, at_low = value, at_low + 1 if value == low else 1
        if value >= high:
            high, at_high = value, at_high + 1 if value == high else 1
        if 0 < abs(value - last) < step:
            step = abs(value - last)
        last = value
    lead["count"], lead["total"], lead["squares"], lead["last"], lead["step"] = count, total, squares, last, step
    lead["low"], lead["high"], lead["at_low"], lead["at_high"] = low, high, at_low, at_high
    lead["lowest"], lead["highest"] = min(lead["lowest"], low), max(lead["highest"], high)
    lead["frames"] += 1
    return True


@kernel
def _judge_constant(lead: np.record) -> int:
    coarse = lead["quiet"] == 0 or lead["quiet"] < lead["step"] < COARSEST_STEP * lead["quiet"]
    if not coarse:
        return FLAT
    if lead["loud"] > 0 and abs(lead["low"] - lead["baseline"]) > FAR_OUT * lead["loud"]:
        return FLAT
    return UNCHECKED


@kernel
def _judge_varying(lead: np.record) -> int:
    mean = lead["total"] / lead["count"]
    spread = np.sqrt(max(lead["squares"] / lead["count"] - mean * mean, 0.0))
    # A rail is where the window before had its extreme too.
    at_rails = lead["at_low"] if lead["low"] == lead["previous_low"] else 0.0
    at_rails += lead["at_high"] if lead["high"] == lead["previous_high"] else 0.0
    piled_up = at_rails >= max(FEWEST_CLIPPED, CLIPPED_SHARE * lead["count"])
    fine = lead["high"] - lead["low"] > FINE_SPAN_STEPS * lead["step"]
    if piled_up and fine and spread > lead["loud"] / 2:
        return SATURATED
    if lead["loud"] == 0:
        return OK
    if piled_up and spread > FAR_OUT * lead["loud"]:
        return SATURATED
    if spread > TOO_LOUD_ABOVE * lead["loud"]:
        return SATURATED
    if spread < DEAD_BELOW * lead["quiet"]:
        return DEAD
    return OK


@kernel
def _judge(lead: np.record) -> int:
    """The quality of a full window, which is then emptied."""
    constant = lead["low"] == lead["high"]
    lead["still_frames"] = lead["still_frames"] + lead["frames"] if constant else 0
    if lead["loud"] == 0 and lead["highest"] - lead["lowest"] == lead["step"]:
        quality, lead["still_frames"] = TWO_LEVEL, 0  # A foot switch looks like this, and so does a lead fully clipped.
    elif constant:
        quality = _judge_constant(lead)
    else:
        quality = _judge_varying(lead)
        mean = lead["total"] / lead["count"]
        known = np.isfinite(lead["baseline"])
        lead["baseline"] = lead["baseline"] + BASELINE_WEIGHT * (mean - lead["baseline"]) if known else mean
    if quality >= FLAT:
        lead["strikes"] = min(lead["strikes"] + lead["frames"], SURE_FRAMES)
    else:
        lead["strikes"] = max(lead["strikes"] - lead["frames"], 0)
    lead["previous_low"], lead["previous_high"] = lead["low"], lead["high"]
    lead["low"], lead["high"] = np.inf, -np.inf
    lead["count"] = lead["total"] = lead["squares"] = 0.0
    lead["frames"] = 0
    return quality


@kernel
def _watch(samples: np.ndarray, hidden: np.ndarray, leads: np.ndarray, quality: np.ndarray) -> tuple[int, int]:
    """The first channel that is surely bad, and the first that has long held still; -1 for none."""
    bad = still = -1
    for channel in range(len(leads) - 1, -1, -1):
        lead = leads[channel]
        if not _gather(samples, hidden, channel, lead):
            quality[channel], lead["strikes"] = NAN, SURE_FRAMES
        elif lead["count"] >= FEWEST_SAMPLES:
            quality[channel] = _judge(lead)
        if lead["strikes"] == SURE_FRAMES:
            lead["struck_as"] = quality[channel]
        if lead["strikes"] == 0:
            lead["struck_as"] = 0
        if lead["struck_as"]:
            bad = channel
        if lead["still_frames"] >= STILL_FRAMES and quality[channel] != NAN:
            quality[channel], still = FLAT, channel
    return bad, still


class ElectrodeWatch(SignalWatch):
    """Judges each lead against its levels in training. Without them it still sees flat and clipped leads."""

    def __init__(self, channels: Sequence[str], levels: np.ndarray | None) -> None:
        super().__init__(channels)
        self._leads = leads = np.zeros(len(channels), dtype=_LEAD)
        if levels is not None:
            leads["quiet"], leads["loud"] = levels
        leads["low"] = leads["lowest"] = leads["step"] = np.inf
        leads["high"] = leads["highest"] = -np.inf
        leads["last"] = leads["baseline"] = leads["previous_low"] = leads["previous_high"] = np.nan

    @property
    def silent(self) -> bool:
        return bool(self._leads["still_frames"].min() >= SILENT_S * FRAME_HZ)

    def _check_channels(self, samples: np.ndarray, hidden: np.ndarray) -> Fault | None:
        bad, still = _watch(samples, hidden, self._leads, self._quality)
        self._suspect = self._trouble(still, FLAT) if still >= 0 else None
        if bad >= 0:
            return self._trouble(bad, int(self._leads["struck_as"][bad]))
        if still >= 0 and self._leads["still_frames"].min() >= STILL_FRAMES:
            return self._suspect  # No subject rests every muscle for so long.
        return None
