"""A session's tables: a row for each frame, stride or event. docs/sessions.md lists their columns."""

from collections.abc import Iterator

import numpy as np

from rtgait.sessions.events import describe
from rtgait.sessions.exports.columns import Column, for_each, texts
from rtgait.sessions.piece import NO_BLOCK, Piece, seconds_at
from rtgait.sessions.reader import SessionReader
from rtgait.sessions.state import Condition, SessionState
from rtgait.sessions.strides import Strides
from rtgait.sessions.survey import Survey
from rtgait.sessions.sync import SyncLine


def frame_tables(session: SessionReader, survey: Survey, sync: SyncLine | None) -> Iterator[list[Column]]:
    """One for each piece."""
    state, waiting = SessionState(session.about), survey.events_and_gaps()[::-1]
    for piece in session.pieces():
        turn = state.follow(piece).turn
        if not len(piece.frames):
            continue
        said: list[list[str]] = [[] for _ in piece.frames]
        # An event in a gap goes to the frame after it, and one after the end to the last frame.
        while waiting and (waiting[-1]["frame"] < piece.span.stop or piece.span.stop == survey.span.stop):
            event = waiting.pop()
            said[min(max(event["frame"] - piece.span.start, 0), len(said) - 1)].append(describe(event))
        blocks = [*(condition.name for condition in state.turns), ""]
        columns = _frame_columns(piece, survey, ["; ".join(each) for each in said], [blocks[each] for each in turn])
        yield columns + _sync_columns(sync, piece.times)


def _frame_columns(piece: Piece, survey: Survey, events: list[str], blocks: list[str]) -> list[Column]:
    about = piece.about
    labels, outputs = [*about["classes"], ""], about["stimulated"]
    columns = [Column("time", piece.times, ".7f"), texts("label", (labels[code] for code in piece.codes))]
    columns += for_each(about["outputs"], "", piece.outputs)
    columns += for_each(outputs, "_ua", piece.sent_ua)
    columns += [Column("latency_ms", 1000 * piece.timing[:, 2]), texts("events", events)]
    if survey.has_progress:
        columns.append(Column("progress", piece.progress))
    if survey.has_blocks:
        columns.append(texts("block", blocks))
    if survey.sham_pulses.any():
        columns += for_each(outputs, "_sham_ua", piece.sham_ua)
    if survey.measured_pulses.any():
        columns += for_each(outputs, "_measured_ua", piece.measured_ua)
    return columns


def stride_table(strides: Strides, sync: SyncLine | None) -> list[Column]:
    conditions = [[*strides.turns, Condition("", "")][turn] for turn in strides.turn]
    columns = [
        Column("time", strides.start_s, ".4f"),
        Column("end_s", strides.end_s, ".4f"),
        Column("stride", np.arange(len(strides)) + 1),
        Column("duration_s", strides.end_s - strides.start_s, ".4f"),
        *for_each(strides.phases, "_s", strides.phase_s, ".4f"),
        texts("block", (condition.name for condition in conditions)),
        texts("block_kind", (condition.kind for condition in conditions)),
        Column("block_number", np.where(strides.turn == NO_BLOCK, np.nan, strides.turn + 1)),
    ]
    for index, output in enumerate(strides.outputs):
        columns += [
            Column(f"{output}_onset_s", strides.onset_s[:, index], ".4f"),
            Column(f"{output}_pulses", strides.pulses[:, index]),
            Column(f"{output}_largest_ua", strides.largest_ua[:, index]),
            Column(f"{output}_charge_nc", strides.charge_nc[:, index]),
        ]
    for extra, lowest, highest in zip(strides.extras, strides.lowest.T, strides.highest.T):
        columns += [
            Column(f"{extra}_min", lowest),
            Column(f"{extra}_max", highest),
            Column(f"{extra}_range", highest - lowest),
        ]
    columns += [Column("lost_samples", strides.lost_samples), Column("left_out", strides.flaw)]
    return columns + _sync_columns(sync, strides.start_s)


def event_table(session: SessionReader, survey: Survey) -> list[Column]:
    events = survey.events_and_gaps()
    times = np.array([seconds_at(session.about, event["frame"]) for event in events], np.float64)
    return [Column("time", times), texts("event", map(describe, events))]


def _sync_columns(sync: SyncLine | None, times_s: np.ndarray) -> list[Column]:
    if not sync:
        return []
    pulse, since_s = sync.reckon(times_s)
    return [Column("sync_pulse", pulse), Column("since_sync_s", since_s, ".5f")]
