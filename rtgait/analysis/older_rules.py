"""The ramps and limits under which sessions of formats 1 and 2 were recorded, so that those still replay exactly.

They gave each channel one pulse in every slot of one, two or three frames. This drives no device and shares no rule
with today's gate. It checks nothing, since a session holds only the commands that were accepted.
"""

import itertools
import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from firmware_bridge.capabilities import Capabilities
from rtgait.decoding.model import Model
from rtgait.frames import BUDGET_S, FRAME_HZ
from rtgait.policy.channel import Channel
from rtgait.policy.timetable import Cue, GaitState, Metronome

_BEHIND_S, _CLOSEST_PULSES_S = 0.25, 0.008
_SHORTEST_BREAK_FRAMES, _RECOVERY, _DUTY_WINDOW_FRAMES = 3, 8, 600
_LONGEST_TEST_FRAMES, _LONGEST_HOLD_FRAMES = 60, 30
_PROBE_SPACINGS_FRAMES = (6, 7, 9, 6, 8)


@dataclass
class _Account:
    """One output's time on, with the keys under which format 2 saved it, and its last pulse."""

    used_frames: int = 0
    resting: bool = False
    rested_frames: int = 0
    break_frames: int = 0
    unpaid_break_frames: int = 0
    last_steps: int = 0
    recent: list[int] = field(default_factory=list)
    delivered: int = 0


@dataclass
class _Outputs:
    """Real pulses had one of these, and each sham block a fresh one."""

    accounts: list[_Account]
    last_pulse_s: float = -math.inf


@dataclass
class _Ramp:
    """One channel, in counts and slots."""

    threshold: int
    maximum: int
    up_slots: int
    down_slots: int
    height: float = 0.0

    @property
    def slope(self) -> int:
        return math.ceil((self.maximum - self.threshold) / self.up_slots)

    def step(self, active: bool, cap: int | None) -> int:
        top = self.maximum if cap is None else max(self.threshold, min(cap, self.maximum))
        height = self.height + (1 / self.up_slots if active else -1 / self.down_slots)
        self.height = 1.0 if height > 1 - 1e-9 else 0.0 if height < 1e-9 else height
        return self.threshold + int(self.height * (top - self.threshold) + 1e-6)


class OlderRules:
    """From one decoder's decisions to the currents of each frame."""

    def __init__(self, about: Mapping[str, Any], device: Capabilities, model: Model, name: str) -> None:
        configuration, saved = about["configuration"], about.get("output_stage")
        self._first_format, self._device, self._classes = saved is None, device, model.classes
        self._pulse_hz, self._slot_frames = about["pulse_hz"], FRAME_HZ // about["pulse_hz"]
        self._limits, self._blocks = configuration["limits"] or {}, configuration.get("block", [])
        channels = [Channel.parse(channel, name) for channel in configuration["channel"]]
        self._names = [channel.name for channel in channels]
        self._schedules = [Cue.of(channel, "").schedule(model) for channel in channels]
        self._ramps = [self._ramp(channel) for channel in channels]
        self._real = _Outputs([_Account() for _ in channels])
        if saved:
            self._real = _Outputs([_Account(**each) for each in saved["on_times"]], saved["last_pulse_s"])
        self._armed, self._held = False, bool(saved and saved["held"])
        self._burst: deque[int] = deque()
        self._burst_channel = self._burst_slope = self._burst_held_frames = 0
        self._begin_block({})

    def _counts(self, current_ua: float) -> int:
        return min(math.floor(current_ua / self._device.ua_per_count + 1e-9), self._device.max_counts)

    def _ramp(self, channel: Channel) -> _Ramp:
        up, down = (
            max(1, math.ceil(ms * self._pulse_hz / 1000 - 0.01)) for ms in (channel.ramp_up_ms, channel.ramp_down_ms)
        )
        return _Ramp(self._counts(channel.threshold_ua or 0), self._counts(channel.maximum_ua), up, down)

    @property
    def _rise(self) -> int:
        return self._counts(self._limits.get("max_rise_ua") or self._limits["max_current_ua"])

    @property
    def _on_frames(self) -> int:
        return math.floor(self._limits["max_on_s"] * FRAME_HZ + 1e-9)

    @property
    def _duty_frames(self) -> int:
        return math.floor(self._limits.get("max_duty_percent", 100) * _DUTY_WINDOW_FRAMES / 100)

    def command(self, event: Mapping[str, Any]) -> None:
        match event["command"]:
            case "arm":
                self._armed = True
            case "disarm" | "fault":
                self._armed = False
                self._burst.clear()
            case "relay":
                self._held = not event["closed"]
            case "block":
                self._begin_block(self._blocks[event["index"]] if event["index"] >= 0 else {})
            case "set":
                ramp = self._ramps[self._names.index(event["channel"])]
                if event.get("threshold_ua") is not None:
                    ramp.threshold = self._counts(event["threshold_ua"])
                if event.get("maximum_ua") is not None:
                    ramp.maximum = self._counts(event["maximum_ua"])
            case "test" | "measure":
                self._begin_burst(event)

    def _begin_block(self, block: Mapping[str, Any]) -> None:
        maxima_ua = block.get("maximum_ua", {})
        self._caps = [self._counts(maxima_ua[name]) if name in maxima_ua else None for name in self._names]
        self._metronome = Metronome(block["phase_s"], self._classes) if block.get("kind") == "open-loop" else None
        self._sham = _Outputs([_Account() for _ in self._names]) if block.get("kind") == "sham" else None
        for ramp in self._ramps:
            ramp.height = 0.0

    def _begin_burst(self, event: Mapping[str, Any]) -> None:
        channel, counts = self._names.index(event["channel"]), self._counts(event["current_ua"])
        ramp, account = self._ramps[channel], self._real.accounts[channel]
        self._burst_channel, self._burst_held_frames = channel, 0
        self._burst_slope = max(ramp.slope, math.ceil((counts - ramp.threshold) / ramp.up_slots))
        if self._first_format:
            account.used_frames, account.resting = 0, False
        else:
            account.delivered = 0
        if event["command"] == "test":
            self._burst = deque([counts] * max(1, round(event["seconds"] * self._pulse_hz)))
            return
        self._burst, reached = deque(), 0
        while reached < counts:
            reached = self._highest_after(reached, ramp.threshold, self._burst_slope)
            self._burst.append(counts)
        room_slots = min(_LONGEST_TEST_FRAMES, self._on_frames, self._duty_frames) // self._slot_frames
        for spacing_frames in itertools.cycle(_PROBE_SPACINGS_FRAMES):
            single = [0] * (math.ceil(spacing_frames / self._slot_frames) - 1) + [counts]
            if len(self._burst) + len(single) > room_slots:
                return
            self._burst += single

    def currents_ua(
        self, frame: int, gait: GaitState, late_s: float, now_s: float, withheld: bool
    ) -> tuple[list[float], list[float]]:
        """What each channel is sent in this frame, and what it would be sent but for a sham block."""
        if self._metronome and self._armed:
            gait = self._metronome.tick()
        active, nothing = [schedule.update(*gait) for schedule in self._schedules], [0] * len(self._ramps)
        if not late_s < _BEHIND_S:
            self.command({"command": "fault"})
        sent = sham = nothing
        if frame % self._slot_frames == 0:
            asked = self._asked(self._sham or self._real, gait, active)
            if self._sham:
                sham = self._give(self._sham, asked, late_s, now_s, withheld=False)
            if self._burst:
                sent = self._give_burst(late_s, now_s, withheld)
            else:
                sent = self._give(self._real, nothing if self._sham else asked, late_s, now_s, withheld)
        ua_per_count = self._device.ua_per_count
        return [counts * ua_per_count for counts in sent], [counts * ua_per_count for counts in sham]

    def _asked(self, outputs: _Outputs, gait: GaitState, active: Sequence[bool]) -> list[int]:
        asked, running = [], self._armed and not self._held
        for ramp, on, account, cap in zip(self._ramps, active, outputs.accounts, self._caps):
            if not running or gait.code < 0 or (account.resting and not on):
                ramp.height = 0.0
            counts = ramp.step(on, cap) if gait.code >= 0 else 0
            asked.append(counts if running else 0)
        return asked

    def _give_burst(self, late_s: float, now_s: float, withheld: bool) -> list[int]:
        asked = [0] * len(self._ramps)
        if self._held:
            self._burst_held_frames += self._slot_frames
            if self._burst_held_frames >= _LONGEST_HOLD_FRAMES:
                self._burst.clear()
        else:
            asked[self._burst_channel] = self._burst.popleft()
        return self._give(self._real, asked, late_s, now_s, withheld, in_burst=True)

    def _give(
        self,
        outputs: _Outputs,
        asked: Sequence[int],
        late_s: float,
        now_s: float,
        withheld: bool,
        in_burst: bool = False,
    ) -> list[int]:
        leaves = late_s <= BUDGET_S and now_s - outputs.last_pulse_s >= _CLOSEST_PULSES_S and not withheld
        between_probes, given = in_burst and not self._held and not any(asked), []
        for ramp, account, counts in zip(self._ramps, outputs.accounts, asked):
            fall = ramp.slope
            if self._first_format:
                fall = min(ramp.slope, self._rise)
                account.used_frames = account.used_frames + self._slot_frames if counts > ramp.threshold else 0
                account.resting = account.used_frames > self._on_frames
                highest = account.delivered + fall if account.delivered else ramp.threshold or fall
            else:
                self._count_time_on(account, counts, ramp.threshold)
                highest = self._highest_after(
                    account.delivered, ramp.threshold, self._burst_slope if in_burst else fall
                )
            given.append(min(counts, highest) if leaves and not account.resting else 0)
            account.delivered = given[-1] or max(0, account.delivered - (0 if between_probes else fall))
        outputs.last_pulse_s = now_s if any(given) else outputs.last_pulse_s
        return given

    def _highest_after(self, last: int, threshold: int, slope: int) -> int:
        return min(threshold, last + self._rise) if last < threshold else last + min(slope, self._rise)

    def _count_time_on(self, account: _Account, counts: int, threshold: int) -> None:
        """In format 2, a break ran from where the request started to fall."""
        on, frames = counts > threshold, self._slot_frames
        in_break, account.last_steps = not on or counts < account.last_steps, counts
        account.break_frames = account.break_frames + frames if in_break else 0
        account.unpaid_break_frames = account.unpaid_break_frames + frames if in_break else 0
        frames_left = self._on_frames - account.used_frames
        if self._duty_frames < _DUTY_WINDOW_FRAMES:
            frames_left = min(frames_left, self._duty_frames - sum(account.recent))
        if account.resting:
            account.rested_frames += frames
            long_enough = account.rested_frames >= math.ceil(self._limits["min_rest_s"] * FRAME_HZ)
            if long_enough and account.break_frames >= max(_SHORTEST_BREAK_FRAMES, 2 * frames) and not on:
                account.resting, account.used_frames = False, 0
        elif on and frames_left < frames:
            account.resting, account.rested_frames = True, 0
        elif on:
            account.used_frames += frames
        elif account.break_frames >= _SHORTEST_BREAK_FRAMES:
            account.used_frames = max(0, account.used_frames - _RECOVERY * account.unpaid_break_frames)
            account.unpaid_break_frames = 0
        account.recent = (account.recent + [on and not account.resting] * frames)[-_DUTY_WINDOW_FRAMES:]
