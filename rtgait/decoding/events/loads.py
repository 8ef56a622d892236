"""Switches and force sensors on one scale: 0 with the foot in the air, and 1 at the peak of a usual step."""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, kernel, shaped
from rtgait.decoding.events.records import Records, records
from rtgait.errors import require

LOAD, DROP = range(2)
"""The rows of the output. `DROP` is how far the load is under its own recent mean, so it is large in a quick fall."""

_RECENT = 0.14
"""The time constant of that mean, as a share of the stride."""
_STEP_DROP = 0.25
"""Stepping off a sensor gives at least this drop. Swaying between a full load and none in 2 s gives 0.2."""
_IN_RHYTHM = (0.4, 1.8)
"""Two such drops are a stride if they are between these many calibrated strides apart."""
_SMALL_DRIFT = 0.15
"""After one stride, an offset may rise by this much. Two strides in a row show any offset, also a stuck switch's."""
_SINKING_S = 0.3
"""The time constant with which an offset follows a lower reading. One lost contact then moves it little."""


@kernel
def _learn_offsets(sensor: Records, lowest: np.ndarray, sensors: Records, stride_s: float) -> None:
    """At a step off this sensor. Every sensor is unloaded once in a stride, so its lowest reading is its offset."""
    in_rhythm = _IN_RHYTHM[0] * stride_s < sensor.since_drop_s < _IN_RHYTHM[1] * stride_s
    sensor.strides = sensor.strides + 1 if in_rhythm else 0
    for other in range(len(sensors)):
        if sensor.strides >= 2:
            sensors[other].offset = lowest[other]
        elif sensor.strides == 1:
            sensors[other].offset = min(lowest[other], sensors[other].offset + _SMALL_DRIFT)
        lowest[other] = np.inf
    sensor.since_drop_s = 0.0


@kernel
def _scale(
    window: np.ndarray, interval_s: float, stride_s: float, sensors: Records, lowest: np.ndarray, out: np.ndarray
) -> None:
    for index in range(len(sensors)):
        sensor = sensors[index]
        sensor.level = (window[index].mean() - sensor.unloaded) / sensor.span
        sensor.recent += (sensor.level - sensor.recent) * min(interval_s / (_RECENT * stride_s), 1.0)
        sensor.offset += min(sensor.level - sensor.offset, 0.0) * min(interval_s / _SINKING_S, 1.0)
        for other in range(len(sensors)):
            lowest[other, index] = min(lowest[other, index], sensor.level)
    for index in range(len(sensors)):
        sensor = sensors[index]
        sensor.since_drop_s += interval_s
        drop = sensor.recent - sensor.level
        # The pause keeps a bouncing contact from counting twice.
        if drop > _STEP_DROP and sensor.rose and sensor.since_drop_s > _RECENT * stride_s:
            _learn_offsets(sensor, lowest[index], sensors, stride_s)
        sensor.rose = drop < 0 or (sensor.rose and drop <= _STEP_DROP)
        out[DROP, index] = drop
    for index in range(len(sensors)):
        out[LOAD, index] = sensors[index].level - sensors[index].offset


@dataclass(frozen=True)
class Loads:
    """Takes a window of samples. It follows each sensor's offset while the subject walks."""

    unloaded: np.ndarray
    """Each sensor's reading with the foot in the air."""
    spans: np.ndarray
    """From there to its reading at the peak of a step; negative if it reads lower under load."""
    stride_s: float
    interval_s: float
    """From one decision to the next."""

    def bind(self, feed: Feed) -> Step:
        count = len(feed.values)
        require(feed.values.ndim == 2, "the stage before gives another shape than a window")
        require(shaped(self.spans, count).all() and min(self.stride_s, self.interval_s) > 0, "a scale is zero")
        state = dict.fromkeys(("level", "recent", "offset", "rose", "strides"), 0.0)
        never_s = 2 * _IN_RHYTHM[1] * self.stride_s
        sensors = records(count, unloaded=self.unloaded, span=self.spans, since_drop_s=never_s, **state)
        lowest, out = np.full((count, count), np.inf), np.zeros((2, count))
        return Step(_scale, (feed.values, float(self.interval_s), float(self.stride_s), sensors, lowest, out), out)
