"""Sessions in formats that other programs open, chosen by the file's ending. Signals are written piece by piece."""

import logging
import re
from collections.abc import Iterable
from pathlib import Path

from rtgait.errors import InputError, listing, require
from rtgait.files import Kind, PathLike, check_output
from rtgait.recordings.writing import write_pieces
from rtgait.sessions.collection import Collection
from rtgait.sessions.exports.columns import Column, stacked, texts, write_csv
from rtgait.sessions.exports.tables import frame_tables, pulse_table, stride_table
from rtgait.sessions.header import tracks_of
from rtgait.sessions.inputs import source_tracks
from rtgait.sessions.reader import SessionReader
from rtgait.sessions.settings import SessionSettings
from rtgait.sessions.survey import Survey
from rtgait.sessions.sync import sync_line

log = logging.getLogger(__name__)

_KINDS = {
    ".csv": Kind.TABLE,
    ".csv.gz": Kind.TABLE,
    ".mat": Kind.MAT,
    ".edf": Kind.EDF,
    ".bdf": Kind.EDF,
    ".nwb": Kind.NWB,
}
TABLES = Kind.TABLE, Kind.MAT


def kind_of_export(path: PathLike) -> Kind:
    """A name with no known ending counts as a table, until `require_ending` refuses it."""
    return next((kind for ending, kind in _KINDS.items() if Path(path).name.lower().endswith(ending)), Kind.TABLE)


def require_ending(path: PathLike, what: str, kinds: Iterable[Kind] = Kind) -> None:
    endings = tuple(ending for ending, kind in _KINDS.items() if kind in kinds)
    require(
        Path(path).name.lower().endswith(endings),
        f"{path}: the ending names no format for {what}; end the name in {', '.join(endings[:-1])} or {endings[-1]}",
    )


def write_columns(path: PathLike, name: str, table: list[Column]) -> None:
    """As CSV, or as the variable `name` of a MAT file."""
    if kind_of_export(path) is Kind.MAT:
        from rtgait.sessions.exports.matlab import write_mat_table

        return write_mat_table(path, name, table)
    return write_csv(path, [table])


def export_strides(sessions: Collection, path: PathLike, sync: str | None = None) -> None:
    """One table, with a row for each stride of each session."""
    tables = []
    for walk in sessions.walks:
        line = sync_line(walk.session, sync)
        for strides in filter(len, walk.legs):
            whose = {"session": walk.name, "subject": walk.subject, "visit": walk.visit}
            tables.append(
                stride_table(strides, line) + [texts(key, [each] * len(strides)) for key, each in whose.items()]
            )
    names = listing((walk.name for walk in sessions.walks), 3)
    require(tables, f"{names}: holds no whole stride; see its decisions with `rtgait replay --report`")
    write_columns(path, "strides", stacked(tables))


def export_frames(session: SessionReader, path: PathLike, sync: str | None = None) -> None:
    write_csv(path, frame_tables(session, Survey(session.about, session.pieces()), sync_line(session, sync)))


def export_pulses(session: SessionReader, path: PathLike, sync: str | None = None) -> None:
    line = sync_line(session, sync)
    write_csv(path, (pulse_table(piece, line) for piece in session.pieces()))


def export(
    session: SessionReader,
    path: PathLike,
    *,
    sync: str | None = None,
    switch: str | None = None,
    details: SessionSettings | None = None,
) -> None:
    """The signal as CSV, or everything as MAT, EDF, BDF or NWB. `details` add to the session's own, for NWB."""
    kind, line = kind_of_export(path), sync_line(session, sync)
    try:
        if kind is Kind.MAT:
            from rtgait.sessions.exports.matlab import write_mat

            return write_mat(session, path, line, switch)
        if kind is Kind.EDF:
            from rtgait.sessions.exports.edf import write_edf

            return write_edf(session, path)
        if kind is Kind.NWB:
            from rtgait.sessions.exports.nwb import write_nwb

            return write_nwb(session, path, line, details)
    except ModuleNotFoundError as error:
        raise InputError(f"{path}: writing it needs {error.name}; run `pip install 'rtgait[all]'`") from None
    return _write_signals(session, path)


def _write_signals(session: SessionReader, path: PathLike) -> None:
    """Sources differ in their rates and clocks, so each further one gets a CSV file beside the first."""
    name, tracks, paths = Path(path).name, tracks_of(session.about), {0: Path(path)}
    stem = name[: name.lower().rindex(".csv")]
    for number in source_tracks(session.about)[1:]:
        source = re.sub(r"[^\w-]", "_", tracks[number]["source"])
        while (beside := Path(path).with_name(f"{stem}.{source}{name[len(stem) :]}")) in paths.values():
            source += "_"
        check_output(beside, Kind.TABLE)
        paths[number] = beside
    for number, each in paths.items():
        write_pieces((piece.tracks[number].recording for piece in session.pieces()), each)
        if number:
            log.warning("%s: holds the source %r, on the same clock", each, tracks[number]["source"])
