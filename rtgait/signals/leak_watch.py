"""Is anything that is locked to our own pulses reaching the decoder?

Each epoch, the clean samples after one pulse, is compared with what the epochs before it foretold. A signal of the
subject's own cannot be foretold from the time since a pulse, so for it the agreement averages to 0.
"""

import math
from collections.abc import Sequence

import numpy as np

from rtgait.decoding.engine.stage import kernel
from rtgait.messages.fault import Fault
from rtgait.signals.hum import MAINS_HZ

FEWEST_SAMPLES = 4
"""In an epoch. Fewer are not judged."""
_LEFT_BESIDE_HUM = 3
"""Each harmonic of the mains takes two numbers to describe. With fewer samples over, anything could pass for hum."""
FEWEST_FOR_SMALL_LEAKS = 3 + _LEFT_BESIDE_HUM
LEAK_AGREEMENT = 0.45
"""The correlation at which what is locked is half as large as the signal itself."""
GONE_AGREEMENT = 0.1
EMERGING_AGREEMENT = 0.25
"""A large leak reaches this in about five pulses."""
HUM_LIKE_ABOVE = 1.5
"""Times the loudest spread in training. Anything larger is a leak even if it has the shape of hum."""
LOPSIDED_ABOVE = math.log(3)
"""What is left after subtraction has three times the power in one half of the epoch that it has in the other."""
LOUD_REST_ABOVE = 1.0
"""Times the loudest spread in training. What is left after subtraction may reach it now and then, but not mostly."""
UNFINISHED_ABOVE = 1.5
"""Times the loudest spread in training. A response that still moves this much as its epoch ends leaves no baseline."""
SURE_S = 0.75
"""Of pulses, for which a leak must stand before it is a fault."""
_MOST_LOPSIDED = 2.5
_MOSTLY = 0.5
_VARIES = "outlasts the blank, and varies too much to be subtracted"
_PEAK_MEMORY = 0.99
_LEAST_WEIGHT = 0.1
AGREES, LARGE, LOPSIDED, LOUD_REST, UNFINISHED, PEAK = range(6)


@kernel
def ending_rows(count: int) -> int:
    """How many of an epoch's last samples show whether the response is over."""
    return max(3, count // 5)


@kernel
def _hum_basis(times_s: np.ndarray, mains_hz: tuple[int, int], basis: np.ndarray) -> None:
    """Orthonormal rows that span a constant and then the harmonics of the mains, at these times."""
    for index in range(len(basis)):
        shape = basis[index]
        for row in range(len(times_s)):
            angle = 2 * math.pi * mains_hz[max(index - 1, 0) // 2] * times_s[row]
            shape[row] = 1.0 if index == 0 else math.sin(angle) if index % 2 else math.cos(angle)
        _remove(basis[:index], shape[: len(times_s)])
        length = math.sqrt(_dot(shape[: len(times_s)], shape)) + 1e-12
        for row in range(len(times_s)):
            shape[row] /= length


@kernel
def _dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for row in range(len(one)):
        total += one[row] * other[row]
    return total


@kernel
def _remove(basis: np.ndarray, values: np.ndarray) -> None:
    for index in range(len(basis)):
        amount = _dot(values, basis[index])
        for row in range(len(values)):
            values[row] -= amount * basis[index, row]


@kernel
def _agreement(seen: np.ndarray, foretold: np.ndarray) -> float:
    """Their correlation, and less if what was foretold is too small to matter."""
    seen_power = _dot(seen, seen)
    foretold_power = max(_dot(foretold, foretold), LEAK_AGREEMENT**2 * seen_power)
    return _dot(seen, foretold) / (math.sqrt(seen_power * foretold_power) + 1e-300)


@kernel
def _judge(
    times_s: np.ndarray,
    samples: np.ndarray,
    locked: np.ndarray,
    expected: np.ndarray,
    response: np.ndarray,
    loud: np.ndarray,
    mains_hz: tuple[int, int],
    whole: bool,
    rate: float,
    work: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Move each channel's scores towards what this epoch shows."""
    count = len(times_s)
    harmonics = min(len(mains_hz), (count - 1 - _LEFT_BESIDE_HUM) // 2)
    seen, foretold, left, basis = work[0, :count], work[1, :count], work[2, :count], work[3 : 4 + 2 * harmonics]
    _hum_basis(times_s, mains_hz, basis)
    for channel in range(samples.shape[1]):
        score = scores[channel]
        for row in range(count):
            seen[row], foretold[row] = samples[row, channel] - locked[row, channel], expected[row, channel]
            left[row] = seen[row] - response[row, channel]
        _remove(basis[:1], seen)
        _remove(basis[:1], foretold)
        _remove(basis[:1], left)
        power = _dot(foretold, foretold) / count
        score[PEAK] = max(_PEAK_MEMORY * score[PEAK], power)
        # Pulses under the threshold evoke nothing, and must not hide those that do.
        step = rate * max(_LEAST_WEIGHT, min(1.0, 3 * power / (score[PEAK] + 1e-300)))
        large = power > (HUM_LIKE_ABOVE * loud[channel]) ** 2
        loud_rest = _dot(left, left) / count > (LOUD_REST_ABOVE * loud[channel]) ** 2
        unfinished = abs(foretold[count - 1] - foretold[count - ending_rows(count)]) > UNFINISHED_ABOVE * loud[channel]
        score[LARGE] += step * (large * _agreement(seen, foretold) - score[LARGE])
        score[LOUD_REST] += step * (loud_rest - score[LOUD_REST])
        score[UNFINISHED] += whole * step * (unfinished - score[UNFINISHED])
        _remove(basis[1:], seen)
        _remove(basis[1:], foretold)
        _remove(basis[1:], left)
        score[AGREES] += step * ((harmonics > 0) * _agreement(seen, foretold) - score[AGREES])
        # The signal, hum and movement are alike in both halves of an epoch. What a pulse leaves behind is not.
        early, late = left[: count // 2], left[count - count // 2 :]
        lopsided = math.log((_dot(early, early) + 1e-300) / (_dot(late, late) + 1e-300))
        score[LOPSIDED] += step * (max(-_MOST_LOPSIDED, min(_MOST_LOPSIDED, lopsided)) - score[LOPSIDED])


@kernel
def _highest(scores: np.ndarray, highest: np.ndarray) -> None:
    """Of each score, over the channels."""
    for kind in range(len(highest)):
        highest[kind] = 0.0
        for channel in range(len(scores)):
            score = scores[channel, kind]
            highest[kind] = max(highest[kind], abs(score) if kind == LOPSIDED else score)


class LeakWatch:
    """Says whether a response outlasts the blank, and whether what reaches the decoder is a fault."""

    def __init__(
        self,
        channels: Sequence[str],
        loud: np.ndarray,
        pulse_hz: float,
        longest: int,
        subtract: bool,
        mains_hz: tuple[int, int] = MAINS_HZ[0],
    ) -> None:
        """`longest` is the most samples in an epoch.

        Hum at `mains_hz` may be locked to the pulses, as that at 60 Hz is to the frames. The other mains averages out.
        """
        self._mains_hz = mains_hz
        self._channels, self._loud, self._subtract = channels, np.array(loud, dtype=np.float64), subtract
        self._rate = 1 / max(15, pulse_hz / 2)
        self._sure_epochs = round(SURE_S * pulse_hz)
        self._scores, self._work = np.zeros((len(channels), PEAK + 1)), np.zeros((4 + 2 * len(mains_hz), longest))
        self._highest = np.zeros(PEAK)
        self.forget()

    def forget(self) -> None:
        self._scores[:] = 0
        self._judged = self._bad_epochs = 0
        self.emerging = False
        """A leak seems to be there, but is not yet sure."""
        self.leaking = False
        """Something that can be foretold lies outside the blank."""

    @property
    def checked(self) -> bool:
        return self._judged * self._rate >= 2

    @property
    def misfit(self) -> bool:
        """Whether much is left after subtraction."""
        return bool(self._highest[LOPSIDED] > LOPSIDED_ABOVE or self._highest[LOUD_REST] > _MOSTLY)

    def check(
        self,
        times_s: np.ndarray,
        samples: np.ndarray,
        locked: np.ndarray,
        expected: np.ndarray,
        response: np.ndarray,
        whole: bool = True,
    ) -> Fault | None:
        """Call it for each pulse's epoch. `response` is what was taken for the response in the end.

        The epoch is not `whole` if the blank of another pulse hides its end.
        """
        settings = self._loud, self._mains_hz, whole, self._rate
        _judge(times_s, samples, locked, expected, response, *settings, self._work, self._scores)
        _highest(self._scores, self._highest)
        highest = self._highest.tolist()
        agreement = max(highest[AGREES], highest[LARGE])
        self._judged += len(times_s) >= FEWEST_FOR_SMALL_LEAKS
        self.leaking = agreement > (GONE_AGREEMENT if self.leaking else LEAK_AGREEMENT)
        self.emerging = agreement > EMERGING_AGREEMENT and not self.leaking
        if agreement > LEAK_AGREEMENT and not self._subtract:
            return self._stands(highest.index(agreement), "outlasts the blank")
        if highest[LOPSIDED] > LOPSIDED_ABOVE:
            return self._stands(LOPSIDED, _VARIES)
        if self.leaking and highest[LOUD_REST] > _MOSTLY:
            return self._stands(LOUD_REST, _VARIES)
        if self.leaking and highest[UNFINISHED] > _MOSTLY:
            return self._stands(UNFINISHED, "lasts until the next pulse")
        self._bad_epochs = 0
        return None

    def _stands(self, kind: int, what: str) -> Fault | None:
        """One more epoch speaks for a fault."""
        self._bad_epochs += 1
        if self._bad_epochs < self._sure_epochs:
            return None
        name = self._channels[int(np.abs(self._scores[:, kind]).argmax())]
        return Fault(
            "response_leak",
            f"on channel {name!r} the response to each pulse {what}; "
            "run `rtgait ctl measure`, and train with the blank and the pulse rate that it proposes",
        )
