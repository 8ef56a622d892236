"""One decoder labels a walk, so that another can be trained or scored on it."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from rtgait.decoding.events.pace import PHASES, SWING, Pace
from rtgait.decoding.fit.check import Fit, check
from rtgait.decoding.model import Model, predict
from rtgait.errors import listing, require
from rtgait.files import PathLike
from rtgait.learning.sensors.calibration import FoundSteps
from rtgait.learning.sensors.names import is_mechanical
from rtgait.recordings.names import fold
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import UNLABELLED, Recording, runs
from rtgait.sessions.as_recordings import read_several
from rtgait.sessions.reading import read_recording

log = logging.getLogger(__name__)

_ADVICE = "check the sensors of the --labels-from model, and calibrate it on this walk"
_OTHER_WAYS = ("label", "label_file", "raters", "events", "switch", "name_pattern", "ankle", "markers")
_FROZEN_S = 1.0
"""An IMU that repeats one reading on every axis for this long has stopped sending."""


def _is_by_rule(model: Model) -> bool:
    return isinstance(model.stride, Pace)


def _at_rate_of(model: Model, sensors: Recording) -> Recording:
    """Labels are made with hindsight, so a slow sensor can change its rate without a filter's delay."""
    rate_hz = model.timing.rate_hz
    if not _is_by_rule(model) or round(sensors.rate_hz) == rate_hz:
        return sensors
    places = np.arange(0, len(sensors) - 1, sensors.rate_hz / rate_hz)
    nearest = np.round(places).astype(int)
    smooth = uniform_filter1d(sensors.samples, int(sensors.rate_hz / rate_hz) | 1, axis=0)
    samples = np.column_stack([np.interp(places, np.arange(len(sensors)), each) for each in smooth.T])
    times = np.interp(places, np.arange(len(sensors)), sensors.time_of(np.arange(len(sensors))))
    missing = None if sensors.missing is None else sensors.missing[nearest]
    return Recording(samples, rate_hz, sensors.channels, name=sensors.name, times=times, missing=missing)


def _unseen(model: Model, sensors: Recording) -> np.ndarray:
    """The samples at which the model's sensors told nothing."""
    unseen = np.zeros(len(sensors), dtype=np.bool_) if sensors.missing is None else sensors.missing.copy()
    if model.preset == "imu-gait":
        for start, stop, frozen in runs(np.count_nonzero(np.diff(sensors.samples, axis=0), axis=1) == 0):
            unseen[start : stop + 1] |= bool(frozen) and stop - start > _FROZEN_S * sensors.rate_hz
    return unseen


def labelled_by(model: Model, recording: Recording, sensors: Recording) -> Recording:
    """The recording with the model's decisions as its labels. `sensors` has the model's channels, on the same clock."""
    sensors = _at_rate_of(model, sensors.with_channels(model.channels))
    if _is_by_rule(model):  # A pulse does not reach such a sensor.
        sensors = replace(sensors, blanked=None)
    decided = predict(model, sensors)
    require(len(decided.codes) > 1, f"{recording.name}: is too short for the --labels-from model to decide anything")
    codes = np.where(_unseen(model, sensors)[decided.samples], UNLABELLED, decided.codes)
    if model.classes == PHASES:
        steps = FoundSteps.of([codes == SWING], model.timing.decision_hz)
        for doubt in steps.doubts():
            log.warning("%s: by the --labels-from model, %s", recording.name, doubt)
    if model.signature and (verdict := check(model, [sensors]).verdict).state == Fit.UNFIT:
        cause = verdict.causes[0].message
        log.warning("%s: the labels may be wrong, for the signal does not fit their model: %s", recording.name, cause)

    times, interval_s = recording.time_of(np.arange(len(recording))), 1 / model.timing.decision_hz
    newest = np.searchsorted(decided.times, times + interval_s / 2, "right") - 1
    known = (newest >= 0) & (times < decided.times[-1] + interval_s)
    known &= True if recording.missing is None else ~recording.missing
    return replace(recording, labels=np.where(known, codes[newest], UNLABELLED), classes=model.classes)


def require_steps(model: Model, recordings: Sequence[Recording]) -> None:
    """Refuse a gait model's labels if, taken together, they are not those of a walk."""
    if model.classes == PHASES:
        in_swing = [np.asarray(each.labels) == SWING for each in recordings]
        name = f"{recordings[0].name}, as the --labels-from model decodes it"
        FoundSteps.of(in_swing, recordings[0].rate_hz).require_a_walk(name, _ADVICE)


def channels_to_train(model: Model, recording: Recording, *, electrodes: bool) -> list[str]:
    """All but the labelling model's own. A preset for `electrodes` gets no other switch or IMU either."""
    taken = set(map(fold, model.channels))
    names = [name for name in recording.channels if fold(name) not in taken]
    if electrodes:
        names = [name for name in names if not is_mechanical(name)]
    require(
        names,
        f"{recording.name}: has no channel to decode beside {listing(recording.channels)}, which give the labels or "
        "do not suit the preset; name some with --channels",
    )
    return names


def read_labelled(
    model: Model, paths: Sequence[PathLike], options: ReadOptions, channels: Sequence[str], *, electrodes: bool
) -> list[Recording]:
    """Read files with the model's labels. Its own channels are read apart, for they may have another rate.

    `channels` are those of the model that is to be scored or adapted, if there is one.
    """
    other_ways = [key for key in _OTHER_WAYS if getattr(options, key)]
    require(not other_ways, f"labels_from and {listing(other_ways)} each give labels; keep one")
    own = set(map(fold, model.channels))
    renames = [each for each in options.channels if "=" in each and fold(each.partition("=")[0]) in own]
    chosen = [each for each in options.channels if each not in renames]
    resample = model.timing.rate_hz if options.resample and not _is_by_rule(model) else None
    for_sensors = options.model_copy(update={"channels": renames, "stream": None, "resample": resample})
    recordings = []
    for each in read_several(paths, options.model_copy(update={"channels": chosen}), channels, labelled=False):
        sensors = read_recording(each.name, for_sensors, channels=model.channels, labelled=False)
        if not channels and not chosen:
            each = each.with_channels(channels_to_train(model, each, electrodes=electrodes))
        recordings.append(labelled_by(model, each, sensors))
    require_steps(model, recordings)
    if shared := [name for name in recordings[0].channels if fold(name) in own]:
        log.warning("%s: gave the labels and are decoded too, so any score flatters the decoder", listing(shared))
    return recordings
