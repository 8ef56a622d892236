"""What happens in a run: the commands that were carried out, and the daemon's own notices."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from rtgait.messages.commands import COMMANDS
from rtgait.messages.message import Message


@dataclass(frozen=True)
class Tripped(Message):
    """A fault has latched."""

    command = "fault"
    name: str
    message: str


@dataclass(frozen=True)
class AlarmRaised(Message):
    """Something is wrong, and stimulation goes on."""

    command = "alarm"
    name: str
    message: str


@dataclass(frozen=True)
class AlarmCleared(Message):
    """The cause of an alarm has gone."""

    command = "cleared"
    name: str


@dataclass(frozen=True)
class Relay(Message):
    """The interlock's relay has moved."""

    command = "relay"
    closed: bool


@dataclass(frozen=True)
class Checking(Message):
    """The output begins or ceases to wait for the first checks of the signal."""

    command = "checking"
    waiting: bool


@dataclass(frozen=True)
class BlockBegan(Message):
    """The next block runs from this frame. After the last one, the index is -1."""

    command = "block"
    index: int
    name: str | None
    kind: str | None = None


@dataclass(frozen=True)
class Takeover(Message):
    """The channels of `decoder` follow the decoder `by` from this frame. They are the same when it hands back."""

    command = "takeover"
    decoder: str
    by: str


@dataclass(frozen=True)
class StrideMeasured(Message):
    """A stride has ended on a channel with feedback."""

    command = "feedback"
    channel: str
    stride: int
    seconds: float
    level: float
    """What it was given, in `unit`."""
    unit: str
    outcome: float | None = None
    left_out: str | None = None
    """Why nothing was learnt from it, if so."""


@dataclass(frozen=True)
class OutcomeSeen(Message):
    """A stride has ended while a channel's feedback was off. It is kept to compare the other strides with."""

    command = "outcome"
    channel: str
    seconds: float
    level: float
    """What its burst was given, in `unit`, or 0 if it had none."""
    unit: str
    outcome: float | None = None


@dataclass(frozen=True)
class RuleAnswered(Message):
    """What a user's rule made of a stride: a level that has yet to be clamped, or what went wrong."""

    command = "rule"
    channel: str
    stride: int
    level: float | None = None
    error: str | None = None


@dataclass(frozen=True)
class LevelChosen(Message):
    """Feedback gives a channel this level from this frame."""

    command = "level"
    channel: str
    level: float
    unit: str


@dataclass(frozen=True)
class Gap(Message):
    """Frames that the recorder could not store."""

    command = "gap"
    frames: int


FEEDBACK_NOTICES = (StrideMeasured, OutcomeSeen, RuleAnswered, LevelChosen)
_NOTICES = (Tripped, AlarmRaised, AlarmCleared, Relay, Checking, BlockBegan, Takeover, *FEEDBACK_NOTICES, Gap)
_KINDS: dict[str, type[Message]] = COMMANDS | {kind.command: kind for kind in _NOTICES}


class Event(NamedTuple):
    """A command or a notice, with the first frame that it bears on."""

    what: Message
    frame: int
    clock_s: float | None = None

    def as_json(self) -> dict[str, Any]:
        clock = {} if self.clock_s is None else {"clock_s": self.clock_s}
        return {**self.what.as_json(), "frame": self.frame, **clock}

    @classmethod
    def of_json(cls, values: Mapping[str, Any]) -> "Event | None":
        """None for one that no release has written so, as in a damaged session of format 1."""
        fields = {key: value for key, value in values.items() if key not in ("command", "frame", "clock_s")}
        try:
            return cls(_KINDS[values["command"]].of_json(fields), values["frame"], values.get("clock_s"))
        except (KeyError, ValueError):
            return None
