"""The process that writes sessions. It may block on the disk for as long as it likes."""

import os
import queue
import select
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from rtgait.messages.frame_record import FrameRecord, TrackRecord
from rtgait.service.child import Line
from rtgait.service.recorder.session_file import SessionFile
from rtgait.sessions.header import SessionHeader

_REST_S = 0.1
"""Waking costs more than writing, so messages gather in the socket for this long. A killed daemon loses none."""
_SYNC_S = 0.5
"""Only a power cut loses what is not yet synced. Each sync wakes its thread several times."""
_MOST_BYTES_AT_REST = 100_000
"""Half of what Linux lets a socket hold. A source that sends more during one rest is served without resting."""
_MOST_READS = 16
"""Of 64 kB each, between two writes."""


class _Syncer:
    """Syncs in a thread of its own, for a slow disk can take seconds over it while it still accepts writes."""

    def __init__(self) -> None:
        self._descriptors: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._asked_at = 0.0
        threading.Thread(target=self._serve, daemon=True).start()

    def ask(self, file: SessionFile) -> None:
        if self._descriptors.empty() and time.monotonic() >= self._asked_at + _SYNC_S:
            self._asked_at = time.monotonic()
            with suppress(OSError):
                self._descriptors.put(file.duplicate_descriptor())

    def _serve(self) -> None:
        while True:
            descriptor = self._descriptors.get()
            with suppress(OSError):
                os.fdatasync(descriptor)
            os.close(descriptor)


def _gathered(line: Line) -> list[Any]:
    """The messages that wait, with frames that follow each other as one."""
    messages = line.receive(1.0)
    for _ in range(_MOST_READS):
        if not line.alive or not select.select([line.socket], [], [], 0)[0]:
            break
        messages += line.receive()
    merged: list[Any] = []
    for message in messages:
        if merged and message[0] == merged[-1][0] == "frames":
            merged[-1][1].extend(message[1])
        else:
            merged.append(message)
    return merged


def _size_in_socket(records: list[FrameRecord]) -> int:
    """Roughly: the samples, as much again if they were cleaned, and a pickle's own bytes."""
    tracks: list[FrameRecord | TrackRecord] = [*records, *(track for record in records for track in record.tracks)]
    return sum(each.samples.nbytes * (1 if each.cleaned is None else 2) + each.blanked.nbytes + 500 for each in tracks)


class Report(NamedTuple):
    """What the process has done with all that it has received."""

    file: str | None = None
    error: str | None = None
    events_received: int = 0
    events_owed: bool = False
    """Whether any of them has yet to be stored."""
    frames_stored: int = 0
    sessions_closed: int = 0


class _Writer:
    """The sessions of one run, one after another."""

    def __init__(self) -> None:
        self.file: SessionFile | None = None
        self._problem: str | None = None
        self._events = self._earlier_frames = self._closed = 0

    def open(self, folder: Path, about: SessionHeader) -> None:
        try:
            self.file, self._problem = SessionFile(folder, about), None
        except OSError as error:
            self._problem = f"{folder} cannot hold a session ({error.strerror}); correct record_to"

    def frames(self, records: list[FrameRecord]) -> None:
        if self.file:
            self.file.frames(records)

    def event(self, event: dict[str, Any]) -> None:
        self._events += 1
        if self.file:
            self.file.event(event)

    def close(self, end_frame: int | None) -> None:
        self._closed += 1
        if self.file:
            self.file.close(end_frame)
            self._earlier_frames += self.file.frames_stored
            self.file = None

    def report(self) -> Report:
        if (file := self.file) is None:
            return Report(None, self._problem, self._events, bool(self._problem), self._earlier_frames, self._closed)
        stored = self._earlier_frames + file.frames_stored
        return Report(str(file.path), file.error, self._events, file.events_owed > 0, stored, self._closed)


def main(line: Line) -> None:
    writer, syncer = _Writer(), _Syncer()
    gathered_at = told_at = time.monotonic()
    while line.alive:
        messages, received_bytes = _gathered(line), 0
        elapsed_s, gathered_at = time.monotonic() - gathered_at, time.monotonic()
        for kind, *arguments in messages:
            getattr(writer, kind)(*arguments)
            if kind == "frames":
                received_bytes += _size_in_socket(arguments[0])
            else:
                told_at = -_REST_S
        if messages and gathered_at >= told_at + _REST_S:
            told_at = gathered_at
            line.send(writer.report())
        if writer.file and messages:
            syncer.ask(writer.file)
            if line.alive and 0 < received_bytes * _REST_S < _MOST_BYTES_AT_REST * elapsed_s:
                time.sleep(_REST_S)
    writer.close(None)
