"""What is known of a run. The daemon adds each frame to it, and the operator's commands read and renew it."""

import logging
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from rtgait.control.parts import LoopParts
from rtgait.control.tally import Summary, Tally
from rtgait.decoding.model_file import dumps
from rtgait.messages.events import (
    FEEDBACK_NOTICES,
    AlarmCleared,
    AlarmRaised,
    BlockBegan,
    Event,
    StrideMeasured,
    Tripped,
)
from rtgait.messages.fault import Fault
from rtgait.messages.frame_record import FrameRecord
from rtgait.messages.message import Message
from rtgait.rig.plan import Plan
from rtgait.rig.rig import Rig
from rtgait.service.alarms import AlarmBoard
from rtgait.service.frame_batch import FrameBatch
from rtgait.service.journal import Journal
from rtgait.service.outlet.outlet import Outlet
from rtgait.service.recorder.sessions import Sessions
from rtgait.service.rule.rules import Rules
from rtgait.sessions.events import describe
from rtgait.sessions.settings import SessionSettings

_LOG_LEVELS: dict[type[Message], int] = {Tripped: logging.ERROR, AlarmRaised: logging.WARNING}


def model_texts(plan: Plan) -> dict[str, str]:
    """Making them takes time, so the loop's thread never calls it."""
    return {name: dumps(model) for name, model in plan.models.items()}


class Renewal(NamedTuple):
    """All that a new session needs, made beforehand."""

    plan: Plan
    parts: LoopParts
    model_texts: Mapping[str, str]
    model_files: dict[str, str]
    settings: SessionSettings


class RunState:
    """A rig with its counts, its alarms and its session."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.tally, self.sessions, self.journal = Tally(), Sessions(rig), Journal()
        self.outlet, self.rules = Outlet(rig, rig.config.tables.daemon.lsl_outlet), Rules(rig)
        self.alarms = AlarmBoard(self._alarm_changed)
        self.warnings = rig.plan.warnings()
        """What an operator must know about this rig, for as long as it runs."""
        self.unshared: list[FrameRecord] = []
        """Frames go to the recorder and the monitor a few at a time."""
        self.latency_s = 0.0
        self._left_hidden_blocks = False

    @property
    def counts_hidden(self) -> bool:
        """Hidden blocks that were broken off start again in the same order, which the counts so far would tell."""
        blocks = self.rig.loop.parts.blocks
        return blocks.hidden or (self._left_hidden_blocks and not blocks.finished)

    def command(self, command: Message) -> None:
        self.rig.loop.command(command)
        self.publish()

    def trip(self, fault: Fault) -> None:
        self.rig.loop.trip(fault)
        self.publish()

    def publish(self) -> None:
        """Pass the loop's events on to the session, the outlet, the log and the rules."""
        for event in self.rig.loop.take_events():
            self._tell(event)
            if isinstance(event.what, StrideMeasured):
                self.rules.tell(event.what)

    def add(self, record: FrameRecord) -> None:
        self.publish()
        for answer in self.rules.answers():
            self.command(answer)
        self.tally.add(record)
        self.latency_s = record.latency_s
        self.unshared.append(record)

    def share(self) -> list[FrameRecord]:
        """Hand the newest frames to the recorder, bring the alarms up to date, and return those frames."""
        self.publish()
        records, self.unshared = FrameBatch(self.unshared), []
        self.sessions.frames(records)
        self.outlet.frames(records)
        present = [*self.rig.loop.parts.alarms, *self.sessions.alarms(), *self.outlet.alarms()]
        present += [Fault(each.fault, each.message) for each in (self.rig.pacer.alarm, self.rig.guard.alarm) if each]
        self.alarms.update(_one_of_each_name(present), self.rig.clock.now())
        return records

    def _alarm_changed(self, alarm: Fault, raised: bool) -> None:
        self._tell(Event(AlarmRaised(*alarm) if raised else AlarmCleared(alarm.name), self.rig.loop.frames))

    def _tell(self, event: Event) -> None:
        self.sessions.event(event)
        self.outlet.event(event.as_json())
        if isinstance(event.what, BlockBegan) and self.rig.loop.parts.blocks.hidden:
            self.journal.say(logging.INFO, "next block")
        elif not isinstance(event.what, FEEDBACK_NOTICES):  # They come with every stride, and would give a sham away.
            self.journal.say(_LOG_LEVELS.get(type(event.what), logging.INFO), describe(event.as_json()))

    def end_session(self) -> None:
        self.share()
        self.sessions.end()

    def renew(self, renewal: Renewal) -> None:
        """Go on with fresh decoders, in a new session file. A latched fault stays latched."""
        rig, fault = self.rig, self.rig.loop.gate.fault
        self.end_session()
        self._left_hidden_blocks = self.counts_hidden
        rig.plan, rig.loop.parts, rig.model_files = renewal.plan, renewal.parts, renewal.model_files
        self.warnings, self.sessions.settings = renewal.plan.warnings(), renewal.settings
        self.rules.forget_strides()
        self.sessions.begin(renewal.model_texts, self.rules.sources)
        self.outlet.announce()
        if fault:
            self.command(Tripped(*fault))

    def summary(self) -> Summary:
        return self.tally.summary(
            self.rig.loop.gate.fault, tuple(self.alarms.ever.values()), self.sessions.frames_not_stored
        )


def _one_of_each_name(alarms: Iterable[Fault]) -> list[Fault]:
    """Two decoders or channels can have the same trouble, and neither may hide the other's."""
    messages: dict[str, dict[str, None]] = {}
    for name, message in alarms:
        messages.setdefault(name, {})[message] = None
    return [Fault(name, ". ".join(texts)) for name, texts in messages.items()]
