"""Is the signal still a signal? A decoder gives an answer for anything, so this is asked apart from it."""

from collections.abc import Sequence

import numpy as np

from rtgait.decoding.stage import kernel
from rtgait.frames import FRAME_HZ
from rtgait.safety.fault import Fault

QUALITIES = ("ok", "flat", "dead", "saturated", "nan")
_OK, _FLAT, _DEAD, _SATURATED, _NAN = range(5)
_FRAMES = 6
_LOST_FRAMES = 15
_STILL_FRAMES = 2 * FRAME_HZ
_FEWEST = 6
_MENDS = {
    "flat": "holds one value; check the amplifier, its range and its cable",
    "dead": "is far quieter than ever in training; check the electrode and the amplifier's power",
    "saturated": "is clipped or far louder than in training; check the reference electrode and the gain",
    "nan": "is not a number; check the source",
}


@kernel
def _judge(
    samples: np.ndarray, blanked: np.ndarray, levels: np.ndarray, quality: np.ndarray, strikes: np.ndarray
) -> int:
    """Sets each channel's quality and strikes. Returns the worst channel, or -1 if all are sound."""
    worst = -1
    for channel in range(samples.shape[1]):
        count, total, check, low, high = 0, 0.0, 0.0, np.inf, -np.inf
        for i in range(len(samples)):
            value = samples[i, channel]
            check += abs(value)
            if not blanked[i]:
                count, total, low, high = count + 1, total + value, min(low, value), max(high, value)
        if not np.isfinite(check):
            quality[channel], strikes[channel] = _NAN, _FRAMES
            return channel
        quiet, loud = levels[0, channel], levels[1, channel]
        if count < _FEWEST or loud == 0:
            quality[channel] = _OK if loud == 0 else quality[channel]
            continue
        mean, squares, extreme = total / count, 0.0, 0
        for i in range(len(samples)):
            if not blanked[i]:
                squares += (samples[i, channel] - mean) ** 2
                extreme += samples[i, channel] == low or samples[i, channel] == high
        spread = np.sqrt(squares / count)
        verdict = _OK
        if high == low:
            verdict = _FLAT if quiet > 0 else _OK
        elif spread < quiet / 20:
            verdict = _DEAD
        elif spread > 20 * loud or (extreme >= max(4, count // 4) and spread > loud / 2):
            verdict = _SATURATED
        quality[channel] = verdict
        strikes[channel] = max(strikes[channel] - 1, 0) if verdict == _OK else min(strikes[channel] + 1, _FRAMES)
        if strikes[channel] == _FRAMES and worst < 0:
            worst = channel
    return worst


class SignalWatch:
    def __init__(self, channels: Sequence[str], levels: np.ndarray | None) -> None:
        """`levels` are a model's. Without them, as for slow sensors, only NaN, loss and stillness are seen."""
        self._channels = channels
        self._levels = np.zeros((2, len(channels))) if levels is None else np.ascontiguousarray(levels)
        self.quality = np.zeros(len(channels), dtype=np.int64)
        self._strikes = np.zeros(len(channels), dtype=np.int64)
        self._unseen = self._unchanged = 0
        self._ends = b""

    def check(self, samples: np.ndarray, blanked: np.ndarray, seen: bool) -> Fault | None:
        """`seen` says whether the frame gave the decoder any sample."""
        worst = _judge(samples, blanked, self._levels, self.quality, self._strikes)
        if worst >= 0:
            name = QUALITIES[self.quality[worst]]
            return Fault(f"signal_{name}", f"channel {self._channels[worst]!r} {_MENDS[name]}")
        self._unseen = 0 if seen else self._unseen + 1
        if self._unseen >= _LOST_FRAMES:
            return Fault("signal_lost", "every sample of 250 ms was lost or blanked; check the link and the blanking")
        ends = samples[:1].tobytes(), samples[-1:].tobytes()
        self._unchanged = self._unchanged + 1 if ends[0] == ends[1] == self._ends else 0
        self._ends = ends[1]
        if self._unchanged >= _STILL_FRAMES:
            return Fault("signal_flat", f"every channel {_MENDS['flat']}")
        return None
