"""The iterative local search for a mixture's order and parameters (Chu et al. 2013, appendix)."""

from itertools import combinations

import numpy as np
from scipy.special import logsumexp, xlogy

from rtgait.learning.em import Mixture, Points, Prior, initial, log_evidence, map_em

SPLIT_BOUND = 0.3
MERGE_BOUND = 0.1
MAX_ORDER = 16
_PARTIAL_STEPS = 20


def merge_indexes(shares: np.ndarray) -> np.ndarray:
    """Equation A.7: the cosine between each two components' responsibilities."""
    products = shares @ shares.T
    lengths = np.sqrt(np.diag(products))
    return products / np.outer(lengths, lengths)


def split_indexes(points: Points, mixture: Mixture, shares: np.ndarray) -> np.ndarray:
    """Equation A.8: the relative entropy from each component's share of the data to its density.

    The density is normalised over the points. As printed, the index falls with log N and would
    never reach its bound.
    """
    local = shares / shares.sum(axis=1, keepdims=True)
    log_model = points.coefficients(mixture) @ points.terms
    log_model -= logsumexp(log_model, axis=1, keepdims=True)
    return (xlogy(local, local) - local * log_model).sum(axis=1)


def split(points: Points, mixture: Mixture, shares: np.ndarray, k: int, prior: Prior) -> tuple[Mixture, float]:
    """Component k in two (A.12), after partial EM (A.14), and the change in the expected log-likelihood."""
    variances, axes = np.linalg.eigh(mixture.covariances[k])
    offset = np.sqrt(variances[-1]) * axes[:, -1]
    sphere = np.exp(np.log(variances).mean()) * np.eye(points.size)
    mass = mixture.weights[k]
    pair = Mixture(np.full(2, mass / 2), mixture.means[k] + np.array([offset, -offset]), np.array([sphere, sphere]))
    near = shares[k] > 1e-3 * shares[k].max()
    local, weight = Points(points.x[near]), shares[k, near]
    for _ in range(_PARTIAL_STEPS):
        parts = local.expect(pair)[0] * weight
        pair = local.maximise(parts, prior, mass)
    gain = (parts * (local.coefficients(pair) @ local.terms)).sum()
    gain -= weight @ (local.coefficients(mixture)[k] @ local.terms)
    return mixture.replaced([k], pair), float(gain)


def merge(points: Points, mixture: Mixture, shares: np.ndarray, pair: list[int], prior: Prior) -> tuple[Mixture, float]:
    """Two components in one, and the change in the expected log-likelihood.

    The responsibilities of A.13 are fixed, so partial EM ends in one step, whatever its start (A.10).
    """
    joint = shares[pair].sum(axis=0, keepdims=True)
    single = points.maximise(joint, prior, mixture.weights[pair].sum())
    gain = (points.coefficients(single) * (joint @ points.terms.T)).sum()
    gain -= (points.coefficients(mixture)[pair] * (shares[pair] @ points.terms.T)).sum()
    return mixture.replaced(pair, single), float(gain)


def _worth_trying(indexes: np.ndarray, bound: float) -> np.ndarray:
    """The candidates that reach the bound. The best is always tried, so the search cannot be locked in."""
    return np.flatnonzero(indexes >= min(bound, indexes.max()))


def _neighbours(points: Points, mixture: Mixture, prior: Prior, max_order: int) -> list[Mixture]:
    """The best model with one component more and the best with one fewer, by A.3 and A.4."""
    shares = points.expect(mixture)[0]
    groups = []
    if mixture.order < max_order:
        chosen = _worth_trying(split_indexes(points, mixture, shares), SPLIT_BOUND)
        groups.append([split(points, mixture, shares, int(k), prior) for k in chosen])
    if mixture.order > 1:
        pairs = np.array(list(combinations(range(mixture.order), 2)))
        chosen = _worth_trying(merge_indexes(shares)[pairs[:, 0], pairs[:, 1]], MERGE_BOUND)
        groups.append([merge(points, mixture, shares, pairs[i].tolist(), prior) for i in chosen])
    return [max(group, key=lambda each: each[1] + prior.log_density(each[0]))[0] for group in groups]


def search(x: np.ndarray, start_order: int = 3, max_order: int = MAX_ORDER, seed: int = 0) -> Mixture:
    """Split and merge while the log-evidence rises."""
    points, prior = Points(x), Prior.published(x)
    max_order = max(1, min(max_order, len(x) // (2 * (points.size + 1))))
    present = map_em(points, initial(x, min(start_order, max_order), np.random.default_rng(seed)), prior)[0]
    evidence = log_evidence(points, present, prior)
    while True:
        local = [map_em(points, each, prior)[0] for each in _neighbours(points, present, prior, max_order)]
        scores = [log_evidence(points, each, prior) for each in local]
        if not scores or max(scores) <= evidence + 1e-3:
            return present
        present, evidence = local[int(np.argmax(scores))], max(scores)
