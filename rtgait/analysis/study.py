"""A study: a row for each subject, visit and block, and each block's effect over the subjects."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtgait.analysis.blocks import cut_by
from rtgait.analysis.effects import ENOUGH_SUBJECTS, FEWEST_SUBJECTS, Effect, Means, effect
from rtgait.analysis.intervals import INTERVAL_HEADING, in_words
from rtgait.analysis.repeats import OUTSIDE_BLOCKS, Pool, Repeat, measures, reasons, repeats_of
from rtgait.errors import listing, require
from rtgait.files import PathLike
from rtgait.recordings.names import in_order
from rtgait.sessions.collection import Collection, Remark, Walk
from rtgait.sessions.state import Condition
from rtgait.sheet import Sheet, figure, signed

_PAIRED = "Each subject gives one difference, averaged over its visits, and the interval is Student's over those."
_GROUPS = (
    "The two blocks were given to different subjects. Each gives one mean, and the interval is Welch's over those."
)
_UNCORRECTED = "It is not corrected for the number of rows: with no effect, one in 20 excludes zero."


class Outcome(NamedTuple):
    """One measure of one leg's strides."""

    leg: str
    measure: str
    label: str
    is_dose: bool

    @property
    def key(self) -> str:
        return f"{self.leg}_{self.measure}" if self.leg else self.measure


@dataclass
class Row:
    """All that one subject did in one block on one visit."""

    subject: str
    visit: str
    condition: Condition
    walks: list[Walk] = field(default_factory=list)
    repeats: dict[str, list[Repeat]] = field(default_factory=dict)
    """Of each leg."""
    whole_repeats: list[Repeat] = field(default_factory=list)
    """Each once, for the totals, which all legs share."""

    @cached_property
    def pools(self) -> dict[str, Pool]:
        return {leg: Pool(repeats) for leg, repeats in self.repeats.items()}

    @cached_property
    def of_all_legs(self) -> Pool:
        return Pool([repeat for repeats in self.repeats.values() for repeat in repeats])

    def mean(self, outcome: Outcome) -> float:
        return self.pools[outcome.leg].mean(outcome.measure) if outcome.leg in self.pools else np.nan

    @property
    def refusals(self) -> list[str]:
        return [f"{leg}: " * bool(leg) + pool.refusal for leg, pool in self.pools.items() if pool.refusal]


class Study:
    """Every session under a folder."""

    def __init__(self, folder: PathLike, switch: str | None = None) -> None:
        require(Path(folder).is_dir(), f"{folder}: is no folder; name the one that holds the study's sessions")
        self.folder, self._switch = folder, switch
        self.sessions = Collection([folder], switch, folder)
        walks = self.sessions.walks
        no_subject = "names no subject, so it is not compared; set subject under [session]"
        self.sessions.remarks += [Remark(walk.name, no_subject) for walk in walks if not walk.subject]
        self.subjects = in_order({walk.subject for walk in walks if walk.subject})
        self.visits = _visits_in_order(walks)
        self.conditions = _conditions(walks)
        self.reference = next((each for each in self.conditions if each.kind == "sham"), self.conditions[0])
        self.outcomes = _outcomes(walks)
        self.rows = sorted(_rows(walks), key=self._place)

    def _place(self, row: Row) -> tuple[int, int, int]:
        subjects, conditions = [*self.subjects, ""], [*self.conditions, OUTSIDE_BLOCKS]
        return subjects.index(row.subject), self.visits.index(row.visit), conditions.index(row.condition)

    def means(self, condition: Condition, outcome: Outcome) -> Means:
        found: dict[str, dict[str, float]] = {}
        for row in self.rows:
            if row.subject and row.condition == condition and np.isfinite(mean := row.mean(outcome)):
                found.setdefault(row.subject, {})[row.visit] = mean
        return found

    @cached_property
    def effects(self) -> dict[Condition, dict[Outcome, Effect]]:
        reference = {outcome: self.means(self.reference, outcome) for outcome in self.outcomes}
        return {
            condition: {each: effect(self.means(condition, each), reference[each]) for each in self.outcomes}
            for condition in self.conditions
            if condition != self.reference
        }

    def table(self) -> list[dict[str, Any]]:
        """What `-o` writes."""
        return [self._cells(row) for row in self.rows]

    def _cells(self, row: Row) -> dict[str, Any]:
        totals = [each.totals for each in row.whole_repeats]
        legs = dict.fromkeys(outcome.leg for outcome in self.outcomes if outcome.leg)
        problems = [f"not compared: {each}" for each in row.refusals]
        problems += [f"{walk.name}: {remark}" for walk in row.walks for remark in walk.remarks]
        return {
            "subject": row.subject,
            "visit": row.visit,
            "block": row.condition.name,
            "block_kind": row.condition.kind,
            "date": str(row.walks[0].started.date()),
            "repeats": len(totals),
            "seconds": sum(each.seconds for each in totals),
            "strides": row.of_all_legs.strides,
            **{f"{leg}_strides": row.pools[leg].strides if leg in row.pools else 0 for leg in legs},
            "strides_left_out": row.of_all_legs.left_out.total(),
            "pulses": sum(each.pulses for each in totals),
            "charge_uc": sum(each.charge_nc for each in totals) / 1000,
            **{outcome.key: row.mean(outcome) for outcome in self.outcomes},
            "left_out": reasons(row.of_all_legs.left_out) if row.of_all_legs.left_out else "",
            "sessions": "; ".join(walk.name for walk in row.walks),
            "problems": "; ".join(problems),
        }

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        comparisons = [
            {"block": condition.name, "reference": self.reference.name, "warning": _too_few(effects) or None}
            | {"measures": {outcome.key: _figures(each) for outcome, each in effects.items()}}
            for condition, effects in self.effects.items()
        ]
        return {"rows": self.table(), "comparisons": comparisons, "remarks": self.sessions.remarks}

    def sheets(self) -> list[Sheet]:
        sheets = [self._overview()]
        if remarks := self.sessions.remarks:
            sheets.append(Sheet("Sessions that need a look", ["file", ""], [each[:2] for each in remarks]))
        if refused := [[*_names(row), refusal] for row in self.rows for refusal in row.refusals]:
            note = "The strides that remain are no fair sample of the walk, so these count in no comparison."
            sheets.append(Sheet("Blocks that are not compared", ["subject", "visit", "block", ""], refused, note))
        return sheets + [self._against(condition, effects) for condition, effects in self.effects.items()]

    def rows_sheet(self) -> Sheet:
        header = ["subject", "visit", "block", "repeats", "seconds", "strides", "left out", "charge, µC"]
        keys = "repeats", "seconds", "strides", "left_out", "charge_uc"
        rows = [[*_names(row), *(cells[key] for key in keys)] for row, cells in zip(self.rows, self.table())]
        return Sheet("Each subject, visit and block", header, rows, "`-o FILE.csv` adds each row's means.")

    def _overview(self) -> Sheet:
        every = Pool([repeat for row in self.rows for repeat in row.of_all_legs.repeats])
        rows = [
            ("subjects", len(self.subjects)),
            ("visits", len({(row.subject, row.visit) for row in self.rows})),
            ("sessions", len(self.sessions.walks)),
            ("strides kept", every.strides),
            ("strides left out", reasons(every.left_out)),
        ]
        alone = "" if self.effects else " Fewer than two kinds of block ran, so nothing is compared."
        return Sheet(f"The study in {self.folder}", (), rows, cut_by(self._switch) + alone)

    def _against(self, condition: Condition, effects: dict[Outcome, Effect]) -> Sheet:
        rows = [
            [outcome.label, _count(each), figure(each.mean), figure(each.reference_mean), signed(each.difference),
             in_words(each.interval) or "too few subjects"]
            for outcome, each in effects.items()
        ]  # fmt: skip
        fullest = _fullest(effects)
        absent = [each for each in self.subjects if each not in (*fullest.subjects, *fullest.reference_subjects)]
        notes = [_too_few(effects), _PAIRED if fullest.is_paired else _GROUPS, _UNCORRECTED]
        notes += [f"Not in this comparison: {listing(absent, len(absent))}."] * bool(absent)
        header = ["each stride", "subjects", condition.name, self.reference.name, "difference", INTERVAL_HEADING]
        return Sheet(f"{condition.name} against {self.reference.name}", header, rows, " ".join(notes).strip())


def _rows(walks: list[Walk]) -> list[Row]:
    rows: dict[tuple[Any, ...], Row] = {}
    for walk in walks:
        for of_each_leg in zip(*map(repeats_of, walk.legs)):
            whole = of_each_leg[0]
            # The wait before the first block is no condition, but what was delivered outside the blocks is told.
            if whole.condition == OUTSIDE_BLOCKS and walk.legs[0].turns and not whole.totals.pulses:
                continue
            # Sessions that name no subject may be of different ones.
            key = walk.subject, "" if walk.subject else walk.name, walk.visit, whole.condition
            row = rows.setdefault(key, Row(walk.subject, walk.visit, whole.condition))
            row.whole_repeats.append(whole)
            row.walks += [walk] * all(each is not walk for each in row.walks)
            for strides, repeat in zip(walk.legs, of_each_leg):
                row.repeats.setdefault(strides.leg, []).append(repeat)
    return list(rows.values())


def _visits_in_order(walks: list[Walk]) -> list[str]:
    """By their numbers if they differ in nothing else, as "week 2" and "week 10" do. Else as they took place."""
    visits = list(dict.fromkeys(walk.visit for walk in walks))
    return list(in_order(set(visits))) if len({re.sub(r"\d+", "0", visit) for visit in visits}) == 1 else visits


def _conditions(walks: list[Walk]) -> list[Condition]:
    """In the order of the configuration, which a shuffle does not change."""
    written = [block.get("name") for walk in walks for block in walk.session.about["configuration"].get("block") or ()]
    ran = dict.fromkeys(condition for walk in walks for condition in walk.legs[0].turns)
    return sorted(ran, key=lambda each: [*written, each.name].index(each.name)) or [OUTSIDE_BLOCKS]


def _outcomes(walks: list[Walk]) -> list[Outcome]:
    found = {
        (strides.leg, each.key): Outcome(strides.leg, each.key, f"{strides.leg} {each.label}".strip(), each.is_dose)
        for walk in walks
        for strides in walk.legs
        for each in measures(strides)
    }
    return list(found.values())


def _names(row: Row) -> list[str]:
    return [row.subject or f"({row.walks[0].name})", row.visit, row.condition.name or "(no block)"]


def _fullest(effects: dict[Outcome, Effect]) -> Effect:
    return max(effects.values(), key=lambda each: each.fewest_subjects)


def _too_few(effects: dict[Outcome, Effect]) -> str:
    subjects = _fullest(effects).fewest_subjects
    if subjects < FEWEST_SUBJECTS:
        return f"Too few subjects: {subjects}, where an interval needs {FEWEST_SUBJECTS}."
    if subjects < ENOUGH_SUBJECTS:
        return (
            f"Too few subjects for a firm result: {subjects}. With fewer than {ENOUGH_SUBJECTS}, the interval holds "
            "only if the subjects spread normally."
        )
    return ""


def _count(each: Effect) -> str:
    return f"{len(each.subjects)}" if each.is_paired else f"{len(each.subjects)} and {len(each.reference_subjects)}"


def _figures(each: Effect) -> dict[str, Any]:
    counts = {"subjects": len(each.subjects), "reference_subjects": len(each.reference_subjects)}
    return counts | {
        key: getattr(each, key) for key in ("is_paired", "mean", "reference_mean", "difference", "interval")
    }
