"""From a decision to the steps that each output gets. It reads no clock or device, so a session can be replayed."""

from collections.abc import Mapping, Sequence
from typing import Any

from firmware_bridge.stimulator import Capabilities
from rtgait.control.bursts import probing_burst, steady_burst
from rtgait.control.ramp import Ramp
from rtgait.errors import listing, require, suggestion
from rtgait.frames import FRAME_HZ
from rtgait.safety.fault import Fault
from rtgait.safety.gate import Gate, Offer
from rtgait.safety.limits import Channel, Drive, Limits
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
    ) -> None:
        """`channels` are as the file has them."""
        _check_channels(channels, classes)
        require(limits or not channels, "[limits] is missing and has no defaults; add it")
        self._written, self._limits, self.device, self.pulse_hz = channels, limits, device, pulse_hz
        self._slot_frames = FRAME_HZ // pulse_hz
        self.drives = [self._drive(index, channel) for index, channel in enumerate(channels)]
        self.gate = Gate([drive.ceiling for drive in self.drives], self._slot_frames)
        self._active = [{classes.index(phase) for phase in channel.active_in} for channel in channels]
        self._ramps = [Ramp() for _ in channels]

    def _drive(self, index: int, channel: Channel) -> Drive:
        assert self._limits
        return Drive.of(channel, self._written[index], self._limits, self.device, self.pulse_hz)

    def has_slot(self, frame: int) -> bool:
        return frame % self._slot_frames == 0

    def offer(self, frame: int, code: int, late_s: float, now_s: float) -> Offer:
        """The pulses of `frame`. A code of -1, no decision, gives none at all."""
        gate = self.gate
        if not self.has_slot(frame):
            gate.watch(late_s)
            return Offer(gate.nothing, True)
        request = []
        for drive, ramp, phases, on_time in zip(self.drives, self._ramps, self._active, gate.on_times):
            active = code in phases
            # A resting output gives no pulse, so it has nothing to ramp down from.
            if gate.held or not gate.armed or code < 0 or (on_time.resting and not active):
                ramp.drop()
            request.append(0 if code < 0 else ramp.step(drive, active))
        return gate.admit(request, late_s, now_s)

    def commit(self, frame: int, sent: Sequence[int], now_s: float) -> None:
        if self.has_slot(frame):
            self.gate.commit(sent, now_s)

    def currents_ua(self, steps: Sequence[int]) -> tuple[float, ...]:
        step_ua = self.device.step_ua
        return tuple([each * step_ua for each in steps])

    def levels(self, steps: Sequence[int]) -> list[float]:
        """Each amplitude as a share of the maximum in the file."""
        step_ua = self.device.step_ua
        return [each * step_ua / channel.maximum_ua for each, channel in zip(steps, self._written)]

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
            case "set":
                self._set(self.index_of(command.get("channel")), command)
            case "test" | "measure" as name:
                index = self.index_of(command.get("channel"))
                plan = steady_burst if name == "test" else probing_burst
                self.gate.test(plan(command, index, self.drives[index], self.device.step_ua, self.pulse_hz), now_s)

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


def _check_channels(channels: Sequence[Channel], classes: Sequence[str]) -> None:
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
