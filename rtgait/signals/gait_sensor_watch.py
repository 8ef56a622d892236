"""The signals of the `switch` and `imu-gait` decoders, which may rest for as long as the subject stands."""

from collections.abc import Sequence

import numpy as np

from rtgait.decoding.engine.stage import kernel
from rtgait.decoding.events.leg_motion import LegMotion
from rtgait.decoding.events.loads import Loads
from rtgait.messages.fault import Fault
from rtgait.signals.sensor_watch import SensorWatch
from rtgait.signals.signal_watch import FLAT, NAN, OK, SILENT_S, UNCHECKED, SignalWatch

STEP_LOAD = 0.25
"""Of a sensor's usual peak. Any step changes some sensor by more."""
STEP_DEG_S = 30.0
"""Any step changes the leg's rate of turn by more."""
JUMP_DEG_S = 5.0
"""Some gyroscopes set a resting rate to exactly 0. None does so from a rate as high as this."""
MOST_BIAS_DEG_S = 20.0
GENTLE_STEPS = 2.5
"""Of the converter. A coarse sensor comes to rest on one value by changes that are no larger."""
SUSPECT_S = 2.0
"""One axis that is frozen for this long is an alarm."""

_CHANNEL = np.dtype([(name, np.float64) for name in ("last", "change", "step", "held", "anchor", "tolerance")])


@kernel
def _follow(samples: np.ndarray, hidden: np.ndarray, channels: np.ndarray, resting: int) -> int:
    """Count how long each channel has held one value. Returns for how many samples none has left its tolerance."""
    for row in range(len(samples)):
        if hidden[row]:
            continue
        resting += 1
        for index in range(len(channels)):
            channel, value = channels[index], samples[row, index]
            change = abs(value - channel["last"])
            channel["last"], channel["held"] = value, channel["held"] + 1 if change == 0 else 0
            if change > 0:
                channel["change"], channel["step"] = change, min(channel["step"], change)
            if not abs(value - channel["anchor"]) <= channel["tolerance"]:
                channel["anchor"], resting = value, 0
    return resting


class _Rest:
    """How long some sensors have been at rest, and how each came to hold its value."""

    def __init__(self, tolerances: np.ndarray, rate_hz: int, stride_s: float) -> None:
        self.channels = np.zeros(len(tolerances), dtype=_CHANNEL)
        self.channels["tolerance"], self.channels["step"] = tolerances, np.inf
        self.channels["last"] = self.channels["anchor"] = np.nan
        self._resting, self._stride = 0, stride_s * rate_hz

    def follow(self, samples: np.ndarray, hidden: np.ndarray) -> None:
        self._resting = _follow(samples, hidden, self.channels, self._resting)

    @property
    def outlasts_a_stride(self) -> bool:
        return self._resting > self._stride


class FootSensorWatch(SensorWatch):
    """Switches and force sensors under one foot.

    A stuck switch looks like standing, and the decoder copes with one dead sensor of several. So neither is a fault.
    """

    def __init__(self, channels: Sequence[str], loads: Loads, rate_hz: int) -> None:
        super().__init__(channels)
        self._rest = _Rest(STEP_LOAD * np.abs(loads.spans), rate_hz, loads.stride_s)

    @property
    def silent(self) -> bool:
        return self._rest.outlasts_a_stride

    def _check_channels(self, samples: np.ndarray, hidden: np.ndarray) -> Fault | None:
        self._rest.follow(samples, hidden)
        return super()._check_channels(samples, hidden)

    def _stuck(self) -> Fault | None:
        if self.silent:
            self._quality[self._failing_frames == 0] = UNCHECKED
        return None


class ImuWatch(SignalWatch):
    """An IMU's noise never stops, so one that repeats a reading exactly has frozen."""

    def __init__(self, channels: Sequence[str], motion: LegMotion, rate_hz: int, stride_s: float) -> None:
        super().__init__(channels)
        self._rate_hz, self._deg_s = rate_hz, np.linalg.norm(motion.to_rates, axis=0)
        self._gyros = self._deg_s > 0
        with np.errstate(divide="ignore"):
            self._rest = _Rest(STEP_DEG_S / self._deg_s, rate_hz, stride_s)
        self._held = self._rest.channels["held"]

    @property
    def silent(self) -> bool:
        return self._rest.outlasts_a_stride

    def _check_channels(self, samples: np.ndarray, hidden: np.ndarray) -> Fault | None:
        if not np.isfinite(samples).all():
            broken = ~np.isfinite(samples).all(axis=0)
            self._quality[broken] = NAN
            return self._trouble(int(broken.argmax()), NAN)
        self._rest.follow(samples, hidden)
        self._quality[:], self._suspect = OK, None
        return self._judge_held() if self._held.max() >= SILENT_S * self._rate_hz else None

    def _judge_held(self) -> Fault | None:
        channels, held = self._rest.channels, self._held >= SILENT_S * self._rate_hz
        abrupt = held & (channels["change"] > GENTLE_STEPS * channels["step"])
        self._quality[held] = UNCHECKED
        # No leg keeps turning at exactly one rate, or stops dead from a fast one.
        impossible = self._deg_s * np.abs(channels["last"]) > MOST_BIAS_DEG_S
        impossible |= abrupt & (self._deg_s * channels["change"] > JUMP_DEG_S)
        if held[self._gyros].all() and (impossible.any() or (held.all() and abrupt.any())):
            self._quality[held] = FLAT
            return self._trouble(int(self._gyros.argmax()), FLAT)
        suspect = abrupt & (self._held >= SUSPECT_S * self._rate_hz) & (impossible | (not self.silent))
        if suspect.any():
            self._quality[suspect] = FLAT
            self._suspect = self._trouble(int(suspect.argmax()), FLAT)
        return None
