"""`eng` and `emg-gait`: log energies over several spans, a classifier of sub-states, and a forward filter."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from rtgait.decoding.affine import Affine
from rtgait.decoding.chain import Chain
from rtgait.decoding.evidence import Evidence
from rtgait.decoding.model import Model
from rtgait.decoding.powers import Powers
from rtgait.decoding.spans import Spans
from rtgait.decoding.stage import Stage, run_rows
from rtgait.errors import listing, require
from rtgait.frames import FRAME_HZ, Timing
from rtgait.learning import classifiers, stillness
from rtgait.learning.best_basis import depth_for, packets_of
from rtgait.learning.corpus import Corpus
from rtgait.learning.methods.blanking import BlankingOptions
from rtgait.learning.projection import standardiser, then
from rtgait.learning.rhythm import Rhythm
from rtgait.recordings.names import fold
from rtgait.recordings.recording import UNLABELLED

_SPANS = np.array([1.0, 3.0, 8.0, 24.0])
_ENOUGH_DECISIONS = 30_000
_FOLDS = 3
_MOST_SCORED = 4000
_MOST_PHASES = 16

_ALTERNATIVES: dict[str, tuple[Any, ...]] = {
    "spans": (1, 4),
    "sub_states": (3,),
    "network_share": (0.0, 1.0),
    "sharpness": (0.2, 0.4),
    "loyalty": (3.0,),  # Never none: walks alone do not show what that costs in standing.
}


class Options(BlankingOptions):
    rest: str | None = Field(None, description="the label decided when the subject is not walking")
    drift_cycles: float = Field(32, ge=0, description="strides over which a drifting gain is followed; 0 for never")
    sharpness: float | None = Field(None, gt=0, le=1, description="lower decides later, with fewer false bursts")


class Choice(NamedTuple):
    """What the inner cross-validation chooses."""

    spans: int = 2
    sub_states: int = 6
    network_share: float = 0.5
    sharpness: float = 0.8
    loyalty: float = 1.6


class Take(NamedTuple):
    """One recording, cut into frames from one starting sample."""

    rows: np.ndarray
    targets: np.ndarray
    folds: np.ndarray


def _energy_stage(preset: str, corpus: Corpus, timing: Timing) -> Stage:
    if preset == "eng":
        depth = min(3, depth_for(timing.window) - 1)
        return packets_of([[(depth, k) for k in range(2**depth)]] * len(corpus.channels), depth, energies=True)
    head = corpus.recordings[0].cut(0, 60 * corpus.rate_hz)
    windows = Chain(timing, len(corpus.channels), ()).run(head.samples, dtype=np.float32)
    # An envelope says everything with its level, so no offset may be taken from it.
    envelope = (head.samples.min(axis=0) >= 0) & (windows.mean(axis=2).var(axis=0) > windows.var(axis=2).mean(axis=0))
    return Powers(np.where(envelope, 0.0, 1 / FRAME_HZ))


def _resting_phase(corpus: Corpus, targets: list[np.ndarray], asked: str | None) -> int:
    if asked is not None:
        require(asked in corpus.classes, f"rest = {asked!r} is not one of the labels {listing(corpus.classes)}")
        return corpus.classes.index(asked)
    named = [code for code, name in enumerate(corpus.classes) if fold(name) in ("stance", "rest")]
    return named[0] if named else int(np.bincount(np.concatenate(targets) + 1)[1:].argmax())


def _shifted(corpus: Corpus, timing: Timing) -> Corpus:
    """A short corpus again, with frames that start at other samples."""
    decisions = sum(len(timing.last_samples(len(each))) for each in corpus.recordings)
    shifts = int(np.clip(_ENOUGH_DECISIONS // decisions, 1, 4))
    starts = [shift * corpus.rate_hz // FRAME_HZ // shifts for shift in range(shifts)]
    cuts = [each.cut(start, len(each)) if start else each for start in starts for each in corpus.recordings]
    return replace(corpus, recordings=cuts)


def _spans_stage(energies: np.ndarray, channels: int, cycle: float, drift_cycles: float) -> Spans:
    floors = np.maximum(0.05 * np.quantile(energies, 0.05, axis=0), 1e-6 * energies.mean(axis=0)) + 1e-30
    stage = Spans(channels, floors, np.log(energies + floors).mean(axis=0), _SPANS, cycle)
    variation = np.exp(run_rows([stage], energies[:_ENOUGH_DECISIONS])[:, -len(floors) :]).mean(axis=1)
    return replace(stage, drift_cycles=drift_cycles, moving_above=0.4 * float(np.median(variation)))


@dataclass
class _Learner:
    takes: list[Take]
    originals: int
    rhythm: Rhythm
    width: int

    def _data(self, choice: Choice, without: int) -> tuple[np.ndarray, np.ndarray]:
        count = self.rhythm.parts(choice.sub_states).sum()
        states = np.concatenate([self.rhythm.sub_states(take.targets, choice.sub_states) for take in self.takes])
        keep = (states >= 0) & (states < count) & (np.concatenate([take.folds for take in self.takes]) != without)
        return np.concatenate([take.rows[:, : choice.spans * self.width] for take in self.takes])[keep], states[keep]

    def classify(self, choice: Choice, without: int, network: bool) -> tuple[list[list[Affine]], np.ndarray]:
        """A discriminant and perhaps a network, fitted without one fold, and the log priors of the sub-states."""
        rows, states = self._data(choice, without)
        count = self.rhythm.parts(choice.sub_states).sum()
        counts = np.bincount(states, minlength=count) + 1
        models = [[classifiers.shrunk_discriminant(rows, states, count)]]
        if network:
            models.append(classifiers.noisy_network(rows, states, count))
        return models, np.log(counts / counts.sum())

    def held_out(self, choice: Choice, network: bool) -> list[tuple[list[np.ndarray], np.ndarray, np.ndarray]]:
        """For each held-out stretch: each model's logits, the log priors and the true phases."""
        stretches = []
        for without in range(_FOLDS):
            models, log_priors = self.classify(choice, without, network)
            room = _MOST_SCORED
            for take in self.takes[: self.originals]:
                held = np.flatnonzero(take.folds == without)[:room]
                if len(held):
                    rows = take.rows[held, : choice.spans * self.width]
                    stretches.append(
                        ([classifiers.logits(each, rows) for each in models], log_priors, take.targets[held])
                    )
                    room -= len(held)
        return stretches

    def cost(self, choice: Choice, stretches: list[tuple[list[np.ndarray], np.ndarray, np.ndarray]]) -> float:
        """The share of wrong decisions, with each needless switch counted as a twentieth of a cycle."""
        tracker = self.rhythm.filter(choice.sub_states, choice.sharpness, choice.loyalty)
        wrong = total = 0.0
        for logits, log_priors, targets in stretches:
            blend = (1 - choice.network_share) * logits[0] + choice.network_share * logits[-1]
            walking = np.column_stack([blend, np.full(len(blend), -50.0)])
            known = targets != UNLABELLED
            evidence = Evidence(log_priors, self.rhythm.resting(choice.sub_states))
            codes = run_rows([evidence, tracker], walking).argmax(axis=1)[known]
            extra = int(np.count_nonzero(np.diff(codes)) - np.count_nonzero(np.diff(targets[known])))
            wrong += (codes != targets[known]).sum() + max(extra, 0) * self.rhythm.cycle / 20
            total += known.sum()
        return wrong / max(total, 1)

    def choose(self, given: dict[str, Any]) -> Choice:
        """One setting at a time. The usual value stays unless another is clearly better, for the folds are small."""
        changes = sum(np.count_nonzero(np.diff(take.targets)) for take in self.takes[: self.originals])
        clearly: float = 0.98 - 1.5 / np.sqrt(changes + 1)  # Errors come in bunches, about one at each change of phase.
        best, stretches = Choice(**given), None
        for key, values in _ALTERNATIVES.items():
            if key == "network_share":
                stretches = self.held_out(best, network=True)
            tried = [best, *(best._replace(**{key: value}) for value in values if key not in given)]
            costs = [self.cost(each, stretches or self.held_out(each, network=False)) for each in tried]
            cheapest = int(np.argmin(costs))
            best = tried[cheapest] if costs[cheapest] < clearly * costs[0] else best
        return best


def _folds(lengths: list[int]) -> list[np.ndarray]:
    """Whole recordings where there are enough of them, else thirds of each."""
    if len(lengths) >= _FOLDS:
        return [np.full(length, index * _FOLDS // len(lengths)) for index, length in enumerate(lengths)]
    return [np.arange(length) * _FOLDS // max(length, 1) for length in lengths]


def fit(preset: str, corpus: Corpus, options: Options) -> Model:
    corpus.require_fast()
    timing = options.per_frame(corpus.rate_hz)
    targets = corpus.targets(timing)
    count, channels = len(corpus.classes), len(corpus.channels)
    require(
        count <= _MOST_PHASES, f"{corpus.name}: has {count} labels and {preset} takes {_MOST_PHASES}; check --label"
    )
    levels = corpus.levels(timing)
    rhythm = Rhythm.of(targets, count, _resting_phase(corpus, targets, options.rest), twitches=preset != "eng")
    energy = _energy_stage(preset, corpus, timing)
    shifted = _shifted(corpus, timing)
    energies, targets, originals = shifted.features(timing, [energy]), shifted.targets(timing), len(corpus.recordings)
    spans = _spans_stage(np.concatenate(energies[:originals]), channels, rhythm.cycle, options.drift_cycles)
    rows = [run_rows([spans], each) for each in energies]
    scaling = standardiser(np.concatenate(rows))
    folds = [each for start in range(0, len(rows), originals) for each in _folds([*map(len, rows[start:][:originals])])]
    takes = [Take(scaling.apply(each).astype(np.float32), *rest) for each, *rest in zip(rows, targets, folds)]

    learner = _Learner(takes, originals, rhythm, energies[0].shape[1])
    choice = learner.choose(options.model_dump(include={"sharpness"}, exclude_none=True))
    models, log_priors = learner.classify(choice, without=-1, network=choice.network_share > 0)
    shares = [1 - choice.network_share, choice.network_share]

    noise = np.random.default_rng(0).normal(size=(10 * corpus.rate_hz, channels))
    states = [rhythm.sub_states(each, 4) for each in targets]
    episodes = stillness.episodes(energies, states, Chain(timing, channels, [energy]).run(noise), rhythm, channels)
    heard = scaling.apply(np.concatenate([run_rows([spans], each.energies) for each in episodes])).astype(np.float32)
    still = np.concatenate([each.still for each in episodes])
    detector = classifiers.noisy_network(heard[still >= 0], still[still >= 0], 2, noise=0.05, rounds=20)

    odds = np.array([[-1.0, 1.0]])
    to_states = np.eye(len(log_priors) + 1)
    outputs = [share * to_states[:, :-1] for share in shares[: len(models)]] + [to_states[:, -1:] @ odds]
    hidden, last = classifiers.side_by_side([*models, detector], outputs, heard.shape[1])
    tracker = rhythm.filter(choice.sub_states, choice.sharpness, choice.loyalty)
    stages = (
        energy,
        spans,
        then(scaling, hidden),
        last,
        Evidence(log_priors, rhythm.resting(choice.sub_states)),
        tracker,
    )
    notes: dict[str, Any] = {"chosen": choice._asdict(), "rest": corpus.classes[rhythm.rest]}
    return Model(preset, timing, corpus.channels, corpus.classes, stages, levels, notes=notes)
