"""Recalibrating an `eng` or `emg-gait` model: for gain and noise without labels, and for a new way of walking with."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from rtgait.decoding.classifiers.network import Network
from rtgait.decoding.engine.chain import Chain
from rtgait.decoding.features.spans import Spans
from rtgait.decoding.fit.check import check
from rtgait.decoding.model import Model, predict
from rtgait.decoding.smoothing.stride_filter import StrideFilter
from rtgait.errors import InputError, listing, require
from rtgait.learning.corpus import Corpus
from rtgait.learning.gait import part_classifier
from rtgait.learning.gait import preset as gait
from rtgait.learning.gait.rhythm import Rhythm
from rtgait.learning.gait.stride_model import stride_filter
from rtgait.learning.gait.tolerance import signature_of
from rtgait.recordings.recording import Recording
from rtgait.settings import Settings

_FEWEST_STRIDES = 2
_FLATTENED = 1.25
"""From quiet to loud varies by about this factor between walks. Only a greater loss of depth is put down to noise."""
_MOST_CONTRAST = 2.0
"""Stretching further would stretch mostly noise."""
_DROWNED, _OVER_FLICKER = 3.0, 1.5
"""Some band must show a walk: it has lost under the first factor of its depth, and has the second times noise's."""
_NOISE_S = 5


class AdaptOptions(Settings):
    weight: float = Field(0.35, gt=0, le=1, description="how much labelled strides count against the old training")


def _flicker(model: Model) -> np.ndarray:
    """For each band, how far plain noise goes from quiet to loud."""
    noise = np.random.default_rng(0).normal(size=(_NOISE_S * model.timing.rate_hz, 1))
    energies = Chain(model.timing, 1, gait.front_end(model.preset, model.timing, np.zeros(1, np.bool_))).run(noise)
    return np.diff(gait.quiet_and_loud([energies], gait.floors_of(energies)), axis=0)[0]


def _levelled(model: Model, spans: Spans, corpus: Corpus, *, stretch: bool) -> tuple[Spans, np.ndarray]:
    """The stage under which the new signal's quiet and loud moments look as in training; and each channel's gain.

    A gain moves both. Noise lifts the quiet ones alone, which `stretch` undoes.
    """
    energies = corpus.features(model.timing, model.stages[:2])
    floors = gait.floors_of(np.concatenate(energies))
    quiet, loud = gait.quiet_and_loud(energies, floors)
    wanted_quiet, wanted_loud = np.array(model.notes["_quiet_and_loud"])
    lost = (wanted_loud - wanted_quiet) / np.maximum(loud - quiet, 1e-9)
    clear = loud - quiet > _OVER_FLICKER * np.tile(_flicker(model), spans.channels)
    require(
        (clear & (lost < _DROWNED)).any(),
        f"{corpus.name}: shows too little of a walk; let the subject walk throughout, or find the cause of the noise",
    )
    contrasts = np.where(stretch & (lost > _FLATTENED), np.minimum(lost, _MOST_CONTRAST), 1.0)
    usual = (quiet + loud - (wanted_quiet + wanted_loud) / contrasts) / 2
    old_loud = spans.usual + wanted_loud / (1.0 if spans.contrasts is None else spans.contrasts)
    gains = np.exp((loud - old_loud).reshape(spans.channels, -1).mean(axis=1) / 2)
    return replace(spans, floors=floors, usual=usual, contrasts=contrasts), gains


def _as_decided(model: Model, recording: Recording) -> Recording:
    decided = predict(model, recording)
    newest = np.searchsorted(decided.samples, np.arange(len(recording)))
    return replace(recording, labels=np.append(decided.codes, -1)[newest], classes=model.classes)


def _from_no_labels(model: Model, corpus: Corpus, rhythm: Rhythm) -> Model:
    """The model's own decisions stand in for labels, only to find how much further change it would survive."""
    assert model.signature
    corpus = replace(corpus, recordings=[_as_decided(model, each) for each in corpus.recordings], classes=model.classes)
    walks = gait.walks_of(model.preset, corpus, model.timing, model.stages[:2], rhythm)
    # Which muscle works when is kept as trained: without labels, nothing says that a new pattern is right.
    signature = replace(signature_of(model, corpus.recordings, walks), pattern=model.signature.pattern)
    return replace(model, signature=signature)


def _from_labels(model: Model, corpus: Corpus, old: Rhythm, weight: float) -> Model:
    require(
        set(corpus.classes) == set(model.classes),
        f"{corpus.name}: has the labels {listing(corpus.classes)} but the model has {listing(model.classes)}; "
        "label it alike, or train anew",
    )
    corpus, recipe = replace(corpus, classes=model.classes), gait.RECIPES[model.preset]
    *front, spans, network, _ = model.stages
    assert isinstance(spans, Spans) and isinstance(network, Network) and isinstance(model.stride, StrideFilter)
    new = Rhythm.of(corpus.targets(model.timing), len(model.classes), old.rest)
    # A few strides give their usual lengths well, but not how much they vary.
    rhythm = replace(old, durations=new.durations, spreads=np.maximum(old.spreads, new.spreads))
    walks = gait.walks_of(model.preset, corpus, model.timing, tuple(front), rhythm)
    corpus.tell("training the classifier")
    network, log_priors = part_classifier.learn(walks, spans, recipe.variety, recipe.linear_share, network, weight)
    tracker = stride_filter(rhythm, log_priors, model.stride.sharpness, model.stride.caution)
    model = replace(model, stages=(*front, spans, network, tracker), notes=model.notes | {"_rhythm": rhythm.stored()})
    return replace(model, signature=signature_of(model, corpus.recordings, walks))


def _require_leads_in_place(model: Model, corpus: Corpus) -> None:
    for recording in corpus.recordings:
        for cause in check(model, [recording], until="swapped").verdict.causes:
            if cause.cause == "swapped":
                raise InputError(f"{recording.name}: {cause.message}")


def adapt(model: Model, corpus: Corpus, options: AdaptOptions) -> Model:
    require(
        model.signature and "_quiet_and_loud" in model.notes,
        f"this {model.preset} model is of an earlier release and cannot be adapted; train it again",
    )
    model.check_rate(corpus.rate_hz, corpus.name)
    rhythm, spans = Rhythm.restored(model.notes["_rhythm"]), model.stages[2]
    assert isinstance(spans, Spans)
    needed_s = _FEWEST_STRIDES * rhythm.cycle / model.timing.decision_hz
    require(
        sum(each.seconds for each in corpus.recordings) >= needed_s,
        f"{corpus.name}: is too short to adapt to; record at least {_FEWEST_STRIDES} strides, about {needed_s:.1f} s",
    )
    labelled = bool(corpus.classes)
    if not labelled:
        _require_leads_in_place(model, corpus)
    spans, gains = _levelled(model, spans, corpus, stretch=not labelled)
    notes = {
        "adapted": model.notes.get("adapted", 0) + 1,
        "adapted_from": "labelled strides" if labelled else "the signal's levels; no labels, so accuracy is not known",
        "gain_change": dict(zip(model.channels, gains.round(3).tolist())),
    }
    stages = (*model.stages[:2], spans, *model.stages[3:])
    model = replace(model, stages=stages, levels=corpus.levels(model.timing), notes=model.notes | notes)
    return _from_labels(model, corpus, rhythm, options.weight) if labelled else _from_no_labels(model, corpus, rhythm)
