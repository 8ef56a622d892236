"""A session or a table as a MAT file of version 5, which MATLAB, Octave and SciPy load. docs/sessions.md lists it.

SciPy writes all but the signal. It would need that whole in memory, so those matrices are appended piece by piece.
"""

import json
import re
import struct
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np
from scipy.io import savemat

from rtgait.errors import require
from rtgait.files import Kind, PathLike, atomic
from rtgait.recordings.recording import Recording
from rtgait.sessions.events import readable
from rtgait.sessions.exports.columns import Column, stacked, texts
from rtgait.sessions.exports.tables import event_table, frame_tables, pulse_table, stride_table
from rtgait.sessions.inputs import decoder_tracks, source_tracks
from rtgait.sessions.piece import seconds_at
from rtgait.sessions.reader import SessionReader
from rtgait.sessions.strides import strides_of
from rtgait.sessions.survey import Survey
from rtgait.sessions.sync import SyncLine

_LONGEST_NAME, _LONGEST_SOURCE = 63, 48
_MOST_BYTES = 2**31 - 2**10
"""In one variable."""
_INT8, _UINT8, _INT32, _UINT32, _SINGLE, _DOUBLE, _MATRIX = 1, 2, 5, 6, 7, 9, 14
"""The format's types of element."""
_STORAGE = {
    np.dtype(np.float32): (_SINGLE, 7),
    np.dtype(np.float64): (_DOUBLE, 6),
    np.dtype(np.bool_): (_UINT8, 0x0200 | 9),
}
"""The type of a matrix's values, and its flags and class: single, double, or logical uint8."""


def write_mat_table(path: PathLike, name: str, table: list[Column]) -> None:
    with atomic(path, Kind.MAT) as scratch, scratch.open("wb") as file:
        _save(file, {name: _struct(table)})


def write_mat(session: SessionReader, path: PathLike, sync: SyncLine | None, switch: str | None) -> None:
    about = session.about
    survey, decoders = Survey(about, session.pieces()), decoder_tracks(about)
    require(
        all(4 * each.samples * len(each.about["channels"]) <= _MOST_BYTES for each in survey.tracks),
        f"{path}: a MAT file holds 2 GB of signal, and this session has more; export it as .nwb, which h5read opens",
    )
    frames = stacked([*map(_as_numbers, frame_tables(session, survey, sync))])
    pulses = stacked([_as_numbers(pulse_table(piece, sync)) for piece in session.pieces()])
    variables = {
        "channels": _cells(about["channels"]).T,
        "units": _cells(survey.tracks[0].about["units"]).T,
        "rate_hz": float(about["rate_hz"]),
        "start_s": float(seconds_at(about, survey.span.start)),
        "classes": _cells(frames[1].choices or ()).T,
        "frames": _struct(frames),
        "pulses": _struct(pulses),
        "names": _struct([texts(each.name, each.choices) for each in frames + pulses if each.choices is not None]),
        "events": _struct(event_table(session, survey)),
        "session": _details(session),
    }
    if decoders or switch:
        variables["strides"] = _struct(stacked([stride_table(each, sync) for each in strides_of(session, switch)]))
    if sync:
        variables["sync_s"] = sync.times_s
    matrices = {"signal": (0, np.float32, _samples), "blanked": (0, np.bool_, _blanked)}
    for number in source_tracks(about)[1:]:
        source = survey.tracks[number].about
        name = next(each for each in _identifiers(source["source"][:_LONGEST_SOURCE]) if f"time_{each}" not in matrices)
        variables |= {f"{key}_{name}": _cells(source[key]).T for key in ("channels", "units")}
        matrices |= {f"signal_{name}": (number, np.float32, _samples), f"time_{name}": (number, np.float64, _times)}
        matrices[f"blanked_{name}"] = number, np.bool_, _blanked
    with atomic(path, Kind.MAT) as scratch, scratch.open("wb") as file:
        _save(file, variables)
        for name, (number, dtype, rows_of) in matrices.items():
            track = survey.tracks[number]
            shape = track.samples, len(track.about["channels"]) if rows_of is _samples else 1
            _append(file, name, shape, dtype, (rows_of(piece.tracks[number].recording) for piece in session.pieces()))


def _samples(recording: Recording) -> np.ndarray:
    return np.where(np.asarray(recording.missing)[:, None], np.nan, recording.samples)


def _blanked(recording: Recording) -> np.ndarray:
    return np.asarray(recording.blanked)[:, None]


def _times(recording: Recording) -> np.ndarray:
    return recording.time_of(np.arange(len(recording)))[:, None]


def _as_numbers(table: list[Column]) -> list[Column]:
    """A cell for each row would take most of the file. The frames' blocks and events are in `events`."""

    def numbered(column: Column) -> Column:
        place = {name: number for number, name in enumerate(column.choices or (), 1)}
        return column._replace(values=np.array([place.get(text, np.nan) for text in column.values], np.float64))

    return [numbered(each) if each.is_text else each for each in table if each.choices is not None or not each.is_text]


def _details(session: SessionReader) -> dict[str, Any]:
    configuration = session.about["configuration"]
    details = configuration.get("session") or {}
    return {
        **{key: readable(details.get(key) or "") for key in ("subject", "visit")},
        "started": session.about["started"],
        "configuration": json.dumps(configuration),
        "damage": _cells(session.damage),
    }


def _save(file: BinaryIO, variables: dict[str, Any]) -> None:
    savemat(file, variables, long_field_names=True, oned_as="column", do_compression=True)


def _cells(words: Iterable[str]) -> np.ndarray:
    return np.array([readable(each) for each in words], dtype=object).reshape(-1, 1)


def _struct(table: list[Column]) -> dict[str, np.ndarray]:
    """Columns of doubles or of cells, as `struct2table` takes them."""
    fields: dict[str, np.ndarray] = {}
    for column in table:
        name = next(each for each in _identifiers(column.name) if each not in fields)
        fields[name] = _cells(column.values) if column.is_text else column.values.astype(np.float64).reshape(-1, 1)
    return fields


def _identifiers(name: str) -> Iterator[str]:
    """What MATLAB allows in place of a name, and then the same with numbers, for when that is taken."""
    letters = "".join(each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each))
    plain = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9_]", "_", letters))
    yield plain[:_LONGEST_NAME]
    number = 1
    while number := number + 1:
        yield f"{plain[: _LONGEST_NAME - len(str(number)) - 1]}_{number}"


def _element(kind: int, content: bytes) -> bytes:
    return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)


def _append(file: BinaryIO, name: str, shape: tuple[int, int], dtype: type, batches: Iterable[np.ndarray]) -> None:
    """A matrix from batches of its rows. It is stored column by column."""
    (kind, flags), size = _STORAGE[np.dtype(dtype)], np.dtype(dtype).itemsize
    rows, data_bytes = shape[0], shape[0] * shape[1] * size
    head = _element(_UINT32, struct.pack("=II", flags, 0)) + _element(_INT32, struct.pack("=ii", *shape))
    head += _element(_INT8, name.encode()) + struct.pack("=II", kind, data_bytes)
    padding = bytes(-data_bytes % 8)
    file.write(struct.pack("=II", _MATRIX, len(head) + data_bytes + len(padding)) + head)
    start, done = file.tell(), 0
    for batch in batches:
        for index, column in enumerate(batch.T):
            file.seek(start + (index * rows + done) * size)
            file.write(column.astype(dtype).tobytes())
        done += len(batch)
    file.seek(start + data_bytes)
    file.write(padding)
