"""The bursts that an operator asks for while disarmed, to find a channel's amplitudes or measure its response."""

import itertools
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from rtgait.errors import require
from rtgait.frames import FRAME_HZ, PULSE_RATES_HZ
from rtgait.messages.commands import Burst, SteadyBurst
from rtgait.messages.pulses import Pulse
from rtgait.policy.drive import Drive
from rtgait.policy.trains import Rhythm, Window
from rtgait.safety.bounds import NO_PULSE, Strength, limited_rise
from rtgait.safety.gate import LONGEST_TEST_FRAMES
from rtgait.safety.limits import ROUNDING, whole_counts, whole_ticks_us

PROBE_SPACINGS_FRAMES = (6, 7, 9, 6, 8)
"""At least 100 ms, so that each response is seen alone, and uneven, so that no delay can pass for another."""
_RHYTHM_KEYS = ("pulse_hz", "opening_pulses", "opening_gap_ms")
_MOST_UA = 1e7
_LONGEST_CLIMB_PULSES = 6000


class PlannedBurst:
    """The pulses of one test burst. Each asks for the full strength, and the gate's rule on rises makes the ramp."""

    def __init__(self, command: Burst, channel: int, drive: Drive) -> None:
        """`drive` is the channel's own, outside any block."""
        self.channel, self._asked_ua = channel, command.current_ua
        self.strength = _strength(command, drive)
        drive = _with_rhythm_of(command, drive)
        self.envelope = drive.envelope(self.strength)
        self.drive = replace(drive, top=self.strength)
        self._opening = limited_rise(self.strength, NO_PULSE, self.strength, self.envelope, drive.ceiling)
        """A doublet or a triplet stays at the ramp's first level, as it does in walking."""
        beats = self._steady(command) if isinstance(command, SteadyBurst) else self._probing()
        self._beats = deque(beats)
        """For each interval of the rhythm, whether it has a pulse."""
        self.frames = self._frames_of(len(beats))
        self._rhythm, self._begun = Rhythm(), False

    def plan(self, window: Window) -> list[Pulse]:
        rhythm, drive, pulses = self._rhythm, self.drive, []
        while (self._beats or rhythm.in_opening) and (offset_s := rhythm.next_offset_s(drive, window)) is not None:
            if rhythm.in_opening or self._beats.popleft():
                strength = self._opening if rhythm.in_opening else self.strength
                pulses.append(Pulse(self.channel, offset_s, *strength, drive.gap_us))
            rhythm.give(offset_s, drive, window, opens=not self._begun)
            self._begun = True
        rhythm.end_plan(window)
        return pulses

    def _frames_of(self, beats: int) -> int:
        return math.ceil(beats * FRAME_HZ / self.drive.pulse_hz - ROUNDING)

    def _climb_pulses(self) -> int:
        """How many pulses the gate will take to allow the full strength."""
        drive, reached, pulses = self.drive, NO_PULSE, 0
        while reached != self.strength and pulses < _LONGEST_CLIMB_PULSES:
            reached, pulses = (
                limited_rise(self.strength, reached, self.strength, self.envelope, drive.ceiling),
                pulses + 1,
            )
        return pulses

    def _steady(self, command: SteadyBurst) -> Sequence[bool]:
        """For `ctl test`: it ramps up and holds. One that would end on the way up is refused."""
        seconds, longest_s, pulse_hz = command.seconds or 0, LONGEST_TEST_FRAMES / FRAME_HZ, self.drive.pulse_hz
        require(0 < seconds <= longest_s, "a burst lasts 1 s at most")
        beats, climb = max(1, min(round(seconds * pulse_hz), math.floor(longest_s * pulse_hz))), self._climb_pulses()
        require(climb <= beats, self._too_slow(climb, longest_s))
        return [True] * beats

    def _probing(self) -> Sequence[bool]:
        """For `ctl measure`: it ramps up, and then gives single pulses for as long as a burst may last."""
        time, beat_frames, climb = self.drive.ceiling.time, self._frames_of(1), self._climb_pulses()
        room = min(LONGEST_TEST_FRAMES, time.on_frames, time.duty_frames) // beat_frames
        beats = [True] * climb
        for spacing_frames in itertools.cycle(PROBE_SPACINGS_FRAMES):
            single = [False] * (math.ceil(spacing_frames / beat_frames) - 1) + [True]
            if len(beats) + len(single) > room:
                break
            beats += single
        require(sum(beats) >= climb + 2, self._too_slow(climb, 0))
        return beats

    def _too_slow(self, climb_pulses: int, room_s: float) -> str:
        needed_s = math.ceil(100 * climb_pulses / self.drive.pulse_hz) / 100
        remedy = (
            f"give --seconds {needed_s:g} or more" if needed_s <= room_s else "shorten ramp_up_ms or raise max_rise_ua"
        )
        return f"the ramp takes {needed_s:g} s to reach {self._asked_ua:g} uA, longer than the burst; {remedy}"


def _strength(command: Burst, drive: Drive) -> Strength:
    device, ceiling, (narrowest_us, widest_us) = drive.device, drive.ceiling, drive.device.width_range_us
    width_us = drive.top.width_us if command.phase_width_us is None else command.phase_width_us
    require(0 < command.current_ua < _MOST_UA, "give a positive --current-ua")
    require(narrowest_us <= width_us <= widest_us, f"a phase must be {narrowest_us} to {widest_us} us on this device")
    strength = Strength(whole_counts(command.current_ua, device), whole_ticks_us(width_us, device))
    require(
        strength.counts > 0,
        f"{command.current_ua:g} uA is under the stimulator's step of {device.ua_per_count:g} uA; ask for more",
    )
    require(strength.counts <= ceiling.counts, "the burst is outside the limits on current; ask for less")
    require(strength.charge <= ceiling.charge, "the burst is outside the limits on charge; ask for less")
    return strength


def _with_rhythm_of(command: Burst, drive: Drive) -> Drive:
    changes: dict[str, object] = {"feedback": None}
    if isinstance(command, SteadyBurst):
        changes |= {key: getattr(command, key) for key in _RHYTHM_KEYS if getattr(command, key) is not None}
    else:  # Single pulses are spaced in frames.
        slower_hz = [pulse_hz for pulse_hz in PULSE_RATES_HZ if pulse_hz <= drive.pulse_hz]
        changes |= {"pulse_hz": max(slower_hz, default=min(PULSE_RATES_HZ)), "opening_pulses": 1}
    channel = drive.channel.changed(changes, command.command)
    return replace(drive, channel=channel, pulse_hz=channel.pulse_hz or drive.pulse_hz)
