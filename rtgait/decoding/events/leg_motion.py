"""An IMU's axes, however it is strapped on, as the motion of a leg: its rate of turn, jolts and a foot's pitch."""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, kernel, shaped
from rtgait.decoding.events.records import Records, records
from rtgait.errors import require

RATE, JOLT, PITCH = range(3)
"""The outputs. The rate is in deg/s, and positive as the leg swings forward. The jolt is in m/s2."""
FORWARD, RIGHT, UP = range(3)
"""The axes of a foot that stands flat. A positive turn about `RIGHT` lifts the toes."""
GRAVITY = 9.81

_RATE_S = 0.008
"""The time constant that smooths the rate, so that a fast sensor's vibration does not look like a trough."""
_JOLT_S = 0.02
"""A jolt is how far the acceleration is from its mean over about this long."""
_STEADY_S = 0.5
_STEADY_DEG_S = 4.0
_MOST_BIAS_DEG_S = 20.0
_BIAS_S = 2.0
"""A small rate that keeps within a few deg/s of its recent mean is the gyroscope's bias, and is followed slowly."""
FLAT_DEG_S = 30.0
_FLAT_M_S2 = 1.0
_FLAT_S = 0.04
"""A foot is at rest once it has turned more slowly, and felt gravity to within this much, for this long."""
_LEVELLING_S = 0.05
"""The time constant with which a resting foot's tilt is corrected."""


@kernel
def _follow_bias(state: Records, axes: Records) -> None:
    unsteady = size = 0.0
    for index in range(len(axes)):
        axis = axes[index]
        axis.usual_rate += (axis.rate - axis.usual_rate) * state.interval_s / _STEADY_S
        unsteady += (axis.rate - axis.usual_rate) ** 2
        size += axis.usual_rate**2
    state.unsteady += (unsteady - state.unsteady) * state.interval_s / _STEADY_S
    for index in range(len(axes)):
        axis = axes[index]
        if state.unsteady < _STEADY_DEG_S**2 and size < _MOST_BIAS_DEG_S**2:
            axis.bias += (axis.usual_rate - axis.bias) * state.interval_s / _BIAS_S
        axis.rate -= axis.bias


@kernel
def _turn(state: Records, axes: Records) -> None:
    """Turn the direction of "up", as the foot sees it, against the foot's own turn. By Rodrigues' formula."""
    forward, right, up = axes[FORWARD], axes[RIGHT], axes[UP]
    speed = np.sqrt(forward.rate**2 + right.rate**2 + up.rate**2)
    if speed == 0:
        return
    angle = np.radians(speed) * state.interval_s
    x, y, z = forward.rate / speed, right.rate / speed, up.rate / speed
    u, v, w = forward.up, right.up, up.up
    cos, sin = np.cos(angle), np.sin(angle)
    along = (x * u + y * v + z * w) * (1 - cos)
    forward.up = u * cos + (y * w - z * v) * sin + x * along
    right.up = v * cos + (z * u - x * w) * sin + y * along
    up.up = w * cos + (x * v - y * u) * sin + z * along


@kernel
def _level(state: Records, axes: Records) -> None:
    """Undo the drift while the foot rests: by gravity or, without three accelerometer axes, by taking it to be flat."""
    speed = force = 0.0
    for index in range(len(axes)):
        speed += axes[index].rate ** 2
        force += axes[index].accel ** 2
    force = np.sqrt(force)
    rests = speed < FLAT_DEG_S**2 and (abs(force - GRAVITY) < _FLAT_M_S2 or not state.feels_gravity)
    state.rested_s = state.rested_s + state.interval_s if rests else 0.0
    if state.rested_s < _FLAT_S:
        return
    length = 0.0
    for index in range(len(axes)):
        axis = axes[index]
        target = axis.accel / force if state.feels_gravity else 1.0 * (index == UP)
        axis.up += (target - axis.up) * min(state.interval_s / _LEVELLING_S, 1.0)
        length += axis.up**2
    for index in range(len(axes)):
        axes[index].up /= np.sqrt(length)


@kernel
def _resolve(
    window: np.ndarray, to_rates: np.ndarray, to_accels: np.ndarray, states: Records, axes: Records, out: np.ndarray
) -> None:
    state, jolt = states[0], 0.0
    for index in range(len(axes)):
        axis = axes[index]
        axis.rate = axis.accel = 0.0
        for channel in range(len(window)):
            reading = window[channel].mean()
            axis.rate += to_rates[index, channel] * reading
            axis.accel += to_accels[index, channel] * reading
        if not state.started:
            axis.usual_accel = axis.accel
        axis.usual_accel += (axis.accel - axis.usual_accel) * state.interval_s / (state.interval_s + _JOLT_S)
        jolt += (axis.accel - axis.usual_accel) ** 2
    _follow_bias(state, axes)
    weight = state.interval_s / (state.interval_s + _RATE_S) if state.started else 1.0
    state.started = 1.0
    out[RATE] += (axes[RIGHT].rate - out[RATE]) * weight
    out[JOLT] = np.sqrt(jolt)
    if len(out) > PITCH:
        _turn(state, axes)
        _level(state, axes)
        out[PITCH] = np.degrees(np.arcsin(min(max(axes[FORWARD].up, -1.0), 1.0)))


@dataclass(frozen=True)
class LegMotion:
    """Takes a window of an IMU's samples, and gives `RATE`, `JOLT` and, on a foot, `PITCH`."""

    to_rates: np.ndarray
    """From the channels to deg/s about each of the three axes."""
    to_accels: np.ndarray
    """From the channels to m/s2 along them."""
    biases: np.ndarray
    """The rates at rest, in calibration."""
    on_foot: bool
    feels_gravity: bool
    """Whether `to_accels` gives the whole acceleration on the foot's axes. If not, it serves only for jolts."""
    interval_s: float
    """From one decision to the next."""

    def bind(self, feed: Feed) -> Step:
        require(feed.values.ndim == 2, "the stage before gives another shape than a window")
        require(0 < self.interval_s < _STEADY_S, "the time between decisions is out of range")
        matrices = (shaped(each, 3, len(feed.values)) for each in (self.to_rates, self.to_accels))
        state = records(
            interval_s=self.interval_s,
            feels_gravity=bool(self.feels_gravity),
            unsteady=FLAT_DEG_S**2,
            rested_s=0,
            started=0,
        )
        zeros = dict.fromkeys(("rate", "accel", "usual_accel"), 0.0)
        axes = records(3, bias=self.biases, usual_rate=self.biases, up=np.eye(3)[UP], **zeros)
        out = np.zeros(PITCH + bool(self.on_foot))
        return Step(_resolve, (feed.values, *matrices, state, axes, out), out)
