"""Teaching a `Network` the parts of the stride, on episodes made from the training walks."""

from typing import NamedTuple

import numpy as np

from rtgait.decoding.classifiers.network import Network
from rtgait.decoding.features.spans import Spans
from rtgait.learning.classifiers import shrunk_discriminant
from rtgait.learning.gait import perceptron
from rtgait.learning.gait.episodes import Variety, episodes
from rtgait.learning.gait.rhythm import Rhythm
from rtgait.learning.gait.walks import Walks

_FRAMES = 24_000
_STEPS = 350
_USUAL_ROWS = 8000
_MOST_EFFORT = 3.0
"""With more rows of real walking than the usual, both grow by up to this factor."""
_MOST_NUMBERS = 2e7
"""In all the episodes' features, which bounds the memory with many channels."""
_LEARNING_RATE = 6e-3
_INPUT_NOISE = 0.35
_SLOW_INPUT_NOISE = 0.7
"""In standard deviations. The slowest features get more, or they would tell which recording a frame is from."""
_BLUR = 0.5
"""In parts. A frame is also a little like the parts beside its own."""
_LINEAR_SPANS = 2
"""The discriminant sees only the shortest spans. It is the steadier judge of a quick change."""


class Classifier(NamedTuple):
    network: Network
    log_priors: np.ndarray
    """Of the parts if the subject walks, and then the log odds of standing."""


def _blurred(rhythm: Rhythm) -> np.ndarray:
    """For each part and for standing, the probabilities that the network should give."""
    follows = np.eye(rhythm.standing + 1, k=1)
    lasts, firsts = np.cumsum(rhythm.parts) - 1, np.cumsum(rhythm.parts) - rhythm.parts
    follows[lasts] = 0.0
    follows[np.ix_(lasts, firsts)] = rhythm.successors
    wanted = np.eye(len(follows)) + np.exp(-0.5 / _BLUR**2) * (follows + follows.T)
    return wanted / wanted.sum(axis=1, keepdims=True)


def _on_raw(weights: np.ndarray, means: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """A layer that was fitted to standardised inputs, for the inputs as they come."""
    scaled = weights[:, :-1] / spreads[: weights.shape[1] - 1]
    return np.column_stack([scaled, weights[:, -1] - scaled @ means[: scaled.shape[1]]]).astype(np.float32)


def learn(
    walks: Walks, spans: Spans, variety: Variety, linear_share: float, old: Network | None = None, weight: float = 1.0
) -> Classifier:
    """With `old`, it goes on from that network, and `weight` says how far."""
    rhythm, energies = walks.rhythm, len(spans.floors)
    width, effort = (len(spans.spans) + 1) * energies, np.clip(len(walks.parts) / _USUAL_ROWS, 1, _MOST_EFFORT)
    made = episodes(walks, variety, int(min(effort * _FRAMES, _MOST_NUMBERS / width)))
    labelled = [(spans.run(each)[parts >= 0], parts[parts >= 0]) for each, parts in made]
    rows, parts = (np.concatenate(each) for each in zip(*labelled))
    means = rows.mean(axis=0, dtype=np.float64)
    rows -= means.astype(np.float32)
    spreads = np.sqrt(np.einsum("ij,ij->j", rows, rows) / len(rows)) + 1e-3
    rows /= spreads

    walking = parts < rhythm.standing
    lda = shrunk_discriminant(rows[walking, : _LINEAR_SPANS * energies], parts[walking], rhythm.standing)
    linear = _on_raw(np.column_stack([lda.weights, lda.bias]), means, spreads)
    start = perceptron.Layers.random(width, rhythm.standing + 1)
    if old is not None:
        start = perceptron.Layers(_on_raw(old.hidden, -means / spreads, 1 / spreads), old.last)
        linear = (weight * linear + (1 - weight) * old.linear).astype(np.float32)
    wanted = _blurred(rhythm)
    noise = np.where(np.arange(width) < width - 2 * energies, _INPUT_NOISE, _SLOW_INPUT_NOISE)
    layers = perceptron.fitted(start, rows, parts, wanted, noise, int(effort * _STEPS), _LEARNING_RATE * weight**2)
    counts = (np.bincount(parts, minlength=len(wanted)) + 1) @ wanted
    network = Network(_on_raw(layers.hidden, means, spreads), layers.last, linear, linear_share)
    return Classifier(network, np.log(counts / counts[:-1].sum()))
