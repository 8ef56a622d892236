"""The page of `rtgait summarize`."""

import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rtgait.analysis.effects import Effect
from rtgait.analysis.study import Outcome, Study
from rtgait.reports import drawing
from rtgait.reports.page import Page

_MOST_PANELS, _PANELS_IN_A_ROW = 12, 4
_MARKERS = "osD^v"
_LETTERS_IN_A_LINE = 26


def study_page(study: Study) -> Page:
    page = Page(f"Summary of {Path(study.folder).resolve().name}", study.sheets())
    drawn = _drawn(study)
    for condition, effects in study.effects.items():
        if shown := {outcome: effects[outcome] for outcome in drawn if effects[outcome].fewest_subjects}:
            names = condition.name, study.reference.name
            note = "A dot is a subject, and a bar the mean. A line joins the two blocks of one subject."
            page.figure(f"Each subject: {names[0]} against {names[1]}", _effects_figure(shown, names), note)
    for subject in study.subjects:
        page.figure(f"{subject} over the visits", _subject_figure(study, subject, drawn))
    return page.sheet(study.rows_sheet())


def _drawn(study: Study) -> list[Outcome]:
    """The measures of the walk come first, and a range stands for its two ends if there are too many."""
    outcomes = [each for each in study.outcomes if not each.measure.endswith("_pulses")]
    outcomes = [each for each in outcomes if _varies(study, each)] or outcomes
    if len(outcomes) > _MOST_PANELS:
        outcomes = [each for each in outcomes if not each.measure.endswith(("_min", "_max"))]
    return sorted(outcomes, key=lambda each: each.is_dose)[:_MOST_PANELS]


def _varies(study: Study, outcome: Outcome) -> bool:
    """The highest reading of a switch, for one, is always the same."""
    return len({mean for row in study.rows if np.isfinite(mean := row.mean(outcome))}) > 1


def _panels(outcomes: list[Outcome]) -> tuple[Figure, list[Axes]]:
    figure, panels = drawing.grid(math.ceil(len(outcomes) / _PANELS_IN_A_ROW), _PANELS_IN_A_ROW, 1.7)
    for unused in panels[len(outcomes) :]:
        unused.remove()
    for axes, outcome in zip(panels, outcomes):
        axes.set_title(textwrap.fill(outcome.label, _LETTERS_IN_A_LINE), fontsize="medium", loc="left")
    return figure, panels


def _name_ticks(axes: Axes, names: list[str]) -> None:
    is_crowded = sum(map(len, names)) + 2 * len(names) > _LETTERS_IN_A_LINE
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axes.set_xticks(range(len(names)), [name[:_LETTERS_IN_A_LINE] for name in names], **slant)
    axes.set_xlim(-0.4, len(names) - 0.6)


def _effects_figure(effects: dict[Outcome, Effect], names: tuple[str, str]) -> Figure:
    figure, panels = _panels(list(effects))
    for axes, effect in zip(panels, effects.values()):
        sides = list(effect.reference_subjects.values()), list(effect.subjects.values())
        if effect.is_paired:
            axes.plot([0, 1], sides, color="0.75", linewidth=0.8)
        for place, values in enumerate(sides):
            axes.plot([place] * len(values), values, "o", markersize=4, color=drawing.colour(0), alpha=0.7)
            axes.hlines(np.mean(values), place - 0.2, place + 0.2, color="black", zorder=3)
        _name_ticks(axes, [names[1], names[0]])
    return figure


def _subject_figure(study: Study, subject: str, outcomes: list[Outcome]) -> Figure:
    rows = [row for row in study.rows if row.subject == subject]
    visits = list(dict.fromkeys(row.visit for row in rows))
    conditions = list(dict.fromkeys([*study.conditions, *(row.condition for row in study.rows)]))
    figure, panels = _panels(outcomes)
    lines: list[Line2D] = []
    for index, condition in enumerate(conditions):
        if own := {row.visit: row for row in rows if row.condition == condition}:
            style: dict[str, Any] = drawing.line_style(index) | {
                "marker": _MARKERS[index % len(_MARKERS)],
                "markersize": 4,
            }
            for axes, outcome in zip(panels, outcomes):
                means = [own[visit].mean(outcome) if visit in own else np.nan for visit in visits]
                [line] = axes.plot(means, label=condition.name or "no block", **style)
            lines.append(line)
    for axes in panels[: len(outcomes)]:
        _name_ticks(axes, visits)
    figure.supxlabel("visit", fontsize="medium")
    drawing.figure_legend(figure, lines)
    return figure
