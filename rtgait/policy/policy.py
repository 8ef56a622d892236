"""From the decoders' phases to the pulses that are asked for. It reads no clock or device, so it can be replayed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from rtgait.errors import require
from rtgait.messages.commands import Arm, Burst, Disarm, Reset, Set
from rtgait.messages.events import BlockBegan, Checking, LevelChosen, Relay, Takeover, Tripped
from rtgait.messages.fault import Fault
from rtgait.messages.message import Message
from rtgait.messages.pulses import Pulse
from rtgait.policy.blocks import NO_BLOCK, Block
from rtgait.policy.bursts import PlannedBurst
from rtgait.policy.channel import Channel, Feedback
from rtgait.policy.checks import check_rhythm
from rtgait.policy.drive import Drive, threshold_strength
from rtgait.policy.protocol import Protocol, in_block
from rtgait.policy.timetable import Cue, GaitState, Metronome
from rtgait.policy.trains import PulseTrain, Window
from rtgait.safety.gate import Gate, Offer

_ROUNDING = 1e-9


@dataclass
class ChannelState:
    """One channel as it is driven now."""

    train: PulseTrain
    drive: Drive
    decoder: str
    """The one that it names. A backup may stand in for it."""
    cue: Cue
    switched_off: bool = False
    level: float = math.nan
    """What feedback gives it, if it has feedback."""
    level_range: tuple[float, float] = (math.nan, math.nan)
    active: bool = False
    """Whether its burst is due in the newest frame."""
    frames_since_cue: float = math.inf
    levels: dict[Feedback, float] = field(default_factory=dict)
    """What each feedback table last chose. It lasts through the blocks that have another."""


class Policy:
    """Asks the gate for each frame's pulses, and carries out the commands that change what is delivered."""

    def __init__(self, protocol: Protocol, gate: Gate) -> None:
        """It leaves the gate alone until its first command, so it can be made while another policy is running."""
        self.protocol, self.gate = protocol, gate
        self.settings = list(protocol.channels)
        """The channels with the operator's changes."""
        self.block = NO_BLOCK
        self.burst: PlannedBurst | None = None
        self.channels: list[ChannelState] = []
        for index, channel in enumerate(self.settings):
            cue = protocol.cues(channel)[0]
            self.channels.append(ChannelState(PulseTrain(index), protocol.drive(index, channel), cue.decoder, cue))
        # Every cue is followed all the time, so that it knows the stride when its block or its backup begins.
        forms = [form for index in range(len(self.settings)) for form in protocol.forms(index)]
        cues = [cue for form in forms for cue in protocol.cues(form)]
        self._schedules = {cue: cue.schedule(protocol.models[cue.decoder]) for cue in cues}
        self._was_running = False
        self._stand_ins: dict[str, str] = {}
        self._metronomes: dict[str, Metronome] = {}
        self._derive()

    @property
    def running_block(self) -> Block | None:
        return None if self.block == NO_BLOCK else self.protocol.blocks[self.block]

    @property
    def sham(self) -> bool:
        """Whether the pulses that are asked for are to reach nobody. A test burst is never a sham."""
        return self.block != NO_BLOCK and self.protocol.blocks[self.block].kind == "sham" and self.gate.armed

    def offer(self, frame: int, gaits: Mapping[str, GaitState], late_s: float) -> tuple[list[Pulse], Offer]:
        """The pulses that are asked for in `frame`, and what the gate allows of them. The caller then commits."""
        gate, window = self.gate, Window.of(frame, self.protocol.lead_s, self.protocol.rate_hz)
        asked = self._walking_pulses(gaits, window)
        if self.burst and gate.state != "testing":
            self.burst = None
        if self.burst and not gate.held:
            asked = self.burst.plan(window)
        return asked, gate.admit(asked, window.span_s, late_s, sham=self.sham)

    def drive_of(self, pulse: Pulse) -> Drive:
        """Of a pulse of the newest frame."""
        return self.burst.drive if self.burst else self.channels[pulse.channel].drive

    def _walking_pulses(self, gaits: Mapping[str, GaitState], window: Window) -> list[Pulse]:
        gate, pulses = self.gate, []
        if self._metronomes and gate.armed:
            gaits = {**gaits, **{name: metronome.tick() for name, metronome in self._metronomes.items()}}
        cued = {cue: schedule.update(*gaits[cue.decoder]) for cue, schedule in self._schedules.items()}
        running = gate.armed and not gate.held
        goes_on, self._was_running = running and self._was_running, running
        beats_s = self._next_beats_s(window) if self._has_timed_trains else {}
        for index, channel in enumerate(self.channels):
            drive, train = channel.drive, channel.train
            since_cue = channel.frames_since_cue + 1 if goes_on else math.inf
            channel.frames_since_cue = 0 if cued[channel.cue] else since_cue
            channel.active = channel.frames_since_cue <= drive.extend_frames
            if not running or channel.switched_off:
                train.drop()
            elif gaits[channel.cue.decoder].code < 0:  # With no decision there is no pulse at all.
                if window.frame % drive.frames_a_chance == 0:
                    train.drop()
            else:
                if not channel.active and gate.resting(index):  # It gave no pulse, so there is no ramp down.
                    train.drop()
                pulses += train.plan(drive, channel.active, window, beats_s.get(drive.pulse_hz))
            train.rhythm.end_plan(window)
        if self._has_timed_trains:
            pulses.sort(key=lambda pulse: pulse.offset_s)
        return pulses

    def _next_beats_s(self, window: Window) -> dict[float, float]:
        """For each rate at which a timed train is running, when its next pulse falls. A newcomer sets no beat."""
        settled_last = sorted(self.channels, key=lambda each: each.train.rhythm.pulse_hz == each.drive.pulse_hz)
        return {
            channel.drive.pulse_hz: channel.train.rhythm.due_s
            for channel in settled_last
            if not channel.drive.at_frame_starts and channel.train.rhythm.due_s >= window.lead_s - _ROUNDING
        }

    def command(self, command: Message) -> None:
        """One that raises InputError or Refused changes nothing. One that has no bearing on pulses is passed over."""
        match command:
            case Arm():
                self._declare()
                self.gate.arm()
            case Disarm():
                self.gate.disarm()
                self._drop_trains()
            case Reset():
                self.gate.reset()
            case Tripped(name, message):
                self.gate.trip(Fault(name, message))
            case Relay(closed):
                self.gate.hold("relay", not closed)
            case Checking(waiting):
                self.gate.hold("checking", waiting)
            case Burst():
                self._begin_burst(command)
            case Set():
                self._set(command)
            case BlockBegan(index):
                self._begin_block(index)
            case Takeover(decoder, by):
                self._stand_ins[decoder] = by
                self._derive()
            case LevelChosen(name, level):
                self._set_level(self.channels[self.protocol.index_of(name)], level)

    def take_settings(self, settings: Sequence[Channel]) -> None:
        """Start from what the operator had set in an earlier session."""
        for index, channel in enumerate(settings):
            if channel != self.protocol.channels[index]:
                self.protocol.check_settings(settings, index)
        self.settings = list(settings)
        self._derive()

    def lowered_threshold(self, name: str) -> str | None:
        """Why this channel now gets less between bursts than the operator has set, if so."""
        index = self.protocol.index_of(name)
        wanted = threshold_strength(self.settings[index], self.protocol.device)
        if self.protocol.drive(index, self.settings[index]).threshold.charge < wanted.charge:
            return f"{name!r} gets less than its threshold between bursts, as the file allows no more charge there"
        tops = [(block, self.protocol.drives(self.settings, block)) for block in self.protocol.blocks]
        for block, drives in tops:
            if any(drive.channel.name == name and drive.top.charge < wanted.charge for drive in drives):
                return f"in block {block.name!r}, {name!r} stays at that block's maximum, which is under its threshold"
        return None

    def _set(self, command: Set) -> None:
        index, settings = self.protocol.index_of(command.channel), list(self.settings)
        require(command.changes, "nothing to set; give --threshold-ua, --maximum-ua or another setting")
        settings[index] = settings[index].changed(command.changes, "set")
        self.protocol.check_settings(settings, index)
        self.settings = settings
        self._derive()
        self._declare()

    def _begin_burst(self, command: Burst) -> None:
        protocol, index = self.protocol, self.protocol.index_of(command.channel)
        burst = PlannedBurst(command, index, protocol.drive(index, self.settings[index]))
        assert protocol.limits
        check_rhythm(burst.drive, protocol.limits)
        objection = protocol.device.cannot_give([burst.drive.train])
        require(not objection, str(objection))
        self.gate.permit_test(index, burst.strength, burst.envelope, burst.frames)
        self.burst = burst

    def _begin_block(self, index: int) -> None:
        """Every block starts from the threshold, so that none can begin with a jump."""
        self.block = index
        self._drop_trains()
        self._derive()
        self._declare()
        block, self._metronomes = self.running_block, {}
        if block and block.kind == "open-loop":
            drives = self.protocol.drives(self.settings, block)
            for cue in (cue for drive in drives for cue in self.protocol.cues(drive.channel)):
                self._metronomes[cue.decoder] = Metronome(block.phase_s, self.protocol.models[cue.decoder].classes)

    def _set_level(self, channel: ChannelState, level: float) -> None:
        if (feedback := channel.drive.channel.feedback) and math.isfinite(level):
            channel.levels[feedback] = level
            self._derive()
            self._declare()

    def _drop_trains(self) -> None:
        """Their extensions end too. One that went on would be a burst of its own, at heel strike."""
        for channel in self.channels:
            channel.train.drop()
            channel.frames_since_cue = math.inf

    def _derive(self) -> None:
        """Work out each drive from the operator's settings, the block and feedback, in that order."""
        for index, (settings, channel) in enumerate(zip(self.settings, self.channels)):
            form = in_block(settings, self.running_block)
            channel.switched_off, form = form is None, form or settings
            channel.drive = self.protocol.drive(index, settings, form)
            channel.decoder = self.protocol.decoder_of(form)
            channel.cue = Cue.of(form, self._stand_ins.get(channel.decoder, channel.decoder))
            if feedback := form.feedback:
                channel.level_range = lowest, highest = channel.drive.level_range
                channel.level = min(max(channel.levels.get(feedback, feedback.start), lowest), highest)
                at_level = form.model_copy(update={feedback.level.key: channel.level})
                channel.drive = self.protocol.drive(index, settings, at_level)
        self._has_timed_trains = not all(channel.drive.at_frame_starts for channel in self.channels)

    def _declare(self) -> None:
        """Tell the gate what the pulses are to be held to. It checks that against its own ceilings."""
        for index, channel in enumerate(self.channels):
            self.gate.set_maximum(index, channel.drive.maximum)
            self.gate.set_envelope(index, channel.drive.envelope())
