"""The process that writes sessions. It may block on the disk for as long as it likes."""

import os
import queue
import select
import threading
import time
from contextlib import suppress
from typing import Any

from rtgait.messages.frame_record import FrameRecord
from rtgait.service.child import Line
from rtgait.service.recorder.session_file import SessionFile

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
    return sum(each.samples.nbytes * (1 if each.cleaned is None else 2) + each.blanked.nbytes + 500 for each in records)


def main(line: Line) -> None:
    file: SessionFile | None = None
    problem, syncer = None, _Syncer()
    gathered_at = told_at = time.monotonic()
    while line.alive:
        messages, received_bytes = _gathered(line), 0
        elapsed_s, gathered_at = time.monotonic() - gathered_at, time.monotonic()
        for kind, *arguments in messages:
            if kind == "open":
                try:
                    file, problem = SessionFile(*arguments), None
                except OSError as error:
                    problem = f"{arguments[0]} cannot hold a session ({error.strerror}); correct record_to"
                told_at = -_REST_S
            elif file:
                getattr(file, kind)(*arguments)
                file = None if kind == "close" else file
            if kind == "frames":
                received_bytes += _size_in_socket(arguments[0])
        if messages and (file or problem) and gathered_at >= told_at + _REST_S:
            told_at = gathered_at
            line.send(str(file.path) if file else None, file.error if file else problem)
        if file and messages:
            syncer.ask(file)
            if line.alive and 0 < received_bytes * _REST_S < _MOST_BYTES_AT_REST * elapsed_s:
                time.sleep(_REST_S)
    if file:
        file.close(None)
