"""Dead and stuck sensors of force or angle.

Such a sensor may rightly hold still while the subject stands. It is judged only while another one shows walking.
"""

from collections.abc import Sequence

import numpy as np

from rtgait.frames import FRAME_HZ
from rtgait.messages.fault import Fault
from rtgait.signals.signal_watch import DEAD, FLAT, NAN, OK, SignalWatch

WINDOW_FRAMES = 4 * FRAME_HZ
"""Two slow strides."""
JUDGE_EVERY_FRAMES = FRAME_HZ // 4
FEWEST_SWINGS = 4
"""Between a sensor's low and high levels, in a window: two strides."""
LOW_AND_HIGH = (0.3, 0.7)
"""Shares of the sensor's range in the window."""
UNLOADED_SHARE = 0.6
"""Walking moves a sensor over at least this much of its largest reading. Swaying on the spot does not."""
SMOOTH_RANGE = 9
"""Noise spans about six times its mean change from frame to frame, and a stride fifteen times or more."""
SURE_FRAMES = FRAME_HZ
"""A sensor that has failed in every verdict for this long is a fault. Before that it is an alarm."""
ALL_STILL_FRAMES = 2 * FRAME_HZ
"""A subject is never so still that every reading repeats exactly."""


class SensorWatch(SignalWatch):
    """Judges slow sensors by each other, from one reading a frame."""

    def __init__(self, channels: Sequence[str]) -> None:
        super().__init__(channels)
        self._readings = np.zeros((WINDOW_FRAMES, len(channels)), dtype=np.float32)
        self._frames = self._unchanged_frames = 0
        self._failing_frames = np.zeros(len(channels), dtype=np.int64)
        self._sure: Fault | None = None
        self._newest = b""

    def _check_channels(self, samples: np.ndarray, hidden: np.ndarray) -> Fault | None:
        finite = np.isfinite(samples).all(axis=0)
        if not finite.all():
            self._quality[~finite] = NAN
            return self._trouble(int(finite.argmin()), NAN)
        clean = samples[~hidden]
        if len(clean):
            self._keep(clean)
        return self._stuck()

    @property
    def silent(self) -> bool:
        return self._unchanged_frames >= ALL_STILL_FRAMES // 2

    def _stuck(self) -> Fault | None:
        if self._unchanged_frames >= ALL_STILL_FRAMES:
            self._quality[:] = FLAT
            return Fault("signal_flat", "every channel holds one value; check the amplifier, its range and its cable")
        return self._sure

    def _keep(self, clean: np.ndarray) -> None:
        first, last = clean[0].tobytes(), clean[-1].tobytes()
        self._unchanged_frames = self._unchanged_frames + 1 if first == last == self._newest else 0
        self._newest = last
        if self._frames == 0:
            self._readings[:] = clean[-1]
        self._readings[self._frames % WINDOW_FRAMES] = clean[-1]
        self._frames += 1
        if self._frames % JUDGE_EVERY_FRAMES == 0:
            self._judge(np.roll(self._readings, -self._frames, axis=0)[-self._frames :])

    def _judge(self, readings: np.ndarray) -> None:
        ranges = np.ptp(readings, axis=0)
        smooth = ranges > SMOOTH_RANGE * np.abs(np.diff(readings, axis=0)).mean(axis=0)
        self._quality[smooth] = OK
        self._failing_frames[smooth] = 0
        if smooth.any() and _shows_walking(readings[:, np.argmax(ranges * smooth)]):
            self._quality[~smooth] = np.where(ranges == 0, FLAT, DEAD)[~smooth]
            self._failing_frames[~smooth] += JUDGE_EVERY_FRAMES
        worst = int(self._failing_frames.argmax())
        self._suspect = self._trouble(worst, int(self._quality[worst])) if self._failing_frames[worst] else None
        self._sure = self._suspect if self._failing_frames[worst] > SURE_FRAMES else None


def _shows_walking(readings: np.ndarray) -> bool:
    span = np.ptp(readings)
    if span < UNLOADED_SHARE * np.abs(readings).max():
        return False
    low, high = readings.min() + span * np.array(LOW_AND_HIGH)
    at_high = (readings > high)[(readings < low) | (readings > high)]
    return int(np.count_nonzero(np.diff(at_high))) >= FEWEST_SWINGS
