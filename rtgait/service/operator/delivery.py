"""What a test burst really delivered."""

from typing import Any

from rtgait.control.parts import LoopParts
from rtgait.frames import frame_start
from rtgait.messages.commands import Burst
from rtgait.messages.frame_record import FrameRecord
from rtgait.messages.pulses import Fate, PulseRecord

AFTER_TEST_FRAMES = 4
"""A card fires two frames after the gate, and a stimulator reports a bad electrode after the pulse."""
AFTER_MEASURE_FRAMES = 33
"""The last pulse's response may lie behind the longest delay and the slowest link, and is followed for 60 ms."""
_MOST_WITHHELD_SHARE = 0.2
"""With more of its pulses missing, a burst does not show what its current does."""


class Delivery:
    """Follows one burst, frame by frame, until it and its effects are over."""

    def __init__(self, command: Burst, parts: LoopParts) -> None:
        burst = parts.policy.burst
        assert burst
        self.command, self._gate, self._track, self.index = command, parts.policy.gate, parts.tracks[0], burst.channel
        self._target = burst.strength.counts * burst.drive.device.ua_per_count, burst.strength.width_us
        self.records: list[FrameRecord] = []
        self.places: list[float] = []
        """Where in the first source's samples each pulse was commanded."""
        self._pulses: list[PulseRecord] = []
        self._frames_left = AFTER_MEASURE_FRAMES if command.is_measured else AFTER_TEST_FRAMES
        self._burst_over = self._stopped = self._interrupted = False

    def add(self, record: FrameRecord) -> None:
        source = self._track.source
        self.records.append(record)
        self._pulses += record.pulses
        for pulse in record.pulses:
            if pulse.fate == Fate.SENT:
                after_samples = (pulse.after_s - self._track.pipeline.link_s) * source.rate_hz
                self.places.append(frame_start(record.number + 1, source.nominal_hz) + round(after_samples, 2))
        self._burst_over |= self._gate.state != "testing"
        self._interrupted |= bool(self._pulses) and self._gate.held and not self._burst_over
        self._frames_left -= self._burst_over

    def stop(self) -> None:
        """The operator has disarmed."""
        self._stopped |= not self._burst_over

    @property
    def over(self) -> bool:
        return self._frames_left <= 0 or self._gate.fault is not None

    def _at_target(self, *fates: Fate) -> int:
        return sum(each.fate in fates and (each.allowed_ua, each.allowed_us) == self._target for each in self._pulses)

    def report(self) -> dict[str, Any]:
        sent_ua = [pulse.allowed_ua for pulse in self._pulses if pulse.fate == Fate.SENT]
        measured_ua = [record.measured_ua[self.index] for record in self.records if record.measured_ua]
        return {
            "channel": self.command.channel,
            "asked_ua": self.command.current_ua,
            "delivered_ua": max(sent_ua, default=0.0),
            "measured_ua": max((each for each in measured_ua if each > 0), default=None),
            "pulses": len(sent_ua),
            "pulses_at_current": self._at_target(Fate.SENT),
            "withheld_pulses": sum(pulse.fate in (Fate.WITHHELD, Fate.REFUSED) for pulse in self._pulses),
        }

    def shortfall(self) -> str | None:
        """Why the subject has not had the burst that was asked for, if so."""
        report, fault = self.report(), self._gate.fault
        had, withheld = (
            f"{report['pulses']} pulses of up to {report['delivered_ua']:.4g} uA were sent",
            report["withheld_pulses"],
        )
        if fault:
            return f"{had} before the fault {fault.name}: {fault.message}"
        if self._stopped:
            return f"{had} before it was disarmed; ask again if you want the whole burst"
        if self._interrupted or not self._pulses:
            return f"{had}, as the interlock's relay was open; press its hold-to-run button, or check it"
        if any(pulse.fate == Fate.REFUSED for pulse in self._pulses):
            return f"{had} before the limits on time on cut it short; let the output rest, or ask for less"
        if not self._at_target(Fate.SENT, Fate.NO_STIMULATOR) or withheld > _MOST_WITHHELD_SHARE * len(self._pulses):
            return f"{had} and {withheld} were withheld; take load off the machine, and ask again"
        return None
