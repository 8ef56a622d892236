"""A session on the disk: append-only files that are whole after every write, failed ones too."""

import errno
import itertools
import math
import os
import secrets
import shutil
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from rtgait.frames import FRAME_HZ
from rtgait.messages.frame_record import FrameRecord
from rtgait.sessions.header import SessionHeader
from rtgait.sessions.parts import part_name
from rtgait.sessions.writer import Extent, SessionEncoder

_SPARE_HEADER_AFTER_BYTES = 2**16
"""Far enough from the header that one bad block of the disk cannot take both."""
_FOOTERS_BYTES = 4000
_ROOM_TO_RESUME_BYTES = 2**18
"""Otherwise a disk that is all but full takes each small write and refuses each large one, and the alarm flickers."""
_WRITES_THAT_CAN_BE_UNDONE = 200
"""Of frames, each of a tenth of a second or more. That is room for the longest note."""


class _Undo(NamedTuple):
    """A file as it was before a write of frames."""

    size: int
    extents: dict[int, Extent]
    has_spare_header: bool
    next_frame: int
    frames_stored: int
    events_since: list[dict[str, Any]]


class _Part:
    """One file. Its header waits until there is room for it."""

    def __init__(self, path: Path, about: dict[str, Any]) -> None:
        self.path, self.encoder = path, SessionEncoder(about)
        self.fd = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL | os.O_APPEND, 0o666)
        self.size = self.header_bytes = 0
        self.has_spare_header = False

    def append(self, encode: Callable[[SessionEncoder], bytes]) -> None:
        """Write all of it, or raise OSError and leave the file and its counts as they were."""
        extents = dict(self.encoder.extents)
        header = b"" if self.size else self.encoder.header()
        data = rest = header + encode(self.encoder)
        try:
            while rest:
                rest = rest[os.write(self.fd, rest) :]
        except OSError:
            self.encoder.extents = extents
            with suppress(OSError):
                os.ftruncate(self.fd, self.size)
            raise
        self.size += len(data)
        self.header_bytes += len(header)

    def has_room(self, size_bytes: int) -> bool:
        """Tried with zeros, which a reader takes for an unfinished end."""
        try:
            return os.write(self.fd, bytes(size_bytes)) == size_bytes
        except OSError:
            return False
        finally:
            with suppress(OSError):
                os.ftruncate(self.fd, self.size)

    def add_spare_header(self) -> None:
        if not self.has_spare_header:
            with suppress(OSError):  # The frames need the room more, and will tell of its lack.
                self.append(SessionEncoder.spare_header)
                self.has_spare_header = True

    def undo(self, before: _Undo) -> None:
        os.ftruncate(self.fd, before.size)
        self.size, self.encoder.extents, self.has_spare_header = before.size, before.extents, before.has_spare_header

    def write_again(self) -> None:
        """Its file has been deleted, but can still be read through the open descriptor."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        if shutil.disk_usage(self.path.parent).free < self.size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fd, done = os.open(self.path, os.O_RDWR | os.O_CREAT | os.O_EXCL | os.O_APPEND, 0o666), 0
        try:
            while done < self.size:
                done += os.write(fd, os.pread(self.fd, min(2**20, self.size - done), done))
        except OSError:
            os.close(fd)
            self.path.unlink()
            raise
        os.close(self.fd)
        self.fd = fd

    def close(self) -> None:
        """A file that never had room for its header is removed."""
        with suppress(OSError):
            os.fsync(self.fd) if self.size else self.path.unlink()
        os.close(self.fd)


class SessionFile:
    """Writes one session, and goes on in a new file when `[session]` says that one is large or long enough."""

    def __init__(self, folder: Path, about: SessionHeader) -> None:
        started = datetime.now().astimezone()
        self._about: dict[str, Any] = {**about, "started": started.isoformat(timespec="seconds")}
        self._about["session_id"] = secrets.token_hex(8)
        folder.mkdir(parents=True, exist_ok=True)
        for count in itertools.count(1):
            self._first_path = folder / f"{started:%Y-%m-%d_%H%M%S}{f'_{count}' if count > 1 else ''}.xdf"
            with suppress(FileExistsError):
                self._part = _Part(self._first_path, self._about)
                break
        settings = about["configuration"]["session"]
        self._most_bytes = 1e6 * settings["max_file_mb"]
        self._most_frames = round(60 * FRAME_HZ * minutes) if (minutes := settings["max_file_minutes"]) else math.inf
        self._part_number = 1
        self._next_frame = self._part_first_frame = about["first_frame"]
        self._bytes_this_second = 0
        self._owed_events: list[dict[str, Any]] = []
        """They may not be lost, and wait until there is room."""
        self._write_error: str | None = None
        self._part_error: str | None = None
        self._place_error: str | None = None
        self._undos: deque[_Undo] = deque(maxlen=_WRITES_THAT_CAN_BE_UNDONE)
        self.frames_stored = 0
        self._write(lambda encoder: b"")

    @property
    def path(self) -> Path:
        """The file that is being written."""
        return self._part.path

    @property
    def error(self) -> str | None:
        return self._write_error or self._part_error or self._place_error

    @property
    def events_owed(self) -> int:
        return len(self._owed_events)

    def duplicate_descriptor(self) -> int:
        return os.dup(self._part.fd)

    def frames(self, records: list[FrameRecord]) -> None:
        """Frames in order. Those that are left out are marked as a gap."""
        start = 0
        for index, record in enumerate(records):
            if index and (record.number != records[index - 1].number + 1 or self._opens_a_second(record)):
                self._store(records[start:index])
                start = index
        self._store(records[start:])

    def event(self, event: dict[str, Any]) -> None:
        self._owed_events.append(event)
        self._write_in_place_of_frames(lambda encoder: b"")

    def close(self, end_frame: int | None) -> None:
        """Without an end, the daemon was killed, and the missing footer says so."""
        self._part.add_spare_header()
        if end_frame is not None:
            self._write_in_place_of_frames(lambda encoder: self._gap(encoder, end_frame) + encoder.footer(end_frame))
        if not self._keep_its_place():
            self.frames_stored = 0
        self._part.close()

    def _keep_its_place(self) -> bool:
        """Writing to a deleted file succeeds, and keeps nothing. Returns whether the file exists."""
        part = self._part
        if os.fstat(part.fd).st_nlink:
            if not part.path.exists():
                part.path = Path(os.readlink(f"/proc/self/fd/{part.fd}"))
                self._place_error = f"the session's file was moved, and goes on as {part.path}; check that you meant it"
            return True
        try:
            part.write_again()
        except OSError as error:
            self._place_error = (
                f"{part.path} was deleted and cannot be written again ({error.strerror}); check its folder"
            )
            return False
        earlier = self._part_number > 1 and not self._first_path.exists()
        self._place_error = (
            f"{part.path} was deleted while it was being recorded, and has been written again"
            f"{', but its earlier parts are gone' if earlier else ''}; find out what deleted it"
        )
        return True

    def _write_in_place_of_frames(self, encode: Callable[[SessionEncoder], bytes]) -> None:
        """On a full disk, notes and the footer that tells of the loss are worth more than the last frames."""
        while not self._write(encode) and len(self._undos) > 1:
            before = self._undos.pop()
            with suppress(OSError):
                self._part.undo(before)
                self._next_frame, self.frames_stored = before.next_frame, before.frames_stored
                self._owed_events[:0] = before.events_since

    def _opens_a_second(self, record: FrameRecord) -> bool:
        return (record.number - self._about["first_frame"]) % FRAME_HZ == 0

    def _store(self, records: list[FrameRecord]) -> None:
        first = records[0].number
        if self._opens_a_second(records[0]):
            self._keep_its_place()
        if self._write_error and not self._part.has_room(_ROOM_TO_RESUME_BYTES):
            return
        # The pattern of frames starts on a whole second, and so must a file that may be read without the others.
        if self._opens_a_second(records[0]):
            if self._is_full(first):
                self._begin_part(first)
            self._bytes_this_second = 0
        part, size = self._part, self._part.size
        extents = dict(part.encoder.extents)
        self._undos.append(_Undo(size, extents, part.has_spare_header, self._next_frame, self.frames_stored, []))
        if not self._write(lambda encoder: self._gap(encoder, first) + encoder.frames(records)):
            self._undos.pop()
            return
        self.frames_stored += len(records)
        self._next_frame, self._write_error = records[-1].number + 1, None
        self._bytes_this_second += part.size - size
        if part.size > part.header_bytes + _SPARE_HEADER_AFTER_BYTES:
            part.add_spare_header()

    def _is_full(self, frame: int) -> bool:
        part = self._part
        if self._write_error or self._next_frame != frame or frame == self._part_first_frame:
            return False  # A file ends only where nothing is owed to it.
        # Twice the last second, for the next may hold events or a cleaned signal too.
        needed = 2 * self._bytes_this_second + _FOOTERS_BYTES + (0 if part.has_spare_header else part.header_bytes)
        return part.size + needed > self._most_bytes or frame - self._part_first_frame >= self._most_frames

    def _begin_part(self, frame: int) -> None:
        """The new file exists before the old one says that it does. If it cannot be made, the old one goes on."""
        old, number = self._part, self._part_number + 1
        path = part_name(self._first_path, number)
        place = {
            "part": number,
            "part_first_frame": frame - self._about["first_frame"],
            "events_before": old.encoder.events,
        }
        new = None
        try:
            new = _Part(path, self._about | place)
            new.append(lambda encoder: b"")
            old.add_spare_header()
            old.append(lambda encoder: encoder.footer(frame, continued=True))
        except OSError as error:
            self._part_error = (
                f"{path} cannot be made ({error.strerror}), so {old.path.name} grows on; check the folder"
            )
            if new:
                new.close()
                with suppress(OSError):
                    path.unlink()
            return
        self._part, self._part_number, self._part_first_frame, self._part_error = new, number, frame, None
        self._undos.clear()
        old.close()

    def _gap(self, encoder: SessionEncoder, until: int) -> bytes:
        lost = until - self._next_frame
        return encoder.event({"command": "gap", "frame": self._next_frame, "frames": lost}) if lost > 0 else b""

    def _write(self, encode: Callable[[SessionEncoder], bytes]) -> bool:
        try:
            self._part.append(lambda encoder: b"".join(map(encoder.event, self._owed_events)) + encode(encoder))
        except OSError as error:
            self._write_error = f"{self.path} cannot be written ({error.strerror}); free some space"
            return False
        if self._undos:
            self._undos[-1].events_since.extend(self._owed_events)
        self._owed_events = []
        return True
