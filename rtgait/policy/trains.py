"""The pulses of one output: when each falls, and how far up its ramp it is."""

import math
from typing import NamedTuple

from rtgait.frames import FASTEST_SLOW_HZ, FRAME_S, frame_start
from rtgait.messages.pulses import Pulse
from rtgait.policy.drive import Drive

_ROUNDING = 1e-9


class Window(NamedTuple):
    """The time that one plan covers."""

    frame: int
    """The frame in which its pulses fall."""
    lead_s: float
    """A pulse that has a time cannot be sooner than this after the plan's start."""
    span_s: float
    """A frame holds whole samples, so at 1 kHz it lasts 16 or 17 ms."""

    @classmethod
    def of(cls, frame: int, lead_s: float, rate_hz: int) -> "Window":
        if rate_hz <= FASTEST_SLOW_HZ:  # A slow source hands on its frames at an even pace.
            return cls(frame, lead_s, FRAME_S)
        return cls(frame, lead_s, (frame_start(frame + 1, rate_hz) - frame_start(frame, rate_hz)) / rate_hz)


class Rhythm:
    """When an output's pulses fall. Its times count from the start of the current plan."""

    def __init__(self) -> None:
        self.due_s = -math.inf
        self.pulse_hz = math.nan
        """The rate at which the last pulse was given."""
        self._opening_left = 0
        self._given_in_frame = -1

    @property
    def in_opening(self) -> bool:
        """Whether the next pulse is the second or third of a burst's opening."""
        return self._opening_left > 0

    def next_offset_s(self, drive: Drive, window: Window) -> float | None:
        """When the next pulse falls, or None if that is not within this plan."""
        if drive.at_frame_starts:
            return 0.0 if window.frame % drive.frames_a_chance == 0 and self._given_in_frame != window.frame else None
        offset_s = max(self.due_s, window.lead_s)
        return offset_s if offset_s < window.lead_s + window.span_s - _ROUNDING else None

    def give(self, offset_s: float, drive: Drive, window: Window, *, opens: bool) -> None:
        """A pulse falls at this time. It `opens` a burst if it is the first."""
        wait_s = self._wait_in_opening_s(drive, opens) if opens or self._opening_left else 1 / drive.pulse_hz
        self.due_s, self._given_in_frame = offset_s + wait_s, window.frame
        self.pulse_hz = drive.pulse_hz

    def join(self, beat_s: float, drive: Drive, window: Window) -> None:
        """A train that starts, or has changed its rate, waits for a beat of another that has this rate."""
        if self.due_s < window.lead_s - _ROUNDING:
            self.due_s = beat_s
        elif self.pulse_hz != drive.pulse_hz and not self.in_opening:
            beats = max(0, math.ceil((self.due_s - beat_s - _ROUNDING) * drive.pulse_hz))
            self.due_s = beat_s + beats / drive.pulse_hz

    def _wait_in_opening_s(self, drive: Drive, opens: bool) -> float:
        """After the last pulse of a doublet or triplet, long enough that the mean rate does not pass its limit."""
        pulses, gap_s = drive.channel.opening_pulses, drive.channel.opening_gap_ms / 1000
        self._opening_left = (pulses if opens else self._opening_left) - 1
        return (
            gap_s
            if self._opening_left
            else max(1 / drive.pulse_hz, pulses / drive.ceiling.pulse_hz - (pulses - 1) * gap_s)
        )

    def interrupt(self) -> None:
        self._opening_left = 0

    def end_plan(self, window: Window) -> None:
        self.due_s -= window.span_s


class PulseTrain:
    """One channel's pulses: from the threshold up to the top while it is active, and back when it is not."""

    def __init__(self, channel: int) -> None:
        self._channel = channel
        self.rhythm = Rhythm()
        self._height = 0.0

    def drop(self) -> None:
        """Go back to the threshold at once."""
        self._height = 0.0
        self.rhythm.interrupt()

    def plan(self, drive: Drive, active: bool, window: Window, join_s: float | None = None) -> list[Pulse]:
        """A phase that ends early turns the ramp round where it is.

        A train starts at once, or at `join_s` with another of its rate, so that one blank does for both.
        """
        rhythm, pulses = self.rhythm, []
        if not (active or self._height or drive.threshold.charge):
            return []
        if join_s is not None:
            rhythm.join(join_s, drive, window)
        while (offset_s := rhythm.next_offset_s(drive, window)) is not None:
            opens = active and not self._height
            if self._height != active and not rhythm.in_opening:  # A doublet or triplet has one strength.
                self._climb(1 / drive.up_pulses if active else -1 / drive.down_pulses)
            rhythm.give(offset_s, drive, window, opens=opens)
            counts, width_us = drive.strength(self._height)
            if counts and width_us:
                pulses.append(Pulse(self._channel, offset_s, counts, width_us, drive.gap_us))
            if drive.at_frame_starts:
                break
        return pulses

    def _climb(self, by: float) -> None:
        height = self._height + by
        self._height = 1.0 if height > 1 - _ROUNDING else 0.0 if height < _ROUNDING else height
