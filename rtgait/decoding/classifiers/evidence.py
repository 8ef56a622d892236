"""A classifier's logits as the scaled log likelihoods that a forward filter takes."""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, indices, kernel, shaped


@kernel
def _evidence(logits: np.ndarray, log_priors: np.ndarray, resting: np.ndarray, offset: float, out: np.ndarray) -> None:
    count = len(log_priors)
    best = -np.inf
    for k in range(count):
        best = max(best, logits[k])
    total = rest = 0.0
    for k in range(count):
        out[k] = np.exp(logits[k] - best)
        total += out[k]
    for k in resting:
        rest += out[k]
    out[count] = np.logaddexp(logits[count], np.log(rest / total + 1e-300) - offset)
    scale = best + np.log(total)
    for k in range(count):
        out[k] = logits[k] - scale - log_priors[k]


@dataclass(frozen=True)
class Evidence:
    """For each sub-state, its log posterior less its log prior.

    The last input is the log odds of not walking. Any moment of the resting phase counts for that too, so that
    standing is a better account of a stance that goes on than a step is.
    """

    log_priors: np.ndarray
    resting: np.ndarray
    """The sub-states of the resting phase."""

    def bind(self, feed: Feed) -> Step:
        out = np.zeros(feed.values.size)
        log_priors = shaped(self.log_priors, len(out) - 1)
        resting = indices(self.resting, len(log_priors), -1)
        offset = float(np.logaddexp.reduce(log_priors[resting]))
        return Step(_evidence, (feed.values.reshape(-1), log_priors, resting, offset, out), out)
