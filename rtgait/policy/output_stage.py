"""From a decision to the steps that each output gets. It reads no clock or device, so a session can be replayed."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from firmware_bridge.capabilities import Capabilities
from rtgait.decoding.model import Model
from rtgait.errors import InputError, require, suggestion
from rtgait.frames import FRAME_HZ
from rtgait.messages.fault import Fault
from rtgait.policy.blocks import NO_BLOCK, Block
from rtgait.policy.bursts import probing_burst, steady_burst
from rtgait.policy.ramp import Ramp
from rtgait.policy.timetable import GaitState, Metronome, Timetable
from rtgait.safety.gate import Gate, Offer
from rtgait.safety.limits import Channel, Drive, Limits, whole_steps
from rtgait.safety.on_time import OnTime

_SETTABLE = ("threshold_ua", "maximum_ua")


class OutputStage:
    """The ramps and the gate, and the commands that change what they deliver."""

    def __init__(
        self,
        channels: Sequence[Channel],
        limits: Limits | None,
        device: Capabilities,
        classes: Sequence[str],
        pulse_hz: int,
        model: Model | None = None,
        blocks: Sequence[Block] = (),
    ) -> None:
        """`channels` are as the file has them. Only those that are timed within a phase need the `model`."""
        _check_channels(channels)
        self._timetable = Timetable(channels, classes, model)
        require(limits or not channels, "[limits] is missing and has no defaults; add it")
        self._written, self._limits, self.device, self.pulse_hz = channels, limits, device, pulse_hz
        self._slot_frames = FRAME_HZ // pulse_hz
        self.drives = [self._drive(index, channel) for index, channel in enumerate(channels)]
        self.gate = Gate([drive.ceiling for drive in self.drives], self._slot_frames)
        self._ramps = [Ramp() for _ in channels]
        self._classes, self._blocks = classes, blocks
        for index, block in enumerate(blocks):
            try:
                self._begin_block(index)
            except InputError as error:
                raise InputError(f"block {block.name!r}: {error}") from None
        self._begin_block(NO_BLOCK)

    def _drive(self, index: int, channel: Channel) -> Drive:
        assert self._limits
        return Drive.of(channel, self._written[index], self._limits, self.device, self.pulse_hz)

    def has_slot(self, frame: int) -> bool:
        return frame % self._slot_frames == 0

    def offer(
        self,
        frame: int,
        code: int,
        late_s: float,
        now_s: float,
        progress: float = math.nan,
        remaining_s: float = math.nan,
    ) -> Offer:
        """The pulses of `frame`. A code of -1, no decision, gives none at all."""
        gate, moment = self.gate, GaitState(code, progress, remaining_s)
        if self._metronome and gate.armed:
            moment = self._metronome.tick()
        active = self._timetable.update(moment)
        self.sham_steps = gate.nothing
        if not self.has_slot(frame):
            gate.watch(late_s)
            return Offer(gate.nothing, True)
        if self._sham_gate is None:
            return gate.admit(self._request(gate, moment, active), late_s, now_s)
        offer, sham_gate = gate.admit(gate.nothing, late_s, now_s), self._sham_gate
        sham_gate.armed, sham_gate.held, sham_gate.ceilings = gate.armed, gate.held, gate.ceilings
        sham = sham_gate.admit(self._request(sham_gate, moment, active), late_s, now_s)
        self.sham_steps = sham.steps if sham.in_time else gate.nothing
        sham_gate.commit(self.sham_steps, now_s)
        return offer

    def _request(self, gate: Gate, moment: GaitState, active: Sequence[bool]) -> list[int]:
        request = []
        for drive, ramp, on, on_time, cap in zip(self.drives, self._ramps, active, gate.on_times, self._caps):
            # A resting output gives no pulse, so it has nothing to ramp down from.
            if gate.held or not gate.armed or moment.code < 0 or (on_time.resting and not on):
                ramp.drop()
            request.append(0 if moment.code < 0 else ramp.step(drive, on, cap))
        return request

    def commit(self, frame: int, sent: Sequence[int], now_s: float) -> None:
        if self.has_slot(frame):
            self.gate.commit(sent, now_s)

    def currents_ua(self, steps: Sequence[int]) -> tuple[float, ...]:
        ua_per_count = self.device.ua_per_count
        return tuple([each * ua_per_count for each in steps])

    def levels(self, steps: Sequence[int]) -> list[float]:
        """Each amplitude as a share of the maximum in the file."""
        ua_per_count = self.device.ua_per_count
        return [each * ua_per_count / channel.maximum_ua for each, channel in zip(steps, self._written)]

    def index_of(self, name: object) -> int:
        names = [drive.channel.name for drive in self.drives]
        require(name in names, f"there is no channel {name!r}; {suggestion(str(name), names)}")
        return names.index(str(name))

    def command(self, command: Mapping[str, Any], now_s: float) -> None:
        """Carry out a command that changes what is delivered. One that raises InputError or Refused changes nothing."""
        match command["command"]:
            case "arm":
                self.gate.arm()
            case "disarm":
                self.gate.disarm()
            case "reset":
                self.gate.reset()
            case "fault":
                self.gate.trip(Fault(command["name"], command["message"]))
            case "relay":
                self.gate.held = not command["closed"]
            case "block":
                self._begin_block(command["index"])
            case "set":
                self._set(self.index_of(command.get("channel")), command)
            case "test" | "measure" as name:
                index = self.index_of(command.get("channel"))
                plan = steady_burst if name == "test" else probing_burst
                self.gate.test(plan(command, index, self.drives[index], self.device.ua_per_count, self.pulse_hz), now_s)

    def _begin_block(self, index: int) -> None:
        """Every block starts from the threshold, so that none can begin with a jump."""
        block = None if index == NO_BLOCK else self._blocks[index]
        self.block = index
        self._metronome = Metronome(block.phase_s, self._classes) if block and block.kind == "open-loop" else None
        # A sham has a gate of its own, with the same rules. The real one is asked for nothing meanwhile.
        self._sham_gate = Gate(self.gate.ceilings, self._slot_frames) if block and block.kind == "sham" else None
        maxima_ua = block.maximum_ua if block else {}
        self._caps = [
            whole_steps(maxima_ua[channel.name], self.device.ua_per_count) if channel.name in maxima_ua else None
            for channel in self._written
        ]
        self.sham_steps = self.gate.nothing
        for ramp in self._ramps:
            ramp.drop()

    def _set(self, index: int, values: Mapping[str, Any]) -> None:
        changes = {key: values[key] for key in _SETTABLE if values.get(key) is not None}
        require(changes, "nothing to set; give --threshold-ua or --maximum-ua")
        drive = self._drive(index, Channel.parse(self.drives[index].channel.model_dump() | changes, "set", strict=True))
        self.drives[index], self.gate.ceilings[index] = drive, drive.ceiling

    def saved(self) -> dict[str, Any]:
        """What outlasts a change of model or session, as JSON. Such a change must be no way round a limit."""
        return {
            "amplitudes": [{key: getattr(drive.channel, key) for key in _SETTABLE} for drive in self.drives],
            "on_times": [on_time.saved() for on_time in self.gate.on_times],
            "last_pulse_s": max(self.gate.last_pulse_s, -1e9),
            "held": self.gate.held,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        for index, amplitudes in enumerate(saved["amplitudes"]):
            self._set(index, amplitudes)
        self.gate.on_times = [OnTime.restored(each) for each in saved["on_times"]]
        self.gate.last_pulse_s, self.gate.held = saved["last_pulse_s"], saved["held"]


def _check_channels(channels: Sequence[Channel]) -> None:
    for key in ("name", "output"):
        values = [getattr(channel, key) for channel in channels]
        require(len(set(values)) == len(values), f"two channels have the same {key}; give each its own")
