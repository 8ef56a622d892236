"""`eng` and `emg-gait`: log energies over several spans, a classifier of parts of the stride, and a forward filter.

For EMG, a Kalman filter tracks the baseline below about 35 Hz and the tones at 50, 60, 150 and 180 Hz; a channel that
is already an envelope keeps its baseline. For ENG, each stretch between blanks loses its best-fitting polynomial, and
with it most of what is slower than 250 Hz. The spans are 1, 3, 8 and 24 frames, and for EMG also 64. The filter follows
five paces, and states for not walking.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from rtgait.decoding.engine.stage import Stage
from rtgait.decoding.features.spans import Spans
from rtgait.decoding.model import Model
from rtgait.errors import listing, require
from rtgait.frames import Timing
from rtgait.learning.blanking import BlankingOptions
from rtgait.learning.corpus import Corpus
from rtgait.learning.gait import front_ends, part_classifier
from rtgait.learning.gait.episodes import Variety
from rtgait.learning.gait.rhythm import Rhythm
from rtgait.learning.gait.stride_model import stride_filter
from rtgait.learning.gait.tolerance import signature_of
from rtgait.learning.gait.walks import Walks
from rtgait.recordings.names import fold

_MOST_PHASES = 16
_FLOOR_SHARE = 0.05
"""Of the quietest energies, added before the logarithm so that an empty frame is not infinitely quiet."""
_MOVING_SHARE = 0.4
"""The gain is followed only while the signal varies by this share of the usual."""
_MEASURED_FRAMES = 4000
_CAUTION_AFTER_STOPS, _SHARPNESS_AFTER_STOPS = 1.3, 0.7
"""A subject who stood in training will stand again, so a cautious decoder waits for more evidence, by these factors."""


class Options(BlankingOptions):
    rest: str | None = Field(None, description="the label decided when the subject is not walking")
    drift_cycles: float = Field(32, ge=0, description="strides over which a drifting gain is followed; 0 for never")
    sharpness: float | None = Field(None, gt=0, le=2, description="lower decides later, with fewer false bursts")
    caution: float | None = Field(None, ge=0, le=20, description="higher waits longer for a step out of standing")


class Recipe(NamedTuple):
    """All that differs between a nerve and muscles, after the energies."""

    spans: tuple[int, ...]
    relative: float
    variety: Variety
    linear_share: float
    caution: float
    telling_frames: float
    """A stride holds about this many frames' worth of independent evidence, which sets the sharpness."""
    most_sharpness: float


RECIPES = {
    # A cuff may say little but its level, so that is not varied. Its frames are mostly noise, and so independent.
    "eng": Recipe(
        spans=(1, 3, 8, 24),
        relative=0.0,
        variety=Variety(common_gain=0.03, loose_share=0.25),
        linear_share=0.6,
        caution=0.0,
        telling_frames=np.inf,
        most_sharpness=0.8,
    ),
    # Muscles speak by their timing, so each is judged partly against its own recent level, and the rest is varied.
    "emg-gait": Recipe(
        spans=(1, 3, 8, 24, 64),
        relative=0.5,
        variety=Variety(
            common_gain=0.3,
            channel_gain=0.35,
            vigour=0.1,
            timing=0.01,
            stray_bursts=0.15,
            noise_share=0.4,
            movement_share=0.3,
            loose_share=0.25,
        ),
        linear_share=0.3,
        caution=7.0,
        telling_frames=32,
        most_sharpness=1.7,
    ),
}


def _resting_phase(corpus: Corpus, targets: list[np.ndarray], asked: str | None) -> int:
    if asked is not None:
        require(asked in corpus.classes, f"rest = {asked!r} is not one of the labels {listing(corpus.classes)}")
        return corpus.classes.index(asked)
    named = [code for code, name in enumerate(corpus.classes) if fold(name) in ("stance", "rest")]
    return named[0] if named else int(np.bincount(np.concatenate(targets) + 1)[1:].argmax())


def front_end(preset: str, timing: Timing, envelopes: np.ndarray) -> tuple[Stage, Stage]:
    if preset == "eng":
        return front_ends.nerve_energies(timing, len(envelopes))
    return front_ends.muscle_energies(timing, envelopes)


def walks_of(preset: str, corpus: Corpus, timing: Timing, front: tuple[Stage, ...], rhythm: Rhythm) -> Walks:
    return Walks.of(corpus, timing, front, front_end(preset, timing, np.zeros(2, dtype=np.bool_)), rhythm)


def floors_of(energies: np.ndarray) -> np.ndarray:
    return np.maximum(_FLOOR_SHARE * np.quantile(energies, 0.1, axis=0), 1e-6 * energies.mean(axis=0)) + 1e-30


def quiet_and_loud(energies: Sequence[np.ndarray], floors: np.ndarray) -> np.ndarray:
    """From each recording's rows of energies: the first and the ninth decile of their logarithms over three frames."""
    logs = np.log(np.concatenate(energies) + floors)
    return np.quantile((logs[:-2] + logs[1:-1] + logs[2:]) / 3, [0.1, 0.9], axis=0)


def _spans_stage(walks: Walks, recipe: Recipe, drift_cycles: float) -> Spans:
    channels, energies = len(walks.quiet), walks.energies.reshape(len(walks.parts), -1)
    floors = floors_of(energies)
    usual = np.log(energies + floors).mean(axis=0)
    stage = Spans(channels, floors, usual, np.array(recipe.spans, float), walks.rhythm.cycle, relative=recipe.relative)
    features = np.concatenate([stage.run(rows) for rows, _ in walks.as_recorded(_MEASURED_FRAMES)])
    variation = np.exp(features[:, -len(floors) :]).mean(axis=1)
    return replace(stage, drift_cycles=drift_cycles, moving_above=_MOVING_SHARE * float(np.median(variation)))


def _wariness(recipe: Recipe, rhythm: Rhythm, options: Options) -> tuple[float, float]:
    """The filter's sharpness and caution."""
    sharpness, caution = min(recipe.telling_frames / rhythm.cycle, recipe.most_sharpness), recipe.caution
    if rhythm.stops and caution:
        sharpness, caution = _SHARPNESS_AFTER_STOPS * sharpness, _CAUTION_AFTER_STOPS * caution
    return options.sharpness or sharpness, caution if options.caution is None else options.caution


def fit(preset: str, corpus: Corpus, options: Options) -> Model:
    corpus.require_fast()
    timing, recipe, count = options.per_frame(corpus.rate_hz), RECIPES[preset], len(corpus.classes)
    targets = corpus.targets(timing)
    require(
        count <= _MOST_PHASES, f"{corpus.name}: has {count} labels and {preset} takes {_MOST_PHASES}; check --label"
    )
    levels = corpus.levels(timing)
    rhythm = Rhythm.of(targets, count, _resting_phase(corpus, targets, options.rest))
    front = front_end(preset, timing, front_ends.envelopes_in(corpus, timing))
    walks = walks_of(preset, corpus, timing, front, rhythm)
    spans = _spans_stage(walks, recipe, options.drift_cycles)
    recorded = [rows for rows, _ in walks.as_recorded(len(walks.parts))]
    corpus.tell("training the classifier")
    network, log_priors = part_classifier.learn(walks, spans, recipe.variety, recipe.linear_share)

    sharpness, caution = _wariness(recipe, rhythm, options)
    tracker = stride_filter(rhythm, log_priors, sharpness, caution)
    notes: dict[str, Any] = {
        "chosen": {"sharpness": sharpness, "caution": caution, "parts": rhythm.standing},
        "rest": corpus.classes[rhythm.rest],
        "_rhythm": rhythm.stored(),
        "_quiet_and_loud": (quiet_and_loud(recorded, spans.floors) - spans.usual).tolist(),
    }
    stages = (*front, spans, network, tracker)
    model = Model(preset, timing, corpus.channels, corpus.classes, stages, levels, notes=notes)
    corpus.tell("measuring what the model survives")
    return replace(model, signature=signature_of(model, corpus.recordings, walks))
