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
from rtgait.sessions.events import readable
from rtgait.sessions.exports.columns import Column, stacked
from rtgait.sessions.exports.tables import event_table, frame_tables, stride_table
from rtgait.sessions.piece import seconds_at
from rtgait.sessions.reader import SessionReader
from rtgait.sessions.strides import strides_of
from rtgait.sessions.survey import Survey
from rtgait.sessions.sync import SyncLine

_LONGEST_NAME = 63
_MOST_BYTES = 2**31 - 2**10
"""In one variable."""
_INT8, _UINT8, _INT32, _UINT32, _SINGLE, _MATRIX = 1, 2, 5, 6, 7, 14
"""The format's types of element."""
_STORAGE = {np.dtype(np.float32): (_SINGLE, 7), np.dtype(np.bool_): (_UINT8, 0x0200 | 9)}
"""The type of a matrix's values, and its flags and class: single, or logical uint8."""


def write_mat_table(path: PathLike, name: str, table: list[Column]) -> None:
    with atomic(path, Kind.MAT) as scratch, scratch.open("wb") as file:
        _save(file, {name: _struct(table)})


def write_mat(session: SessionReader, path: PathLike, sync: SyncLine | None, switch: str | None) -> None:
    about = session.about
    survey = Survey(about, session.pieces())
    require(
        4 * survey.samples * len(about["channels"]) <= _MOST_BYTES,
        f"{path}: a MAT file holds 2 GB of signal, and this session has more; export it as .nwb, which h5read opens",
    )
    variables = {
        "channels": _cells(about["channels"]).T,
        "rate_hz": float(about["rate_hz"]),
        "start_s": float(seconds_at(about, survey.span.start)),
        "classes": _cells(about["classes"]).T,
        "frames": _struct(stacked([_as_numbers(each, about) for each in frame_tables(session, survey, sync)])),
        "events": _struct(event_table(session, survey)),
        "session": _details(session),
    }
    if about["classes"] or switch:
        variables["strides"] = _struct(stride_table(strides_of(session, switch), sync))
    if sync:
        variables["sync_s"] = sync.times_s
    samples = (np.where(each.missing[:, None], np.nan, each.recording.samples) for each in session.pieces())
    with atomic(path, Kind.MAT) as scratch, scratch.open("wb") as file:
        _save(file, variables)
        _append(file, "signal", (survey.samples, len(about["channels"])), np.float32, samples)
        _append(file, "blanked", (survey.samples, 1), np.bool_, (each.blanked[:, None] for each in session.pieces()))


def _as_numbers(frames: list[Column], about: dict[str, Any]) -> list[Column]:
    """A cell for each frame would take most of the file. The blocks and the events are in `events`."""
    place = {name: number for number, name in enumerate(about["classes"], 1)}
    labels = Column("label", np.array([place.get(label, np.nan) for label in frames[1].values]))
    return [frames[0], labels, *(column for column in frames[2:] if not column.is_text)]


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
