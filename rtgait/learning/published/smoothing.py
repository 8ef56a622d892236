"""Forward-backward, and a transition matrix by EM. Both need the future, so neither runs live."""

import numpy as np

from rtgait.decoding.engine.stage import kernel

_SEEN = 1.0


@kernel
def _sweeps(
    likelihoods: np.ndarray, moves: np.ndarray, work: np.ndarray, posteriors: np.ndarray, counts: np.ndarray
) -> None:
    """Scaled at every step, so that no length underflows. `work[0]` comes in as the initial distribution."""
    steps, size = likelihoods.shape
    expected, after = work[0], work[1]
    for t in range(steps):
        total = 0.0
        for j in range(size):
            posteriors[t, j] = expected[j] * likelihoods[t, j]
            total += posteriors[t, j]
            expected[j] = 0.0
        for i in range(size):
            posteriors[t, i] /= total
            for j in range(size):
                expected[j] += posteriors[t, i] * moves[i, j]
    for t in range(steps - 2, -1, -1):
        for j in range(size):
            total = 0.0
            for i in range(size):
                total += posteriors[t, i] * moves[i, j]
            after[j] = posteriors[t + 1, j] / total if total > 0 else 0.0
        for i in range(size):
            total = 0.0
            for j in range(size):
                both = posteriors[t, i] * moves[i, j] * after[j]
                counts[i, j] += both
                total += both
            posteriors[t, i] = total


def forward_backward(
    log_likelihoods: np.ndarray, moves: np.ndarray, initial: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each state's posterior at each step, and the expected count of each transition."""
    likelihoods = np.exp(np.maximum(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True), -200.0))
    posteriors, counts = np.empty_like(likelihoods), np.zeros_like(moves)
    _sweeps(
        likelihoods, np.ascontiguousarray(moves), np.array([initial, initial], dtype=np.float64), posteriors, counts
    )
    return posteriors, counts


def transitions_by_em(
    log_likelihoods: np.ndarray, moves: np.ndarray, initial: np.ndarray, steps: int = 20
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrix, the posteriors and the counts. As in the paper, the row of a state never seen is not normalised."""
    for _ in range(steps):
        posteriors, counts = forward_backward(log_likelihoods, moves, initial)
        visits = counts.sum(axis=1, keepdims=True)
        moves = np.where(visits < _SEEN, moves, (counts + 1e-12) / (visits + 1e-12 * len(moves)))
    return counts / np.maximum(visits, _SEEN), posteriors, counts
