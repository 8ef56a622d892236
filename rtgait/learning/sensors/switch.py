"""`switch`: stance and swing from the switches or force sensors under one foot. It needs no labels.

Against bounce, no phase may last under a quarter of its usual length, and a change at an unexpected time must last 35
ms. Each sensor's lowest reading in a stride becomes its zero. A signal that begins within a swing misses that swing.
"""

import re
from typing import Literal

import numpy as np
from pydantic import Field
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from rtgait.decoding.events.contact import FootContact
from rtgait.decoding.events.loads import LOAD, Loads
from rtgait.decoding.events.pace import PHASES, Pace
from rtgait.decoding.model import Model
from rtgait.errors import listing, require
from rtgait.frames import Timing
from rtgait.learning.corpus import Corpus
from rtgait.learning.sensors.calibration import FEWEST_STEPS, FoundSteps, narrowed, readings_of, timing_of
from rtgait.learning.sensors.names import ELECTRODE, FOREFOOT, HEEL, MOTION, holds, on_both_sides
from rtgait.recordings.names import fold
from rtgait.recordings.recording import runs
from rtgait.settings import Settings

_ADVICE = "record a longer, steady walk, and name the sensors of one foot with --channels"
_UNKNOWN_POLARITY = (
    "the walk does not show which way the switches read, so high is taken as pressed; if that is wrong, pass "
    "--set pressed=low, or let the subject stand for 3 s in the recording"
)
_BOUNCE_S = 0.07
"""A running median of this length removes bounce and spikes."""
_LONGEST_STRIDE_S = 2.5
"""Nearly every window of this length holds a sensor's lowest and highest reading of a stride."""
_CLEAR_OF_NOISE = 8.0
"""A sensor works if a step moves it by this many times the r.m.s. of its noise."""
_LEAST_SPAN = 0.5
"""Of the widest span. A sensor that bears little must not be magnified until the shoe's own pressure is a step."""
_OTHER_UNIT = 10.0
"""A span that is this many times smaller than the widest is taken to be in another unit."""
_PRESSED, _RELEASED = 0.35, 0.25
"""Levels for a first search for steps, in shares of a sensor's span."""
_SHORTEST_PHASE_S = 0.12
_STANDING_S = 3.0
_FIRST_RISE, _LATER_RISE = 0.1, 0.2
"""The rise that is a landing: on a sensor that the foot lands on, and on one that the shoe may press in the air."""
_MARGIN = 1.5
"""Over what a sensor reads in the air."""
_MOST_RISE = 0.5
_WHOLE_FOOT_SHARE = 0.5
"""In a walk, a foot is on the ground for over this share of the stride."""


class Options(Settings):
    pressed: Literal["auto", "high", "low"] = Field("auto", description="which way a sensor reads under load")


def _range_of(readings: list[np.ndarray], width: int) -> tuple[float, float]:
    """One sensor's usual lowest and highest reading in a stride, leaving out standing."""
    lows = np.concatenate([minimum_filter1d(each, width) for each in readings])
    highs = np.concatenate([maximum_filter1d(each, width) for each in readings])
    # By its median over the windows that move, a knock on the sensor counts for little.
    moving = highs - lows >= 0.4 * np.quantile(highs - lows, 0.9)
    low = float(np.median(lows[moving]))
    return low, low + float(np.median((highs - lows)[moving]))


def _presses(load: np.ndarray) -> np.ndarray:
    """Whether a load is on, with hysteresis."""
    clear = np.flatnonzero((load > _PRESSED) | (load < _RELEASED))
    if not len(clear):
        return np.zeros(len(load), dtype=np.bool_)
    return (load > _PRESSED)[clear[np.maximum(np.searchsorted(clear, np.arange(len(load)), "right") - 1, 0)]]


def _working(raw: list[np.ndarray], smooth: list[np.ndarray], spans: np.ndarray) -> np.ndarray:
    """For each sensor, whether it shows steps."""
    # The median of the residue is blind to bounce, and 1.48 times it is the r.m.s. of Gaussian noise.
    noise = 1.48 * np.median(np.abs(np.concatenate(raw) - np.concatenate(smooth)), axis=0)
    jitter = np.median(np.abs(np.diff(np.concatenate(raw), axis=0)), axis=0)
    return spans > _CLEAR_OF_NOISE * np.maximum(noise, jitter)


def _evened(spans: np.ndarray) -> np.ndarray:
    return np.where(_OTHER_UNIT * spans > spans.max(), np.maximum(spans, _LEAST_SPAN * spans.max()), spans)


def _reads_low_under_load(levels: list[np.ndarray], decision_hz: float) -> bool | None:
    """From levels of 0 to 1. None if the walk does not tell.

    A force rests in the air and peaks under load. A switch is closed in standing.
    """
    moving = np.concatenate([each[np.ptp(_around(each, decision_hz), axis=0).max(axis=1) > 0.5] for each in levels])
    at_bottom, at_top = (moving < 0.1).mean(), (moving > 0.9).mean()
    if at_bottom + at_top < 0.8:
        return bool(at_top > 2 * at_bottom)
    stood_s = {False: 0.0, True: 0.0}
    for each in levels:
        for high, steady in ((True, (each > 0.5).any(axis=1)), (False, (each < 0.5).all(axis=1))):
            lengths_s = np.array([(stop - start) / decision_hz for start, stop, on in runs(np.asarray(steady)) if on])
            stood_s[high] += lengths_s[lengths_s > _STANDING_S].sum()
    return not stood_s[True] if stood_s[False] or stood_s[True] else None


def _around(levels: np.ndarray, decision_hz: float) -> np.ndarray:
    width = round(_LONGEST_STRIDE_S * decision_hz / 2)
    return np.array([minimum_filter1d(levels, width, axis=0), maximum_filter1d(levels, width, axis=0)])


def _first_steps(loads: list[np.ndarray], widest: int, decision_hz: float) -> FoundSteps:
    """By fixed levels, over an offset that may drift. The sensor with the widest span counts the strides."""
    in_swing, shortest = [], _SHORTEST_PHASE_S * decision_hz
    for each in loads:
        offsets = minimum_filter1d(each, round(_LONGEST_STRIDE_S * decision_hz), axis=0)
        highs = maximum_filter1d(each, round(_LONGEST_STRIDE_S * decision_hz), axis=0)
        walking = (highs - offsets).max(axis=1) > 0.5
        lifted = walking & ~_presses((each - offsets).max(axis=1))
        # No sensor may be loaded between heel and toe. So of the gaps in a stride, the longest is the swing.
        presses = _presses((each - offsets)[:, widest] - _PRESSED / 2)
        strides = np.cumsum(np.diff(presses.astype(int), prepend=0) > 0)
        gaps = [(start, stop) for start, stop, on in runs(lifted) if on and stop - start > shortest]
        longest = {strides[start]: (start, stop) for start, stop in sorted(gaps, key=lambda gap: gap[1] - gap[0])}
        in_swing.append(np.zeros(len(each), dtype=np.bool_))
        for start, stop in longest.values():
            in_swing[-1][start:stop] = True
    return FoundSteps.of(in_swing, decision_hz)


def _contact(loads: list[np.ndarray], steps: FoundSteps) -> FootContact:
    """Which sensors the foot lands on and leaves from, and how much each one moves in the air."""

    def usual_peak(spans: np.ndarray, since: float, until: float) -> np.ndarray:
        parts = [loads[number][a + int(since * (b - a)) : a + int(until * (b - a)) + 1] for number, a, b in spans]
        return np.median([each.max(axis=0) for each in parts], axis=0)

    early, late = usual_peak(steps.stances, 0, 0.15), usual_peak(steps.stances, 0.8, 0.99)
    middles = [loads[number][a + (b - a) // 4 : b - (b - a) // 4] for number, a, b in steps.swings]
    # By medians, for the first and the last step of a short walk are partly standing.
    ripple = np.median([(each - np.minimum.accumulate(each)).max(axis=0) for each in middles], axis=0)
    in_air = np.median([each.max(axis=0) for each in middles], axis=0)
    rises = np.clip(_MARGIN * ripple, np.where(early >= early.max() / 2, _FIRST_RISE, _LATER_RISE), _MOST_RISE)
    return FootContact(
        rises,
        np.minimum(_MARGIN * in_air, _MOST_RISE),
        late >= late.max() / 2,
        steps.durations_s,
        1 / steps.decision_hz,
    )


def _events(channels: tuple[str, ...], contact: FootContact) -> tuple[dict[str, str], list[str]]:
    """The true names of the events, where the sensors do not cover the foot, and the warnings that say so."""
    names = [fold(name) for name in channels]
    short = contact.durations_s[0] < _WHOLE_FOOT_SHARE * contact.durations_s.sum()
    if all(FOREFOOT.search(name) for name in names):
        return {"stance": "forefoot contact"}, [
            "with no heel sensor, stance starts at forefoot contact, after heel strike"
        ]
    if all(HEEL.search(name) for name in names):
        return {"swing": "heel off"}, ["with a heel sensor alone, swing starts at heel off, not toe off"]
    if short or (len(names) == 1 and not re.search("total|sum|plate|grf", names[0])):
        doubt = "the sensors may not cover the foot; under the heel alone, swing starts at heel off, not toe off"
        return {"swing": "sensor unloaded"}, [doubt]
    return {}, []


def _under_one_foot(corpus: Corpus) -> list[str]:
    """Every channel whose name is not another kind of sensor's."""
    named = [name for name in corpus.channels if not holds(MOTION, name) and not holds(ELECTRODE, name)]
    require(
        named,
        f"{corpus.name}: none of {listing(corpus.channels)} is named like a sensor under a foot; choose another "
        "preset, or rename the sensor with --channels heel=NAME",
    )
    require(
        not on_both_sides(named),
        f"{corpus.name}: {listing(named)} are under both feet; choose one foot's with --channels",
    )
    return named


def _sensors(corpus: Corpus, timing: Timing) -> tuple[Corpus, np.ndarray, list[np.ndarray]]:
    """The corpus with only the sensors that work, the lowest and highest reading of each, and their readings."""
    named, raw = corpus.channels, readings_of(corpus, timing)
    smooth = [median_filter(each, (round(_BOUNCE_S * timing.decision_hz) | 1, 1), mode="nearest") for each in raw]
    width = round(_LONGEST_STRIDE_S * timing.decision_hz)
    ranges = np.array([_range_of([each[:, column] for each in smooth], width) for column in range(len(named))])
    works = _working(raw, smooth, ranges[:, 1] - ranges[:, 0])
    require(
        works.any(),
        f"{corpus.name}: none of {listing(named)} shows steps, only noise or one value; check the sensors and their "
        f"cables, and record at least {FEWEST_STEPS} steps",
    )
    kept = [name for name, good in zip(named, works) if good]
    return narrowed(corpus, kept), ranges[works].T, [each[:, works] for each in smooth]


def fit(preset: str, corpus: Corpus, options: Options) -> Model:
    timing, given = timing_of(corpus), _under_one_foot(corpus)
    corpus, (lows, highs), readings = _sensors(narrowed(corpus, given), timing)
    warnings = [f"channel {name!r} shows no steps and is left out" for name in given if name not in corpus.channels]
    inverted = options.pressed == "low"
    if options.pressed == "auto":
        guess = _reads_low_under_load([(each - lows) / (highs - lows) for each in readings], timing.decision_hz)
        inverted = bool(guess)
        warnings += [_UNKNOWN_POLARITY] * (guess is None)
        warnings += ["the sensors seem to read lower under load; if they do not, pass --set pressed=high"] * inverted
    unloaded, spans = (highs, -_evened(highs - lows)) if inverted else (lows, _evened(highs - lows))

    steps = _first_steps(
        [(each - unloaded) / spans for each in readings], int(np.abs(spans).argmax()), timing.decision_hz
    )
    for _ in range(2):  # The second round has the detector's own steps to learn from.
        steps.require_enough(corpus.name, _ADVICE)
        scale = Loads(unloaded, spans, float(steps.durations_s.sum()), 1 / timing.decision_hz)
        loads = [each[:, LOAD] for each in corpus.features(timing, [scale]) if len(each) > timing.decision_hz / 2]
        contact = _contact(loads, steps)
        steps = FoundSteps.by([scale, contact], corpus, timing)
    steps.require_a_walk(corpus.name, _ADVICE)

    events, doubts = _events(corpus.channels, contact)
    notes = {"pressed": "low" if inverted else "high", "_events": events} | steps.notes(warnings + doubts)
    stages = scale, contact, Pace(steps.durations_s, 1 / timing.decision_hz)
    return Model(preset, timing, corpus.channels, PHASES, stages, notes=notes)
