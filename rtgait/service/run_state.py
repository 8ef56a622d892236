"""What is known of a run. The daemon adds each frame to it, and the operator's commands read and renew it."""

import logging
from collections.abc import Callable
from typing import Any

from rtgait.control.pipeline import Pipeline
from rtgait.control.tally import Summary, Tally
from rtgait.messages.fault import Fault
from rtgait.messages.frame_record import FrameRecord
from rtgait.policy.output_stage import OutputStage
from rtgait.rig.plan import Plan
from rtgait.rig.rig import Rig
from rtgait.service.alarms import AlarmBoard
from rtgait.service.frame_batch import FrameBatch
from rtgait.service.journal import Journal
from rtgait.service.outlet.outlet import Outlet
from rtgait.service.recorder.sessions import Sessions
from rtgait.sessions.events import describe

_LOG_LEVELS = {"fault": logging.ERROR, "alarm": logging.WARNING}
_TELLING_THE_BLOCK = ("block", "pulses", "withheld_pulses", "response")
"""While blocks are hidden, these keys of the status are null."""


class RunState:
    """A rig with its counts, its alarms and its session."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.tally, self.sessions, self.journal = Tally(), Sessions(rig), Journal()
        self.outlet = Outlet(rig, rig.config.tables.daemon.lsl_outlet)
        self.alarms = AlarmBoard(self._alarm_changed)
        self.warnings = rig.plan.warnings()
        """What an operator must know about this rig, for as long as it runs."""
        self.columns = rig.plan.columns()
        self.unshared: list[FrameRecord] = []
        """Frames go to the recorder and the monitor a few at a time."""
        self.on_event: Callable[[dict[str, Any]], None] = lambda event: None
        self.disarms = 0
        """How many there have been, so that one between two bursts of a series can end the series."""
        self._code, self._latency_s = -1, 0.0
        rig.loop.on_event = self._event

    def add(self, record: FrameRecord) -> None:
        self.tally.add(record)
        self._code, self._latency_s = record.code, record.latency_s
        self.unshared.append(record)

    def share(self) -> list[FrameRecord]:
        """Hand the newest frames to the recorder, bring the alarms up to date, and return those frames."""
        records, self.unshared = FrameBatch(self.unshared), []
        self.sessions.frames(records)
        self.outlet.frames(records)
        present = [*self.rig.loop.alarms, *self.sessions.alarms(), *self.outlet.alarms()]
        if alarm := self.rig.source.alarm:
            present.append(Fault(alarm.fault, alarm.message))
        self.alarms.update(present, self.rig.clock.now())
        return records

    def _alarm_changed(self, alarm: Fault, raised: bool) -> None:
        event = {"command": "alarm", **alarm._asdict()} if raised else {"command": "cleared", "name": alarm.name}
        self._event(event | {"frame": self.rig.loop.frames})

    def _event(self, event: dict[str, Any]) -> None:
        self.sessions.event(event)
        self.outlet.event(event)
        self.disarms += event["command"] == "disarm"
        blinded = event["command"] == "block" and self.rig.loop.blocks.hidden
        self.journal.say(_LOG_LEVELS.get(event["command"], logging.INFO), "next block" if blinded else describe(event))
        self.on_event(event)

    def end_session(self) -> None:
        self.share()
        self.sessions.end()

    def renew(self, plan: Plan, pipeline: Pipeline, stage: OutputStage, model_text: str | None) -> None:
        """Go on with a fresh decoder, in a new session file. A latched fault stays latched."""
        loop = self.rig.loop
        stage.restore(loop.stage.saved())
        self.end_session()
        fault = loop.stage.gate.fault
        self.rig.plan = plan
        loop.use(pipeline, stage, plan.blocks())
        self.columns, self.warnings, self._code = plan.columns(), plan.warnings(), -1
        self.sessions.begin(model_text)
        self.outlet.announce()
        if fault:
            loop.trip(fault)

    def summary(self) -> Summary:
        return self.tally.summary(self.rig.loop.stage.gate.fault, tuple(self.alarms.ever.values()))

    def status(self) -> dict[str, Any]:
        """What `rtgait ctl status --json` prints. docs/service.md lists its keys."""
        rig, tally, alarms = self.rig, self.tally, self.alarms.showing
        gate, model = rig.loop.stage.gate, rig.plan.model
        classes = model.classes if model else ()
        pipeline, blocks = rig.loop.pipeline, rig.loop.blocks
        status = {
            "state": gate.state,
            "armed": gate.armed,
            "fault": gate.fault._asdict() if gate.fault else None,
            "alarm": ". ".join(alarm.message for alarm in alarms) or None,
            "alarms": [alarm._asdict() for alarm in alarms],
            "warnings": self.warnings,
            "phase": classes[self._code] if self._code >= 0 else None,
            "preset": model.preset if model else None,
            "classes": classes,
            "stimulator": rig.config.stimulator.kind,
            "stimulator_in_service": rig.guard.in_service,
            "delay_ms": rig.config.source.delay_ms,
            "latency_ms": round(1000 * self._latency_s, 2),
            "frames": tally.frames,
            "missed_deadlines": tally.missed,
            "pulses": tally.pulses,
            "withheld_pulses": tally.withheld,
            "lost_samples": tally.lost,
            "session": self.sessions.file,
            "signal": rig.loop.pipeline.watch.qualities,
            "response": pipeline.response.state if pipeline.response else None,
            "fit": pipeline.fit.status() if pipeline.fit else None,
            "interlock": rig.guard.interlock_state,
            "block": blocks.running.name if blocks.running else None,
            "blocks": blocks.status(),
            "hidden": blocks.hidden,
            "configuration": rig.config.file and str(rig.config.file),
            "disarms": self.disarms,
            "pulses_ms": rig.plan.pulses_ms,
            "channels": self._channels(),
        }
        return status | dict.fromkeys(_TELLING_THE_BLOCK) if blocks.hidden else status

    def _channels(self) -> list[dict[str, Any]]:
        stage, limits = self.rig.loop.stage, self.rig.config.tables.limits
        return [
            {
                "name": drive.channel.name,
                "threshold_ua": drive.channel.threshold_ua,
                "maximum_ua": drive.channel.maximum_ua,
                "limit_ua": min(limits.max_current_ua, 1000 * limits.max_charge_nc / drive.output.phase_width_us),
                "resting": on_time.resting and not self.rig.loop.blocks.hidden,
            }
            for drive, on_time in zip(stage.drives, stage.gate.on_times)
            if limits
        ]
