"""Every stage again, as one would write it with NumPy, PyWavelets, SciPy and scikit-learn.

It is the baseline for speed, and the reference that the compiled path is tested against.
"""

from collections import deque
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pywt
from scipy import linalg, signal, special
from sklearn.mixture import GaussianMixture

from rtgait.decoding.model import Model
from rtgait.decoding.smoothing import stride_filter as strides
from rtgait.frames import FRAME_HZ

Step = Callable[[np.ndarray], np.ndarray]


def _packets(stage: Any, _: "PlainDecoder") -> Step:
    paths = [
        (channel, "".join("ad"[k >> bit & 1] for bit in reversed(range(level))))
        for channel, level, k in stage.nodes.tolist()
    ]

    def step(window: np.ndarray) -> np.ndarray:
        trees = [pywt.WaveletPacket(row - row.mean(), stage.wavelet, "periodization", stage.depth) for row in window]
        nodes = [trees[channel][path].data for channel, path in paths]
        return np.array([np.mean(node**2) for node in nodes]) if stage.energies else np.abs(np.concatenate(nodes))

    return step


def _time_features(stage: Any, _: "PlainDecoder") -> Step:
    def autoregression(x: np.ndarray) -> np.ndarray:
        lags = np.array([x[lag:] @ x[: len(x) - lag] for lag in range(stage.ar_order + 1)])
        return linalg.solve_toeplitz(lags[:-1], lags[1:])

    def step(window: np.ndarray) -> np.ndarray:
        x = window - window.mean(axis=1, keepdims=True)
        columns = [np.abs(x).mean(axis=1)] if stage.mav else []
        columns += [np.sqrt((x**2).mean(axis=1))] if stage.rms else []
        if stage.shape:
            steps = np.diff(x)
            columns += [
                (x[:, 1:] * x[:, :-1] < 0).sum(1),
                (steps[:, 1:] * steps[:, :-1] < 0).sum(1),
                np.abs(steps).sum(1),
            ]
        columns += [np.array([autoregression(row) for row in x])] if stage.ar_order else []
        columns += [np.abs(np.fft.rfft(x, 1 << (x.shape[1] - 1).bit_length()))] if stage.spectrum else []
        return np.column_stack(columns).ravel()

    return step


def _mixtures(stage: Any, _: "PlainDecoder") -> Step:
    owners, full = stage.owners, stage.covariances.ndim == 3
    if stage.best_only or len(set(owners)) == len(owners):  # Plain Gaussians, which scikit-learn has no call for.
        covariances = stage.covariances if full else np.array([*map(np.diag, stage.covariances)])
        precisions, offsets = (
            np.linalg.inv(covariances),
            np.log(stage.weights) - 0.5 * np.linalg.slogdet(2 * np.pi * covariances)[1],
        )
        firsts = np.searchsorted(owners, np.unique(owners))
        return lambda x: np.maximum.reduceat(
            offsets - 0.5 * np.einsum("ki,kij,kj->k", x - stage.means, precisions, x - stage.means), firsts
        )
    classes = []
    for owner in np.unique(owners):
        mixture, covariances = (
            GaussianMixture(covariance_type="full" if full else "diag"),
            stage.covariances[owners == owner],
        )
        mixture.weights_, mixture.means_ = stage.weights[owners == owner], stage.means[owners == owner]
        mixture.precisions_cholesky_ = (
            np.linalg.inv(np.linalg.cholesky(covariances)).swapaxes(1, 2) if full else covariances**-0.5
        )
        classes.append(mixture)
    return lambda x: np.array([mixture.score_samples(x[None])[0] for mixture in classes])


def _vote(stage: Any, _: "PlainDecoder") -> Step:
    ballots: deque[int] = deque(maxlen=stage.length)

    def step(scores: np.ndarray) -> np.ndarray:
        ballots.appendleft(int(scores.argmax()))
        votes = np.bincount(ballots, 1 + 1e-3 * 0.5 ** np.arange(len(ballots)), len(scores))
        return votes / votes.sum()

    return step


def _powers(stage: Any, decoder: "PlainDecoder") -> Step:
    offsets = np.zeros(len(stage.follow))

    def step(window: np.ndarray) -> np.ndarray:
        offsets[:] += (
            (stage.follow > 0) * np.maximum(stage.follow, 1 / decoder.decisions) * (window.mean(axis=1) - offsets)
        )
        return np.column_stack(
            [((window - offsets[:, None]) ** 2).mean(axis=1), (np.diff(window) ** 2).mean(axis=1)]
        ).ravel()

    return step


def _spans(stage: Any, decoder: "PlainDecoder") -> Step:
    means, (slow, varied) = np.zeros((len(stage.spans), len(stage.floors))), np.zeros((2, len(stage.floors)))
    drift, moved, most = np.zeros(stage.channels), 0, 2 * np.log(4)

    def step(energies: np.ndarray) -> np.ndarray:
        nonlocal moved
        logs, rate = np.log(energies + stage.floors) - stage.usual, max(2 / (stage.cycle + 1), 1 / decoder.decisions)
        logs *= 1 if stage.contrasts is None else stage.contrasts
        means[:] += np.maximum(2 / (stage.spans + 1), 1 / decoder.decisions)[:, None] * (logs - means)
        slow[:] += rate * (logs - slow)
        varied[:] += rate * ((means[1] - slow) ** 2 - varied)
        if stage.drift_cycles >= 4 and varied.mean() > stage.moving_above:
            moved += 1
            levels = slow.reshape(stage.channels, -1).mean(axis=1).clip(-most, most)
            drift[:] += (levels - drift) / min(stage.drift_cycles * stage.cycle, 3 * (stage.cycle + 1) + moved)
        levels = means - np.repeat(drift, len(slow) // stage.channels)
        levels[:-1] -= stage.relative * levels[-1]
        return np.append(levels, np.log(varied + 0.01))

    return step


def _evidence(stage: Any, _: "PlainDecoder") -> Step:
    def step(logits: np.ndarray) -> np.ndarray:
        posteriors = special.log_softmax(logits[:-1])
        resting = np.logaddexp.reduce(posteriors[stage.resting]) - np.logaddexp.reduce(stage.log_priors[stage.resting])
        return np.append(posteriors - stage.log_priors, np.logaddexp(logits[-1], resting))

    return step


def _forward(stage: Any, _: "PlainDecoder") -> Step:
    expected, decided = np.array(stage.initial, dtype=float), None

    def step(scores: np.ndarray) -> np.ndarray:
        nonlocal expected, decided
        belief = expected * np.exp(np.maximum(stage.sharpness * (scores - scores.max()), -200))[stage.emitters]
        expected, classes = belief / belief.sum() @ stage.transitions, np.bincount(stage.owners, belief)
        if decided is not None:
            classes[decided] *= stage.loyalty
        decided = classes.argmax()
        return classes / classes.sum()

    return step


def _interference(stage: Any, decoder: "PlainDecoder") -> Step:
    """The textbook Kalman filter, a sample at a time."""
    wander, doubt = np.diag(stage.wander()), stage.first_doubt()
    advance = np.eye(len(doubt))
    advance[0, 1] = 1
    states, cleaned, last = np.zeros((len(doubt), len(stage.envelopes))), np.zeros(0), None

    def step(window: np.ndarray) -> np.ndarray:
        nonlocal doubt, states, cleaned, last
        cleaned = np.roll(cleaned, -decoder.fresh, axis=1) if cleaned.size else np.zeros_like(window)
        for column in range(-decoder.fresh, 0):
            place = decoder.places[column]
            if last is None:
                states[0], last = window[:, column], place
            for _ in range(min(place - last, stage.rate_hz)):
                states, doubt = advance @ states, advance @ doubt @ advance.T + wander
            angles, last = 2 * np.pi * stage.tones_hz * place / stage.rate_hz, place
            shape = np.append([1, 0], np.column_stack([np.cos(angles), np.sin(angles)]))
            gain = doubt @ shape / (shape @ doubt @ shape + 1)
            states = states + np.outer(gain, window[:, column] - shape @ states)
            doubt = doubt - np.outer(gain, shape @ doubt)
            cleaned[:, column] = window[:, column] - shape @ states + stage.envelopes * states[0]
        return cleaned

    return step


def _detrend(stage: Any, decoder: "PlainDecoder") -> Step:
    @cache
    def basis(length: int) -> np.ndarray:
        return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, length), stage.terms(length) - 1))[0]

    def step(window: np.ndarray) -> np.ndarray:
        stretches = np.split(window, np.flatnonzero(np.diff(decoder.places) != 1) + 1, axis=1)
        return np.hstack([each - each @ basis(each.shape[1]) @ basis(each.shape[1]).T for each in stretches])

    return step


def _network(stage: Any, _: "PlainDecoder") -> Step:
    hidden, last, linear = (np.float32(each).astype(float) for each in (stage.hidden, stage.last, stage.linear))

    def step(x: np.ndarray) -> np.ndarray:
        scores = last[:, :-1] @ np.maximum(hidden[:, :-1] @ x + hidden[:, -1], 0) + last[:, -1]
        steady = linear[:, :-1] @ x[: linear.shape[1] - 1] + linear[:, -1]
        parts = special.log_softmax((1 - stage.linear_share) * scores[:-1] + stage.linear_share * steady)
        return np.append(parts, scores[-1] - special.logsumexp(scores[:-1]))

    return step


def _stride_filter(stage: Any, decoder: "PlainDecoder") -> Step:
    moves = np.zeros((len(stage.initial), len(stage.initial)))
    moves[tuple(stage.links.T)] = stage.chances
    too_soon = strides.TOO_SOON_SHARE * stage.durations_s[stage.rest] * FRAME_HZ
    expected, decided, rested, doubt = stage.initial, stage.rest, too_soon, 0.0

    def step(scores: np.ndarray) -> np.ndarray:
        nonlocal expected, decided, rested, doubt
        logs = scores - stage.log_priors
        logs -= logs.max()
        logs[-1] = special.logsumexp(logs, b=stage.resting)
        belief = expected * np.exp(np.maximum(stage.sharpness * logs, strides.LEAST_LOG_LIKELIHOOD))[stage.emitters]
        belief /= belief.sum()
        expected, classes = belief @ moves + stage.jump * stage.initial, np.bincount(stage.owners, belief)
        classes[decided] *= stage.loyalty
        if decided == stage.rest:
            wary = np.exp(stage.caution * doubt / (doubt + strides.HALF_DOUBT))
            classes[decided] *= max(wary, strides.TOO_SOON_ODDS if rested < too_soon else 1)
        decided = classes.argmax()
        rested = rested + 1 if decided == stage.rest else 0
        settled = decoder.decisions > (FRAME_HZ * stage.durations_s).sum()
        doubt = max(special.expit(scores[-1]) * settled, strides.DOUBT_LASTS * doubt)
        within = belief * (stage.owners == decided)
        moving = within * (stage.remaining_s != strides.STANDING)
        decoder.progress = within @ stage.progress / within.sum()
        decoder.remaining_s = moving @ stage.remaining_s / moving.sum() if 2 * moving.sum() > within.sum() else np.inf
        return classes / classes.sum()

    return step


def _covariances(stage: Any, _: "PlainDecoder") -> Step:
    def step(window: np.ndarray) -> np.ndarray:
        parts = []
        for first in range(0, len(window), 16):
            group = window[first : first + 16]
            for order, floors in enumerate(stage.floors[:, first : first + 16]):
                x = np.diff(group - group.mean(axis=1, keepdims=True), order)
                values, vectors = np.linalg.eigh(x @ x.T / x.shape[1] + np.diag(floors))
                logarithm = vectors * np.log(values) @ vectors.T
                parts += [np.log(np.abs(x).mean(axis=1) + np.sqrt(floors)), logarithm[np.tril_indices(len(x))]]
        return np.concatenate(parts)

    return step


def _envelope(stage: Any, decoder: "PlainDecoder") -> Step:
    channels = len(stage.scales)
    delays, history, total, seen = (
        np.zeros((len(stage.sections), channels, 2)),
        np.zeros((channels, 0)),
        np.zeros((channels, 1)),
        0,
    )

    def step(window: np.ndarray) -> np.ndarray:
        nonlocal delays, history, total, seen
        fresh = window[:, window.shape[1] - decoder.fresh :]
        counts = seen + 1 + np.arange(decoder.fresh)
        totals = total + np.cumsum(fresh * (counts <= stage.baseline_samples), axis=1)
        filtered, delays = signal.sosfilt(
            stage.sections, fresh - totals / np.minimum(counts, stage.baseline_samples), zi=delays
        )
        history, total, seen = np.hstack([history, np.abs(filtered)])[:, -window.shape[1] :], totals[:, -1:], counts[-1]
        return (stage.scales * history.mean(axis=1)) ** stage.power

    return step


def _force_scale(stage: Any, _: "PlainDecoder") -> Step:
    load, count = stage.usual_load, stage.memory / 50

    def step(forces: np.ndarray) -> np.ndarray:
        nonlocal load, count
        if forces.sum() > load / 4:
            count = min(count + 1, stage.memory)
            load += (forces.sum() - load) / count
        return forces.ravel() / (stage.body_weight or load / stage.load_in_weights)

    return step


def _fuzzy(stage: Any, _: "PlainDecoder") -> Step:
    def step(forces: np.ndarray) -> np.ndarray:
        memberships = special.expit(2 * stage.rules * stage.sensitivity * (forces - stage.threshold))
        return np.log(np.where(stage.rules == 0, 1, memberships) + 1e-300).sum(axis=1)

    return step


def _regressors(stage: Any, decoder: "PlainDecoder") -> Step:
    decoder.past = deque([stage.start] * stage.outputs, stage.outputs)
    return lambda window: np.append(window[stage.channels, -1 - stage.lags], decoder.past)


def _supervisor(stage: Any, decoder: "PlainDecoder") -> Step:
    recent: deque[float] = deque(maxlen=stage.smoothing)
    phase = None

    def step(x: np.ndarray) -> np.ndarray:
        nonlocal phase
        decoder.past.appendleft(x[0])
        recent.append(x[0])
        value = sum(recent) / len(recent)
        wanted = int(min(max(value - stage.first, 0), stage.phases - 1) + 0.5)
        phase = (
            wanted
            if phase is None
            else (phase + (0 < (wanted - phase) % stage.phases <= (stage.phases + 1) // 2)) % stage.phases
        )
        return np.append(np.arange(stage.phases) == phase, value)

    return step


def _trees(stage: Any, _: "PlainDecoder") -> Step:
    def step(x: np.ndarray) -> np.ndarray:
        nodes = stage.roots
        while (inner := stage.children[nodes, 0] > 0).any():
            right = x.astype(np.float32)[stage.inputs[nodes]] > stage.numbers[nodes]
            nodes = np.where(inner, stage.children[nodes, right.astype(int)], nodes)
        return stage.numbers[nodes].mean(keepdims=True)

    return step


_STAGES: dict[str, Callable[[Any, "PlainDecoder"], Step]] = {
    "Affine": lambda stage, _: lambda x: np.maximum(stage.weights @ x + stage.bias, 0 if stage.rectify else -np.inf),
    "Scale": lambda stage, _: lambda x: stage.factors * x + stage.bias,
    "Softmax": lambda stage, _: special.softmax,
    "Tanh": lambda stage, _: np.tanh,
    "Sugeno": lambda stage, _: (
        lambda x: special.softmax(-0.5 * (((x - stage.centres) / stage.widths) ** 2).sum(1)) @ stage.outputs[:, None]
    ),
    "Covariances": _covariances,
    "Detrend": _detrend,
    "Envelope": _envelope,
    "Evidence": _evidence,
    "ForceScale": _force_scale,
    "ForwardFilter": _forward,
    "FuzzyRules": _fuzzy,
    "Interference": _interference,
    "Mixtures": _mixtures,
    "Network": _network,
    "Packets": _packets,
    "Powers": _powers,
    "Regressors": _regressors,
    "Spans": _spans,
    "StrideFilter": _stride_filter,
    "Supervisor": _supervisor,
    "TimeFeatures": _time_features,
    "Trees": _trees,
    "Vote": _vote,
}


class PlainDecoder:
    def __init__(self, model: Model) -> None:
        self._width, self._classes = model.timing.window, len(model.classes)
        self.decisions = self.fresh = self._seen = 0
        self.places = np.full(self._width, -1)
        self.progress = self.remaining_s = np.nan
        self.past: deque[float] = deque()
        self._steps = [_STAGES[type(stage).__name__](stage, self) for stage in model.stages]

    def advance(self, samples: np.ndarray, blanked: np.ndarray) -> int:
        """Takes the samples from one decision to the next, and returns that one's class."""
        clean = samples[~blanked].T.astype(np.float64)
        if not self.decisions:
            self._window = np.repeat(clean[:, :1], self._width, axis=1)
        self._window = self.outputs = np.hstack([self._window, clean])[:, -self._width :]
        self.places = np.append(self.places, self._seen + np.flatnonzero(~blanked))[-self._width :]
        self._seen += len(blanked)
        self.decisions, self.fresh = self.decisions + 1, min(clean.shape[1], self._width)
        for step in self._steps:
            self.outputs = step(self.outputs)
        return int(self.outputs[: self._classes].argmax())
