"""MAP-EM for one Gaussian mixture under conjugate priors, and its log-evidence."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaln, multigammaln

LOG_2PI = float(np.log(2 * np.pi))


class Mixture(NamedTuple):
    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    @property
    def order(self) -> int:
        return len(self.weights)

    def replaced(self, old: list[int], new: "Mixture") -> "Mixture":
        """This mixture without some components and with others."""
        return Mixture(*(np.concatenate([np.delete(mine, old, axis=0), theirs]) for mine, theirs in zip(self, new)))


@dataclass(frozen=True)
class Prior:
    """Dirichlet(gamma) on the weights; on each component Normal(nu, covariance / eta) and
    Wishart(alpha, beta I), whose density is proportional to |P|^(alpha - (D + 1) / 2) exp(-beta tr P).
    """

    nu: np.ndarray
    gamma: float
    eta: float
    alpha: float
    beta: float

    @classmethod
    def published(cls, x: np.ndarray) -> Self:
        """The paper's values. They presume standardised features."""
        return cls(x.mean(axis=0), gamma=1.5, eta=0.1, alpha=(x.shape[1] + 0.1) / 2, beta=0.05)

    @classmethod
    def flat(cls, x: np.ndarray) -> Self:
        """Values under which the MAP estimate is the maximum-likelihood one, short of a singular matrix."""
        return cls(x.mean(axis=0), gamma=1 + 1e-9, eta=1e-9, alpha=x.shape[1] / 2 + 1e-9, beta=1e-6)

    def log_density(self, mixture: Mixture) -> float:
        order, size = mixture.means.shape
        precisions = np.linalg.inv(mixture.covariances)
        log_dets = np.linalg.slogdet(precisions)[1]
        offsets = mixture.means - self.nu
        dirichlet = gammaln(order * self.gamma) - order * gammaln(self.gamma)
        dirichlet += (self.gamma - 1) * np.log(mixture.weights).sum()
        distances = np.einsum("ki,kij,kj->k", offsets, precisions, offsets)
        normal = 0.5 * (size * (np.log(self.eta) - LOG_2PI) + log_dets - self.eta * distances)
        wishart = self.alpha * size * np.log(self.beta) - multigammaln(self.alpha, size)
        wishart += (self.alpha - (size + 1) / 2) * log_dets - self.beta * np.trace(precisions, axis1=1, axis2=2)
        return float(dirichlet + normal.sum() + wishart.sum())


class Points:
    """Data as 1, x and the products of x, so that each half of an EM step is one matrix product."""

    def __init__(self, x: np.ndarray) -> None:
        self.x = x
        self.size = x.shape[1]
        self._upper = np.triu_indices(self.size)
        self.terms = np.vstack([np.ones(len(x)), x.T, x.T[self._upper[0]] * x.T[self._upper[1]]])

    def __len__(self) -> int:
        return len(self.x)

    def coefficients(self, mixture: Mixture) -> np.ndarray:
        """For each component, the weights on the terms that give log p(k) p(x | k)."""
        precisions = np.linalg.inv(mixture.covariances)
        linear = np.einsum("kij,kj->ki", precisions, mixture.means)
        log_dets = np.linalg.slogdet(precisions)[1]
        constant = np.log(mixture.weights) + 0.5 * (log_dets - self.size * LOG_2PI - (linear * mixture.means).sum(1))
        rows, columns = self._upper
        return np.column_stack([constant, linear, -precisions[:, rows, columns] * np.where(rows == columns, 0.5, 1)])

    def expect(self, mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
        """The responsibilities, a row for each component, and each point's log density."""
        shares = self.coefficients(mixture) @ self.terms
        peak = shares.max(axis=0)
        shares -= peak
        # Smaller shares change nothing, and denormal numbers are very slow.
        np.exp(np.maximum(shares, -60.0, out=shares), out=shares)
        total = shares.sum(axis=0)
        shares /= total
        return shares, peak + np.log(total)

    def maximise(self, shares: np.ndarray, prior: Prior, mass: float = 1.0) -> Mixture:
        """The MAP components for these responsibilities, with weights that sum to `mass`."""
        sums = shares @ self.terms.T
        counts = sums[:, 0]
        means = (sums[:, 1 : 1 + self.size] + prior.eta * prior.nu) / (counts + prior.eta)[:, None]
        scatter = np.empty((len(sums), self.size, self.size))
        rows, columns = self._upper
        scatter[:, rows, columns] = scatter[:, columns, rows] = sums[:, 1 + self.size :]
        scatter += prior.eta * np.outer(prior.nu, prior.nu) + 2 * prior.beta * np.eye(self.size)
        scatter -= (counts + prior.eta)[:, None, None] * means[:, :, None] * means[:, None, :]
        weights = counts + prior.gamma - 1
        covariances = scatter / (counts + 2 * prior.alpha - self.size)[:, None, None]
        return Mixture(mass * weights / weights.sum(), means, covariances)


def initial(x: np.ndarray, order: int, rng: np.random.Generator) -> Mixture:
    """As in the paper: equal weights, the data's covariance, and means close to the data's."""
    covariance = np.atleast_2d(np.cov(x.T, bias=True)) + 1e-6 * np.eye(x.shape[1])
    means = x.mean(axis=0) + 0.3 * (x[rng.choice(len(x), order)] - x.mean(axis=0))
    return Mixture(np.full(order, 1 / order), means, np.repeat(covariance[None], order, axis=0))


def map_em(
    points: Points, mixture: Mixture, prior: Prior, steps: int = 100, tolerance: float = 1e-6
) -> tuple[Mixture, list[float]]:
    """Run EM until the gain for each point is under `tolerance`. Also gives the log-posterior at each step."""
    trace: list[float] = []
    while True:
        shares, log_densities = points.expect(mixture)
        trace.append(float(log_densities.sum()) + prior.log_density(mixture))
        if len(trace) > steps or (len(trace) > 1 and trace[-1] - trace[-2] < tolerance * len(points)):
            return mixture, trace
        mixture = points.maximise(shares, prior)


def log_volume(counts: np.ndarray, mixture: Mixture, prior: Prior) -> float:
    """The log of the posterior peak's volume in Laplace's approximation.

    The Hessian is that of the complete data, with one block for the weights and one for each mean and
    each precision. Relabelling the components gives K! equal peaks.
    """
    order, size = mixture.means.shape
    pairs = size * (size + 1) / 2
    log_dets = np.linalg.slogdet(mixture.covariances)[1]
    hessian = (order - 1) * np.log((counts + prior.gamma - 1).sum()) - np.log(mixture.weights).sum()
    hessian += (size * np.log(counts + prior.eta) - log_dets).sum()
    hessian += (pairs * np.log((counts + 2 * prior.alpha - size) / 2) + (size + 1) * log_dets).sum()
    hessian += order * (pairs - size) * np.log(2)
    parameters = order * (size + pairs + 1) - 1
    return float(0.5 * (parameters * LOG_2PI - hessian) + gammaln(order + 1))


def log_evidence(points: Points, mixture: Mixture, prior: Prior) -> float:
    shares, log_densities = points.expect(mixture)
    return float(log_densities.sum()) + prior.log_density(mixture) + log_volume(shares.sum(axis=1), mixture, prior)
