"""The loop's side of recording. Nothing here waits for the disk."""

import time
from pathlib import Path
from typing import Any

from rtgait.errors import InputError
from rtgait.messages.frame_record import FrameRecord
from rtgait.service.child import Child

_MOST_BACKLOG = 8 * 2**20
_STALLED_S = 1.0


class Recorder:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._child = Child("rtgait.service.recorder.process")
        self.file: str | None = None
        self._error: str | None = None
        self._unanswered_since: float | None = None

    @property
    def alive(self) -> bool:
        return self._child.alive

    def begin(self, about: dict[str, Any]) -> None:
        self.file = self._error = None
        self._child.send("open", self._folder, about)

    def confirm(self) -> None:
        """Before the loop starts: wait until the first file exists."""
        until = time.monotonic() + 30
        while self._child.alive and not (self.file or self._error) and time.monotonic() < until:
            self.alarm(0.005)
        if self._error or not self.file:
            raise InputError(self._error or f"{self._folder}: the recorder does not answer; check that disk")

    def frames(self, records: list[FrameRecord]) -> None:
        if records and self._child.backlog < _MOST_BACKLOG:  # The recorder sees what is left out, and marks the gap.
            self._child.send("frames", records)
        self._unanswered_since = self._unanswered_since or time.monotonic()

    def event(self, event: dict[str, Any]) -> None:
        self._child.send("event", event)

    def end(self, frame: int) -> None:
        self._child.send("close", frame)

    def alarm(self, wait_s: float = 0.0) -> str | None:
        """What is wrong with the recording now, and what to do about it."""
        self._child.flush()
        for self.file, self._error in self._child.receive(wait_s):  # noqa: B020
            self._unanswered_since = None
        if not self._child.alive:
            return "the recorder has died; `rtgait ctl new-session` starts another"
        if self._unanswered_since and time.monotonic() - self._unanswered_since > _STALLED_S:
            return "the disk has stalled, and frames will be lost if it goes on; check it"
        return self._error

    def close(self) -> None:
        self._child.close()
