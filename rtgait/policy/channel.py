"""The `[[channel]]` table. docs/configuration.md is its reference."""

import re
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from rtgait.safety.gate import MOST_OPENING_PULSES
from rtgait.safety.limits import FASTEST_PULSE_HZ, SLOWEST_PULSE_HZ
from rtgait.settings import Settings


class StridePoint(Settings):
    """A point of the stride, such as 80 per cent through stance."""

    phase: str
    """One of the model's phases."""
    percent: float = Field(ge=0, le=100)
    """How far through that phase."""


class Level(NamedTuple):
    """A setting that feedback can move."""

    key: str
    """Of `[[channel]]`. Its value there is the ceiling."""
    unit: str


LEVELS = {
    "start_ua": Level("maximum_ua", "uA"),
    "start_us": Level("phase_width_us", "us"),
    "start_hz": Level("pulse_hz", "Hz"),
}


class Feedback(Settings):
    """A channel's `feedback`: what is measured in each stride, and where its level starts."""

    signal: str = Field(min_length=1)
    """Any input, or a decoder's output such as `left.pitch_deg`. A leading `-` negates it."""
    measure: Literal["max", "min", "mean", "end"] = "max"
    """What is taken from the signal in each stride."""
    during: str | None = None
    """The phase to measure in. By default it is the whole stride."""
    target: float | None = None
    """The outcome to hold, in the signal's unit."""
    rule: str | None = None
    """`"FILE.py:FUNCTION"`, [your own rule](feedback.md#a-rule-of-your-own) in place of `target`."""
    start_ua: float | None = Field(None, gt=0)
    """The first level, if feedback moves the current. Give one of these three."""
    start_us: float | None = Field(None, gt=0)
    """The same, for the width."""
    start_hz: float | None = Field(None, ge=SLOWEST_PULSE_HZ, le=FASTEST_PULSE_HZ)
    """The same, for the rate."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.target is None) == (self.rule is None):
            raise ValueError("feedback follows a target or a rule; give one of them")
        if self.rule is not None and not re.fullmatch(r".+:[A-Za-z_]\w*", self.rule):
            raise ValueError(f'rule {self.rule!r} must name a file and its function, as in "my_rule.py:next_level"')
        if sum(getattr(self, key) is not None for key in LEVELS) != 1:
            raise ValueError("feedback needs one level to start from; give start_ua, start_us or start_hz")
        return self

    @property
    def start_key(self) -> str:
        return next(key for key in LEVELS if getattr(self, key) is not None)

    @property
    def start(self) -> float:
        return float(getattr(self, self.start_key))

    @property
    def level(self) -> Level:
        return LEVELS[self.start_key]


class Channel(Settings):
    """One output of the stimulator: when it is on, and its pulses."""

    name: str = Field(min_length=1)
    """Its name in commands."""
    output: int = Field(ge=1)
    """Its number on the device, from 1."""
    decoder: str | None = None
    """The decoder that drives it, where there are several besides backups."""
    active_in: list[str] = Field([])
    """The model's classes in which it is on."""
    lead_ms: float = Field(0.0, ge=0)
    """Start this long [before the phase is predicted](experiments.md#timing-within-the-stride), up to 500."""
    start: StridePoint | None = None
    """In place of `active_in`, a point of the stride such as `{ phase = "stance", percent = 80 }`."""
    stop: StridePoint | None = None
    """The point at which that burst ends."""
    extend_ms: float = Field(0.0, ge=0, le=2000)
    """Stay on this long after the phase, to the nearest frame, before ramping down."""
    modulate: Literal["current", "width"] = "current"
    """What the ramps change. With `width`, every pulse is at `maximum_ua`, and there is no `threshold_ua`."""
    threshold_ua: float | None = Field(None, ge=0)
    """The current between bursts, from which the ramps run. 0 means no pulse."""
    threshold_us: int | None = Field(None, ge=0)
    """The same for ramps of width, which run up to `phase_width_us`."""
    maximum_ua: float = Field(gt=0)
    """The current in a burst. No block or feedback exceeds it."""
    phase_width_us: int = Field(gt=0, le=10**6)
    """The width of **each** of the two phases."""
    gap_us: int = Field(100, ge=0, le=1000)
    """The gap between the phases."""
    ramp_up_ms: float = Field(ge=0, le=60_000)
    """The time from threshold to maximum."""
    ramp_down_ms: float = Field(ge=0, le=60_000)
    """The time back."""
    pulse_hz: float | None = Field(None, ge=SLOWEST_PULSE_HZ, le=FASTEST_PULSE_HZ)
    """The [pulse rate](experiments.md#pulse-trains), from 10 to 100. By default it is that of `[blanking]`."""
    opening_pulses: int = Field(1, ge=1, le=MOST_OPENING_PULSES)
    """2 or 3 opens each burst with a doublet or a triplet."""
    opening_gap_ms: float = Field(5.0, gt=0, le=1000 / SLOWEST_PULSE_HZ)
    """The time between those pulses."""
    feedback: Feedback | None = None
    """A table of the keys below."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        needed, other = ("threshold_us", "threshold_ua") if self.ramps_width else ("threshold_ua", "threshold_us")
        if not (self.active_in or self.start or self.stop):
            raise ValueError("active_in is missing or empty; name the phases in which it is on, or give start and stop")
        if getattr(self, other) is not None:
            raise ValueError(f'{other} does not apply where modulate = "{self.modulate}"; use {needed}')
        if getattr(self, needed) is None:
            raise ValueError(f"{needed} is missing and has no default; add it")
        return self

    @property
    def ramps_width(self) -> bool:
        return self.modulate == "width"

    def changed(self, changes: Mapping[str, Any], where: str) -> "Channel":
        """With other values for some keys. A key replaces those that it cannot stand beside."""
        values = self.model_dump()
        if changes.get("modulate", self.modulate) != self.modulate:
            values |= {"threshold_ua": None, "threshold_us": None}
        if "active_in" in changes:
            values |= {"start": None, "stop": None}
        if "start" in changes or "stop" in changes:
            values |= {"active_in": [], "lead_ms": 0.0}
        values |= changes
        if values["feedback"] is False:  # TOML has no null.
            values["feedback"] = None
        return Channel.parse(values, where, strict=True)
