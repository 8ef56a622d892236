"""The process that runs a user's rule. It replies with a level or with what went wrong, and with nothing else."""

import inspect
import math
import numbers
import os
import select
import sys
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from rtgait.errors import InputError, listing
from rtgait.service.child import Line

_NICENESS = 10
"""A rule that spins must leave the processor to the loop."""
_LONGEST_QUOTE = 200


@dataclass(frozen=True)
class PastStride:
    """What a rule is told of one stride. `stride["level"]` is the same as `stride.level`."""

    outcome: float
    """What `feedback` measured, in the signal's own unit."""
    level: float
    """What the stride was given, in the unit of the starting level."""
    seconds: float

    def __getitem__(self, key: str) -> float:
        return float(vars(self)[key])


Rule = Callable[[list[PastStride]], Any]


def _quoted(text: str) -> str:
    """On one line, and short enough for an alarm."""
    text = " ".join(text[: _LONGEST_QUOTE + 1].split())
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


def _described(error: BaseException, path: Path) -> str:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
    place = f" at line {lines[-1]}" if lines else ""
    if isinstance(error, SystemExit):
        return f"called exit{place}"
    return f"raised {type(error).__name__}{place}" + (f": {_quoted(str(error))}" if str(error) else "")


def _load(path: Path, source: bytes, function: str) -> Rule:
    module = sys.modules["rtgait_rule"] = ModuleType("rtgait_rule")
    module.__file__ = str(path)
    sys.path.insert(0, str(path.parent))  # It can import the files beside it, as a script can.
    try:
        exec(compile(source, path, "exec"), vars(module))
    except BaseException as error:
        raise InputError(f"cannot be loaded: its file {_described(error, path)}") from None
    rule: Rule | None = vars(module).get(function)
    if not callable(rule):
        found = [name for name, value in vars(module).items() if inspect.isfunction(value)]
        raise InputError(f"is not a function of that file; its functions: {listing(found)}")
    try:
        if inspect.isfunction(rule):
            inspect.signature(rule).bind([])
    except TypeError:
        raise InputError("must take one argument, the list of the last strides") from None
    return rule


def _level(returned: Any) -> float | None:
    if isinstance(returned, bool) or not isinstance(returned, numbers.Real):
        return None
    try:
        return float(returned) if math.isfinite(returned) else None
    except OverflowError:
        return None


def _reply(rule: Rule, strides: list[PastStride], path: Path) -> tuple[float | None, str | None]:
    try:
        returned = rule(strides)
        if (level := _level(returned)) is None:
            return None, f"returned {_quoted(repr(returned))}; it must return the next level, as one finite number"
    except BaseException as error:
        return None, _described(error, path)
    return level, None


def _end_with(line: Line) -> None:
    """A rule that hangs never looks at the line again, and must not outlive the daemon."""
    hang_up = select.poll()
    hang_up.register(line.socket, select.POLLRDHUP)
    hang_up.poll()
    os._exit(0)


def main(line: Line) -> None:
    line.socket.set_inheritable(False)
    threading.Thread(target=_end_with, args=(line,), daemon=True).start()
    sys.stdout = sys.stderr  # What a rule prints shows beside the daemon's log.
    while not (messages := line.receive(1.0)):
        pass
    path, source, function = messages[0]
    try:
        rule = _load(path, source, function)
    except InputError as error:
        line.send(None, str(error))
        return
    os.nice(_NICENESS)
    line.send(None, None)
    while line.alive:
        for (strides,) in line.receive(1.0):
            line.send(*_reply(rule, [PastStride(*stride) for stride in strides], path))
