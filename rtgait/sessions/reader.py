"""Reading a session: in one file or several; whole, cut short or damaged; at once or piece by piece.

pyxdf opens each file too, but takes a Python step for each sample and holds all of them in memory.
"""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError, fromstring

from rtgait.errors import InputError, listing, require
from rtgait.files import PathLike
from rtgait.frames import FRAME_HZ
from rtgait.recordings.table import MAX_VALUES
from rtgait.sessions.header import tracks_of
from rtgait.sessions.parts import Part, is_session, one_for_each_session, parts_of
from rtgait.sessions.piece import Piece, joined, piece_of, seconds_at
from rtgait.sessions.pulses import OnePulseAFrame
from rtgait.sessions.scan import Batch, Damaged, scan

log = logging.getLogger(__name__)

PIECE_BYTES = 4 * 2**20
"""About this much of the file makes a piece. What is made from it, such as the text of a CSV, is many times larger."""
_FRAME_BYTES = 400
"""Roughly what a frame takes besides its samples."""
_MOST_DAMAGE_TOLD = 20


class NoFrameError(InputError):
    """The run ended before it had stored anything."""


class SessionReader:
    """A session of any length, read in pieces of a few megabytes. Any of its files opens all of them.

    A session that is still being written is read, every time, as far as it had come when it was opened.
    `closed`, `damage` and `frames_not_stored` are complete once `pieces` has come to its end.
    """

    def __init__(self, path: PathLike) -> None:
        self.name = str(path)
        try:
            require(is_session(path), f"{path}: is not an rtgait session; `rtgait run` writes one where record_to says")
            self.parts = parts_of(path)
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
        self.about: dict[str, Any] = self.parts[0].header.about
        self.first_frame: int = self.about.get("part_first_frame", 0)
        """Not 0 if the session's first files are missing."""
        self._start_again()

    def _start_again(self) -> None:
        self.closed = False
        """False if the run was killed or is still going."""
        self.damage: list[str] = []
        """What could not be read, in words. Frames that the recorder could not store are gaps, not damage."""
        self.frames_not_stored = self.first_frame
        self._next_frame, self._events_met = self.first_frame, self.about.get("events_before", 0)
        self._passed_over: list[tuple[Path, Damaged]] = []
        self._places_untold = self._events_lost = 0

    def pieces(self) -> Iterator[Piece]:
        """Pieces that follow each other without a hole. In each, either every frame was stored or none."""
        self._start_again()
        try:
            yield from self._pieces()
        except OSError as error:
            raise InputError(f"{error.filename or self.name}: cannot be read ({error.strerror}); check it") from None

    def warn_of_damage(self) -> None:
        for damage in self.damage:
            log.warning("%s: %s", self.name, damage)

    def _pieces(self) -> Iterator[Piece]:
        about = self.about
        bytes_a_second = sum(track["nominal_hz"] * (4 * len(track["channels"]) + 3) for track in tracks_of(about))
        frame_bytes = _FRAME_BYTES + bytes_a_second // FRAME_HZ
        most_frames = max(1, PIECE_BYTES // frame_bytes)
        held: list[Batch] = []
        waiting: list[dict[str, Any]] = []  # An event is written before the frame that it bears on.
        start = stop = self.first_frame
        older_format = OnePulseAFrame(about) if self.parts[0].header.version < 3 else None

        def piece(span: range, batches: list[Batch]) -> Piece:
            due = [event for event in waiting if event["frame"] < span.stop]
            waiting[:] = [event for event in waiting if event["frame"] >= span.stop]
            return piece_of(about, self.name, span, batches, due, older_format)

        for batch, frames in self._sound_batches():
            waiting += batch.events()
            if not frames:
                continue
            if frames.start > stop or stop - start >= most_frames:
                if held:
                    yield piece(range(start, stop), held)
                for first in range(stop, frames.start, most_frames):
                    yield piece(range(first, min(first + most_frames, frames.start)), [])
                held, start = [], frames.start
            held.append(batch)
            stop = frames.stop
        if not held:
            cause = self.damage[0] if self.damage else "it holds no whole frame"
            raise (InputError if self.damage else NoFrameError)(
                f"{self.name}: the session cannot be read ({cause}); use another copy"
            )
        yield piece_of(about, self.name, range(start, stop), held, waiting, older_format)

    def _sound_batches(self) -> Iterator[tuple[Batch, range]]:
        """Every batch that can be used, with its frames. Whatever else is met goes into `damage`."""
        decision_bytes = 8 * (2 + len(self.about["outputs"]))
        expected, continued, end_frame = 1, False, 0
        for part in self.parts:
            self._note_missing(range(expected, part.number), part)
            expected, self.closed, continued = part.number + 1, False, False
            for found in scan(part.path, part.header):
                if isinstance(found, Damaged):
                    self._passed_over.append((part.path, found))
                    continue
                frames = found.frames(decision_bytes)
                if frames and frames.start < self._next_frame:
                    self._tell(f"{part.path.name} holds {self._seconds(frames)} again or out of order; it was left out")
                    continue
                if found.footer:
                    self.closed = True
                    end_frame, continued = _ending(found.footer)
                self._follow(found, frames)
                yield found, frames
            if continued and part is self.parts[-1]:  # A run that is still going may have begun another meanwhile.
                self.parts += [later for later in parts_of(part.path) if later.number > part.number]
            elif not self.closed and part is not self.parts[-1] and not self._passed_over:
                self._tell(f"{part.path.name} is cut short after {self._at(self._next_frame)}")
        self._finish(end_frame if self.closed else None, continued)

    def _follow(self, batch: Batch, frames: range) -> None:
        """Keep count of frames and events, and so of those that are not there."""
        if batch.events_before is not None:
            self._events_lost += max(0, batch.events_before - self._events_met)
            self._events_met = batch.events_before + len(batch.events())
        if frames:
            self._note_passed_over(range(self._next_frame, frames.start))
            self.frames_not_stored += frames.start - self._next_frame
            self._next_frame = frames.stop

    def _finish(self, end_frame: int | None, continued: bool) -> None:
        lost = None if end_frame is None else range(self._next_frame, end_frame)
        self._note_passed_over(lost)
        self.frames_not_stored += len(lost or ())
        if self._places_untold:
            self.damage.append(f"there is damage in {self._places_untold} more places")
        if continued:
            self.closed = False
            self.damage.append(
                f"part {self.parts[-1].number + 1}, from {self._at(self._next_frame)}, is missing or unreadable"
            )
        if self._events_lost:
            self.damage.append(f"{self._events_lost} of the commands, faults and notes were lost with it")

    def _note_missing(self, numbers: range, following: Part) -> None:
        if numbers:
            which = f"part {numbers[0]}" if len(numbers) == 1 else f"parts {numbers[0]} to {numbers[-1]}"
            until = self._at(following.header.about["part_first_frame"])
            self._tell(f"{which}, up to {until}, {'is' if len(numbers) == 1 else 'are'} missing or unreadable")

    def _note_passed_over(self, lost: range | None) -> None:
        """`lost` are the frames since the last sound ones, or None if no more follow."""
        if not self._passed_over:
            return
        (path, first), (last_path, last) = self._passed_over[0], self._passed_over[-1]
        until = last.stop if last_path == path else f"{last.stop} of {last_path.name}"
        if lost is None:
            loss = f"whatever followed {self._at(self._next_frame)} is lost"
        else:
            loss = f"{self._seconds(lost)} is lost" if lost else "no frame is lost there"
        self._tell(f"{path.name} is damaged from byte {first.start} to {until}: {loss}")
        self._passed_over = []

    def _tell(self, damage: str) -> None:
        if len(self.damage) < _MOST_DAMAGE_TOLD:
            self.damage.append(damage)
        else:
            self._places_untold += 1

    def _at(self, frame: int) -> str:
        return f"{seconds_at(self.about, frame):.2f} s"

    def _seconds(self, frames: range) -> str:
        return f"{self._at(frames.start)} to {self._at(frames.stop)}"


def _ending(footer: bytes) -> tuple[int, bool]:
    """The frame at which a file ends, and whether another follows. Format 1 says neither."""
    try:
        info = fromstring(footer)
    except (ParseError, LookupError, ValueError):  # Only format 1 lets a damaged footer come this far.
        return 0, False
    return int(info.findtext("end_frame", "0")), info.findtext("continued") == "true"


@dataclass(frozen=True, eq=False)
class Session(Piece):
    """A whole session in memory. It can stand in for a SessionReader, which explains the last three members."""

    closed: bool
    damage: list[str]
    frames_not_stored: int

    @property
    def name(self) -> str:
        return self.recording.name

    def pieces(self) -> Iterator[Piece]:
        yield self


def gathered(pieces: Iterable[Piece]) -> Piece:
    """Pieces as one, unless that would fill the memory."""
    held, values = [], 0
    for piece in pieces:
        held.append(piece)
        values += sum(track.recording.samples.size for track in piece.tracks)
        require(
            values <= MAX_VALUES,
            f"{piece.recording.name}: holds over {MAX_VALUES:,} values; choose fewer with --start and --stop",
        )
    return joined(held)


def read_session(path: PathLike) -> Session:
    reader = SessionReader(path)
    whole = gathered(reader.pieces())
    return Session(
        **vars(whole), closed=reader.closed, damage=reader.damage, frames_not_stored=reader.frames_not_stored
    )


def open_session(paths: Sequence[PathLike]) -> SessionReader:
    """The one session that these files belong to, as when a shell has put all its parts for `NAME*.xdf`."""
    sessions = one_for_each_session(paths)
    require(len(sessions) == 1, f"{listing(map(str, sessions), 3)} are {len(sessions)} sessions; name one at a time")
    return SessionReader(sessions[0])
