"""`imu-gait`: stance and swing from an IMU on a shank or a foot, and the foot's pitch. It needs no labels.

Calibration finds the axis about which the leg turns most, which way is forward, the gyroscope's bias, and the size of a
usual step. The levels then follow the last few steps, between 0.4 and 2 times those of the calibration. From standing,
a step must turn the leg faster than 35 deg/s and than a fifth of a usual swing, or faster than 25 deg/s while the foot
travels.
"""

import re
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from rtgait.decoding.events.leg_motion import GRAVITY, JOLT, RATE, RIGHT, LegMotion
from rtgait.decoding.events.pace import PHASES, Pace
from rtgait.decoding.events.swing import LegSwing
from rtgait.decoding.model import Model
from rtgait.errors import listing, require
from rtgait.frames import Timing
from rtgait.learning.corpus import Corpus
from rtgait.learning.sensors import mounting
from rtgait.learning.sensors.calibration import FEWEST_STEPS, FoundSteps, narrowed, readings_of, timing_of
from rtgait.learning.sensors.names import imus_among
from rtgait.recordings.names import fold, matching
from rtgait.settings import Settings

_ADVICE = "record a longer, steady walk, with the sensor strapped firmly to a shank or a foot"
_MOST_AXES = 3
_SCALES = {"deg/s": 1.0, "rad/s": 180 / np.pi, "m/s2": 1.0, "g": GRAVITY}
_SWING_RANGE_DEG = (8.0, 160.0)
"""A shuffle turns a shank by more than the first, and no step turns a foot by the second."""
_SLOWEST_SWING_DEG_S = 40.0
_LEAST_TROUGH = 0.2
"""Of the peak. A leg with no push-off is given this one, so that no ripple in its stance passes for one."""
_IMPACT = 0.4
"""Of the usual jolt at heel strike."""
_LANDING_S = {"shank": 0.08, "foot": 0.02}
"""The longest wait for heel strike once the leg has stopped. A shank turns back for a while first; a foot does not."""
_MOST_SWING_SHARE = 0.65
"""Of the stride. A sensor that is only rocked to and fro would be in swing for three quarters of it."""
_LEAST_LIKENESS = 0.65
"""A quarter of the pairs of steps must be correlated this well. Walks give over 0.8, and random shaking under 0.6."""
_CLIPPED_SAMPLES = 6
"""A gyroscope that reads its very largest value this often has reached the end of its range."""
_LEAST_RANGE_DEG_S = 120.0
"""No gyroscope's range ends lower, so a smaller value that recurs is a coarse step."""


class Options(Settings):
    site: Literal["auto", "shank", "foot"] = Field("auto", description="where the sensor is; a foot adds pitch_deg")
    gyro: list[str] = Field([], description="the gyroscope's channels, if their names do not hold gyro")
    accel: list[str] = Field([], description="the accelerometer's channels, if their names do not hold accel")
    gyro_unit: Literal["deg/s", "rad/s"] | None = Field(None, description="by default the file's, or else deg/s")
    accel_unit: Literal["m/s2", "g"] | None = Field(None, description="by default the file's, or else m/s2")

    @field_validator("gyro", "accel", mode="before")
    @classmethod
    def _from_commas(cls, value: Any) -> Any:
        return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


def _axes_named(corpus: Corpus, kind: str, patterns: list[str], site: str) -> list[str]:
    for pattern in patterns:
        require(
            matching(pattern, corpus.channels),
            f"{corpus.name}: has no channel {pattern!r}, only {listing(corpus.channels)}; correct --set {kind}",
        )
    names = list(dict.fromkeys(name for each in patterns or [f"*{kind}*"] for name in matching(each, corpus.channels)))
    if len(imus_among(names)) > 1 or len(names) > _MOST_AXES:
        names = [name for name in names if site in fold(name)] or names
    require(
        len(names) <= _MOST_AXES and len(imus_among(names)) < 2,
        f"{corpus.name}: {listing(names)} belong to more than one sensor; choose one sensor's with --channels",
    )
    return names


def _scale(corpus: Corpus, names: list[str], asked: str | None) -> float:
    """To deg/s or m/s2."""
    stated = fold(corpus.recordings[0].units.get(names[0], "")) if names else ""
    return _SCALES.get(asked or stated.replace("/sec", "/s"), 1.0)


def _require_swings(name: str, swing: mounting.Turns) -> None:
    require(
        swing.angle_deg >= _SWING_RANGE_DEG[0] and swing.peak_deg_s >= _SLOWEST_SWING_DEG_S,
        f"{name}: shows no steps: the sensor turns by only {swing.angle_deg:.2g} degrees, at {swing.peak_deg_s:.2g} "
        f"deg/s; {_ADVICE}, and if the gyroscope is in rad/s pass --set gyro_unit=rad/s",
    )
    require(
        swing.angle_deg <= _SWING_RANGE_DEG[1],
        f"{name}: a swing would turn the leg by {swing.angle_deg:.0f} degrees, which no step does; "
        "check the gyroscope's unit (--set gyro_unit) and the rate",
    )


def _site_of(names: list[str], looks_like_a_foot: bool) -> str:
    for site, pattern in ("shank", "shank|shin|tibia"), ("foot", "foot|shoe"):
        if all(re.search(pattern, fold(name)) for name in names):
            return site
    return "foot" if looks_like_a_foot else "shank"


def _is_clipped(rates: np.ndarray) -> bool:
    sizes = np.abs(rates)
    largest = sizes.max(axis=0)
    return bool(((largest > _LEAST_RANGE_DEG_S) & ((sizes == largest).sum(axis=0) >= _CLIPPED_SAMPLES)).any())


def _pitch_doubts(rates: list[np.ndarray], decision_hz: float, *, feels_gravity: bool) -> list[str]:
    if sum(len(mounting.moves_of(each, decision_hz)) for each in rates) < FEWEST_STEPS - 1:
        return ["the sensor does not rest between steps as a foot does, so pitch_deg will drift; is it on the shank?"]
    if rates[0].shape[1] < _MOST_AXES:
        return ["with under three gyroscope axes, pitch_deg reads too small unless they hold the ankle's own axis"]
    if not feels_gravity:
        return ["without three accelerometer axes that fit the gyroscope's, pitch_deg is 0 whenever the foot is still"]
    return []


def _motion(corpus: Corpus, timing: Timing, gyros: list[str], options: Options) -> tuple[LegMotion, list[str]]:
    """The stage for this mounting, and any warnings. The gyroscope's channels come first in the corpus."""
    hz, count, accel_names = timing.decision_hz, len(gyros), list(corpus.channels[len(gyros) :])
    gyro_scale, accel_scale = _scale(corpus, gyros, options.gyro_unit), _scale(corpus, accel_names, options.accel_unit)
    readings = readings_of(corpus, timing)
    rates, accels = [gyro_scale * each[:, :count] for each in readings], [each[:, count:] for each in readings]
    bias = mounting.bias_of(rates, hz)
    rates = [each - bias for each in rates]
    axis = mounting.main_axis(rates, hz)
    if not mounting.swings_positive([each @ axis for each in rates], hz):
        axis = -axis
    like_a_foot = mounting.looks_like_a_foot([each @ axis for each in rates], hz)
    on_foot = (_site_of(gyros, like_a_foot) if options.site == "auto" else options.site) == "foot"
    if on_foot and mounting.heel_rises_negative(rates, axis, hz) is False:
        axis = -axis
    _require_swings(corpus.name, mounting.turns_of([each @ axis for each in rates], hz))

    to_rates, to_accels = np.zeros((2, 3, len(corpus.channels)))
    whole = on_foot and count == len(accel_names) == _MOST_AXES
    axes = mounting.foot_axes(rates, accels, axis, hz) if whole else None
    if axes:
        to_rates[:, :count], to_accels[:, count:] = axes
    else:
        to_rates[RIGHT, :count] = axis
        to_accels[:, count:] = accel_scale * np.eye(3, len(accel_names))
    warnings = _pitch_doubts(rates, hz, feels_gravity=axes is not None) if on_foot else []
    if like_a_foot and not on_foot:
        warnings.append("the signal looks like a foot's; if the sensor is on the foot, pass --set site=foot")
    if _is_clipped(gyro_scale * np.concatenate([each.samples[:, :count] for each in corpus.recordings])):
        warnings.append("the gyroscope seems to reach the end of its range, which shrinks every angle; widen the range")
    biases = to_rates[:, :count] @ bias
    return LegMotion(gyro_scale * to_rates, to_accels, biases, on_foot, axes is not None, 1 / hz), warnings


def _detector(name: str, motions: list[np.ndarray], site: str, decision_hz: float) -> LegSwing:
    """With the levels of the walk's large forward turns, which are found with hindsight."""
    turns = mounting.turns_of([each[:, RATE] for each in motions], decision_hz)
    in_swing, troughs, jolts = [np.zeros(len(each), dtype=np.bool_) for each in motions], [], []
    for number, start, stop in turns.spans:
        near = (stop - start) // 2 + 1
        before, landing = motions[number][max(start - near, 0) : start + 1, RATE], motions[number][stop - 1 :][:near]
        in_swing[number][start - len(before) + 1 + before.argmin() : stop] = True
        troughs.append(max(-before.min(), _LEAST_TROUGH * turns.peak_deg_s))
        jolts.append(landing[:, JOLT].max())
    steps = FoundSteps.of(in_swing, decision_hz).require_enough(name, _ADVICE)
    trough_deg_s, impact = float(np.median(troughs)), _IMPACT * float(np.median(jolts))
    return LegSwing(
        turns.peak_deg_s, trough_deg_s, turns.angle_deg, impact, _LANDING_S[site], steps.durations_s, 1 / decision_hz
    )


def _require_strides(name: str, motions: list[np.ndarray], steps: FoundSteps) -> None:
    """Refuse motion that has a rhythm but not a walk's shape, such as shaking or rocking."""
    stance_s, swing_s = steps.durations_s
    share = swing_s / (stance_s + swing_s)
    require(
        share <= _MOST_SWING_SHARE,
        f"{name}: swing would take {100 * share:.0f} % of a stride, which is no walk; {_ADVICE}",
    )
    shapes = []
    for number, start, stop in steps.swings:
        rate, length = motions[number][:, RATE], stop - start
        shapes.append(np.interp(np.linspace(start - length, stop + length), np.arange(len(rate)), rate))
    likeness = np.quantile(np.corrcoef(shapes)[np.triu_indices(len(shapes), 1)], 0.75)
    require(
        likeness >= _LEAST_LIKENESS, f"{name}: its steps differ in shape too much, which is no steady walk; {_ADVICE}"
    )


def fit(preset: str, corpus: Corpus, options: Options) -> Model:
    timing = timing_of(corpus)
    hz = timing.decision_hz
    gyros = _axes_named(corpus, "gyro", options.gyro, options.site)
    require(
        gyros,
        f"{corpus.name}: no name among {listing(corpus.channels)} holds 'gyro', and an accelerometer alone will not "
        "do; name the gyroscope's channels with --set gyro=A,B,C",
    )
    accels = [name for name in _axes_named(corpus, "accel", options.accel, options.site) if name not in gyros]
    corpus = narrowed(corpus, gyros + accels)
    motion, warnings = _motion(corpus, timing, gyros, options)
    site = "foot" if motion.on_foot else "shank"

    motions = [each for each in corpus.features(timing, [motion]) if len(each) > hz / 2]
    detector = _detector(corpus.name, motions, site, hz)
    steps = FoundSteps.by([motion, detector], corpus, timing).require_a_walk(corpus.name, _ADVICE)
    _require_strides(corpus.name, motions, steps)

    notes = {"site": site, "swing_deg": detector.angle_deg} | steps.notes(warnings)
    return Model(
        preset, timing, corpus.channels, PHASES, (motion, detector, Pace(steps.durations_s, 1 / hz)), notes=notes
    )
