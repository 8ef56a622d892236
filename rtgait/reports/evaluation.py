"""The page of an evaluation."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from rtgait.analysis.evaluate import Evaluation
from rtgait.analysis.scoring import Score
from rtgait.decoding.classifiers.affine import Affine, Scale
from rtgait.decoding.engine.chain import Chain
from rtgait.decoding.features.covariances import Covariances
from rtgait.decoding.features.packets import Packets
from rtgait.decoding.features.spans import Spans
from rtgait.decoding.model import Model, blanked_in
from rtgait.frames import FASTEST_SLOW_HZ
from rtgait.learning.best_basis import band_hz
from rtgait.learning.published.projection import principal_components
from rtgait.recordings.recording import Recording
from rtgait.recordings.strides import normalised, stride_starts
from rtgait.reports import drawing
from rtgait.reports.page import Page

_SHOWN_S = 8.0
_MOST_POINTS = 3000


def _timeline(model: Model, recording: Recording, score: Score) -> Figure:
    prediction = score.prediction
    first = max(0, int(prediction.samples[np.argmax(score.truth >= 0)] - recording.rate_hz / 2))
    part = recording.cut(first, first + int(_SHOWN_S * recording.rate_hz))
    shown = (prediction.samples >= first) & (prediction.samples < first + len(part))
    times = prediction.times[shown]
    figure, (signal, phases, beliefs) = drawing.grid(3, sharex=True, height_ratios=[2, 1, 2])
    drawing.trace(signal, part.time_of(np.arange(len(part))), part.samples[:, 0])
    signal.set(title=Path(recording.name).name, ylabel=f"{model.channels[0]}\n(file's units)")
    drawing.strips(phases, times, {"true": score.truth[shown], "decided": prediction.codes[shown]}, prediction.classes)
    if prediction.values is not None and score.numbers is not None:
        beliefs.plot(times, score.numbers[shown], color="black", linestyle=":", label="true")
        beliefs.plot(times, prediction.values[shown], color=drawing.colour(0), label="model")
        beliefs.set_ylabel("phase number")
    else:
        for code, name in enumerate(prediction.classes):
            beliefs.plot(times, prediction.probabilities[shown, code], label=name, **drawing.line_style(code))
        beliefs.set_ylabel("probability")
    beliefs.set_xlabel("time, s")
    drawing.legend(beliefs)
    return figure


def _stride_average(recording: Recording) -> Figure | None:
    values, fast = recording.samples[:, :8], recording.rate_hz > FASTEST_SLOW_HZ
    if fast:
        from scipy.ndimage import uniform_filter1d

        values = uniform_filter1d(
            np.abs(values - np.median(values, axis=0)), max(1, round(0.005 * recording.rate_hz)), axis=0
        )
    strides = normalised(values, stride_starts(recording))
    if len(strides) < 2:
        return None
    columns = min(values.shape[1], 4)
    figure, axes = drawing.grid(-(-values.shape[1] // 4), columns, 2.4, width=max(6.0, 2.75 * columns))
    for each, name, mean, spread in zip(axes, recording.channels, strides.mean(axis=0).T, strides.std(axis=0).T):
        each.fill_between(np.arange(100) + 0.5, mean - spread, mean + spread, color=drawing.colour(4), alpha=0.4)
        each.plot(np.arange(100) + 0.5, mean, color=drawing.colour(0))
        each.set(title=name, xlabel="stride, %")
    axes[0].set_ylabel(("rectified, " if fast else "") + "file's units")
    for unused in axes[values.shape[1] :]:
        unused.remove()
    return figure


def _projection(model: Model, evaluation: Evaluation) -> Figure | None:
    """The model's own projection where it has one, else the principal components of its features."""
    own = model.preset == "wpt-gmm" and isinstance(model.stages[1], Affine)
    features = [index for index, stage in enumerate(model.stages) if isinstance(stage, Spans | Covariances)]
    depth = features[0] + 1 if features else 2 if own or isinstance(model.stages[1], Scale) else 1
    chain, outcome = Chain(model.timing, len(model.channels), model.stages[:depth]), evaluation.outcomes[0]
    tests = [each.with_channels(model.channels) for each in outcome.fold.test]
    rows = np.concatenate([chain.run(each.samples, blanked_in(each, model.timing)) for each in tests])
    names = np.concatenate([np.array([*each.prediction.classes, ""])[each.truth] for each in outcome.scores])
    every = -(-len(rows) // _MOST_POINTS)
    rows, names = rows[::every], names[::every]
    if min(rows.shape[1], len(rows) - 1) < 2 or not np.ptp(rows, axis=0).any():
        return None
    rows = rows if own else principal_components(rows, 3)[0].apply(rows)
    figure, axes = drawing.grid(1, min(rows.shape[1] - 1, 2), 4.0)
    for other, each in enumerate(axes, 1):
        for code, name in enumerate(evaluation.classes):
            points = rows[names == name][:, [0, other]].T
            each.scatter(
                *points, s=9, alpha=0.5, linewidths=0, color=drawing.colour(code), marker="o^s"[code % 3], label=name
            )
        each.set(xlabel="component 1, SD", ylabel=f"component {other + 1}, SD")
    drawing.legend(axes[-1])
    return figure


def _packets(model: Model, packets: Packets) -> Figure:
    figure, [axes] = drawing.grid(1, row_height=2.2)
    for _, level, index in packets.nodes[packets.nodes[:, 0] == 0].tolist():
        low, high = band_hz((level, index), model.timing.rate_hz)
        axes.broken_barh([(low, high - low)], (level - 0.4, 0.8), color=drawing.colour(0), edgecolor="white")
    axes.set(
        xlabel="frequency, Hz", ylabel="level", xlim=(0, model.timing.rate_hz / 2), ylim=(packets.depth + 0.5, -0.5)
    )
    axes.set_yticks(range(packets.depth + 1))
    return figure


def evaluation_page(evaluation: Evaluation) -> Page:
    outcome, classes = evaluation.outcomes[0], evaluation.classes
    model = outcome.model
    page = Page(
        f"Evaluation of {model.preset}", [sheet for sheet in evaluation.sheets() if "Confusion" not in sheet.title]
    )
    test, score = max(zip(outcome.fold.test, outcome.scores), key=lambda pair: len(pair[1].right))
    test = test.with_channels(model.channels)
    if len(score.truth):
        page.figure("Signal, true and decided class", _timeline(model, test, score), "The start of one test recording.")

    counts = evaluation.confusion()
    decided = [*classes, "rejected"][: len(classes) + bool(counts[:, -1].any())]
    side = min(2.5 + 0.4 * len(classes), 9.0)
    figure, [axes] = drawing.grid(1, row_height=side, width=side + 1)
    drawing.matrix(
        axes,
        (100 * counts / np.maximum(counts.sum(axis=1, keepdims=True), 1))[:, : len(decided)],
        classes,
        decided,
        100,
        ".1f",
    )
    axes.set(xlabel="decided", ylabel="true")
    page.figure("Confusion", figure, "In per cent of each true class's decisions.")

    if events := {name: each.delays_s for name, each in evaluation.events().items() if each.delays_s}:
        figure, panels = drawing.grid(-(-len(events) // 4), min(len(events), 4), 2.4)
        for each, (name, delays_s) in zip(panels, events.items()):
            each.hist(1000 * np.array(delays_s), 20, color=drawing.colour(0))
            each.set(title=name, xlabel="delay, ms", ylabel="events")
        for unused in panels[len(events) :]:
            unused.remove()
        page.figure("Delay of each event", figure)
    if average := _stride_average(test):
        page.figure("The mean stride", average, "With one standard deviation, from initial contact to the next.")
    if score.numbers is None and (projection := _projection(model, evaluation)):
        page.figure("Projected features", projection, "Test decisions of the first fold, by their true class.")
    if packets := next((stage for stage in model.stages if isinstance(stage, Packets)), None):
        page.figure(
            "Wavelet packets", _packets(model, packets), f"Those used for {model.channels[0]} in the first fold."
        )
    return page
