"""Comparing a session's blocks, such as closed loop and sham, by their strides."""

from contextlib import suppress
from typing import Any

import numpy as np

from rtgait.analysis.intervals import INTERVAL_HEADING, difference_interval, in_words
from rtgait.analysis.repeats import Pool, measures, reasons, repeats_of
from rtgait.sessions.piece import NO_BLOCK
from rtgait.sessions.reader import NoFrameError, SessionReader
from rtgait.sessions.state import Condition
from rtgait.sessions.strides import Strides
from rtgait.sheet import Sheet, figure, signed

_NO_INTERVAL = "An interval needs each block to have run at least twice, with strides in it."
_METHOD = (
    "Mean ± standard deviation of the strides. Each repeat of a block is averaged, and the mean and Welch's interval "
    "come from those averages. The interval speaks of this session alone, and is not corrected for the number of rows."
)


def ran_blocks(session: SessionReader) -> bool:
    with suppress(NoFrameError):
        return any((piece.blocks != NO_BLOCK).any() for piece in session.pieces())
    return False


class BlockComparison:
    """One leg's strides in each condition, against the first sham or else the condition that ran first."""

    def __init__(self, strides: Strides) -> None:
        self.leg, self.measures, repeats = strides.leg, measures(strides), repeats_of(strides)
        self.pools = {
            condition: Pool([each for each in repeats if each.condition == condition])
            for condition in dict.fromkeys(strides.turns)
        }
        self.reference = next((each for each in self.pools if each.kind == "sham"), strides.turns[0])

    def refusals(self) -> list[str]:
        """A sentence for each block that cannot be compared."""
        return [
            f"{condition.name!r} is not compared{self.for_leg}, for {pool.refusal}"
            for condition, pool in self.pools.items()
            if pool.is_refused
        ]

    @property
    def for_leg(self) -> str:
        return f" ({self.leg})" if self.leg else ""

    def summary(self) -> list[dict[str, Any]]:
        """What `rtgait blocks --json` prints of one leg."""
        return [self._summary(condition) for condition in self.pools]

    def _summary(self, condition: Condition) -> dict[str, Any]:
        pool, reference = self.pools[condition], self.pools[self.reference]
        figures: dict[str, dict[str, Any]] = {}
        for key in (measure.key for measure in self.measures):
            figures[key] = {"mean": pool.mean(key), "sd": pool.sd(key), "difference": None, "interval": None}
            if pool is not reference:
                figures[key]["difference"] = pool.mean(key) - reference.mean(key)
                figures[key]["interval"] = difference_interval(pool.repeat_means(key), reference.repeat_means(key))
        return condition._asdict() | {
            "leg": self.leg or None,
            "is_reference": pool is reference,
            "times_run": len(pool.repeats),
            "seconds": sum(each.totals.seconds for each in pool.repeats),
            "strides": pool.strides,
            "left_out": dict(pool.left_out),
            "repeats_left_out": pool.repeats_left_out,
            "refused": pool.refusal,
            "measures": figures,
        }

    def sheets(self, switch: str | None = None) -> list[Sheet]:
        """`switch` names the foot switch that the strides were cut by, if they were."""
        blocks = self.summary()
        [reference] = [each for each in blocks if each["is_reference"]]
        others = [self._against(each, reference) for each in blocks if each is not reference]
        alone = [[measure.label, _mean_and_sd(reference["measures"][measure.key])] for measure in self.measures]
        only = Sheet(f"Strides{self.for_leg}", ["each stride", reference["name"]], alone, "No other block ran.")
        return [self._overview(blocks, switch), *(others or [only])]

    def _overview(self, blocks: list[dict[str, Any]], switch: str | None) -> Sheet:
        header = ["block", "kind", "times run", "seconds", "strides kept", "strides left out"]
        plain = "name", "kind", "times_run", "seconds", "strides"
        rows = [[*(each[key] for key in plain), reasons(each["left_out"])] for each in blocks]
        notes = [cut_by(switch), *(f"{refusal}." for refusal in self.refusals())]
        notes += [
            f"{each['repeats_left_out']} of the repeats of {each['name']!r} lost most strides, and gave no figure."
            for each in blocks
            if each["repeats_left_out"] and not each["refused"]
        ]
        return Sheet(f"Blocks{self.for_leg}", header, rows, " ".join(notes))

    def _against(self, block: dict[str, Any], reference: dict[str, Any]) -> Sheet:
        title = f"{block['name']} against {reference['name']}{self.for_leg}"
        if refused := [["refused", each["name"], each["refused"]] for each in (block, reference) if each["refused"]]:
            return Sheet(title, (), refused, "The strides that remain are no fair sample of the walk.")
        rows = []
        for measure in self.measures:
            own, other = block["measures"][measure.key], reference["measures"][measure.key]
            difference = [signed(own["difference"]), in_words(own["interval"])]
            rows.append([measure.label, _mean_and_sd(own), _mean_and_sd(other), *difference])
        header = ["each stride", block["name"], reference["name"], "difference", INTERVAL_HEADING]
        return Sheet(title, header, rows, _METHOD if rows[0][-1] else f"{_METHOD} {_NO_INTERVAL}")


def cut_by(switch: str | None) -> str:
    origin = f"the channel {switch}" if switch else "the decoder's decisions, which stimulation may disturb"
    return f"Strides and phases are cut by {origin}."


def _mean_and_sd(figures: dict[str, Any]) -> str:
    return figure(figures["mean"]) + ("" if np.isnan(figures["sd"]) else f" ± {figure(figures['sd'])}")
