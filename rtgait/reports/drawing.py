"""What every figure shares. Colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.ticker import ScalarFormatter

from rtgait.errors import require
from rtgait.files import Kind, PathLike, atomic
from rtgait.recordings.recording import Recording, runs

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")
_DASHES = ("-", "--", ":")
_MOST_CHANNELS = 16
_UNLABELLED = re.compile(r"|_nolegend_|_(child|container|line)\d+")
"""The labels that matplotlib gives to what has none."""


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def line_style(index: int) -> dict[str, Any]:
    return {"color": colour(index), "linestyle": _DASHES[index // len(COLOURS) % len(_DASHES)], "linewidth": 1.3}


def grid(
    rows: int, columns: int = 1, row_height: float = 1.9, width: float = 11.0, **options: Any
) -> tuple[Figure, list[Any]]:
    figure = Figure((width, 0.5 + row_height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for each in axes:
        if each.name != "polar":
            each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend(axes: Axes, handles: Sequence[Any] | None = None) -> None:
    """Of `handles`, or else of all that was given a label."""
    drawn: list[Any] = [*axes.lines, *axes.collections, *axes.patches, *axes.containers]
    handles = handles or [each for each in drawn if not _UNLABELLED.fullmatch(str(each.get_label() or ""))]
    if handles:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(handles) // 9}
        _name(axes.legend(handles, ["-"] * len(handles), frameon=False, fontsize="small", **place), handles)


def figure_legend(figure: Figure, handles: Sequence[Any]) -> None:
    _name(figure.legend(handles, ["-"] * len(handles), loc="outside right upper", frameon=False), handles)


def _name(made: Legend, handles: Sequence[Any]) -> None:
    """Afterwards, for matplotlib leaves out an entry whose name starts with an underscore."""
    for text, handle in zip(made.get_texts(), handles):
        text.set_text(handle.get_label())


def trace(axes: Axes, times: np.ndarray, values: np.ndarray) -> None:
    """A signal of any length, as the lowest and highest value in each column of pixels."""
    if len(values) <= 4000:
        axes.plot(times, values, color="0.15", linewidth=0.6)
        return
    starts = np.arange(2000) * len(values) // 2000
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    axes.fill_between(times[starts], low, high, color="0.15", linewidth=0.4)


def bands(
    axes: Axes, times: np.ndarray, codes: np.ndarray, low: float = 0.0, height: float = 1.0, alpha: float = 1.0
) -> None:
    """Each run of a class as a block of its colour. Heights are shares of the axes."""
    spans = runs(codes)
    for code in {code for _, _, code in spans if code >= 0}:
        blocks = [(times[a], times[min(b, len(times) - 1)] - times[a]) for a, b, each in spans if each == code]
        axes.broken_barh(
            blocks,
            (low, height),
            color=colour(code),
            alpha=alpha,
            linewidth=0,
            transform=axes.get_xaxis_transform(),
            hatch="//" if code >= len(COLOURS) else None,
        )


def class_patches(classes: Sequence[str], alpha: float = 1.0) -> list[Patch]:
    return [Patch(color=colour(code), alpha=alpha, label=name) for code, name in enumerate(classes[:24])]


def strips(axes: Axes, times: np.ndarray, rows: dict[str, np.ndarray], classes: Sequence[str]) -> None:
    """Several sequences of classes, one under the other."""
    for index, codes in enumerate(reversed(rows.values())):
        bands(axes, times, codes, (index + 0.08) / len(rows), 0.84 / len(rows))
    axes.set(
        ylim=(0, len(rows)),
        yticks=np.arange(len(rows)) + 0.5,
        yticklabels=list(reversed(rows)),
        xlim=(times[0], times[-1] + 1e-9),
    )
    legend(axes, class_patches(classes))


def matrix(axes: Axes, values: np.ndarray, rows: Sequence[str], columns: Sequence[str], top: float, form: str) -> None:
    axes.imshow(values, cmap="cividis", vmin=0, vmax=top)
    axes.set_xticks(range(len(columns)), columns, rotation=45 if max(map(len, columns)) > 3 else 0)
    axes.set_yticks(range(len(rows)), rows)
    if values.size <= 256:
        for (row, column), value in np.ndenumerate(values):
            ink = "black" if value > top / 2 else "white"
            axes.text(column, row, format(value, form), ha="center", va="center", color=ink, fontsize=8)


def recording_figure(recording: Recording) -> Figure:
    shown = recording.channels[:_MOST_CHANNELS]
    figure, axes = grid(len(shown), row_height=2.5 if len(shown) < 3 else 1.0, sharex=True)
    times = recording.time_of(np.arange(len(recording)))
    for each, name, values in zip(axes, shown, recording.samples.T):
        if recording.labels is not None:
            bands(each, times, recording.labels, alpha=0.3)
        trace(each, times, values if recording.missing is None else np.where(recording.missing, np.nan, values))
        each.set_ylabel(name, rotation=0, ha="right")
    more = len(recording.channels) - len(shown)
    axes[0].set_title(
        f"{Path(recording.name).name}, in the file's units" + (f" ({more} more channels not drawn)" if more else "")
    )
    axes[-1].set(xlabel="time, s", xlim=(times[0], times[-1]))
    if recording.classes:
        figure_legend(figure, class_patches(recording.classes, 0.3))
    return figure


def rendered(figure: Figure, kind: str = "png") -> bytes:
    picture = io.BytesIO()
    for axes in figure.axes:
        for formatter in axes.xaxis.get_major_formatter(), axes.yaxis.get_major_formatter():
            if isinstance(formatter, ScalarFormatter):  # Else a tick is read with "1e-10+5e2" from a corner.
                formatter.set_useOffset(False)
                formatter.set_scientific(False)
    for text in figure.findobj(Text):
        text.set_parse_math(False)  # A name with dollar signs is still a name.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # A letter that the font lacks, or a very long name.
        figure.savefig(picture, format=kind, dpi=110)
    return picture.getvalue()


def save_figure(figure: Figure, path: PathLike) -> None:
    kind = Path(path).suffix.lower()[1:]
    require(kind in ("png", "svg", "pdf"), f"{path}: the ending names no picture format; use .png, .svg or .pdf")
    with atomic(path, Kind.PICTURE) as scratch:
        scratch.write_bytes(rendered(figure, kind))
