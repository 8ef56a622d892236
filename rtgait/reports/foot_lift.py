"""The demo's picture: one ankle in three conditions, as its muscle tires."""

import numpy as np
from matplotlib.figure import Figure

from rtgait.analysis.foot_lift import CONDITIONS, TARGET_DEG, Walk
from rtgait.reports import drawing

_COLOURS = dict(zip(CONDITIONS, ["0.5", drawing.colour(1), drawing.colour(0)]))
_STANCE_SHOWN_S = 0.25
_LABEL_DEG = 1.2
"""Between a line and its name."""


def foot_lift_figure(walks: dict[str, Walk]) -> Figure:
    """The peak in each swing, the current that it took, and the last swing in full."""
    figure = Figure((11, 5), layout="constrained")
    axes = figure.subplot_mosaic([["peaks", "last"], ["currents", "last"]], width_ratios=[5, 2], height_ratios=[5, 2])
    peaks, currents, last = axes["peaks"], axes["currents"], axes["last"]
    for name, walk in walks.items():
        strides, colour = 1 + np.arange(len(walk.peaks_deg)), _COLOURS[name]
        peaks.plot(strides, walk.peaks_deg, color=colour, marker="o", markersize=3)
        ending_deg = walk.peaks_deg[-10:]
        height_deg = ending_deg.min() - _LABEL_DEG if name == "fixed level" else ending_deg.max() + _LABEL_DEG
        peaks.text(strides[-1], height_deg, name, ha="right", va="center", color=colour, weight="bold")
        currents.plot(strides, walk.currents_ua / 1000, color=colour, drawstyle="steps-mid")
        since_toe_off_s = walk.times_s - walk.swings_s[-1, 0]
        shown = since_toe_off_s > -_STANCE_SHOWN_S
        last.plot(since_toe_off_s[shown], walk.ankle_deg[shown], color=colour)
    last.axvspan(0, since_toe_off_s[-1], color="0.94", zorder=0)
    for each in peaks, last:
        each.axhline(TARGET_DEG, color="0.2", linestyle=":", linewidth=1)
    for each in axes.values():
        each.spines[["top", "right"]].set_visible(False)
    last.annotate("target", (0, TARGET_DEG), (4, 4), textcoords="offset points")
    peaks.margins(y=0.15)
    peaks.set(ylabel="peak dorsiflexion in swing, degrees", title="Every stride")
    currents.sharex(peaks)
    currents.set(xlabel="stride", ylabel="current, mA")
    last.set(xlabel="time from toe off, s", ylabel="dorsiflexion, degrees", title="The last swing")
    figure.suptitle("A simulated person with drop foot: feedback holds the lift as the muscle tires", weight="bold")
    return figure
