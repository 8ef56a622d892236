"""The pages of `analyze` and `compare`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from rtgait.analysis.gait_analysis import Walk, walk_sheets
from rtgait.analysis.strategy import Strategy
from rtgait.decoding.model import Model
from rtgait.learning.published.insole import PHASES
from rtgait.reports import drawing
from rtgait.reports.page import Page

_SHOWN_S = 6.0


def gait_page(model: Model, walks: list[Walk]) -> Page:
    page, names = Page("Gait analysis", walk_sheets(walks)[:2]), [Path(walk.name).name for walk in walks]
    templates: Any = model.stages[1]
    percents, spreads = np.arange(100) + 0.5, 1.96 * np.sqrt(np.diagonal(templates.covariances, axis1=1, axis2=2))
    figure, axes = drawing.grid(1, len(model.channels), 2.8, sharey=True)
    for sensor, each in enumerate(axes):
        mean, spread = templates.means[:, sensor], spreads[:, sensor]
        each.fill_between(percents, np.maximum(mean - spread, 0), mean + spread, color="0.85", label="normal, 95 %")
        for index, (name, walk) in enumerate(zip(names, walks)):
            if len(walk.strides):
                each.plot(percents, walk.strides[:, :, sensor].mean(axis=0), label=name, **drawing.line_style(index))
        each.set(title=model.channels[sensor], xlabel="stride, %")
    axes[0].set_ylabel("force, body weights" if model.notes.get("weighed") else "force / mean load in stance")
    drawing.legend(axes[-1])
    page.figure("Forces over the normal bands", figure, "The mean stride, with toe off at 65 %.")

    figure, axes = drawing.grid(len(walks))
    for each, name, walk in zip(axes, names, walks):
        shown = np.abs(walk.times - walk.times.mean()) <= _SHOWN_S / 2
        each.stackplot(walk.times[shown], walk.posteriors[shown].T, labels=PHASES, colors=drawing.COLOURS)
        each.set(title=name, xlabel="time, s", ylabel="probability")
        each.margins(0)
    drawing.legend(axes[0])
    page.figure("Phase posteriors", figure, "The middle of each recording, by forward-backward.")

    figure, axes = drawing.grid(1, len(walks), 3.8, width=5.0 * len(walks))
    for each, name, walk in zip(axes, names, walks):
        drawing.matrix(each, walk.transitions, PHASES, PHASES, 1.0, ".3f")
        each.set(title=name, xlabel="to", ylabel="from")
    return page.figure(
        "Transition probabilities", figure, "From one sample to the next. A phase never seen has a row of zeros."
    )


def strategy_page(strategy: Strategy) -> Page:
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import squareform

    page, channels = Page("Muscle strategy", strategy.sheets()[:1]), strategy.model.channels
    count = len(strategy.motions)
    rows, columns = -(-count // 4), min(count, 4)
    angles = np.linspace(0, 2 * np.pi, len(channels) + 1)
    figure, axes = drawing.grid(rows, columns, 2.8, subplot_kw={"polar": True})
    for each, motion, vectors in zip(axes, strategy.motions, strategy.vectors.swapaxes(0, 1)):
        for index, (subject, vector) in enumerate(zip(strategy.subjects, vectors)):
            each.plot(angles, 100 * np.append(vector, vector[0]), label=subject, **drawing.line_style(index))
        each.set(title=motion, xticks=angles[:-1], xticklabels=channels, ylim=(0, 105 * np.nanmax(strategy.vectors)))
        each.tick_params(labelsize=7)
        each.yaxis.set_major_locator(MaxNLocator(3))
    drawing.figure_legend(figure, axes[0].lines)
    for unused in axes[count:]:
        unused.remove()
    page.figure("Mean vectors", figure, "Each channel's activation, in % MVC.")

    figure, axes = drawing.grid(rows, columns, 2.0, sharey=True)
    for each, motion, course in zip(axes, strategy.motions, strategy.courses):
        for index, name in enumerate(channels):
            each.plot(
                np.arange(len(course)) / strategy.model.timing.decision_hz,
                100 * course[:, index],
                label=name,
                **drawing.line_style(index),
            )
        each.set(title=motion, xlabel="time, s", ylabel="% MVC")
    drawing.figure_legend(figure, axes[0].lines)
    for unused in axes[count:]:
        unused.remove()
    page.figure("The mean vector over time", figure, "In each motion's first trial.")

    for kind, names, distances in (
        ("motions", strategy.motions, strategy.between_motions()),
        ("subjects", strategy.subjects, strategy.between_subjects()),
    ):
        if len(names) > 1:
            figure, (table, tree) = drawing.grid(1, 2, 4.0)
            drawing.matrix(table, distances, names, names, 1.0, ".2f")
            links = hierarchy.linkage(squareform(distances, checks=False), "average")
            hierarchy.dendrogram(links, labels=names, ax=tree, link_color_func=lambda _: drawing.colour(0))
            tree.set_ylabel("extended Jaccard distance")
            page.figure(
                f"Distance between {kind}", figure, "0 is the same strategy. The dendrogram links by mean distance."
            )
    return page
