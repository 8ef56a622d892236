"""A session on the disk: append-only files that are whole after every write, failed ones too."""

import itertools
import math
import os
import secrets
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from rtgait.frames import FRAME_HZ
from rtgait.messages.frame_record import FrameRecord
from rtgait.sessions.parts import part_name
from rtgait.sessions.writer import SessionEncoder

_SPARE_HEADER_AFTER_BYTES = 2**16
"""Far enough from the header that one bad block of the disk cannot take both."""
_FOOTERS_BYTES = 4000
_ROOM_TO_RESUME_BYTES = 2**18
"""Otherwise a disk that is all but full takes each small write and refuses each large one, and the alarm flickers."""


class _Part:
    """One file. Its header waits until there is room for it."""

    def __init__(self, path: Path, about: dict[str, Any]) -> None:
        self.path, self.encoder = path, SessionEncoder(about)
        self.fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND, 0o666)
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

    def close(self) -> None:
        with suppress(OSError):
            os.fsync(self.fd)
        os.close(self.fd)


class SessionFile:
    """Writes one session, and goes on in a new file when `[session]` says that one is large or long enough."""

    def __init__(self, folder: Path, about: dict[str, Any]) -> None:
        started = datetime.now().astimezone()
        self._about: dict[str, Any] = about | {"started": started.isoformat(timespec="seconds")}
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
        self._write(lambda encoder: b"")

    @property
    def path(self) -> Path:
        """The file that is being written."""
        return self._part.path

    @property
    def error(self) -> str | None:
        return self._write_error or self._part_error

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
        self._write(lambda encoder: b"")

    def close(self, end_frame: int | None) -> None:
        """Without an end, the daemon was killed, and the missing footer says so."""
        self._part.add_spare_header()
        if end_frame is not None:
            self._write(lambda encoder: self._gap(encoder, end_frame) + encoder.footer(end_frame))
        self._part.close()

    def _opens_a_second(self, record: FrameRecord) -> bool:
        return (record.number - self._about["first_frame"]) % FRAME_HZ == 0

    def _store(self, records: list[FrameRecord]) -> None:
        first = records[0].number
        if self._write_error and not self._part.has_room(_ROOM_TO_RESUME_BYTES):
            return
        # The pattern of frames starts on a whole second, and so must a file that may be read without the others.
        if self._opens_a_second(records[0]):
            if self._is_full(first):
                self._begin_part(first)
            self._bytes_this_second = 0
        part, size = self._part, self._part.size
        if not self._write(lambda encoder: self._gap(encoder, first) + encoder.frames(records)):
            return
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
        self._owed_events = []
        return True
