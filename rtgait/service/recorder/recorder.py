"""The loop's side of recording. Nothing here waits for the disk."""

import time
from collections.abc import Callable
from pathlib import Path

from rtgait.errors import InputError
from rtgait.messages.events import Event
from rtgait.messages.frame_record import FrameRecord
from rtgait.service.child import Child
from rtgait.service.recorder.process import Report
from rtgait.sessions.header import SessionHeader

_MOST_BACKLOG = 8 * 2**20
_STALLED_S = 1.0
_START_S, _CLOSE_S = 30.0, 5.0


class Recorder:
    """One process, which writes the sessions of a run one after another."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._child = Child("rtgait.service.recorder.process")
        self._report = Report()
        self._events_sent = self._sessions_ended = 0
        self._unanswered_since: float | None = None

    @property
    def alive(self) -> bool:
        return self._child.alive

    @property
    def file(self) -> str | None:
        return self._report.file if self._report.sessions_closed == self._sessions_ended else None

    @property
    def frames_stored(self) -> int:
        return self._report.frames_stored

    def begin(self, about: SessionHeader) -> None:
        self._child.send("open", self._folder, about)

    def confirm(self) -> None:
        """Before the loop starts: wait until the first file exists."""
        self._await(lambda: bool(self.file or self._report.error), _START_S)
        if self._report.error or not self.file:
            raise InputError(self._report.error or f"{self._folder}: the recorder does not answer; check that disk")

    def frames(self, records: list[FrameRecord]) -> None:
        if records and self._child.backlog < _MOST_BACKLOG:  # The recorder sees what is left out, and marks the gap.
            self._child.send("frames", records)
        self._unanswered_since = self._unanswered_since or time.monotonic()

    def event(self, event: Event) -> None:
        self._events_sent += 1
        self._child.send("event", event.as_json())

    def receipt(self) -> Callable[[], bool]:
        """Tells whether every event so far has reached the file."""
        sent = self._events_sent
        return lambda: self._report.events_received >= sent and not self._report.events_owed

    def end(self, frame: int) -> None:
        self._sessions_ended += 1
        self._child.send("close", frame)

    def _listen(self, wait_s: float = 0.0) -> None:
        self._child.flush()
        for (self._report,) in self._child.receive(wait_s):  # noqa: B020
            self._unanswered_since = None

    def _await(self, condition: Callable[[], bool], patience_s: float) -> None:
        give_up_s = time.monotonic() + patience_s
        while self._child.alive and not condition() and time.monotonic() < give_up_s:
            self._listen(0.005)

    def alarm(self) -> str | None:
        """What is wrong with the recording now, and what to do about it."""
        self._listen()
        if not self._child.alive:
            return "the recorder has died; `rtgait ctl new-session` starts another"
        if self._unanswered_since and time.monotonic() - self._unanswered_since > _STALLED_S:
            return "the disk has stalled, and frames will be lost if it goes on; check it"
        return self._report.error

    def close(self) -> None:
        self._await(lambda: self._report.sessions_closed == self._sessions_ended, _CLOSE_S)
        self._child.close(0.5)
