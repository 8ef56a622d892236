"""A session's tables: a row for each frame, stride or event. docs/sessions.md lists their columns."""

from collections.abc import Iterator

import numpy as np

from rtgait.messages.pulses import Fate
from rtgait.sessions.doses import PRETENDED, charge_nc, doses
from rtgait.sessions.events import describe
from rtgait.sessions.exports.columns import Column, for_each, texts
from rtgait.sessions.inputs import decoder_tracks
from rtgait.sessions.piece import NO_BLOCK, Piece, seconds_at
from rtgait.sessions.reader import SessionReader
from rtgait.sessions.state import Condition, SessionState
from rtgait.sessions.strides import Strides
from rtgait.sessions.survey import Survey
from rtgait.sessions.sync import SyncLine
from rtgait.sessions.track import Track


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
    outputs, rows = piece.about["stimulated"], piece.frames - piece.span.start
    numbers = decoder_tracks(piece.about) or [0]
    decoders, delivered = [piece.tracks[number] for number in numbers], doses(piece)
    prefixes = [f"{each.about['decoder']}_" if len(decoders) > 1 else "" for each in decoders]
    columns = [Column("time", piece.times, ".7f"), _labels("label", decoders[0])]
    for prefix, decoder in zip(prefixes, decoders):
        columns += [_labels(f"{prefix}label", decoder)] if prefix else []
        columns += for_each((prefix + name for name in decoder.about["outputs"]), "", decoder.outputs)
    columns += for_each(outputs, "_ua", delivered.largest_ua[rows])
    columns += [Column("latency_ms", 1000 * piece.timing[:, 2]), texts("events", events)]
    for number, prefix, decoder in zip(numbers, prefixes, decoders):
        if survey.tracks[number].has_progress:
            columns.append(Column(f"{prefix}progress", decoder.progress))
    if survey.has_blocks:
        columns.append(texts("block", blocks))
    if survey.has_pretended:
        columns += for_each(outputs, "_sham_ua", doses(piece, PRETENDED).largest_ua[rows])
    if survey.measured_pulses.any():
        columns += for_each(outputs, "_measured_ua", piece.measured_ua)
    if survey.has_trains.any():
        columns += for_each(outputs, "_pulses", delivered.pulses[rows])
        columns += for_each(outputs, "_width_us", delivered.widest_us[rows])
        columns += for_each(outputs, "_charge_nc", delivered.charge_nc[rows])
    return columns


def _labels(name: str, decoder: Track) -> Column:
    classes = tuple(decoder.about["classes"])
    return Column(name, np.array([*classes, ""], dtype=object)[decoder.codes], choices=classes)


def pulse_table(piece: Piece, sync: SyncLine | None) -> list[Column]:
    """Every pulse that was asked for."""
    pulses, outputs = piece.pulses, tuple(piece.about["stimulated"])
    fates = tuple(fate.name.lower().replace("_", " ") for fate in Fate)
    is_sent = pulses["fate"] == Fate.SENT
    return [
        Column("time", pulses["time_s"], ".6f"),
        Column("output", np.array(outputs, dtype=object)[pulses["channel"]], choices=outputs),
        Column("fate", np.array(fates, dtype=object)[pulses["fate"]], choices=fates),
        *(Column(key, pulses[key]) for key in ("asked_ua", "asked_us", "allowed_ua", "allowed_us")),
        Column("sent_ua", is_sent * pulses["allowed_ua"]),
        Column("charge_nc", is_sent * charge_nc(pulses)),
        Column("in_burst", pulses["in_burst"].astype(np.int8)),
        Column("frame", pulses["frame"]),
        *_sync_columns(sync, pulses["time_s"]),
    ]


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
    for output, steered in strides.feedback.items():
        columns += [
            Column(f"{output}_outcome", steered.outcome),
            Column(f"{output}_level", steered.level),
            Column(f"{output}_level_unit", steered.unit),
            Column(f"{output}_not_learnt", steered.not_learnt),
        ]
    for output, (channel, sizes) in strides.m_waves.items():
        columns += [Column(f"{output}_m_wave", sizes), texts(f"{output}_m_wave_channel", [channel] * len(sizes))]
    if strides.leg:
        columns.append(texts("leg", [strides.leg] * len(strides)))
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
