"""What a client can ask of the daemon. docs/service.md describes each command."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from rtgait.messages.message import Message

LONGEST_NOTE = 50_000
NOTE_TOO_LONG = f"it is too long, as a note holds {LONGEST_NOTE:,} characters at most; split it"


@dataclass(frozen=True)
class GetStatus(Message):
    """Ask for the status, and change nothing."""

    command = "status"


@dataclass(frozen=True)
class Watch(Message):
    """Ask for the status and the newest frames ten times a second, until the client hangs up."""

    command = "watch"


@dataclass(frozen=True)
class Arm(Message):
    """Start stimulating."""

    command = "arm"
    force: bool | None = None
    """Even if the signal does not fit the model."""
    lease_s: float | None = None
    """The daemon disarms unless a Renew comes this often."""
    disarms: int | None = None
    """The status's count when the operator decided to arm. A disarm since then refuses it."""


@dataclass(frozen=True)
class Renew(Message):
    """The client that armed with a lease is still there."""

    command = "renew"


@dataclass(frozen=True)
class Disarm(Message):
    """Stop stimulating, and end a test burst."""

    command = "disarm"
    cause: str | None = None
    """Why, if no person asked for it."""


@dataclass(frozen=True)
class Reset(Message):
    """Clear the latched fault."""

    command = "reset"


@dataclass(frozen=True)
class Set(Message):
    """Change a channel's settings. The fields are keys of `[[channel]]`."""

    command = "set"
    channel: str
    threshold_ua: float | None = None
    maximum_ua: float | None = None
    threshold_us: int | None = None
    phase_width_us: int | None = None
    pulse_hz: float | None = None
    opening_pulses: int | None = None
    opening_gap_ms: float | None = None
    extend_ms: float | None = None

    @property
    def changes(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "channel" and value is not None}


SETTABLE = tuple(key for key in vars(Set("")) if key != "channel")


@dataclass(frozen=True)
class Burst(Message):
    """One bounded burst on one channel, while disarmed. What is not given is as the channel has it."""

    channel: str
    current_ua: float
    phase_width_us: int | None = None
    disarms: int | None = None
    """The status's count when a series began. A disarm since then refuses the burst."""
    signal: str | None = None
    """An input whose response the reply is to hold, under `measurement`."""

    @property
    def is_measured(self) -> bool:
        return self.signal is not None or isinstance(self, ProbingBurst)


@dataclass(frozen=True)
class SteadyBurst(Burst):
    """It ramps up to its strength, and holds it."""

    command = "test"
    seconds: float | None = None
    pulse_hz: float | None = None
    opening_pulses: int | None = None
    opening_gap_ms: float | None = None


@dataclass(frozen=True)
class ProbingBurst(Burst):
    """It ramps up to its strength, and then gives single pulses whose responses are measured."""

    command = "measure"


@dataclass(frozen=True)
class Mark(Message):
    """A note for the session."""

    command = "mark"
    text: str


@dataclass(frozen=True)
class ChangeModel(Message):
    """Go on with another model, in a new session."""

    command = "model"
    path: str
    decoder: str | None = None


@dataclass(frozen=True)
class NewSession(Message):
    """Go on in a new session. A subject or a visit replaces the one in force, and an empty text clears it."""

    command = "new-session"
    subject: str | None = None
    visit: str | None = None
    blocks: bool | None = None
    """If false, the subject walks with no block."""


COMMANDS: dict[str, type[Message]] = {
    kind.command: kind
    for kind in (
        GetStatus, Arm, Renew, Disarm, Reset, Set, SteadyBurst, ProbingBurst, Mark, ChangeModel, NewSession, Watch,
    )
}  # fmt: skip


class Request(NamedTuple):
    """A command as a client sent it."""

    command: Message
    expires_s: float | None = None
    """The time on the monotonic clock after which it must not be carried out."""

    @classmethod
    def of_json(cls, values: object) -> "Request":
        """Raises ValueError, with what is wrong."""
        fields = dict(values) if isinstance(values, dict) else {}
        name, expires_s = fields.pop("command", None), fields.pop("expires_s", None)
        if not isinstance(name, str) or name not in COMMANDS:
            raise ValueError(f"send an object whose command is one of {', '.join(COMMANDS)}")
        if type(expires_s) not in (int, float, type(None)):
            raise ValueError("'expires_s' is of the wrong type")
        command = COMMANDS[name].of_json(fields)
        if isinstance(command, Mark) and len(command.text) > LONGEST_NOTE:
            raise ValueError(NOTE_TOO_LONG)
        return cls(command, expires_s)
