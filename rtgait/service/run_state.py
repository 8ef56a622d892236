"""What is known of a run. The daemon adds each frame to it, and the operator's commands read and renew it."""

import logging
from typing import Any

from rtgait.control.loop import Pipeline
from rtgait.control.output_stage import OutputStage
from rtgait.control.tally import Tally
from rtgait.recordings.frame_record import FrameRecord
from rtgait.rig.plan import Plan
from rtgait.rig.rig import Rig
from rtgait.safety.signal_watch import QUALITIES
from rtgait.service.journal import Journal
from rtgait.service.recorder.sessions import Sessions


class RunState:
    """A rig with its counts, its alarms and its session."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.tally, self.sessions, self.journal = Tally(), Sessions(rig), Journal()
        self.columns = rig.plan.columns()
        self.unshared: list[FrameRecord] = []
        """Frames go to the recorder and the monitor a few at a time."""
        self._alarm: str | None = None
        self._code = -1

    def add(self, record: FrameRecord) -> None:
        self.tally.add(record)
        self._code = record.code
        self.unshared.append(record)

    def share(self) -> list[FrameRecord]:
        """Hand the newest frames to the recorder, and return them."""
        records, self.unshared = self.unshared, []
        self.sessions.frames(records)
        alarm = self.sessions.alarm()
        if alarm != self._alarm:
            self._alarm = alarm
            self.journal.say(logging.WARNING, f"recording alarm: {alarm}" if alarm else "recording goes on")
        return records

    def end_session(self) -> None:
        self.share()
        self.sessions.end()

    def renew(self, plan: Plan, pipeline: Pipeline, stage: OutputStage, model_text: str | None) -> None:
        """Go on from a fresh state, in a new session file. A latched fault stays latched."""
        loop = self.rig.loop
        self.end_session()
        fault = loop.stage.gate.fault
        self.rig.plan, loop.pipeline, loop.stage = plan, pipeline, stage
        self.columns, self._code = plan.columns(), -1
        self.sessions.begin(model_text)
        if fault:
            loop.trip(fault)

    def status(self) -> dict[str, Any]:
        stage, plan, tally = self.rig.loop.stage, self.rig.plan, self.tally
        classes, limits = plan.model.classes if plan.model else (), plan.config.tables.limits
        qualities = self.rig.loop.pipeline.watch.quality.tolist()
        return {
            "state": stage.gate.state,
            "armed": stage.gate.armed,
            "fault": stage.gate.fault._asdict() if stage.gate.fault else None,
            "phase": classes[self._code] if self._code >= 0 else None,
            "preset": plan.model.preset if plan.model else None,
            "classes": classes,
            "frames": tally.frames,
            "missed_deadlines": tally.missed,
            "pulses": tally.pulses,
            "withheld_pulses": tally.withheld,
            "lost_samples": tally.lost,
            "session": self.sessions.file,
            "alarm": self._alarm,
            "signal": {plan.source.channels[column]: QUALITIES[each] for column, each in zip(self.columns, qualities)},
            "channels": [
                {
                    "name": drive.channel.name,
                    "threshold_ua": drive.channel.threshold_ua,
                    "maximum_ua": drive.channel.maximum_ua,
                    "limit_ua": min(limits.max_current_ua, 1000 * limits.max_charge_nc / drive.output.phase_width_us),
                    "resting": resting,
                }
                for drive, resting in zip(stage.drives, stage.gate.resting)
                if limits
            ],
        }
