"""`lns`: latent neural states of Han and Jo 2014, with the per-window rule live and the whole-trial rule offline.

A causal band-pass and a notch replace the paper's zero-phase filter. A run of one label is a trial. A weak prior keeps
the covariances regular. `evaluate` also reports the whole-trial rule, which needs the future.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from rtgait.decoding.classifiers.affine import Affine
from rtgait.decoding.classifiers.mixtures import Mixtures
from rtgait.decoding.classifiers.softmax import Softmax
from rtgait.decoding.engine.chain import Chain
from rtgait.decoding.features.envelope import Envelope
from rtgait.decoding.model import Model, blanked_in
from rtgait.errors import listing, require
from rtgait.frames import Timing
from rtgait.learning.blanking import MotionOptions
from rtgait.learning.corpus import Corpus
from rtgait.learning.published.latent_states import States, fit_states, infer
from rtgait.recordings.recording import UNLABELLED, Recording, runs


class Options(MotionOptions):
    states: int = Field(30, ge=2, le=200)
    root: bool = Field(True, description="model the envelope's square root, which is nearer to a Gaussian")
    mains_hz: Literal[50, 60, "50", "60"] = 60
    mvc: dict[str, float] = Field({}, description="each channel's envelope at maximal contraction")


def _front_end(corpus: Corpus, options: Options) -> tuple[Timing, Envelope]:
    from scipy import signal

    timing, rate_hz = options.timing(corpus, 0.25, 0.05), corpus.rate_hz
    band = signal.butter(4, [5, min(450, 0.45 * rate_hz)], "bandpass", fs=rate_hz, output="sos")
    notch = np.concatenate(signal.iirnotch(int(options.mains_hz), 30, rate_hz))
    return timing, Envelope(np.vstack([band, notch]), np.ones(len(corpus.channels)), 10 * rate_hz)


def largest_envelopes(corpus: Corpus, options: Options) -> dict[str, float]:
    """What counts as 100 % MVC, in recordings of maximal contractions or, failing those, in the training data."""
    timing, envelope = _front_end(corpus, options)
    rows = np.concatenate(corpus.features(timing, [envelope]))
    require(len(rows), f"{corpus.name}: is shorter than one window of 250 ms; record more")
    return dict(zip(corpus.channels, rows.max(axis=0).tolist()))


def fit(preset: str, corpus: Corpus, options: Options) -> Model:
    timing, envelope = _front_end(corpus, options)
    targets, levels = corpus.targets(timing, steady=options.skip_transitions), corpus.levels(timing)
    mvc = options.mvc or largest_envelopes(corpus, options)
    require(set(corpus.channels) <= set(mvc), f"the MVC has the channels {listing(mvc)}; record it with the same ones")
    envelope = replace(
        envelope,
        power=0.5 if options.root else 1.0,
        scales=np.array([1 / mvc[name] if mvc[name] > 0 else 0.0 for name in corpus.channels]),
    )
    trials = [
        (rows[start:stop], code)
        for rows, codes in zip(corpus.features(timing, [envelope]), targets)
        for start, stop, code in runs(codes)
        if code != UNLABELLED
    ]
    states, bounds = fit_states([rows for rows, _ in trials], np.array([code for _, code in trials]), options.states)
    densities = Mixtures(np.arange(options.states), np.ones(options.states), states.means, states.covariances)
    stages = (envelope, densities, Softmax(), Affine(states.eta, np.zeros(len(states.eta))), Softmax())
    notes = {"trials": len(trials), "bound": bounds[-1]}
    return Model(preset, timing, corpus.channels, corpus.classes, stages, levels, notes=notes)


def states_of(model: Model) -> States:
    densities, softmax = model.stages[1], model.stages[3]
    assert isinstance(densities, Mixtures) and isinstance(softmax, Affine)
    return States(densities.means, densities.covariances, softmax.weights)


def activations(model: Model) -> np.ndarray:
    """Each state's mean envelope, as a share of MVC."""
    envelope, states = model.stages[0], states_of(model)
    assert isinstance(envelope, Envelope)
    return states.means ** (1 / envelope.power)


def trials_of(model: Model, recording: Recording) -> Iterator[tuple[int, np.ndarray]]:
    """For each run of one label: its class, and each window's share of each state."""
    recording = recording.with_channels(model.channels)
    chain = Chain(model.timing, len(model.channels), model.stages[:1])
    rows = chain.run(recording.samples, blanked_in(recording, model.timing))
    for start, stop, code in runs(recording.labels_as(model.classes, model.timing.last_samples(len(recording)))):
        if code != UNLABELLED:
            yield code, infer(states_of(model), rows[start:stop])


def trials_right(model: Model, recording: Recording) -> list[bool]:
    """Equation 11. It needs the whole trial, so it cannot run live."""
    return [
        int((states_of(model).eta @ phi.mean(axis=0)).argmax()) == code for code, phi in trials_of(model, recording)
    ]
