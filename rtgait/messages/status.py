"""The daemon's status, as `rtgait ctl status --json` prints it. docs/service.md describes each key."""

from typing import Any, NotRequired, TypedDict


class Trouble(TypedDict):
    """A fault or an alarm."""

    name: str
    message: str


class FeedbackStatus(TypedDict):
    """Where a channel's feedback stands."""

    level: float
    unit: str
    target: float | None
    outcome: float | None


class ChannelStatus(TypedDict):
    """A channel with the operator's settings, and without a block's."""

    name: str
    decoder: str
    threshold_ua: float | None
    maximum_ua: float
    threshold_us: int | None
    phase_width_us: int
    pulse_hz: float
    opening_pulses: int
    opening_gap_ms: float
    extend_ms: float
    limit_ua: float
    step_ua: float
    resting: bool
    feedback: FeedbackStatus | None
    changed: list[str]
    """The keys that `set` has made other than they were when the daemon started."""


class DecoderStatus(TypedDict):
    """One decoder, and so one leg or one leg's backup."""

    name: str
    model: str | None
    preset: str
    source: str
    classes: tuple[str, ...]
    phase: str | None
    progress: float | None
    strides: int
    signal: dict[str, str]
    fit: dict[str, Any] | None
    backup: str | None
    backup_in_use: bool
    second_opinion: str


class BlocksStatus(TypedDict):
    """How far an experiment has come."""

    number: int
    of: int
    finished: bool


class Status(TypedDict):
    """`phase`, `preset`, `classes`, `model`, `response` and `fit` are those of the first decoder."""

    state: str
    armed: bool
    fault: Trouble | None
    alarm: str | None
    alarms: list[Trouble]
    warnings: list[str]
    phase: str | None
    preset: str | None
    classes: tuple[str, ...]
    model: str | None
    stimulator: str
    stimulator_in_service: bool
    emulated: bool
    delay_ms: float
    latency_ms: float | None
    frames: int
    missed_deadlines: int | None
    pulses: int | None
    withheld_pulses: int | None
    lost_samples: int
    session: str | None
    subject: str | None
    visit: str | None
    signal: dict[str, str]
    inputs: list[str]
    response: str | None
    fit: dict[str, Any] | None
    interlock: str | None
    block: str | None
    blocks: BlocksStatus | None
    hidden: bool
    configuration: str | None
    disarms: int
    pulses_ms: float
    channels: list[ChannelStatus]
    decoders: list[DecoderStatus]
    notice: NotRequired[str]
    """In a reply: what the command did that the operator may not expect."""
    burst: NotRequired[dict[str, Any]]
    measurement: NotRequired[dict[str, Any]]
