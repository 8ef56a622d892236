"""From a decision to the steps that each output gets. It reads no clock or device, so a session can be replayed."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from firmware_bridge.stimulator import Capabilities
from rtgait.control.ramp import Ramp
from rtgait.errors import listing, require, suggestion
from rtgait.frames import FRAME_HZ
from rtgait.safety.fault import Fault
from rtgait.safety.gate import Gate
from rtgait.safety.limits import Channel, Drive, Limits, whole_steps

LONGEST_TEST_S = 1.0


class Offer(NamedTuple):
    steps: tuple[int, ...]
    in_time: bool


class OutputStage:
    def __init__(
        self,
        channels: Sequence[Channel],
        limits: Limits | None,
        device: Capabilities,
        classes: Sequence[str],
        pulse_hz: int,
    ) -> None:
        for key in ("name", "output"):
            values = [getattr(channel, key) for channel in channels]
            require(len(set(values)) == len(values), f"two channels have the same {key}; give each its own")
        for channel in channels:
            for phase in channel.active_in:
                require(
                    phase in classes,
                    f"channel {channel.name!r}: active_in has {phase!r} but the model's phases are {listing(classes)}; "
                    "use one of those",
                )
        require(limits or not channels, "[limits] is missing and has no defaults; add it")
        self._limits, self.device, self._pulse_hz = limits, device, pulse_hz
        self.drives = [self._drive(channel) for channel in channels]
        self.gate = Gate([drive.ceiling for drive in self.drives])
        self._active = [{classes.index(phase) for phase in channel.active_in} for channel in channels]
        self._ramps = [Ramp() for _ in channels]

    def _drive(self, channel: Channel) -> Drive:
        assert self._limits
        return Drive.of(channel, self._limits, self.device, self._pulse_hz)

    def has_slot(self, frame: int) -> bool:
        return frame % (FRAME_HZ // self._pulse_hz) == 0

    def offer(self, frame: int, code: int, late_s: float, now_s: float) -> Offer:
        """The pulses of `frame`. A code of -1, no decision, gives none at all."""
        if not self.has_slot(frame):
            self.gate.watch(late_s)
            return Offer(self.gate.nothing, True)
        request = []
        for drive, ramp, phases, resting in zip(self.drives, self._ramps, self._active, self.gate.resting):
            if not self.gate.armed or code < 0 or (resting and code not in phases):
                ramp.drop()
            request.append(0 if code < 0 else ramp.step(drive, code in phases))
        return Offer(*self.gate.admit(request, late_s, now_s))

    def commit(self, frame: int, sent: Sequence[int], now_s: float) -> None:
        if self.has_slot(frame):
            self.gate.commit(sent, now_s)

    def currents_ua(self, steps: Sequence[int]) -> tuple[float, ...]:
        return tuple(each * self.device.step_ua for each in steps)

    def _index(self, name: object) -> int:
        names = [drive.channel.name for drive in self.drives]
        require(name in names, f"there is no channel {name!r}; {suggestion(str(name), names)}")
        return names.index(str(name))

    def command(self, command: Mapping[str, Any], now_s: float) -> None:
        """Carry out a command that changes what is delivered. One that raises InputError or Refused changes nothing."""
        name = command["command"]
        if name == "fault":
            self.gate.trip(Fault(command["name"], command["message"]))
        elif name in ("arm", "disarm", "reset"):
            getattr(self.gate, name)()
        elif name == "set":
            index = self._index(command.get("channel"))
            changes = {key: command[key] for key in ("threshold_ua", "maximum_ua") if command.get(key) is not None}
            require(changes, "nothing to set; give --threshold-ua or --maximum-ua")
            drive = self._drive(Channel.parse(self.drives[index].channel.model_dump() | changes, "set", strict=True))
            self.drives[index], self.gate.ceilings[index] = drive, drive.ceiling
        elif name == "test":
            current_ua, seconds = command.get("current_ua"), command.get("seconds")
            require(
                type(current_ua) in (int, float) and 0 < command["current_ua"] < 1e7, "give a positive --current-ua"
            )
            require(
                type(seconds) in (int, float) and 0 < command["seconds"] <= LONGEST_TEST_S, "a burst lasts 1 s at most"
            )
            steps, slots = (
                whole_steps(command["current_ua"], self.device.step_ua),
                round(command["seconds"] * self._pulse_hz),
            )
            self.gate.test(self._index(command.get("channel")), steps, max(slots, 1), now_s)
