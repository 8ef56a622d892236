"""Labels from a second file, such as a camera's, and how its clock maps on the recording's."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rtgait.errors import require, suggestion
from rtgait.recordings.formats.detect import TableReader
from rtgait.recordings.labels.starts import events_of, gait_label, label_starts, switch_states
from rtgait.recordings.names import fold, matching
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import Event
from rtgait.recordings.table import Column, Table
from rtgait.recordings.timebase import time_column

_FRAME_NAMES = ("frame", "frames", "frame#", "frame number", "frame index")
_USUAL_FRAME_S = 1 / 30
"""How exactly a listed event is taken to be timed, where no frame rate is known."""
_MOST_DRIFT = 0.005
"""Clocks drift by 0.01 %, and a camera sold as 30 Hz runs 0.1 % slow. More than this is a wrong frame rate."""


def starts_from_file(recorded: Table, options: ReadOptions, reader: TableReader) -> tuple[Table, list[Event] | None]:
    """The label file, and the starts of its labels on the recording's clock."""
    # These describe the recording, not the file beside it.
    own = options.model_copy(update=dict.fromkeys(("rate", "time", "time_unit", "block", "stream")))
    table = reader(_beside(Path(recorded.name), options.label_file or ""), own)
    if options.label_rate:
        _count_in_frames(table, options.label_rate, own)
    elif time_column(table, own) is None and not any(column.rough_hz for column in table.columns.values()):
        require(not _frame_column(table), f"{table.name}: counts frames; pass their rate with --label-rate HZ")
    starts = label_starts(table, own, separate=True)
    if starts is None:
        return table, None
    scale, offset_s = 1.0, options.label_offset or 0.0
    if options.sync:
        scale, offset_s = _aligned(recorded, table, options, own)
    return table, [replace(start, time_s=scale * start.time_s + offset_s) for start in starts]


def _beside(recording: Path, pattern: str) -> Path:
    named = Path(pattern.replace("{stem}", Path(recording.name.removesuffix(".gz")).stem))
    beside = recording.parent / named
    return beside if beside.exists() or not named.exists() else named


def _frame_column(table: Table) -> str | None:
    return next((name for name in table.columns if fold(name) in _FRAME_NAMES), None)


def _count_in_frames(table: Table, rate_hz: float, options: ReadOptions) -> None:
    """Give a time in seconds to a table that has only frames."""
    timed = time_column(table, options) or any(column.rough_hz for column in table.columns.values())
    require(table.columns and not timed, f"{table.name}: has its own time in seconds; drop --label-rate")
    if counter := _frame_column(table):
        frames = table.columns[counter]
        table.add("time", Column(table.complete(counter) / rate_hz, unit="s", lines=frames.lines))
        return
    asked = [each.rpartition("=")[0] for each in options.events]
    names = [name for pattern in asked for name in table.matching(pattern)]
    names += [name for name in table.columns if gait_label(name)]
    # A column of an event either marks its frames with 1, or lists their numbers.
    if any(table.columns[name].texts is None and (table.numbers(name) > 1).any() for name in names):
        for name, column in table.columns.items():
            table.columns[name] = column if column.texts is not None else _in_seconds(column, rate_hz)
        return
    rows = next(iter(table.columns.values()))
    table.add("time", Column(np.arange(len(rows.values)) / rate_hz, unit="s", lines=rows.lines))


def _in_seconds(frames: Column, rate_hz: float) -> Column:
    return replace(frames, values=frames.values / rate_hz, unit="s")


def _pulses(table: Table, pattern: str, flag: str, options: ReadOptions, *, separate: bool) -> tuple[np.ndarray, float]:
    """When each pulse began, and the span of time within which that is known, both in seconds."""
    columns = table.matching(pattern)
    sampled = time_column(table, options) or any(table.columns[name].rough_hz for name in columns)
    if columns and (sampled or not separate):
        name = table.find(pattern, flag)
        values = table.numbers(name)
        require(np.nanmax(values) > np.nanmin(values), f"{table.name}: {name!r} holds no pulse; check {flag}")
        # Pulses may be too rare for quantiles to find their height.
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        levels = low + 0.6 * (high - low), low + 0.4 * (high - low)
        times, states, base = switch_states(table, name, options, levels)
        onsets = times[1:][states[1:]]
        require(len(onsets), f"{table.name}: {name!r} never rises, so no pulse begins in it; check {flag}")
        # A pulse began at some time since the sample before.
        return onsets - 0.5 / base.rate_hz, 1 / base.rate_hz
    events = events_of(table, options.model_copy(update={"events": [f"{pattern}="]}), separate=separate)
    names = list(dict.fromkeys(event.name for event in events))
    found = matching(pattern, names)
    known = [*table.columns, *names]
    require(found, f"{table.name}: has no column or event {pattern!r} for {flag}; {suggestion(pattern, known)}")
    onsets = np.array([event.time_s for event in events if event.name in found])
    if not separate:
        return onsets, 0.0
    return onsets, 1 / options.label_rate if options.label_rate else _USUAL_FRAME_S


def _aligned(recorded: Table, labels: Table, options: ReadOptions, own: ReadOptions) -> tuple[float, float]:
    """The scale and the offset, in seconds, that put the label file's pulses on the recording's."""
    sync = options.sync or ""
    here, here_step_s = _pulses(recorded, sync, "--sync", options, separate=False)
    there, there_step_s = _pulses(labels, options.label_sync or sync, "--label-sync", own, separate=True)
    require(
        len(here) == len(there),
        f"{labels.name}: has {len(there)} sync pulses but the recording has {len(here)}, so they cannot be paired; "
        "check --sync and --label-sync, or align by --label-offset",
    )
    allowed_s = here_step_s + there_step_s
    scale, offset_s = 1.0, float(np.mean(here - there))
    # A slope from pulses that an offset explains would only carry their rounding further.
    if np.ptp(here - there) > 1.01 * allowed_s and np.ptp(there) > 0:
        scale = float(np.cov(there, here)[0, 1] / np.var(there, ddof=1))
        offset_s = float(np.mean(here - scale * there))
    require(
        abs(scale - 1) <= _MOST_DRIFT,
        f"{labels.name}: its sync pulses span {np.ptp(there):.3f} s but the recording's span {np.ptp(here):.3f} s; "
        "check --label-rate, and that the camera dropped no frames",
    )
    worst_s = float(np.abs(scale * there + offset_s - here).max())
    require(
        worst_s <= allowed_s,
        f"{labels.name}: a sync pulse lies {1000 * worst_s:.0f} ms from the recording's; "
        "check that both files have the same pulses, and that the camera dropped no frames",
    )
    drift = "one pulse cannot show drift" if len(here) == 1 else f"its clock was stretched by {100 * (scale - 1):.3f} %"
    labels.notice(f"by {len(here)} sync pulses, its time 0 falls at {offset_s:.4f} s of the recording; {drift}")
    return scale, offset_s
