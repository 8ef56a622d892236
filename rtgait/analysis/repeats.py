"""What a block's strides come to, for the comparisons within a session and over a study.

Strides that follow each other are alike, so they are no independent evidence. Each repeat of a block is averaged, and
everything else is computed from those averages.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtgait.recordings.names import fold
from rtgait.sessions.inputs import SYNC
from rtgait.sessions.piece import NO_BLOCK
from rtgait.sessions.state import Condition
from rtgait.sessions.strides import Strides, Totals

OUTSIDE_BLOCKS = Condition("", "")


class Measure(NamedTuple):
    """One number for each stride."""

    key: str
    label: str
    values: np.ndarray
    is_dose: bool = False
    """It tells what was delivered, not how the subject walked."""


def measures(strides: Strides) -> list[Measure]:
    found = [Measure("duration_ms", "stride, ms", 1000 * (strides.end_s - strides.start_s))]
    for name, seconds in zip(strides.phases, strides.phase_s.T):
        found.append(Measure(f"{name}_ms", f"{name}, ms", 1000 * seconds))
    for name, steered in strides.feedback.items():
        found.append(Measure(f"{name}_outcome", f"{name}, outcome", steered.outcome))
        for unit in sorted(set(filter(None, steered.unit))):
            levels = np.where(steered.unit == unit, steered.level, np.nan)
            found.append(Measure(f"{name}_level_{unit.lower()}", f"{name}, level in {unit}", levels, is_dose=True))
    for name, m_wave in strides.m_waves.items():
        found.append(Measure(f"{name}_m_wave", f"{name}, M-wave", m_wave.sizes))
    for name, lowest, highest in zip(strides.extras, strides.lowest.T, strides.highest.T):
        if fold(name) == SYNC:
            continue
        found.append(Measure(f"{name}_min", f"{name}, lowest", lowest))
        found.append(Measure(f"{name}_max", f"{name}, highest", highest))
        found.append(Measure(f"{name}_range", f"{name}, range", highest - lowest))
    for name, pulses, charge_nc in zip(strides.outputs, strides.pulses.T, strides.charge_nc.T):
        found.append(Measure(f"{name}_pulses", f"{name}, pulses", pulses, is_dose=True))
        found.append(Measure(f"{name}_charge_nc", f"{name}, charge in nC", charge_nc, is_dose=True))
    return found


@dataclass(frozen=True)
class Repeat:
    """One unbroken run of a block, as one leg walked it."""

    condition: Condition
    totals: Totals
    strides: int
    """Those that were not left out."""
    left_out: Counter[str]
    values: dict[str, np.ndarray]
    """Each measure's finite values in those strides."""

    @property
    def is_mostly_left_out(self) -> bool:
        return self.left_out.total() > self.strides


def repeats_of(strides: Strides) -> list[Repeat]:
    """In the order in which they ran. The last is what lay outside all blocks."""
    every, repeats = measures(strides), []
    for turn, condition in [*enumerate(strides.turns), (NO_BLOCK, OUTSIDE_BLOCKS)]:
        rows = np.flatnonzero(strides.turn == turn)
        kept = rows[strides.flaw[rows] == ""]
        values = {each.key: each.values[kept][np.isfinite(each.values[kept])] for each in every}
        left_out = Counter(filter(None, strides.flaw[rows]))
        repeats.append(Repeat(condition, strides.totals[turn], len(kept), left_out, values))
    return repeats


class Pool:
    """The repeats of one block, in a session or in a visit.

    Where most strides were left out, the rest are no fair sample of the walk. Such a repeat gives no figure, and
    neither does such a block.
    """

    def __init__(self, repeats: Sequence[Repeat]) -> None:
        self.repeats = repeats
        self.strides = sum(each.strides for each in repeats)
        self.left_out = sum((each.left_out for each in repeats), Counter[str]())
        self.is_refused = self.left_out.total() > self.strides
        self.counted = [] if self.is_refused else [each for each in repeats if not each.is_mostly_left_out]

    @property
    def refusal(self) -> str | None:
        dropped = self.left_out.total()
        words = f"{dropped} of its {dropped + self.strides} strides were left out: {reasons(self.left_out)}"
        return words if self.is_refused else None

    @property
    def repeats_left_out(self) -> int:
        return sum(each.is_mostly_left_out for each in self.repeats)

    def values(self, key: str) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(each.values.get(key, ()) for each in self.counted)])

    def repeat_means(self, key: str) -> np.ndarray:
        return np.array([each.values[key].mean() for each in self.counted if len(each.values.get(key, ()))])

    def mean(self, key: str) -> float:
        means = self.repeat_means(key)
        return float(means.mean()) if len(means) else np.nan

    def sd(self, key: str) -> float:
        values = self.values(key)
        return float(values.std(ddof=1)) if len(values) > 1 else np.nan


def reasons(left_out: dict[str, int]) -> str:
    return ", ".join(f"{count} ({reason})" for reason, count in left_out.items()) or "0"
