"""The page of `rtgait ctl measure --report`."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from rtgait.reports.drawing import colour, grid, legend
from rtgait.reports.page import Page
from rtgait.sheet import Sheet

_MOST_CHANNELS = 16


def _averages(bursts: Sequence[dict[str, Any]], blank_ms: float | None) -> Figure:
    names = list(bursts[0]["mean"])[:_MOST_CHANNELS]
    figure, axes = grid(len(names), sharex=True)
    for each, name in zip(axes, names):
        for index, burst in enumerate(bursts):
            label = f"{burst['delivered_ua']:g} uA"
            each.plot(burst["times_ms"], burst["mean"][name], color=colour(index), linewidth=1.1, label=label)
        if blank_ms:
            each.axvspan(0, blank_ms, color="0.9", zorder=0, label="proposed blank")
        reach = 1.2 * max(burst["response_size"][name] for burst in bursts) or 1.0
        each.set(ylabel=name, ylim=(-reach, reach), xlim=(-5, min(60, max(15, 2 * (blank_ms or 30)))))
    axes[-1].set_xlabel("time after the artefact, ms")
    legend(axes[0])
    return figure


def _recruitment(bursts: Sequence[dict[str, Any]]) -> Figure:
    figure, [axes] = grid(1, row_height=3.2)
    currents_ua = [burst["delivered_ua"] for burst in bursts]
    for index, name in enumerate(list(bursts[0]["mean"])[:_MOST_CHANNELS]):
        sizes = np.array([burst["response_size"][name] for burst in bursts])
        axes.plot(currents_ua, sizes, "o-", color=colour(index), label=name)
    axes.set(xlabel="current, uA", ylabel="response, peak to peak", ylim=(0, None))
    legend(axes)
    return figure


def _traces(result: dict[str, Any]) -> Figure:
    figure, [axes] = grid(1, row_height=3.2)
    shades = ScalarMappable(Normalize(0, max(result["currents_ua"])), "viridis")
    traces = [np.array(burst["mean"][result["signal"]]) for burst in result["bursts"]]
    for burst, trace in zip(result["bursts"], traces):
        axes.plot(burst["times_ms"], trace, color=shades.to_rgba(burst["delivered_ua"]), linewidth=1.1)
    if result["kind"] == "m-wave":
        reach = 1.2 * max(burst["response_size"][result["signal"]] for burst in result["bursts"]) or 1.0
        lasts_ms = max(burst["response_ms"][result["signal"]] for burst in result["bursts"]) or 60
        axes.set(xlabel="time after the artefact, ms", ylim=(-reach, reach), xlim=(-2, min(1.5 * lasts_ms, 60)))
    else:
        axes.set_xlabel("time after the burst began, ms")
    axes.set_ylabel(result["signal"])
    figure.colorbar(shades, ax=axes, label="current, uA")
    return figure


def _curve(result: dict[str, Any]) -> Figure:
    figure, [axes] = grid(1, row_height=3.2)
    axes.plot(result["currents_ua"], result["sizes"], "o", color=colour(0), label="measured")
    axes.plot(result["currents_ua"], result["fitted"], color=colour(0), linewidth=1.1, label="fitted")
    for index, name in enumerate(("threshold", "saturation"), 1):
        if result[f"{name}_ua"] is not None:
            axes.axvline(result[f"{name}_ua"], color=colour(index), linestyle="--", label=name)
    axes.set(xlabel="current, uA", ylabel=f"size of {result['signal']}", xlim=(0, None))
    legend(axes)
    return figure


def series_page(result: dict[str, Any], sheets: Iterable[Sheet]) -> Page:
    """For a rising series on one input."""
    page = Page("Threshold and saturation", sheets)
    if result["sizes"]:
        page.figure("The recruitment curve", _curve(result), "The fit is the closest curve that never falls.")
    page.figure("The response to each burst", _traces(result), "In the input's own unit.")
    return page


def response_page(result: dict[str, Any], sheets: Iterable[Sheet]) -> Page:
    page = Page("Evoked responses", sheets)
    for output in dict.fromkeys(burst["channel"] for burst in result["bursts"]):
        bursts = [burst for burst in result["bursts"] if burst["channel"] == output]
        note = "The mean after single pulses, in the source's units. The artefact may run off the scale."
        page.figure(f"{output}: the mean response", _averages(bursts, result["blank_ms"]), note)
        if len(bursts) > 1:
            note = "From 1.5 ms after the artefact. The lowest sizes are the noise of the mean."
            page.figure(f"{output}: the recruitment curve", _recruitment(bursts), note)
    return page
