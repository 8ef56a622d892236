"""The supervised hierarchical model of Han and Jo 2014, by variational EM."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, gammaln, softmax, xlogy

from rtgait.decoding.engine.stage import kernel

_RIDGE = 1e-2


class States(NamedTuple):
    means: np.ndarray
    covariances: np.ndarray
    eta: np.ndarray
    """The softmax's weights: a row for each class."""

    def log_densities(self, rows: np.ndarray) -> np.ndarray:
        whitening = np.linalg.inv(np.linalg.cholesky(self.covariances))
        scales = np.log(np.diagonal(whitening, axis1=1, axis2=2)).sum(axis=1) - 0.5 * rows.shape[1] * np.log(2 * np.pi)
        return scales - 0.5 * np.column_stack(
            [(((rows - mean) @ each.T) ** 2).sum(1) for mean, each in zip(self.means, whitening)]
        )


def infer(states: States, rows: np.ndarray) -> np.ndarray:
    """Each window's share of each state, in a trial whose class is not known."""
    densities = states.log_densities(rows)
    phi = softmax(densities, axis=1)
    for _ in range(20):
        phi = softmax(densities + digamma(1 / len(states.means) + phi.sum(axis=0)), axis=1)
    return phi


@kernel
def _update_windows(scores: np.ndarray, lifts: np.ndarray, work: np.ndarray, phi: np.ndarray) -> None:
    """Equation 7, one window after another, as the rise of the bound requires. `lifts` is exp(eta / N)."""
    products, own = work[0], work[1]
    classes, count = lifts.shape
    for c in range(classes):
        products[c] = 1.0
    for sweep in range(2):  # The first only multiplies up the products.
        for n in range(len(phi)):
            if sweep:
                total = 0.0
                for c in range(classes):
                    own[c] = 0.0
                    for k in range(count):
                        own[c] += phi[n, k] * lifts[c, k]
                    total += products[c]
                    products[c] /= own[c]
                best = -np.inf
                for k in range(count):
                    h = 0.0
                    for c in range(classes):
                        h += products[c] * lifts[c, k]
                    phi[n, k] = scores[n, k] - h / total
                    best = max(best, phi[n, k])
                total = 0.0
                for k in range(count):
                    phi[n, k] = np.exp(max(phi[n, k] - best, -80.0))
                    total += phi[n, k]
                for k in range(count):
                    phi[n, k] /= total
            for c in range(classes):
                total = 0.0
                for k in range(count):
                    total += phi[n, k] * lifts[c, k]
                products[c] *= total


def _label_term(flat: np.ndarray, phis: Sequence[np.ndarray], labels: np.ndarray) -> tuple[float, np.ndarray]:
    """Minus equation 10, with a small ridge, and its gradient."""
    eta = flat.reshape(-1, phis[0].shape[1])
    value, gradient = -0.5 * _RIDGE * (eta**2).sum(), -_RIDGE * eta
    for phi, label in zip(phis, labels):
        lifts = np.exp(eta / len(phi))
        sums = phi @ lifts.T
        logs = np.log(sums).sum(axis=0)
        total = np.logaddexp.reduce(logs)
        value += eta[label] @ phi.mean(axis=0) - total
        gradient[label] += phi.mean(axis=0)
        gradient -= np.exp(logs - total)[:, None] * lifts * ((1 / sums).T @ phi) / len(phi)
    return -float(value), -gradient.ravel()


def _first_shares(rows: np.ndarray, targets: np.ndarray, count: int) -> np.ndarray:
    """The states are dealt out to the classes, and each class is clustered by itself."""
    from sklearn.cluster import KMeans

    from rtgait.learning.classifiers import fit_quietly

    classes = targets.max() + 1
    phi = np.full((len(rows), count), 1e-6)
    for target in range(classes):
        mine, members = np.arange(target % count, count, classes), np.flatnonzero(targets == target)
        clusters = KMeans(min(len(mine), len(members)), n_init=1, random_state=0)
        phi[members, mine[fit_quietly(clusters, np.sqrt(np.abs(rows[members]))).labels_]] = 1
    return phi / phi.sum(axis=1, keepdims=True)


def fit_states(
    trials: Sequence[np.ndarray], labels: np.ndarray, count: int, steps: int = 25
) -> tuple[States, list[float]]:
    """Also gives the bound after each step. A weak prior, which is in the bound, keeps the covariances regular."""
    rows, lengths, alpha = np.concatenate(trials), [len(trial) for trial in trials], 1 / count
    phi, edges = _first_shares(rows, np.repeat(labels, lengths), count), np.cumsum(lengths)[:-1]
    phis, eta = np.split(phi, edges), np.zeros((labels.max() + 1, count))
    prior = np.diag(rows.var(axis=0) + 1e-9)  # One made-up window with the spread of all the data.
    bounds: list[float] = []
    while len(bounds) < steps and (len(bounds) < 2 or bounds[-1] - bounds[-2] > 1e-4 * len(rows)):
        weights = phi.sum(axis=0)
        means = phi.T @ rows / weights[:, None]
        scatters = np.array([(rows - mean).T * shares @ (rows - mean) for mean, shares in zip(means, phi.T)])
        solved = minimize(_label_term, eta.ravel(), (phis, labels), "L-BFGS-B", True, options={"maxiter": 15})
        eta = solved.x.reshape(eta.shape)
        states = States(means, (scatters + prior) / (weights + 1)[:, None, None], eta)
        densities = states.log_densities(rows)
        bound = -0.5 * (
            np.linalg.slogdet(states.covariances)[1].sum() + (np.linalg.inv(states.covariances) * prior).sum()
        )
        for shares, scores, label in zip(phis, np.split(densities, edges), labels):
            for _ in range(2):
                expected = digamma(alpha + shares.sum(axis=0)) + eta[label] / len(shares)
                _update_windows(scores + expected, np.exp(eta / len(shares)), np.zeros((2, len(eta))), shares)
            # With gamma at its best (equation 6), the terms in the expected log of theta cancel.
            gamma = alpha + shares.sum(axis=0)
            bound += gammaln(gamma).sum() - gammaln(gamma.sum()) - count * gammaln(alpha)
            bound += (shares * scores).sum() - xlogy(shares, shares).sum()
        bounds.append(float(bound - _label_term(eta.ravel(), phis, labels)[0]))
    return states, bounds
