"""A session in formats that other programs open. Each is written piece by piece, so its length does not matter."""

from pathlib import Path

from rtgait.errors import InputError, require
from rtgait.files import Kind, PathLike
from rtgait.recordings.writing import write_pieces
from rtgait.sessions.exports.tables import write_frames, write_strides
from rtgait.sessions.reader import SessionReader
from rtgait.sessions.settings import SessionSettings
from rtgait.sessions.strides import strides_of

_KINDS = {".edf": Kind.EDF, ".bdf": Kind.EDF, ".nwb": Kind.NWB}


def kind_of_export(path: PathLike) -> Kind:
    return _KINDS.get(Path(path).suffix.lower(), Kind.TABLE)


def export(
    session: SessionReader,
    path: PathLike,
    *,
    frames: bool = False,
    strides: bool = False,
    switch: str | None = None,
    details: SessionSettings | None = None,
) -> None:
    """By the name's ending: the signal as CSV, or everything as EDF, BDF or NWB.

    `frames` and `strides` give a CSV row for each of those. `details` add to the session's own, for NWB.
    """
    name, kind = Path(path).name.lower(), kind_of_export(path)
    require(strides or not switch, "--switch says where strides begin; add --strides, or drop it")
    require(
        kind is Kind.NWB or not details, "only NWB holds the subject's details; end the name in .nwb, or drop --details"
    )
    if frames or strides:
        require(
            name.endswith((".csv", ".csv.gz")),
            f"{path}: --{'frames' if frames else 'strides'} writes CSV; end the name in .csv",
        )
    try:
        if kind is Kind.EDF:
            from rtgait.sessions.exports.edf import write_edf

            return write_edf(session, path)
        if kind is Kind.NWB:
            from rtgait.sessions.exports.nwb import write_nwb

            return write_nwb(session, path, details)
    except ModuleNotFoundError as error:
        raise InputError(f"{path}: writing it needs {error.name}; run `pip install 'rtgait[all]'`") from None
    require(
        name.endswith((".csv", ".csv.gz")), f"{path}: the ending names no format; use .csv, .csv.gz, .edf, .bdf or .nwb"
    )
    if strides:
        return write_strides(strides_of(session, switch), path, session.name)
    if frames:
        return write_frames(session, path)
    return write_pieces((piece.recording for piece in session.pieces()), path)
