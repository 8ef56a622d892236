"""The forward filter of the gait presets: the phase, how far it has come, and how long it has to go."""

from dataclasses import dataclass

import numpy as np

from rtgait.decoding.engine.stage import Feed, Step, indices, kernel, shaped
from rtgait.errors import require
from rtgait.frames import FRAME_HZ

STANDING = -1.0
"""In place of the time that remains, for a state that can last for ever."""
LEAST_LOG_LIKELIHOOD = -40.0
"""Below the best one. It keeps one wild frame from ruling a state out for good."""
DOUBT_LASTS = 0.8
"""The share of a sign of standing that is still remembered a frame later."""
HALF_DOUBT = 0.25
"""The probability of standing at which half of the caution applies."""
TOO_SOON_ODDS = 20.0
TOO_SOON_SHARE = 0.3
"""In this first share of the resting phase's usual length, the next step needs those odds: the last has just ended."""

# Small arrays are joined into tables, because each argument of a kernel costs time.
_EXPECTED, _BELIEF, _JUMPS, _PROGRESS, _REMAINING = range(5)
_EMITTER, _OWNER = range(2)
_LOG_PRIOR, _RESTING, _LIKELIHOOD = range(3)
_SHARPNESS, _LOYALTY, _CAUTION, _REST, _TOO_SOON, _SETTLED = range(6)
_DECIDED, _FRAMES, _RESTED, _DOUBT = range(6, 10)


@kernel
def _weigh(scores: np.ndarray, parts: np.ndarray, sharpness: float) -> None:
    """Any moment of the resting phase counts for standing too, so that standing explains a stance that goes on."""
    likelihoods, best = parts[_LIKELIHOOD], -np.inf
    for k in range(len(scores)):
        likelihoods[k] = scores[k] - parts[_LOG_PRIOR, k]
        best = max(best, likelihoods[k])
    standing = 0.0
    for k in range(len(scores)):
        likelihoods[k] -= best
        standing += parts[_RESTING, k] * np.exp(likelihoods[k])
    likelihoods[len(scores) - 1] = np.log(standing)
    for k in range(len(scores)):
        gap = sharpness * likelihoods[k]
        likelihoods[k] = np.exp(gap if gap > LEAST_LOG_LIKELIHOOD else LEAST_LOG_LIKELIHOOD)


@kernel
def _hysteresis(numbers: np.ndarray) -> float:
    """The factor on the odds of the class last decided."""
    if numbers[_DECIDED] != numbers[_REST]:
        return numbers[_LOYALTY]
    # One motor unit looks like the start of a step. So if the subject may be standing, a step must be surer.
    wary = np.exp(numbers[_CAUTION] * numbers[_DOUBT] / (numbers[_DOUBT] + HALF_DOUBT))
    return numbers[_LOYALTY] * max(wary, TOO_SOON_ODDS if numbers[_RESTED] < numbers[_TOO_SOON] else 1.0)


@kernel
def _remember(numbers: np.ndarray, decided: int, standing_log_odds: float) -> None:
    numbers[_DECIDED] = decided
    numbers[_FRAMES] += 1
    numbers[_RESTED] = numbers[_RESTED] + 1 if decided == numbers[_REST] else 0
    # Until the features have seen a whole stride, any signal looks somewhat like standing.
    standing = 1 / (1 + np.exp(-standing_log_odds)) if numbers[_FRAMES] > numbers[_SETTLED] else 0.0
    numbers[_DOUBT] = max(standing, DOUBT_LASTS * numbers[_DOUBT])


@kernel
def _decide(belief: np.ndarray, owners: np.ndarray, previous: int, hysteresis: float, out: np.ndarray) -> int:
    for c in range(len(out)):
        out[c] = 0.0
    for i in range(len(owners)):
        out[owners[i]] += belief[i]
    total = 1 + (hysteresis - 1) * out[previous]
    out[previous] *= hysteresis
    decided = 0
    for c in range(len(out)):
        out[c] /= total
        if out[c] > out[decided]:
            decided = c
    return decided


@kernel
def _look_ahead(states: np.ndarray, owners: np.ndarray, decided: int, ahead: np.ndarray) -> None:
    """Means over the states of the decided phase."""
    total = moving = progress = remaining_s = 0.0
    for i in range(len(owners)):
        if owners[i] == decided:
            share = states[_BELIEF, i]
            total += share
            progress += share * states[_PROGRESS, i]
            if states[_REMAINING, i] != STANDING:
                moving += share
                remaining_s += share * states[_REMAINING, i]
    ahead[0] = progress / total
    ahead[1] = remaining_s / moving if moving > total / 2 else np.inf


@kernel
def _follow(
    scores: np.ndarray,
    numbers: np.ndarray,
    parts: np.ndarray,
    links: np.ndarray,
    chances: np.ndarray,
    kinds: np.ndarray,
    states: np.ndarray,
    ahead: np.ndarray,
    out: np.ndarray,
) -> None:
    _weigh(scores, parts, numbers[_SHARPNESS])
    expected, belief = states[_EXPECTED], states[_BELIEF]
    total = 0.0
    for i in range(len(belief)):
        belief[i] = expected[i] * parts[_LIKELIHOOD, kinds[_EMITTER, i]]
        total += belief[i]
    for i in range(len(belief)):
        belief[i] /= total
        expected[i] = states[_JUMPS, i]
    for link in range(len(chances)):
        expected[links[link, 1]] += belief[links[link, 0]] * chances[link]
    decided = _decide(belief, kinds[_OWNER], int(numbers[_DECIDED]), _hysteresis(numbers), out)
    _remember(numbers, decided, scores[len(scores) - 1])
    _look_ahead(states, kinds[_OWNER], decided, ahead)


@dataclass(frozen=True)
class StrideFilter:
    """A hidden Markov model of the stride. It takes a `Network`'s scores and gives each phase's probability."""

    log_priors: np.ndarray
    """Of each score in training. Taking them off leaves likelihoods."""
    resting: np.ndarray
    """How much each score's likelihood adds to that of standing."""
    links: np.ndarray
    """A row for each move between states: from, to."""
    chances: np.ndarray
    """Of each link, in one frame."""
    initial: np.ndarray
    jump: float
    """The chance of starting afresh in one frame, by which a lost stride is found again."""
    emitters: np.ndarray
    """For each state, which likelihood is its own."""
    owners: np.ndarray
    """For each state, its class."""
    progress: np.ndarray
    """For each state, how far its phase has come."""
    remaining_s: np.ndarray
    """For each state, the mean time until its phase ends, or `STANDING`."""
    rest: int
    """The class that is decided while the subject stands."""
    successors: np.ndarray
    """For each class, the one that usually follows it."""
    durations_s: np.ndarray
    """How long each class usually lasts."""
    sharpness: float
    """Multiplies the log likelihoods. Under 1 it allows for neighbouring frames that say the same thing twice."""
    loyalty: float
    """Multiplies the odds of the class last decided: hysteresis."""
    caution: float
    """The log of the further odds that a step needs when the subject is surely standing."""

    def bind(self, feed: Feed) -> Step:
        initial, frames = shaped(self.initial, -1), FRAME_HZ * shaped(self.durations_s, -1)
        count, size, out = len(initial), feed.values.size, np.zeros(len(frames))
        rest = int(indices(np.append(self.rest, self.successors), len(out), len(out) + 1)[0])
        links, resting = indices(self.links, count, -1, 2), shaped(self.resting, size)
        chances = shaped(self.chances, len(links))
        require(min(chances.min(), initial.min(), resting.min()) >= 0, "a probability is negative")
        require(min(initial.sum(), self.jump, self.loyalty) > 0, "a probability is zero")
        require(np.allclose(np.bincount(links[:, 0], chances, count), 1), "transitions do not sum to 1")
        too_soon = TOO_SOON_SHARE * frames[rest]
        settings = [self.sharpness, self.loyalty, self.caution, rest, too_soon, frames.sum()]
        numbers = shaped(np.array([*settings, rest, 0, too_soon, 0]), -1)
        parts = np.array([shaped(self.log_priors, size), resting, np.zeros(size)])
        kinds = np.array([indices(self.emitters, size, count), indices(self.owners, len(out), count)])
        ahead = shaped(self.progress, count), shaped(self.remaining_s, count)
        states = np.array([initial, initial, self.jump * initial, *ahead])
        args = feed.values.reshape(-1), numbers, parts, links, chances, kinds, states, feed.ahead, out
        return Step(_follow, args, out)
