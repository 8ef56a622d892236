"""The bursts that an operator asks for while disarmed, to find a channel's amplitudes or measure its response."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

from rtgait.errors import require
from rtgait.frames import FRAME_HZ
from rtgait.safety.gate import LONGEST_TEST_FRAMES, Burst
from rtgait.safety.limits import Drive, whole_steps

PROBE_SPACINGS_FRAMES = (6, 7, 9, 6, 8)
"""At least 100 ms, so that each response is seen alone, and uneven, so that no delay can pass for another."""
_MOST_UA = 1e7


def _steps_asked(command: Mapping[str, Any], ua_per_count: float) -> int:
    current_ua = command.get("current_ua")
    require(type(current_ua) in (int, float) and 0 < command["current_ua"] < _MOST_UA, "give a positive --current-ua")
    steps = whole_steps(command["current_ua"], ua_per_count)
    require(steps > 0, f"{current_ua:g} uA is under the stimulator's step of {ua_per_count:g} uA; ask for more")
    return steps


def _climb(drive: Drive, steps: int) -> tuple[int, int]:
    """The slope that reaches `steps` in the channel's ramp time, and how many slots the gate will then take."""
    slope = max(drive.ceiling.slope, math.ceil((steps - drive.threshold) / drive.up_slots))
    reached = slots = 0
    while reached < min(steps, drive.ceiling.current):
        reached, slots = drive.ceiling.highest_after(reached, slope), slots + 1
        if slots > 60 * FRAME_HZ:
            break
    return slope, slots


def _too_slow(command: Mapping[str, Any], climb_s: float, room_s: float) -> str:
    needed_s = math.ceil(100 * climb_s) / 100
    remedy = f"give --seconds {needed_s:g} or more" if climb_s <= room_s else "shorten ramp_up_ms or raise max_rise_ua"
    return f"the ramp takes {needed_s:g} s to reach {command['current_ua']:g} uA, longer than the burst; {remedy}"


def steady_burst(command: Mapping[str, Any], index: int, drive: Drive, ua_per_count: float, pulse_hz: int) -> Burst:
    """For `ctl test`: it ramps up to the current and holds it. One that would end on the way up is refused."""
    seconds, longest_s = command.get("seconds"), LONGEST_TEST_FRAMES / FRAME_HZ
    require(type(seconds) in (int, float) and 0 < command["seconds"] <= longest_s, "a burst lasts 1 s at most")
    steps, slots = _steps_asked(command, ua_per_count), max(1, round(command["seconds"] * pulse_hz))
    slope, climb_slots = _climb(drive, steps)
    require(climb_slots <= slots, _too_slow(command, climb_slots / pulse_hz, longest_s))
    return Burst(index, [steps] * slots, slope)


def probing_burst(command: Mapping[str, Any], index: int, drive: Drive, ua_per_count: float, pulse_hz: int) -> Burst:
    """For `ctl measure`: it ramps up to the current, and then gives single pulses for as long as a burst may last."""
    slot_frames, time = FRAME_HZ // pulse_hz, drive.ceiling.time
    room_slots = min(LONGEST_TEST_FRAMES, time.on_frames, time.duty_frames) // slot_frames
    steps = _steps_asked(command, ua_per_count)
    slope, climb_slots = _climb(drive, steps)
    slots = [steps] * climb_slots
    for spacing_frames in itertools.cycle(PROBE_SPACINGS_FRAMES):
        pulse = [0] * (math.ceil(spacing_frames / slot_frames) - 1) + [steps]
        if len(slots) + len(pulse) > room_slots:
            break
        slots += pulse
    require(slots.count(steps) >= climb_slots + 2, _too_slow(command, climb_slots / pulse_hz, 0))
    return Burst(index, slots, slope)
