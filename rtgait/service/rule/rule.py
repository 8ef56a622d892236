"""The loop's side of a user's rule. Nothing here runs the user's code, and only `start` and `close` wait for it."""

import signal
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, Protocol

from rtgait.errors import InputError
from rtgait.service.child import Child

ANSWER_S = 0.5
"""An answer expires this long after its question, or at the next question if that comes sooner."""
_START_S = 30.0
"""Enough to import a large library on a slow computer."""
_LOOK_S = 0.05


class Measured(Protocol):
    """A stride that a rule is told of."""

    @property
    def outcome(self) -> float | None: ...
    @property
    def level(self) -> float: ...
    @property
    def seconds(self) -> float: ...


class Answer(NamedTuple):
    """It has a level or an error, never both. The level is finite, and has yet to be clamped."""

    question: int
    """What `ask` returned."""
    level: float | None
    error: str | None


class _Question(NamedTuple):
    number: int
    strides: list[tuple[float | None, float, float]]
    expires_s: float


class RuleProcess:
    """Asks a function of a user's file for the next level. Each question gets one `Answer`, in time or as an error."""

    def __init__(self, path: Path | str, function: str) -> None:
        self._path, self._function = Path(path).absolute(), function
        self._name = f"the rule {self._path.name}:{function}"
        self.source = ""
        """The text of the file as it was loaded, for the record."""
        self._child: Child | None = None
        self._asked = 0
        self._open: _Question | None = None
        self._working_on: int | None = None
        self._answers: list[Answer] = []

    def start(self) -> None:
        """Before the loop starts: load the file. If it cannot be used, that is an InputError."""
        try:
            source = self._path.read_bytes()
        except OSError as error:
            raise InputError(f"{self._path}: the rule's file cannot be read: {error.strerror}") from None
        self.source = source.decode(errors="replace")
        self._child = child = Child("rtgait.service.rule.process")
        child.send(self._path, source, self._function)
        if error_text := self._await_loading(child):
            self.close()
            raise InputError(f"{self._name} {error_text}")

    def _await_loading(self, child: Child) -> str | None:
        give_up_s = time.monotonic() + _START_S
        while child.alive and time.monotonic() < give_up_s:
            child.flush()
            for _, error in child.receive(_LOOK_S):
                return error
        if child.alive:
            return f"has not loaded in {_START_S:g} s; its file must only define things, and not wait or loop"
        return "cannot be loaded: its file ended the process"

    def ask(self, strides: Iterable[Measured]) -> int:
        """Ask for the level that follows these strides, oldest first. Returns the question's number, from 1."""
        self._listen()
        self._fail("had not answered when the next stride ended; make it quicker")
        self._asked += 1
        plain = [(stride.outcome, stride.level, stride.seconds) for stride in strides]
        self._open = _Question(self._asked, plain, time.monotonic() + ANSWER_S)
        self._pass_on()
        return self._asked

    def answer(self, wait: bool = False) -> Answer | None:
        """The oldest answer that has not been handed out, if there is one. Call it in every frame.

        `wait` is for a run on a virtual clock, whose frames would otherwise outrun any rule.
        """
        self._listen()
        while wait and self._open and not self._answers:
            self._listen(_LOOK_S)
        return self._answers.pop(0) if self._answers else None

    def _listen(self, wait_s: float = 0.0) -> None:
        child, question = self._child, self._open
        assert child, "the rule has not been started"
        if question is None:
            return
        child.flush()
        replies = child.receive(wait_s)
        if time.monotonic() > question.expires_s and child.alive:
            self._fail(f"did not answer within {ANSWER_S:g} s; make it quicker, and see that it cannot hang")
        for level, error in replies:
            if self._open and self._working_on == question.number:
                self._answers.append(Answer(question.number, level, error and f"{self._name} {error}"))
                self._open = None
            self._working_on = None
        if child.alive:
            self._pass_on()
        else:
            self._fail(f"has died{_how_it_ended(child)}; mend it, and start rtgait again")

    def _pass_on(self) -> None:
        """A rule gets one question at a time, so that none piles up behind a slow one."""
        if self._child and self._open and self._working_on is None:
            self._working_on = self._open.number
            self._child.send(self._open.strides)

    def _fail(self, cause: str) -> None:
        if self._open:
            self._answers.append(Answer(self._open.number, None, f"{self._name} {cause}"))
            self._open = None

    def close(self) -> None:
        if self._child:
            self._child.close(0.5)
            self._child = None


def _how_it_ended(child: Child) -> str:
    status = child.process.poll()
    if status is None:
        return ""
    return f" with exit status {status}" if status >= 0 else f" ({signal.strsignal(-status)})"
