"""A session that rtgait recorded, as its decoder saw it, with the operator's notes as events."""

from collections.abc import Iterator
from pathlib import Path

from rtgait.errors import require
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import Event
from rtgait.recordings.table import Column, Table
from rtgait.sessions.piece import Piece, seconds_at
from rtgait.sessions.reader import SessionReader, gathered

CLEANED_NOTICE = (
    "it is read as the decoder saw it, with evoked responses subtracted; `rtgait export` has the raw signal"
)


def read(path: Path, options: ReadOptions) -> Table:
    reader = SessionReader(path)
    pulsed = was_pulsed(reader)
    whole = gathered(pieces_between(reader, options))
    table = table_of(whole, pulsed=pulsed)
    if whole.seen is not whole.recording:
        table.notice(CLEANED_NOTICE)
    for damage in reader.damage:
        table.notice(damage)
    return table


def was_pulsed(reader: SessionReader) -> bool:
    """A session with no blank at all is decoded with the usual ones, as any other recording is."""
    return any(piece.blanked.any() for piece in reader.pieces())


def pieces_between(reader: SessionReader, options: ReadOptions) -> Iterator[Piece]:
    """Those that reach between --start and --stop, so that part of a long session needs little memory."""
    found = False
    for piece in reader.pieces():
        if options.stop is not None and seconds_at(piece.about, piece.span.start) >= options.stop:
            break
        if options.start is None or seconds_at(piece.about, piece.span.stop) > options.start:
            found = True
            yield piece
    require(found, f"{reader.name}: nothing lies between --start and --stop; widen them")


def table_of(piece: Piece, *, pulsed: bool) -> Table:
    recording, about = piece.seen, piece.about
    table = Table(recording.name, blanked=piece.blanked if pulsed else None, missing=piece.missing, only_signals=True)
    start_s = seconds_at(about, piece.span.start)
    for name, values in zip(recording.channels, recording.samples.T):
        table.add(name, Column(values, recording.rate_hz, start_s, auxiliary=name == about["marker"]))
    notes = [event for event in piece.events if event["command"] == "mark"]
    table.events = [Event(seconds_at(about, each["frame"]), each["text"]) for each in notes]
    return table
