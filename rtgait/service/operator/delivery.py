"""What a test burst really delivered."""

from typing import Any

from rtgait.messages.frame_record import FrameRecord
from rtgait.policy.output_stage import OutputStage
from rtgait.safety.limits import whole_steps

AFTER_TEST_FRAMES = 4
"""A card fires two frames after the gate, and a stimulator reports a bad electrode after the pulse."""
AFTER_MEASURE_FRAMES = 33
"""The last pulse's response may lie behind the longest delay and the slowest link, and is followed for 60 ms."""


class Delivery:
    """Follows one burst, frame by frame, until it and its effects are over."""

    def __init__(self, request: dict[str, Any], stage: OutputStage) -> None:
        self.request, self._stage = request, stage
        self.index = stage.index_of(request["channel"])
        self.target_ua = whole_steps(request["current_ua"], stage.device.ua_per_count) * stage.device.ua_per_count
        self.records: list[FrameRecord] = []
        self.places: list[float] = []
        """Where in the samples each pulse was commanded."""
        self._frames_left = AFTER_TEST_FRAMES if request["command"] == "test" else AFTER_MEASURE_FRAMES
        self._burst_over = self._stopped = False

    def add(self, record: FrameRecord, pulse_place: float) -> None:
        self.records.append(record)
        self.places += [pulse_place] * (record.sent_ua[self.index] > 0)
        self._burst_over |= self._stage.gate.state != "testing"
        self._frames_left -= self._burst_over

    def stop(self) -> None:
        """The operator has disarmed."""
        self._stopped = not self._burst_over

    @property
    def over(self) -> bool:
        return self._frames_left <= 0 or self._stage.gate.fault is not None

    def report(self) -> dict[str, Any]:
        sent_ua = [record.sent_ua[self.index] for record in self.records]
        measured_ua = [record.measured_ua[self.index] for record in self.records if record.measured_ua]
        return {
            "channel": self.request["channel"],
            "asked_ua": self.request["current_ua"],
            "delivered_ua": max(sent_ua, default=0.0),
            "measured_ua": max((each for each in measured_ua if each > 0), default=None),
            "pulses": sum(each > 0 for each in sent_ua),
            "pulses_at_current": sent_ua.count(self.target_ua),
            "withheld_pulses": sum(record.offered_ua[self.index] > sent for record, sent in zip(self.records, sent_ua)),
        }

    def shortfall(self) -> str | None:
        """Why the subject has not had the burst that was asked for, if so."""
        report, gate = self.report(), self._stage.gate
        had = f"{report['pulses']} pulses of up to {report['delivered_ua']:.4g} uA were sent"
        if gate.fault:
            return f"{had} before the fault {gate.fault.name}: {gate.fault.message}"
        if self._stopped:
            return f"{had} before it was disarmed; ask again if you want the whole burst"
        if not report["pulses_at_current"] and gate.held and not report["withheld_pulses"]:
            return f"{had}, as the interlock's relay was open; press its hold-to-run button, or check it"
        if not report["pulses_at_current"] or report["withheld_pulses"] > report["pulses"]:
            return f"{had} and {report['withheld_pulses']} were withheld; take load off the machine, and ask again"
        return None
