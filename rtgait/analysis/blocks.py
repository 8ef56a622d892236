"""Comparing a session's blocks, such as closed loop and sham, by their strides.

Strides that follow each other are alike, so they are no independent evidence. Each running of a block counts once,
by the mean of its strides, and the interval of a difference is Welch's, over those means.
"""

from collections import Counter
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from rtgait.sessions.piece import NO_BLOCK
from rtgait.sessions.reader import NoFrameError, SessionReader
from rtgait.sessions.state import Condition
from rtgait.sessions.strides import Strides
from rtgait.sheet import Sheet

_CONFIDENCE = 0.95
_NO_INTERVAL = "An interval needs each block to have run at least twice, with strides in it."
_METHOD = (
    "Mean ± standard deviation of the strides. Each running of a block counts once in the mean, and the interval is "
    "Welch's over those runnings. It speaks of this session alone, and is not corrected for the number of rows."
)


class Measure(NamedTuple):
    """One number for each stride."""

    key: str
    label: str
    values: np.ndarray


class Spread(NamedTuple):
    """One measure in one condition."""

    mean: float
    sd: float
    turn_means: np.ndarray


def ran_blocks(session: SessionReader) -> bool:
    with suppress(NoFrameError):
        return any((piece.blocks != NO_BLOCK).any() for piece in session.pieces())
    return False


def measures(strides: Strides) -> list[Measure]:
    found = [Measure("duration_ms", "stride, ms", 1000 * (strides.end_s - strides.start_s))]
    found += [
        Measure(f"{name}_ms", f"{name}, ms", 1000 * each) for name, each in zip(strides.phases, strides.phase_s.T)
    ]
    for name, lowest, highest in zip(strides.extras, strides.lowest.T, strides.highest.T):
        found.append(Measure(f"{name}_min", f"{name}, lowest", lowest))
        found.append(Measure(f"{name}_max", f"{name}, highest", highest))
        found.append(Measure(f"{name}_range", f"{name}, range", highest - lowest))
    for name, pulses, charge_nc in zip(strides.outputs, strides.pulses.T, strides.charge_nc.T):
        found.append(Measure(f"{name}_pulses", f"{name}, pulses", pulses))
        found.append(Measure(f"{name}_charge_nc", f"{name}, charge in nC", charge_nc))
    return found


def difference_interval(one: np.ndarray, other: np.ndarray) -> tuple[float, float] | None:
    """Welch's interval for the difference of two means, or None with too few values."""
    if min(len(one), len(other)) < 2:
        return None
    variances = np.array([one.var(ddof=1) / len(one), other.var(ddof=1) / len(other)])
    difference, reach = float(one.mean() - other.mean()), 0.0
    if variances.any():
        freedom = variances.sum() ** 2 / (variances**2 / [len(one) - 1, len(other) - 1]).sum()
        reach = float(stdtrit(freedom, (1 + _CONFIDENCE) / 2) * np.sqrt(variances.sum()))
    return difference - reach, difference + reach


class BlockComparison:
    """Each condition against the first sham or, if there is none, against the one that ran first."""

    def __init__(self, strides: Strides) -> None:
        self._strides, self.measures = strides, measures(strides)
        self.conditions = list(dict.fromkeys(strides.turns))
        self.reference = next((each for each in self.conditions if each.kind == "sham"), self.conditions[0])
        self._turns = {
            each: [turn for turn, ran in enumerate(strides.turns) if ran == each] for each in self.conditions
        }

    def compared(self, condition: Condition) -> np.ndarray:
        """Which strides count for it."""
        return np.isin(self._strides.turn, self._turns[condition]) & (self._strides.flaw == "")

    def spread(self, condition: Condition, measure: Measure) -> Spread:
        counted = self.compared(condition) & np.isfinite(measure.values)
        values, turns = measure.values[counted], self._strides.turn[counted]
        counts = np.bincount(turns)
        means = np.bincount(turns, values)[counts > 0] / counts[counts > 0]
        mean = float(means.mean()) if len(means) else np.nan
        return Spread(mean, float(values.std(ddof=1)) if len(values) > 1 else np.nan, means)

    def summary(self) -> list[dict[str, Any]]:
        """What `rtgait blocks --json` prints of one session."""
        return [self._summary(condition) for condition in self.conditions]

    def _summary(self, condition: Condition) -> dict[str, Any]:
        strides, turns = self._strides, self._turns[condition]
        figures: dict[str, dict[str, Any]] = {}
        for measure in self.measures:
            own, reference = self.spread(condition, measure), self.spread(self.reference, measure)
            figures[measure.key] = {"mean": own.mean, "sd": own.sd, "difference": None, "interval": None}
            if condition != self.reference:
                figures[measure.key] |= {
                    "difference": own.mean - reference.mean,
                    "interval": difference_interval(own.turn_means, reference.turn_means),
                }
        return condition._asdict() | {
            "is_reference": condition == self.reference,
            "times_run": len(turns),
            "seconds": sum(strides.turn_s[turn] for turn in turns),
            "strides": int(self.compared(condition).sum()),
            "left_out": dict(Counter(filter(None, strides.flaw[np.isin(strides.turn, turns)]))),
            "measures": figures,
        }

    def sheets(self, switch: str | None = None) -> list[Sheet]:
        """`switch` names the foot switch that the strides were cut by, if they were."""
        phases_from = f"the channel {switch}" if switch else "the decoder's decisions, which stimulation may disturb"
        blocks = self.summary()
        header = ["block", "kind", "times run", "seconds", "strides compared", "strides left out"]
        rows = [
            [
                each["name"],
                each["kind"],
                each["times_run"],
                each["seconds"],
                each["strides"],
                _reasons(each["left_out"]),
            ]
            for each in blocks
        ]
        [reference] = [each for each in blocks if each["is_reference"]]
        others = [self._against(each, reference) for each in blocks if each is not reference]
        alone = [[measure.label, _mean_and_sd(reference["measures"][measure.key])] for measure in self.measures]
        return [
            Sheet("Blocks", header, rows, f"Strides and phases are cut by {phases_from}."),
            *(others or [Sheet("Strides", ["each stride", reference["name"]], alone, "No other block ran.")]),
        ]

    def _against(self, block: dict[str, Any], reference: dict[str, Any]) -> Sheet:
        rows = []
        for measure in self.measures:
            own, other = block["measures"][measure.key], reference["measures"][measure.key]
            interval = own["interval"] and " to ".join(map(_signed, own["interval"]))
            rows.append([measure.label, _mean_and_sd(own), _mean_and_sd(other), _signed(own["difference"]), interval])
        header = ["each stride", block["name"], reference["name"], "difference", f"{100 * _CONFIDENCE:g} % interval"]
        note = _METHOD if all(row[-1] for row in rows) else f"{_METHOD} {_NO_INTERVAL}"
        return Sheet(f"{block['name']} against {reference['name']}", header, rows, note)


def _reasons(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} ({reason})" for reason, count in counts.items()) or "0"


def _figure(value: float) -> str:
    """Three digits, or all that stand before the point. What is left of a sum's rounding is 0."""
    return "-" if value != value else f"{value:.0f}" if abs(value) >= 100 else f"{round(value, 9) + 0.0:.3g}"


def _signed(value: float) -> str:
    return "+" * (round(value, 9) > 0) + _figure(value)


def _mean_and_sd(figures: dict[str, Any]) -> str:
    return _figure(figures["mean"]) + ("" if np.isnan(figures["sd"]) else f" ± {_figure(figures['sd'])}")
