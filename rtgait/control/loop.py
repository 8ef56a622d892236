"""One frame: decide, plan, gate, fire."""

import math
from collections.abc import Sequence

from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from rtgait.control.guard import StimulatorGuard
from rtgait.control.outcome import FrameOutcome
from rtgait.control.parts import LoopParts
from rtgait.control.tracks import decide
from rtgait.frames import FRAME_HZ, frame_start
from rtgait.messages.commands import Arm, Disarm, Reset
from rtgait.messages.events import BlockBegan, Checking, Event, Relay, RuleAnswered, Tripped
from rtgait.messages.fault import Fault, Refused
from rtgait.messages.frame_record import FrameRecord
from rtgait.messages.message import Message
from rtgait.messages.pulses import Fate, Pulse
from rtgait.policy.blocks import NO_BLOCK
from rtgait.safety.gate import Gate, Offer
from rtgait.sources.source import Frame

LONGEST_CHECKING_FRAMES = FRAME_HZ
"""The output waits this long for the first checks of the signal. A subject may need it to take the first step."""


class Loop:
    """Joins the decoders, the policy, the gate and the stimulator. Every command and every fault goes through it."""

    def __init__(self, parts: LoopParts, guard: StimulatorGuard, clock: Clock, *, delivers: bool = True) -> None:
        """`delivers` is false where there is no stimulator."""
        self.parts, self._guard, self._clock, self._delivers = parts, guard, clock, delivers
        self.frames = 0
        self.disarms = 0
        """How many there have been, so that one between two bursts of a series can end the series."""
        self._events: list[Event] = []
        self._checking_frames_left = 0
        self._pulses_end_s = -math.inf

    @property
    def gate(self) -> Gate:
        return self.parts.policy.gate

    def take_events(self) -> list[Event]:
        """What has happened since the last call."""
        events, self._events = self._events, []
        return events

    def command(self, command: Message, *, after_pulse: bool = False) -> None:
        """Carry out a command and note it, with the first frame that it bears on."""
        parts = self.parts
        if isinstance(command, Arm):
            self._before_arming(bool(command.force))
        was_armed = self.gate.armed
        parts.policy.command(command)
        self._events.append(Event(command, self.frames + after_pulse, self._clock.now()))
        match command:
            case Arm(force) if force or not was_armed:
                self._checking_frames_left = 0 if force else LONGEST_CHECKING_FRAMES
            case Disarm():
                self.disarms += 1
            case BlockBegan():
                parts.driving_legs = parts.legs_in_use()
            case Reset():
                parts.forget_faults()
            case RuleAnswered() if chosen := parts.steering.answered(command):
                self.command(chosen)
        if isinstance(command, Arm | Disarm | Tripped):
            self._hold_while_checking(after_pulse)
        if not self.gate.armed:
            parts.withheld.forget()

    def _before_arming(self, force: bool) -> None:
        if self.parts.blocks.finished:
            raise Refused("every block has run; use `rtgait ctl new-session` to run them again")
        for leg in self.parts.driving_legs:
            if (fit := leg.leading.pipeline.fit) and not self.gate.fault:
                fit.before_arming(force)

    def _hold_while_checking(self, after_pulse: bool) -> None:
        waiting = self.gate.armed and self._checking_frames_left > 0
        if waiting:
            fits = [leg.leading.pipeline.fit for leg in self.parts.driving_legs]
            waiting = any(fit and fit.still_checking for fit in fits)
        self._checking_frames_left *= waiting
        if waiting != self.gate.held_by("checking"):
            self.command(Checking(waiting), after_pulse=after_pulse)

    def trip(self, fault: Fault, *, after_pulse: bool = False) -> None:
        """Latch a fault, and shut the stimulator until a reset opens it again."""
        if not self.gate.fault:
            self.command(Tripped(*fault), after_pulse=after_pulse)
        self._guard.shut()

    def step(self, frame: Frame) -> FrameRecord:
        parts, gate = self.parts, self.gate
        self._decide(frame)
        decided_at_s = self._clock.now()
        asked, offer = self._offer(frame, decided_at_s - frame.ready_s)
        block, sham = parts.policy.block if gate.armed else NO_BLOCK, parts.policy.sham
        starts_s, written_at_s = self._fire(offer, frame, sham)
        # The pulses have left. All the rest can take its time.
        gate.commit([start_s is not None for start_s in starts_s])
        fate = Fate.SHAM if sham else Fate.SENT if self._delivers else Fate.NO_STIMULATOR
        outcome = FrameOutcome(parts, frame, self._plan_start_s(frame), asked, offer.pulses, starts_s, fate)
        self._review(outcome)
        self._heartbeat(outcome)
        self.frames += 1
        return self._record(frame, outcome, block, decided_at_s, written_at_s)

    def _decide(self, frame: Frame) -> None:
        parts, gate = self.parts, self.gate
        if frame.trouble and not parts.legs:  # With decoders, it depends on which of them it fails.
            self.trip(Fault(frame.trouble.fault, frame.trouble.message))
        decide(parts.tracks, frame, self._clock.now())
        self._judge_signals(after_pulse=False)
        for leg in parts.legs.values():
            leg.follow()
        for leg in parts.driving_legs:
            if leg.backup and gate.armed and (fault := leg.disagreement):
                self.trip(fault)
        if gate.armed and not gate.held and (began := parts.blocks.advance(parts.stride_began)):
            self.command(began)
            if parts.blocks.finished:
                self.command(Disarm())
            self._judge_signals(after_pulse=False)  # The new block may follow another decoder.

    def _judge_signals(self, after_pulse: bool) -> None:
        """A signal that has failed is replaced by its backup. Without one it is a fault, if a channel follows it."""
        parts = self.parts
        for leg in parts.legs.values():
            if leg.backup and (takeover := leg.choose_leader(self.gate.armed)):
                self.command(takeover, after_pulse=after_pulse)
        for leg in parts.driving_legs:
            if fault := leg.leading.fault:
                self.trip(parts.named(leg.leading, fault), after_pulse=after_pulse)

    def _offer(self, frame: Frame, late_s: float) -> tuple[list[Pulse], Offer]:
        gate, known = self.gate, self.gate.fault
        gaits = {name: leg.first.gait for name, leg in self.parts.legs.items()}
        asked, offer = self.parts.policy.offer(frame.number + self._guard.frames_ahead, gaits, late_s)
        if gate.fault and not known:  # The gate tripped by itself.
            self.command(Tripped(*gate.fault))
            self._guard.shut()
        return asked, offer

    def _plan_start_s(self, frame: Frame) -> float:
        """When the frame that holds this one's pulses begins, on the host's clock."""
        if self._guard.frames_ahead == 1:
            return frame.ready_s
        rate_hz = self.parts.tracks[0].source.nominal_hz
        first, stop = (
            frame_start(frame.number + 1, rate_hz),
            frame_start(frame.number + self._guard.frames_ahead, rate_hz),
        )
        return frame.ready_s + (stop - first) / rate_hz

    def _fire(self, offer: Offer, frame: Frame, sham: bool) -> tuple[list[float | None], float]:
        """When each pulse of the offer begins, or None if it does not, and when the frame's command was written."""
        legs, channels = self.parts.legs, self.parts.policy.channels
        leaving = [
            pulse
            for pulse in offer.pulses
            if pulse.counts and offer.in_time and not legs[channels[pulse.channel].decoder].leading.mostly_lost
        ]
        handed_at_s = self._clock.now()
        starts_s = self._play([] if sham else leaving, frame)
        if sham:
            starts_s = [max(handed_at_s, self._plan_start_s(frame) + pulse.offset_s) for pulse in leaving]
        written_at_s = self._clock.now()
        if leaving and not sham and self._guard.frames_ahead == 1:
            # The wait for a timed pulse is no latency, nor is the device's reply.
            written_at_s = handed_at_s if leaving[0].offset_s else starts_s[0] or written_at_s
        if len(leaving) < len(offer.pulses):
            start_of = dict(zip(leaving, starts_s))
            starts_s = [start_of.get(pulse) for pulse in offer.pulses]
        return starts_s, written_at_s

    def _play(self, pulses: Sequence[Pulse], frame: Frame) -> list[float | None]:
        try:
            return self._guard.play(pulses, frame)
        except DeviceError as error:
            self.trip(Fault(error.fault, error.message), after_pulse=True)
            if error.fault.startswith("source"):
                raise
        return self._guard.play(pulses, frame)  # It is shut now and gives none, but a card's lines must go on.

    def _review(self, outcome: FrameOutcome) -> None:
        parts, gate = self.parts, self.gate
        for track in parts.tracks:
            track.pipeline.commanded(outcome.placed)
            track.review(gate.armed)
        for index, channel in enumerate(parts.policy.channels):
            cut = gate.resting(index) and gate.armed and channel.active
            parts.rests[index].check(cut, parts.legs[channel.decoder].strides)
        for notice in parts.steering.follow(outcome.pulses):
            self.command(notice, after_pulse=True)
        self._judge_signals(after_pulse=True)
        if gate.armed and outcome.offered and (fault := parts.withheld.check(outcome.withheld / outcome.offered)):
            self.trip(fault, after_pulse=True)
        if self._checking_frames_left:
            self._checking_frames_left -= 1
            self._hold_while_checking(after_pulse=True)

    def _heartbeat(self, outcome: FrameOutcome) -> None:
        """The last pulse of a test burst leaves as the gate disarms, and the relay must not cut it short."""
        gate = self.gate
        self._pulses_end_s = max(self._pulses_end_s, outcome.end_s)
        pulse_under_way = outcome.end_s > -math.inf or self._clock.now() < self._pulses_end_s
        try:
            closed = self._guard.heartbeat(gate.state in ("armed", "testing") or pulse_under_way)
        except DeviceError as error:
            self.trip(Fault(error.fault, error.message), after_pulse=True)
            closed = False
        if closed == gate.held_by("relay"):
            self.command(Relay(closed), after_pulse=True)

    def _record(
        self, frame: Frame, outcome: FrameOutcome, block: int, decided_at_s: float, written_at_s: float
    ) -> FrameRecord:
        first, *others = self.parts.tracks
        [(_, decided)] = first.newest
        before_due_s = frame.wait_s + first.pipeline.link_s
        return FrameRecord(
            number=frame.number,
            samples=frame.samples,
            blanked=decided.blanked,
            missing=frame.missing,
            code=decided.code,
            outputs=first.outputs,
            offered_ua=outcome.offered_ua,
            sent_ua=outcome.sent_ua,
            clock_s=decided_at_s,
            decided_s=decided_at_s - frame.ready_s,
            latency_s=written_at_s - frame.ready_s + before_due_s,
            measured_ua=self._guard.measured_ua(),
            progress=decided.progress,
            block=block,
            sham_ua=outcome.sham_ua,
            cleaned=decided.cleaned,
            before_due_s=before_due_s,
            pulses=outcome.pulses,
            tracks=tuple([track.record(frame) for track in others]),
        )
