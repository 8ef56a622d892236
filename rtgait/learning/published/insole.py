"""`grf-hmm` and `grf-fuzzy`: six gait phases from insole forces, after Bae and Tomizuka 2011. They need no labels.

Three things differ from the paper. Strides are cut where the summed force rises, so that a walk on the toes is cut too.
Toe off is placed at 65 % of each. Each template is widened by half its mean, because insoles fit differently. Against
stance and swing labels, `evaluate` scores `SW` alone.
"""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from rtgait.decoding.classifiers.mixtures import Mixtures
from rtgait.decoding.classifiers.softmax import Softmax
from rtgait.decoding.engine.stage import Stage
from rtgait.decoding.features.forces import ForceScale, FuzzyRules
from rtgait.decoding.model import Model
from rtgait.decoding.smoothing.forward import ForwardFilter
from rtgait.errors import listing, require
from rtgait.frames import Timing
from rtgait.learning.corpus import Corpus
from rtgait.recordings.names import fold
from rtgait.settings import Settings

PHASES = ("IC", "LR", "MS", "TS", "PS", "SW")
PERCENTS = np.array([5, 5, 25, 20, 10, 35])
SITES = ("heel", "meta4", "meta1", "hallux")
_RULES = np.array([[1, -1, -1, -1], [1, 1, -1, -1], [1, 1, 1, 0], [-1, 1, 1, 0], [-1, -1, -1, 1], [-1, -1, -1, -1]])
_DOWN, _UP = 0.15, 0.10
_SMALLEST_SPREAD = 0.005
_FIT_SPREAD = 0.5
_ANY_JUMP = 1e-4


class Options(Settings):
    body_weight_n: Annotated[
        list[Annotated[float, Field(gt=0)]],
        BeforeValidator(lambda value: value.split(",") if isinstance(value, str) else np.ravel(value).tolist()),
    ] = Field([], description="one for each file, or one for all")


def contacts(forces: np.ndarray, load: float, rate_hz: float) -> np.ndarray:
    """A row for each whole stride: the samples of contact, toe off and the next contact."""
    total = forces.sum(axis=1) / load
    total = total - np.quantile(total, 0.1)  # What the sensors read with the foot in the air.
    clear = np.flatnonzero((total > _DOWN) | (total < _UP))
    down = total[clear] > _DOWN
    changes = np.flatnonzero(np.diff(down)) + 1
    edges = clear[changes[1:] if len(changes) and not down[changes[0]] else changes]
    strides = np.array([edges[i : i + 3] for i in range(0, len(edges) - 2, 2)], dtype=int).reshape(-1, 3)
    strides = strides[np.diff(strides).min(axis=1) > 0.1 * rate_hz]
    lengths = strides[:, 2] - strides[:, 0]
    return strides[np.abs(np.log(lengths / np.median(lengths))) < 0.3] if len(strides) else strides


def stride_table(forces: np.ndarray, strides: np.ndarray) -> np.ndarray:
    """Strides by per cents by sensors. Toe off is put at 65 %, where the paper's swing starts."""
    places = np.array([np.interp(np.arange(100) + 0.5, [0, 65, 100], stride - 0.5) for stride in strides]).reshape(
        -1, 100
    )
    return forces[np.round(places).astype(int)]


def _scaled(corpus: Corpus, timing: Timing, options: Options) -> tuple[ForceScale, list[np.ndarray]]:
    totals = [each.samples.sum(axis=1, dtype=np.float64) for each in corpus.recordings]
    require(all(total.max() > 0 for total in totals), f"{corpus.name}: has no positive force; check --channels")
    loads = np.array([total[total >= 0.2 * np.quantile(total[total > 0], 0.95)].mean() for total in totals])
    weights = options.body_weight_n * (len(loads) if len(options.body_weight_n) == 1 else 1)
    require(
        len(weights) in (0, len(loads)),
        f"body_weight_n has {len(weights)} values for {len(loads)} files; give one each",
    )
    scale = ForceScale(
        0.0, float(loads.mean()), float(np.mean(loads / weights)) if weights else 1.0, 10.0 * corpus.rate_hz
    )
    if not weights:
        return scale, corpus.features(timing, [scale])
    forces = [
        replace(corpus, recordings=[each]).features(timing, [replace(scale, body_weight=weight)])[0]
        for each, weight in zip(corpus.recordings, weights)
    ]
    return replace(scale, body_weight=weights[0] if len(set(weights)) == 1 else 0.0), forces


def _hmm(corpus: Corpus, scale: ForceScale, forces: list[np.ndarray]) -> tuple[list[Stage], dict[str, Any]]:
    found = [contacts(each, scale.load_in_weights, corpus.rate_hz) for each in forces]
    table = np.concatenate([stride_table(each, strides) for each, strides in zip(forces, found)])
    require(len(table) >= 3, f"{corpus.name}: has {len(table)} whole strides and 3 are needed; check the force columns")
    centred = table - table.mean(axis=0)
    covariances = np.einsum("spi,spj->pij", centred, centred) / (len(table) - 1)
    covariances += (_SMALLEST_SPREAD * scale.load_in_weights) ** 2 * np.eye(table.shape[2])
    # How much of the load falls on one sensor depends on how the insole fits, more than a few subjects show.
    covariances += (_FIT_SPREAD * table.mean(axis=0)[:, :, None]) ** 2 * np.eye(table.shape[2])
    templates = Mixtures(
        np.repeat(np.arange(6), PERCENTS), np.ones(100), table.mean(axis=0), covariances, best_only=True
    )
    stride = float(np.median([stop - start for each in found for start, _, stop in each]))
    leave = np.minimum(100 / (PERCENTS * stride), 0.5)
    moves = np.diag(1 - leave) + np.roll(np.diag(leave), 1, axis=1) + _ANY_JUMP
    tracker = ForwardFilter(moves / moves.sum(axis=1, keepdims=True), PERCENTS / 100, np.arange(6), np.arange(6))
    return [templates, tracker], {"strides": len(table)}


def fit(preset: str, corpus: Corpus, options: Options) -> Model:
    names = [fold(name) for name in corpus.channels]
    if set(SITES) <= set(names):  # Such a file may hold a total or the other foot as well.
        channels = tuple(name for name in corpus.channels if fold(name) in SITES)
        corpus = replace(
            corpus, channels=channels, recordings=[each.with_channels(channels) for each in corpus.recordings]
        )
    else:
        require(
            preset == "grf-hmm",
            f"{corpus.name}: {preset} needs {listing(SITES)}; name them with --channels heel=COLUMN,...",
        )
    timing = Timing(corpus.rate_hz, window=1, hop=1, blank_ms=0)
    scale, forces = _scaled(corpus, timing, options)
    if preset == "grf-hmm":
        stages, notes = _hmm(corpus, scale, forces)
    else:
        rules = _RULES[:, [SITES.index(fold(name)) for name in corpus.channels]]
        stages, notes = [FuzzyRules(rules, 0.05, 60.0), Softmax()], {}
    return Model(
        preset,
        timing,
        corpus.channels,
        PHASES,
        (scale, *stages),
        notes=notes | {"weighed": bool(options.body_weight_n)},
    )
