"""A session as CSV with a row for each frame, or for each stride."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rtgait.errors import require
from rtgait.files import PathLike
from rtgait.recordings.writing import as_text, write_table
from rtgait.sessions.events import describe
from rtgait.sessions.piece import NO_BLOCK, Piece
from rtgait.sessions.reader import SessionReader
from rtgait.sessions.state import Condition, SessionState
from rtgait.sessions.strides import Strides
from rtgait.sessions.survey import Survey

_STRIDES_AT_ONCE = 10_000

Columns = list[tuple[str, Sequence[object]]]


def _numbers(values: np.ndarray, form: str = ".6g") -> list[str]:
    return ["" if value != value else format(value, form) for value in values.tolist()]


def _for_each(names: Iterable[str], ending: str, values: np.ndarray, form: str = ".6g") -> Columns:
    return [(f"{name}{ending}", _numbers(column, form)) for name, column in zip(names, values.T)]


def _write(path: PathLike, batches: Iterator[Columns]) -> None:
    first = next(batches)

    def rows() -> Iterator[Sequence[object]]:
        yield from zip(*(cells for _, cells in first))
        for columns in batches:
            yield from zip(*(cells for _, cells in columns))

    write_table(path, [name for name, _ in first], rows())


def write_frames(session: SessionReader, path: PathLike) -> None:
    survey, state = Survey(session.about, session.pieces()), SessionState(session.about)
    waiting = survey.events_and_gaps()[::-1]

    def batches() -> Iterator[Columns]:
        for piece in session.pieces():
            turn = state.follow(piece).turn
            if not len(piece.frames):
                continue
            said: list[list[str]] = [[] for _ in piece.frames]
            # An event in a gap goes to the frame after it, and one after the end to the last frame.
            while waiting and (waiting[-1]["frame"] < piece.span.stop or piece.span.stop == survey.span.stop):
                event = waiting.pop()
                said[min(max(event["frame"] - piece.span.start, 0), len(said) - 1)].append(describe(event))
            blocks = [*(as_text(condition.name) for condition in state.turns), ""]
            yield _frame_columns(piece, survey, ["; ".join(each) for each in said], [blocks[each] for each in turn])

    _write(path, batches())


def _frame_columns(piece: Piece, survey: Survey, events: list[str], blocks: list[str]) -> Columns:
    about = piece.about
    labels, outputs = [*map(as_text, about["classes"]), ""], about["stimulated"]
    columns: Columns = [("time", _numbers(piece.times, ".7f")), ("label", [labels[code] for code in piece.codes])]
    columns += [(name, [f"{p:.6g}" for p in each]) for name, each in zip(about["outputs"], piece.outputs.T.tolist())]
    columns += _for_each(outputs, "_ua", piece.sent_ua)
    columns += [("latency_ms", _numbers(1000 * piece.timing[:, 2])), ("events", events)]
    if survey.has_progress:
        columns.append(("progress", _numbers(piece.progress)))
    if survey.has_blocks:
        columns.append(("block", blocks))
    if survey.sham_pulses.any():
        columns += _for_each(outputs, "_sham_ua", piece.sham_ua)
    if survey.measured_pulses.any():
        columns += _for_each(outputs, "_measured_ua", piece.measured_ua)
    return columns


def write_strides(strides: Strides, path: PathLike, name: str) -> None:
    require(len(strides), f"{name}: holds no whole stride; see its decisions with `rtgait replay --report`")
    starts = range(0, len(strides), _STRIDES_AT_ONCE)
    _write(path, (_stride_columns(strides, slice(start, start + _STRIDES_AT_ONCE)) for start in starts))


def _stride_columns(strides: Strides, rows: slice) -> Columns:
    start_s, end_s, turns = strides.start_s[rows], strides.end_s[rows], strides.turn[rows].tolist()
    conditions = [*strides.turns, Condition("", "")]
    columns: Columns = [
        ("time", _numbers(start_s, ".4f")),
        ("end_s", _numbers(end_s, ".4f")),
        ("stride", range(1, len(strides) + 1)[rows]),
        ("duration_s", _numbers(end_s - start_s, ".4f")),
        *_for_each(strides.phases, "_s", strides.phase_s[rows], ".4f"),
        ("block", [as_text(conditions[turn].name) for turn in turns]),
        ("block_kind", [as_text(conditions[turn].kind) for turn in turns]),
        ("block_number", ["" if turn == NO_BLOCK else turn + 1 for turn in turns]),
    ]
    for index, output in enumerate(strides.outputs):
        columns += [
            (f"{output}_onset_s", _numbers(strides.onset_s[rows, index], ".4f")),
            (f"{output}_pulses", strides.pulses[rows, index].tolist()),
            (f"{output}_largest_ua", _numbers(strides.largest_ua[rows, index])),
            (f"{output}_charge_nc", _numbers(strides.charge_nc[rows, index])),
        ]
    for extra, lowest, highest in zip(strides.extras, strides.lowest[rows].T, strides.highest[rows].T):
        columns += _for_each(
            [f"{extra}_min", f"{extra}_max", f"{extra}_range"], "", np.column_stack([lowest, highest, highest - lowest])
        )
    return [*columns, ("lost_samples", strides.lost_samples[rows].tolist()), ("left_out", strides.flaw[rows].tolist())]


def write_records(path: PathLike, records: Sequence[dict[str, object]]) -> None:
    def cell(value: object) -> object:
        return _numbers(np.array([value]), ".8g")[0] if isinstance(value, float) else as_text(str(value))

    write_table(path, list(records[0]), ([*map(cell, record.values())] for record in records))
