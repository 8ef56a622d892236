"""A Sugeno system on a grid of Gaussian memberships, by Jang's hybrid learning."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.special import softmax

from rtgait.decoding.classifiers.nonlinear import Sugeno

_EPOCHS = 80
_RIDGE = 1e-3


def fit_anfis(rows: np.ndarray, targets: np.ndarray, counts: Sequence[int]) -> Sugeno:
    """Each epoch sets the rules' outputs by least squares, then moves the memberships down the gradient."""
    low, span = rows.min(axis=0), np.maximum(np.ptp(rows, axis=0), 1e-9)
    x, mean = (rows - low) / span, targets.mean()
    centres = np.concatenate([np.linspace(0, 1, count) for count in counts])
    log_widths = np.log(np.concatenate([np.full(count, 0.425 / max(count - 1, 1)) for count in counts]))
    members = np.array(list(product(*map(range, counts)))) + np.cumsum([0, *counts[:-1]])  # Rules by inputs.
    step, before, best = 0.05, np.inf, (np.inf, centres, log_widths, np.zeros(len(members)))
    for _ in range(_EPOCHS):
        widths = np.exp(log_widths)[members]
        z = (x[:, None, :] - centres[members]) / widths
        strengths = softmax(-0.5 * (z**2).sum(axis=2), axis=1)
        # The ridge leaves a rule that never fires at the mean.
        gram = strengths.T @ strengths + _RIDGE * np.eye(len(members))
        outputs = mean + np.linalg.solve(gram, strengths.T @ (targets - mean))
        fitted = strengths @ outputs
        error = float(np.mean((fitted - targets) ** 2))
        best = (error, centres, log_widths, outputs) if error < best[0] else best
        step, before = step * (1.1 if error < before else 0.6), error
        pull = ((fitted - targets)[:, None] * strengths * (outputs - fitted[:, None]))[:, :, None] * z
        slopes = [np.bincount(members.ravel(), each.sum(axis=0).ravel()) for each in (pull, pull * z)]
        length = np.linalg.norm(slopes) + 1e-12
        centres, log_widths = (
            centres - step * slopes[0] * np.exp(log_widths) / length,
            log_widths - step * slopes[1] / length,
        )
    _, centres, log_widths, outputs = best
    return Sugeno(low + span * centres[members], span * np.exp(log_widths)[members], outputs)
