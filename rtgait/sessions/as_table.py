"""A session that rtgait recorded, as its decoders saw it, with the operator's notes as events."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtgait.errors import require
from rtgait.recordings.options import ReadOptions
from rtgait.recordings.recording import Event, Recording
from rtgait.recordings.table import Column, Table
from rtgait.sessions.header import signal_owners
from rtgait.sessions.piece import Piece, seconds_at
from rtgait.sessions.reader import SessionReader, gathered
from rtgait.sessions.track import Track

CLEANED_NOTICE = (
    "it is read as the decoder saw it, with evoked responses subtracted; `rtgait export` has the raw signal"
)
_DRIFT_SHOWS_S = 20.0
"""Over a shorter time, a link's jitter would pass for another rate."""


def read(path: Path, options: ReadOptions) -> Table:
    reader = SessionReader(path)
    pulsed = pulsed_tracks(reader)
    whole = gathered(pieces_between(reader, options))
    table = table_of(whole, pulsed)
    if any(track.seen is not track.recording for track in whole.tracks):
        table.notice(CLEANED_NOTICE)
    for damage in reader.damage:
        table.notice(damage)
    return table


def pulsed_tracks(reader: SessionReader) -> set[int]:
    """The numbers of those with a blank. One with none at all is decoded with the usual ones, as any recording is."""
    return {
        number
        for piece in reader.pieces()
        for number, track in enumerate(piece.tracks)
        if np.any(track.recording.blanked)
    }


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


def table_of(piece: Piece, pulsed: Collection[int]) -> Table:
    """Each source is a stream, on the session's clock. A channel is as the first decoder that read it saw it."""
    about, tracks = piece.about, piece.tracks
    table = Table(piece.recording.name, only_signals=True)
    owners = signal_owners([track.about for track in tracks])
    for owner in dict.fromkeys(owners):
        source = tracks[owner].about
        numbers = [number for number, its_owner in enumerate(owners) if its_owner == owner]
        if not len(tracks[owner].recording):
            table.notice(f"the source {source['source']!r} gave no samples")
            continue
        grid = _further_grid(tracks[owner]) if owner else _pacing_grid(piece)
        seen = {number: _laid_on(grid, tracks[number].seen) if number else piece.seen for number in numbers}
        for place, name in enumerate(source["channels"]):
            number = next((number for number in numbers if name in tracks[number].about["decoded"]), owner)
            column = Column(
                seen[number].samples[:, place],
                grid.rate_hz,
                grid.start_s,
                unit=source["units"][place],
                auxiliary=name == about["marker"],
                stream=source["source"] if any(owners) else "",
                blanked=seen[number].blanked if number in pulsed else None,
                missing=seen[number].missing,
            )
            table.add(name, column)
    notes = [event for event in piece.events if event["command"] == "mark"]
    table.events = [Event(seconds_at(about, each["frame"]), each["text"]) for each in notes]
    return table


class _Grid(NamedTuple):
    """A source's evenly spaced samples, of which some may not have been stored."""

    length: int
    stored: np.ndarray
    """The places of those that were."""
    rate_hz: float
    start_s: float


def _places(track: Track, firsts: np.ndarray) -> np.ndarray:
    """Of every stored sample, given the place of each frame's first."""
    counts = track.rows[:, 1] - track.rows[:, 0]
    return np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)


def _pacing_grid(piece: Piece) -> _Grid:
    first, start_s = piece.tracks[0], seconds_at(piece.about, piece.span.start)
    stored = _places(first, first.rows[:, 0]) if piece.further_tracks else np.zeros(0, np.int64)
    return _Grid(len(piece.recording), stored, piece.recording.rate_hz, start_s)


def _further_grid(track: Track) -> _Grid:
    """Its rate is as the session's clock measured it, so that it does not drift from the other sources."""
    stored = _places(track, track.first_samples - track.first_samples[0])
    rate_hz, times_s = track.recording.rate_hz, track.recording.time_of(np.arange(len(stored)))
    if stored[-1] > _DRIFT_SHOWS_S * rate_hz:
        every = max(1, round(rate_hz / 10))
        rate_hz = float(f"{1 / np.polyfit(stored[::every], times_s[::every], 1)[0]:.8g}")
    return _Grid(int(stored[-1]) + 1, stored, rate_hz, round(float(np.median(times_s - stored / rate_hz)), 6))


def _laid_on(grid: _Grid, recording: Recording) -> Recording:
    if len(recording) == grid.length:
        return recording
    samples = np.zeros((grid.length, len(recording.channels)), dtype=np.float32)
    blanked, missing = np.zeros(grid.length, dtype=np.bool_), np.ones(grid.length, dtype=np.bool_)
    samples[grid.stored], blanked[grid.stored] = recording.samples, recording.blanked
    missing[grid.stored] = recording.missing
    return replace(recording, samples=samples, times=None, blanked=blanked, missing=missing)
