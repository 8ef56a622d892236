"""What became of one frame's pulses, in the forms that the record and the pipelines need."""

import math
from collections.abc import Sequence

from rtgait.control.parts import LoopParts
from rtgait.messages.pulses import Fate, Pulse, PulseRecord
from rtgait.signals.placed_pulse import PlacedPulse
from rtgait.sources.source import Frame


class FrameOutcome:
    """Made once the pulses have left."""

    def __init__(
        self,
        parts: LoopParts,
        frame: Frame,
        plan_start_s: float,
        asked: Sequence[Pulse],
        allowed: Sequence[Pulse],
        starts_s: Sequence[float | None],
        fate_if_given: Fate,
    ) -> None:
        policy = parts.policy
        protocol, ua_per_count, sham = policy.protocol, policy.protocol.device.ua_per_count, fate_if_given == Fate.SHAM
        frame_ended_s = frame.ready_s - frame.wait_s - parts.tracks[0].pipeline.link_s
        offered_ua, given_ua = [0.0] * len(protocol.channels), [0.0] * len(protocol.channels)
        nothing, records = tuple(offered_ua), []
        self.offered = self.withheld = 0
        """Counts of real pulses."""
        self.end_s = -math.inf
        """When the last pulse that was sent is over, on the host's clock."""
        self.placed: list[PlacedPulse] = []
        for wish, pulse, start_s in zip(asked, allowed, starts_s):
            index, offset_s, counts, width_us, gap_us = pulse
            drive, current_ua = policy.drive_of(pulse), counts * ua_per_count
            if current_ua > offered_ua[index]:
                offered_ua[index] = current_ua
            self.offered += counts > 0 and not sham
            if start_s is None:
                fate, start_s = Fate.WITHHELD if counts else Fate.REFUSED, plan_start_s + offset_s
                self.withheld += counts > 0 and not sham
            else:
                fate, level = fate_if_given, current_ua * width_us / protocol.full_charges[index]
                self.placed.append(PlacedPulse(start_s, index, level, sham, drive.pulse_hz, drive.at_frame_starts))
                given_ua[index] = max(given_ua[index], current_ua)
            if fate is Fate.SENT:
                self.end_s = max(self.end_s, start_s + 1e-6 * (2 * width_us + gap_us))
            in_burst = (
                pulse if counts else wish
            ).counts > drive.threshold.counts or width_us > drive.threshold.width_us
            asked_ua, after_s = wish.counts * ua_per_count, start_s - frame_ended_s
            records.append(PulseRecord(index, after_s, asked_ua, wish.width_us, current_ua, width_us, in_burst, fate))
        self.placed.sort()
        self.pulses = tuple(records)
        self.offered_ua = nothing if sham else tuple(offered_ua)
        self.sent_ua = tuple(given_ua) if fate_if_given is Fate.SENT else nothing
        self.sham_ua = tuple(given_ua) if sham and self.placed else ()
