"""The order and the durations of phases, as a hidden Markov model.

Each phase is cut into sub-states of equal length. Each sub-state is a short chain of states, so that its duration
has a peak. Further states stand for not walking. They belong to the resting phase and can last for ever:

- idle, which has evidence of its own;
- one for each resting sub-state, as a posture that is held. Without them, standing that looks like late stance is best
  explained by running through late stance again and again, with a step always about to start;
- a twitch, which looks like the start of a step and is over at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from rtgait.decoding.forward import ForwardFilter
from rtgait.recordings.recording import UNLABELLED, runs

_LONGEST_CHAIN = 4
# Chances in one decision.
_ANY_JUMP = 1e-5
_STOP = 2e-3
_HOLD = 0.01
_SHIFT = 0.02
_RESUME = 5e-3
_STEP = 2e-3
_TWITCH = 5e-3
_TWITCH_LASTS = 0.4


@dataclass(frozen=True)
class Rhythm:
    durations: np.ndarray
    """The median length of each phase, in decisions."""
    spreads: np.ndarray
    successors: np.ndarray
    """A row for each phase: how likely each other phase is to come next."""
    rest: int
    twitches: bool
    """One motor unit can rule a frame of EMG. No fibre does that in ENG, where allowing for it only delays a step."""

    @classmethod
    def of(cls, targets: Sequence[np.ndarray], classes: int, rest: int, *, twitches: bool) -> Self:
        lengths: list[list[int]] = [[] for _ in range(classes)]
        whole: list[list[int]] = [[] for _ in range(classes)]
        counts = 1e-3 * (1 - np.eye(classes))
        for each in targets:
            spans = runs(each)
            for start, stop, code in spans:
                if code != UNLABELLED:
                    lengths[code].append(stop - start)
                    if start > 0 and stop < len(each):
                        whole[code].append(stop - start)
            for (_, _, before), (_, _, after) in pairwise(spans):
                counts[before, after] += UNLABELLED not in (before, after)
        known = [np.array(complete or cut) for complete, cut in zip(whole, lengths)]
        durations = np.array([np.median(each) for each in known])
        spreads = np.array([np.subtract(*np.quantile(each, [0.9, 0.1])) / 2.56 for each in known])
        return cls(durations, spreads, counts / counts.sum(axis=1, keepdims=True), rest, twitches)

    @property
    def cycle(self) -> float:
        return float(self.durations.sum())

    def parts(self, most: int) -> np.ndarray:
        """How many sub-states each phase has room for."""
        return np.clip(self.durations // 1.5, 1, most).astype(int)

    def resting(self, most: int) -> np.ndarray:
        """The sub-states of the resting phase."""
        return np.flatnonzero(np.repeat(np.arange(len(self.durations)), self.parts(most)) == self.rest)

    def sub_states(self, targets: np.ndarray, most: int) -> np.ndarray:
        """Each decision's sub-state. A pause gets the index after the last, and an unlabelled decision -1."""
        parts = self.parts(most)
        firsts = np.cumsum([0, *parts])
        states = np.full(len(targets), UNLABELLED)
        for start, stop, code in runs(targets):
            if code == UNLABELLED:
                continue
            length, usual = stop - start, self.durations[code]
            steps = np.arange(length) + 0.5
            progress = steps / length
            if length < usual and (start == 0) != (stop == len(targets)):  # The recording's edge cut it short.
                progress = steps / usual + (1 - length / usual if start == 0 else 0)
            paused = np.zeros(length, dtype=np.bool_)
            if code == self.rest and length > 2.5 * usual:
                paused = np.minimum(steps, length - steps) > usual / 2
                progress = np.where(steps < length / 2, steps / usual, 1 - (length - steps) / usual)
            states[start:stop] = np.where(paused, firsts[-1], firsts[code] + (progress * parts[code]).astype(int))
        return states

    def filter(self, most: int, sharpness: float, loyalty: float) -> ForwardFilter:
        parts = self.parts(most)
        # A chain of n states that lasts d in all has the variance d (d / n - 1).
        links = self.durations**2 / (self.spreads**2 + self.durations) / parts
        links = np.clip(np.minimum(links, self.durations / parts / 1.3), 1, _LONGEST_CHAIN).astype(int)
        owners = np.repeat(np.arange(len(parts)), parts * links)
        emitters = np.repeat(np.arange(parts.sum()), np.repeat(links, parts))
        firsts, idle = np.searchsorted(owners, np.arange(len(parts))), len(owners)
        postures, resting = self.resting(most), np.flatnonzero(owners == self.rest)
        still = idle + np.arange(1 + len(postures))
        twitch = still[-1] + 1
        moves = np.zeros((twitch + 1, twitch + 1))
        moves[:, : idle + 1] = _ANY_JUMP / idle
        for state, phase in enumerate(owners):
            leave = min(0.9, parts[phase] * links[phase] / self.durations[phase])
            moves[state, state] += 1 - leave
            if state + 1 < idle and owners[state + 1] == phase:
                moves[state, state + 1] += leave
            else:
                moves[state, firsts] += leave * self.successors[phase]
        moves[:idle, idle] += _STOP
        moves[resting, still[1 + emitters[resting] - postures[0]]] += _HOLD
        moves[np.ix_(still, still)] += np.eye(len(still)) + _SHIFT / len(still)
        moves[np.ix_(still, resting)] += _RESUME / len(resting)
        moves[np.ix_(still, firsts)] += _STEP * self.successors[self.rest]
        moves[still, twitch] += _TWITCH * self.twitches
        moves[twitch, twitch] += _TWITCH_LASTS
        moves[twitch, still] += (1 - _TWITCH_LASTS) / len(still)
        initial = np.zeros(len(moves))
        initial[:idle], initial[idle] = self.durations[owners] / (parts * links)[owners] / self.cycle, 1.0
        step_start = emitters[firsts[self.successors[self.rest].argmax()]]
        emitters = np.array([*emitters, parts.sum(), *postures, step_start])
        owners = np.append(owners, np.full(len(still) + 1, self.rest))
        return ForwardFilter(moves / moves.sum(axis=1, keepdims=True), initial, emitters, owners, sharpness, loyalty)
