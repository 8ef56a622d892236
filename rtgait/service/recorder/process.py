"""The process that writes sessions. It may block on the disk for as long as it likes."""

import itertools
import os
import threading
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from rtgait.recordings.frame_record import FrameRecord
from rtgait.recordings.session_writer import SessionEncoder
from rtgait.service.child import Line

_SYNC_S = 0.1


class SessionFile:
    """Append-only, and whole after every write, failed ones too."""

    def __init__(self, folder: Path, about: dict[str, Any]) -> None:
        started = datetime.now().astimezone()
        self._encoder = SessionEncoder(about | {"started": started.isoformat(timespec="seconds")})
        folder.mkdir(parents=True, exist_ok=True)
        for count in itertools.count(1):
            self.path = folder / f"{started:%Y-%m-%d_%H%M%S}{f'_{count}' if count > 1 else ''}.xdf"
            with suppress(FileExistsError):
                self._fd = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND, 0o666)
                break
        self._size, self._next = 0, about["first_frame"]
        self._owed = self._encoder.header()
        """What may not be lost, and waits until there is room: the header and the events."""
        self.error: str | None = None
        self._open = True
        self._write(b"")
        threading.Thread(target=self._sync, args=(os.dup(self._fd),), daemon=True).start()

    def _sync(self, fd: int) -> None:
        while self._open:
            time.sleep(_SYNC_S)
            with suppress(OSError):
                os.fdatasync(fd)
        os.close(fd)

    def _write(self, data: bytes) -> bool:
        whole = rest = self._owed + data
        try:
            while rest:
                rest = rest[os.write(self._fd, rest) :]
        except OSError as error:
            self.error = f"{self.path} cannot be written ({error.strerror}); free some space"
            with suppress(OSError):
                os.ftruncate(self._fd, self._size)
            return False
        self._size, self._owed = self._size + len(whole), b""
        self.error = None if data else self.error
        return True

    def _gap(self, until: int) -> bytes:
        lost = until - self._next
        return self._encoder.event({"command": "gap", "frame": self._next, "frames": lost}) if lost > 0 else b""

    def frames(self, records: list[FrameRecord]) -> None:
        if self._write(self._gap(records[0].number) + self._encoder.frames(records)):
            self._next = records[-1].number + 1

    def event(self, event: dict[str, Any]) -> None:
        self._owed += self._encoder.event(event)
        self._write(b"")

    def close(self, end_frame: int | None) -> None:
        """Without an end, the daemon was killed, and the missing footer says so."""
        if end_frame is not None:
            self._write(self._gap(end_frame) + self._encoder.footer(end_frame))
        with suppress(OSError):
            os.fsync(self._fd)
        os.close(self._fd)
        self._open = False


def main(line: Line) -> None:
    file: SessionFile | None = None
    problem, told_at = None, 0.0
    while line.alive:
        for kind, *arguments in line.receive(1.0):
            if kind == "open":
                try:
                    file, problem = SessionFile(*arguments), None
                except OSError as error:
                    problem = f"{arguments[0]} cannot hold a session ({error.strerror}); correct record_to"
            elif file:
                getattr(file, kind)(*arguments)
                file = None if kind == "close" else file
            if kind != "close" and (kind == "open" or time.monotonic() > told_at + 0.1):
                told_at = time.monotonic()
                line.send(str(file.path) if file else None, file.error if file else problem)
    if file:
        file.close(None)
