"""Feedback from stride to stride: it measures each stride, and chooses the next level."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from rtgait.control.leg import Leg
from rtgait.control.tracks import Reading, Track
from rtgait.messages.events import LevelChosen, OutcomeSeen, RuleAnswered, StrideMeasured
from rtgait.messages.fault import Fault
from rtgait.messages.message import Message
from rtgait.messages.pulses import Fate, PulseRecord
from rtgait.messages.status import FeedbackStatus
from rtgait.policy.channel import Feedback
from rtgait.policy.policy import Policy
from rtgait.policy.regulator import Regulator
from rtgait.policy.stride_meter import Sighting, StrideMeter


@dataclass
class _Feedback:
    """One feedback table on one channel. It goes on counting strides through the blocks that have another."""

    index: int
    table: Feedback
    meter: StrideMeter
    regulator: Regulator
    conditions: object = None
    """The block and the settings of the frame before."""
    was_cued: bool = False
    was_armed: bool = False
    """At any time in this stride, with this table in force."""
    level_given: float = 0.0
    """In this stride's burst, whichever table was in force."""


class Steering:
    """What it finds and chooses goes to the loop as events, so the session has all of it."""

    def __init__(
        self, policy: Policy, tracks: Sequence[Track], legs: Mapping[str, Leg], readings: Mapping[str, Reading]
    ) -> None:
        self._policy, self._tracks, self._legs, self._readings = policy, tracks, legs, readings
        self._strides = [0] * len(policy.channels)
        self._feedbacks: dict[tuple[int, Feedback], _Feedback] = {}
        protocol = policy.protocol
        for index in range(len(protocol.channels)):
            for form in protocol.forms(index):
                if table := form.feedback:
                    stride = protocol.models[protocol.decoder_of(form)].stride
                    meter = StrideMeter(table, float(stride.durations_s.sum()) if stride else None)
                    self._feedbacks[index, table] = _Feedback(index, table, meter, Regulator(form.name, table))

    def _in_force(self, index: int) -> _Feedback | None:
        channel = self._policy.channels[index]
        table = channel.drive.channel.feedback
        return self._feedbacks[index, table] if table and not channel.switched_off else None

    def follow(self, pulses: Sequence[PulseRecord]) -> Iterator[Message]:
        """Call it for every frame, with its pulses."""
        for feedback in self._feedbacks.values():
            index, channel = feedback.index, self._policy.channels[feedback.index]
            in_force, unit = self._in_force(index) is feedback, feedback.table.level.unit
            measured = feedback.meter.add(self._sighting(feedback, in_force, pulses))
            if measured and in_force and feedback.was_armed:
                self._strides[index] += 1
                name, (seconds, outcome, left_out) = channel.drive.channel.name, measured
                stride = StrideMeasured(name, self._strides[index], seconds, channel.level, unit, outcome, left_out)
                yield stride
                if (level := feedback.regulator.after_stride(stride, channel.level_range)) is not None:
                    yield LevelChosen(name, level, unit)
            elif measured and self._is_first(feedback):
                name, level = channel.drive.channel.name, feedback.level_given
                yield OutcomeSeen(name, measured.seconds, level, unit, measured.outcome)
            if measured:
                feedback.level_given = 0.0
            if feedback.was_cued and self._policy.gate.armed and not channel.switched_off:
                feedback.level_given = (
                    getattr(channel.drive.channel, feedback.table.level.key) or channel.drive.pulse_hz
                )
            feedback.was_armed = (feedback.was_armed and not measured) or (in_force and self._policy.gate.armed)

    def _is_first(self, feedback: _Feedback) -> bool:
        """Of its channel's tables."""
        return next(each for each in self._feedbacks.values() if each.index == feedback.index) is feedback

    def _sighting(self, feedback: _Feedback, in_force: bool, pulses: Sequence[PulseRecord]) -> Sighting:
        policy, index, reading = self._policy, feedback.index, self._readings[feedback.table.signal]
        channel = policy.channels[index]
        leading, cued = self._legs[channel.decoder].leading, channel.frames_since_cue == 0
        conditions = policy.block, policy.settings[index]
        changed_in_burst = feedback.was_cued and conditions != feedback.conditions
        feedback.conditions, feedback.was_cued = conditions, cued
        fates = [pulse.fate for pulse in pulses if pulse.channel == index]
        spoilt = self._why_spoilt(in_force and not changed_in_burst)
        value = self._tracks[reading.track].value_of(reading)
        sent, dose = fates.count(Fate.SENT), channel.drive.top.charge * channel.drive.pulse_hz
        return Sighting(leading.phase, leading.in_contact, value, cued, spoilt, len(fates), sent, dose)

    def _why_spoilt(self, steady: bool) -> str | None:
        gate, block = self._policy.gate, self._policy.running_block
        if not gate.armed or gate.held:
            return "the output was off"
        if block and block.kind != "closed-loop":
            return f"the block is {block.kind}"
        return None if steady else "the settings changed"

    def answered(self, answer: RuleAnswered) -> LevelChosen | None:
        index = self._policy.protocol.index_of(answer.channel)
        channel, feedback = self._policy.channels[index], self._in_force(index)
        if feedback is None or not feedback.table.rule:
            return None
        level = feedback.regulator.after_answer(answer, channel.level, channel.level_range)
        return None if level is None else LevelChosen(answer.channel, level, feedback.table.level.unit)

    @property
    def alarms(self) -> list[Fault]:
        """Of every table, whichever block is running, so that they give no hidden block away."""
        return [alarm for feedback in self._feedbacks.values() for alarm in feedback.regulator.alarms]

    def status(self, index: int) -> FeedbackStatus | None:
        if (feedback := self._in_force(index)) is None:
            return None
        level, table = self._policy.channels[index].level, feedback.table
        return {"level": level, "unit": table.level.unit, "target": table.target, "outcome": feedback.regulator.outcome}
