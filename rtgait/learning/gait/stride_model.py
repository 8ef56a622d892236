"""A rhythm as a hidden Markov model.

Each phase is a chain of states, so that its length has a peak. There is a set of chains for each of several paces, and
the pace can change from phase to phase. Further states stand for not walking. They belong to the resting phase and can
last for ever:

- idle, which has evidence of its own;
- one for each part of the resting phase, as a posture that is held. Without them, standing that looks like late stance
  is best explained by running through late stance again and again, with a step always about to start.
"""

from typing import NamedTuple

import numpy as np

from rtgait.decoding.smoothing.stride_filter import STANDING, StrideFilter
from rtgait.frames import FRAME_HZ
from rtgait.learning.gait.rhythm import Rhythm

_PACES = np.array([0.7, 0.85, 1.0, 1.2, 1.45])
"""The resting phase's length, as a multiple of that in training."""
_OTHERS_FOLLOW = 0.3
"""The other phases' lengths go with this power of it: a slower walk has a longer stance but much the same swing."""
_PACE_SPREAD = 0.35
_LEAST_PACE_CHANGE = 0.15
_SPREAD_RANGE = (0.12, 0.3)
"""Bounds for the standard deviation of a phase's length within one pace, as a share of the length."""
_REST_SPREAD_LEFT = 0.5
_OTHER_SPREAD_LEFT = 0.8
"""The share of a phase's spread in training that the paces do not explain."""
_FASTEST_LEAVE = 0.9

# Chances in one frame.
_JUMP = 1e-5
"""From anywhere to anywhere, by which a lost stride is found again."""
_STOP = 1e-3
"""From any moment of the walk to idle."""
_HOLD = 0.006
"""From a moment of the resting phase to that posture, held."""
_SHIFT = 0.02
"""From one way of standing to another."""
_RESUME = 0.02
"""From standing back into the resting phase of a walk."""
_STEP = 3e-3
"""From standing straight into a step."""

_STARTS_STANDING = 0.05
_IDLE_WEIGHT = 0.15
"""How far the classifier's own word for standing is trusted. It has seen mostly made-up stops."""
_LOYALTY = 1.05
_LEAST_CHANCE = 1e-7


class _Chain(NamedTuple):
    """The states of one phase at one pace."""

    pace: int
    phase: int
    states: np.ndarray
    frames: float

    @property
    def progress(self) -> np.ndarray:
        return (np.arange(len(self.states)) + 0.5) / len(self.states)


def _chains(rhythm: Rhythm) -> list[_Chain]:
    chains: list[_Chain] = []
    for pace, factor in enumerate(_PACES):
        for phase, usual in enumerate(rhythm.durations):
            resting = phase == rhythm.rest
            frames = usual * factor ** (1 if resting else _OTHERS_FOLLOW)
            left = _REST_SPREAD_LEFT if resting else _OTHER_SPREAD_LEFT
            spread = np.clip(left * rhythm.spreads[phase], *_SPREAD_RANGE)
            # A chain of n states that lasts d in all has the variance d (d / n - 1).
            count = max(round(1 / (spread**2 + 1 / frames)), min(rhythm.parts[phase], int(frames * _FASTEST_LEAVE)), 1)
            first = chains[-1].states[-1] + 1 if chains else 0
            chains.append(_Chain(pace, phase, first + np.arange(count), frames))
    return chains


def _bell(distances: np.ndarray, spread: float) -> np.ndarray:
    weights = np.exp(-0.5 * (distances / spread) ** 2)
    return weights / weights.sum(axis=-1, keepdims=True)


def _walking_moves(rhythm: Rhythm, chains: list[_Chain], size: int) -> np.ndarray:
    moves = np.zeros((size, size))
    changes = _bell(np.log(_PACES[:, None] / _PACES), max(rhythm.pace_change, _LEAST_PACE_CHANGE))
    for chain in chains:
        leave = min(_FASTEST_LEAVE, len(chain.states) / chain.frames)
        moves[chain.states, chain.states] = 1 - leave
        moves[chain.states[:-1], chain.states[1:]] = leave
        for other in chains:
            chance = rhythm.successors[chain.phase, other.phase] * changes[chain.pace, other.pace]
            moves[chain.states[-1], other.states[0]] += leave * chance
    return moves


def stride_filter(rhythm: Rhythm, log_priors: np.ndarray, sharpness: float, caution: float) -> StrideFilter:
    """`log_priors` are those of the parts, and then the log odds of standing, in what the classifier learned from."""
    chains, postures = _chains(rhythm), rhythm.parts_of(rhythm.rest)
    lengths, usual_paces = [len(chain.states) for chain in chains], _bell(np.log(_PACES), _PACE_SPREAD)
    owners = np.repeat([chain.phase for chain in chains], lengths)
    frames = np.repeat([chain.frames for chain in chains], lengths)
    progress = np.concatenate([chain.progress for chain in chains])
    emitters = np.cumsum([0, *rhythm.parts])[owners] + (progress * rhythm.parts[owners]).astype(int)
    walking = np.repeat([usual_paces[chain.pace] * chain.frames / len(chain.states) for chain in chains], lengths)
    walking /= walking.sum()

    idle, resting = len(owners), np.flatnonzero(owners == rhythm.rest)
    still = idle + np.arange(1 + len(postures))
    moves = _walking_moves(rhythm, chains, still[-1] + 1)
    moves[:idle, idle] += _STOP
    moves[resting, still[1 + emitters[resting] - postures[0]]] += _HOLD
    moves[np.ix_(still, still)] += np.eye(len(still)) + _SHIFT / len(still)
    for chain in chains:
        moves[still, chain.states[0]] += _STEP * rhythm.successors[rhythm.rest, chain.phase] * usual_paces[chain.pace]
        if chain.phase == rhythm.rest and _PACES[chain.pace] == 1:
            moves[np.ix_(still, chain.states)] += _RESUME / len(chain.states)
    moves[moves < _LEAST_CHANCE] = 0.0
    moves /= moves.sum(axis=1, keepdims=True)

    evidence = np.zeros(len(log_priors))
    evidence[postures], evidence[-1] = np.exp(log_priors[postures]) / np.exp(log_priors[postures]).sum(), _IDLE_WEIGHT
    return StrideFilter(
        log_priors=log_priors,
        resting=evidence,
        links=np.argwhere(moves),
        chances=moves[moves > 0],
        initial=np.array([*walking, _STARTS_STANDING, *np.zeros(len(postures))]),
        jump=_JUMP,
        emitters=np.array([*emitters, rhythm.standing, *postures]),
        owners=np.append(owners, np.full(len(still), rhythm.rest)),
        progress=np.array([*progress, 0.5, *((np.arange(len(postures)) + 0.5) / len(postures))]),
        remaining_s=np.append((1 - progress) * frames / FRAME_HZ, np.full(len(still), STANDING)),
        rest=rhythm.rest,
        successors=rhythm.successors.argmax(axis=1),
        durations_s=rhythm.durations / FRAME_HZ,
        sharpness=sharpness,
        loyalty=_LOYALTY,
        caution=caution,
    )
