"""The page of a session and its replay."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rtgait.analysis.blocks import BlockComparison
from rtgait.analysis.replay import Replay
from rtgait.frames import BUDGET_S
from rtgait.messages.pulses import Fate
from rtgait.reports import drawing
from rtgait.reports.page import Page
from rtgait.reports.replay import replay_sheet
from rtgait.reports.timeline import Timeline, block_colour, told_events
from rtgait.sessions.events import describe
from rtgait.sessions.inputs import source_tracks
from rtgait.sessions.piece import seconds_at
from rtgait.sessions.strides import StrideCutter, Strides
from rtgait.sessions.survey import Survey, TrackSurvey
from rtgait.sheet import Sheet, figure, label_of

_LATENCY_EDGES_MS = np.logspace(-3, 4, 141)
_MOST_ROWS = 500
_USUAL_LAG_S, _USUAL_DRIFT = 0.5, 1e-3
"""A further source may end this far behind the first, with nothing lost."""
_ALWAYS_LISTED = ("mark", "fault", "takeover")
_MOST_PANELS, _PANELS_IN_A_ROW, _MOST_DOTS = 12, 3, 1500
_DETAILS = (
    "subject",
    "visit",
    "species",
    "sex",
    "age",
    "subject_description",
    "description",
    "experimenter",
    "lab",
    "institution",
)
_LATENCY_NOTE = (
    "A frame is late if its decision passes the budget, counted from when the frame was due. Latency runs from its "
    "last sample to the command written, so it also holds the link's delay and delay_ms."
)
_TIMELINE = """
<div class="controls"><button data-key="+">Zoom in</button><button data-key="-">Zoom out</button>
<button data-key="ArrowLeft">Earlier</button><button data-key="ArrowRight">Later</button>
<button data-key="0">Whole session</button><span id="timeline-view"></span></div>
<canvas id="timeline" tabindex="0" role="img" aria-label="The session's timeline"></canvas>
<noscript>The timeline needs JavaScript.</noscript>
<div id="timeline-pointer" class="pointer" hidden></div><div id="timeline-legend" class="legend"></div>
"""


def session_page(replay: Replay) -> Page:
    """Goes through the replay, and makes its page."""
    session, about = replay.session, replay.session.about
    survey, cutter = Survey(about, session.pieces()), StrideCutter(session)
    timeline, latencies = Timeline(about, survey, replay.classes), np.zeros((2, len(_LATENCY_EDGES_MS) - 1), np.int64)
    for replayed in replay.pieces():
        timeline.add(replayed, cutter.add(replayed.piece))
        times_ms = (1000 * replayed.piece.timing[:, 1:3]).clip(_LATENCY_EDGES_MS[0], _LATENCY_EDGES_MS[-1])
        latencies += [np.histogram(each, _LATENCY_EDGES_MS)[0] for each in times_ms.T]
    legs = cutter.finish()

    page = Page(f"Session {Path(session.name).name}", [_overview(about, survey, legs)])
    if session.damage:
        page.sheet(Sheet("Damage", (), [[each] for each in session.damage], "This page shows all that is sound."))
    script = Path(__file__).with_name("timeline.js").read_text(encoding="utf-8")
    page.interactive("Timeline", _TIMELINE, script, timeline.data(legs, cutter.state.turns), _timeline_note(timeline))
    for comparison in map(BlockComparison, legs if cutter.state.turns else ()):
        for sheet in comparison.sheets():
            page.sheet(sheet)
        note = "A small dot is a stride, and a bar the mean of one repeat, in order. What is left out is not drawn."
        page.figure(f"Strides by block{comparison.for_leg}", _blocks_figure(comparison), note)
    for sheet in (
        _losses(about, survey),
        _events(about, survey),
        _charges(about, survey),
        replay_sheet(replay.summary()),
    ):
        page.sheet(sheet)
    return page.figure("Latency", _latency_figure(latencies), _LATENCY_NOTE)


def _overview(about: dict[str, Any], survey: Survey, legs: list[Strides]) -> Sheet:
    details = about["configuration"].get("session", {})
    rows: list[tuple[str, Any]] = [(label_of(key), details[key]) for key in _DETAILS if details.get(key)]
    minutes, seconds = divmod(round(survey.samples / about["rate_hz"]), 60)
    rows += [
        ("started", about["started"].replace("T", " ")),
        ("length", f"{minutes // 60} h {minutes % 60} min {seconds} s".removeprefix("0 h ").removeprefix("0 min ")),
        *((f"{strides.leg} strides".strip(), len(strides)) for strides in legs),
        ("faults", sum(event["command"] == "fault" for event in survey.events)),
        *(("warning", warning) for warning in about.get("warnings", ())),
    ]
    return Sheet("Overview", (), rows)


def _timeline_note(timeline: Timeline) -> str:
    more = f" {timeline.channels_not_drawn} more channels are not drawn." if timeline.channels_not_drawn else ""
    return (
        "Point to read the values, drag to move, and double-click or scroll with Ctrl to zoom. Where one pixel covers "
        "many values, the pale colour is their extreme and the dark one their mean, and phases show their shares. The "
        "signal is in the source's units, as the decoder saw it, without blanked samples, in steps of "
        f"{figure(timeline.signal_step_ms)} ms. Pale strides are left out of comparisons.{more}"
    )


def _losses(about: dict[str, Any], survey: Survey) -> Sheet:
    rows = [
        [f"{seconds_at(about, gap.start):.2f}", f"{seconds_at(about, gap.stop):.2f}", len(gap)] for gap in survey.gaps
    ]
    sources, note = [survey.tracks[number] for number in source_tracks(about)], ""
    for source in sources:
        name = f" {source.about['source']!r}" if len(sources) > 1 else ""
        note += f"The source{name} {_lost(source, survey.samples / about['rate_hz'])}. "
    note += "The frames above are not in the files." if rows else "There is no gap between the stored frames."
    note += f" Only the first {_MOST_ROWS} of {len(rows)} gaps are listed." * (len(rows) > _MOST_ROWS)
    return Sheet("Lost samples and gaps", ["gap from, s", "to, s", "frames"] if rows else (), rows[:_MOST_ROWS], note)


def _lost(source: TrackSurvey, seconds: float) -> str:
    share = figure(100 * source.lost_samples / max(1, source.samples), 2)
    words = f"lost {source.lost_samples} samples, {share} % of all" if source.lost_samples else "lost no sample"
    absent_s = seconds - source.samples / source.about["rate_hz"]
    is_short = absent_s > _USUAL_LAG_S + _USUAL_DRIFT * seconds
    return words + f", and {figure(absent_s)} s of it never came or were not stored" * is_short


def _events(about: dict[str, Any], survey: Survey) -> Sheet:
    events = told_events(survey)
    listed = [each for place, each in enumerate(events) if place < _MOST_ROWS or each["command"] in _ALWAYS_LISTED]
    rows = [(f"{seconds_at(about, event['frame']):.2f}", describe(event)) for event in listed]
    note = "" if any(event["command"] == "fault" for event in events) else "No fault is recorded. "
    if len(listed) < len(events):
        note += f"After the first {_MOST_ROWS}, only notes, faults and takeovers are listed; `export --frames` has all."
    return Sheet("Faults, commands and notes", ["time, s", "event"] if rows else (), rows, note.strip())


def _charges(about: dict[str, Any], survey: Survey) -> Sheet:
    fates = {"pulses": Fate.SENT, "refused": Fate.REFUSED, "withheld": Fate.WITHHELD, "sham": Fate.SHAM}
    note = "Of one phase. The other phase returns as much. The gate refuses a pulse; one that is late is withheld."
    if survey.pulses[Fate.NO_STIMULATOR].any():
        fates["with no stimulator"] = Fate.NO_STIMULATOR
        note = 'The stimulator\'s kind was "none", so nothing was delivered.'
    counts = survey.pulses[list(fates.values())].T.tolist()
    rows = [
        [name, *counts[at], survey.largest_ua[at], survey.largest_nc[at], survey.charge_nc[at] / 1000]
        for at, name in enumerate(about["stimulated"])
    ]
    return Sheet("Charge delivered", ["channel", *fates, "largest, µA", "largest phase, nC", "total, µC"], rows, note)


def _blocks_figure(comparison: BlockComparison) -> Figure:
    measures = [each for each in comparison.measures if not each.key.endswith(("_min", "_max", "_pulses"))][
        :_MOST_PANELS
    ]
    picture, panels = drawing.grid(math.ceil(len(measures) / _PANELS_IN_A_ROW), _PANELS_IN_A_ROW, 2.4)
    for axes, measure in zip(panels, measures):
        for place, pool in enumerate(comparison.pools.values()):
            values = pool.values(measure.key)
            values = values[:: 1 + len(values) // _MOST_DOTS]
            across = place - 0.35 + 0.7 * (np.arange(len(values)) + 0.5) / max(1, len(values))
            axes.plot(across, values, ".", markersize=3, alpha=0.5, color=block_colour(place))
            means = pool.repeat_means(measure.key)
            edges = place + np.linspace(-0.35, 0.35, len(means) + 1)
            axes.hlines(means, edges[:-1], edges[1:], color="black", zorder=3)
        names = [condition.name[:24] for condition in comparison.pools]
        axes.set_xticks(range(len(names)), names, rotation=30 if len(names) > 3 else 0)
        axes.set_ylabel(measure.label)
    for unused in panels[len(measures) :]:
        unused.remove()
    return picture


def _latency_figure(histograms: np.ndarray) -> Figure:
    picture, panels = drawing.grid(1, 2, row_height=2.4, sharex=True, sharey=True)
    for axes, counts, name in zip(panels, histograms, ("time to decide", "latency")):
        used = np.flatnonzero(counts)
        widths = np.diff(_LATENCY_EDGES_MS)[used]
        axes.bar(_LATENCY_EDGES_MS[used], counts[used], widths, align="edge", color=drawing.colour(0), log=True)
        axes.set(xlabel=f"{name}, ms", xscale="log")
    panels[0].axvline(1000 * BUDGET_S, color=drawing.colour(5), label="budget")
    panels[0].set(ylabel="frames", ylim=(0.7, None))
    panels[0].legend(frameon=False)
    for axis in panels[0].xaxis, panels[0].yaxis:
        axis.set_major_formatter(lambda value, _: figure(value))
        axis.set_minor_formatter("")
    return picture
