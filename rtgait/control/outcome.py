"""What became of one frame's pulses, in the forms that the record and the pipelines need."""

import math
from collections.abc import Sequence

from rtgait.control.stages import Stages
from rtgait.messages.pulses import Fate, Pulse, PulseRecord
from rtgait.signals.placed_pulse import PlacedPulse
from rtgait.sources.source import Frame


class FrameOutcome:
    """Made once the pulses have left."""

    def __init__(
        self,
        stages: Stages,
        frame: Frame,
        plan_start_s: float,
        asked: Sequence[Pulse],
        allowed: Sequence[Pulse],
        starts_s: Sequence[float | None],
        fate_if_given: Fate,
    ) -> None:
        policy = stages.policy
        protocol, ua_per_count, sham = policy.protocol, policy.protocol.device.ua_per_count, fate_if_given == Fate.SHAM
        frame_ended_s = frame.ready_s - frame.wait_s - stages.tracks[0].pipeline.link_s
        offered_ua, sent_ua, sham_ua = ([0.0] * len(protocol.channels) for _ in range(3))
        self.offered = self.withheld = 0
        """Counts of real pulses."""
        self.end_s = -math.inf
        """When the last pulse that was sent is over, on the host's clock."""
        self.placed: list[PlacedPulse] = []
        records = []
        for wish, pulse, start_s in zip(asked, allowed, starts_s):
            index, current_ua = pulse.channel, pulse.counts * ua_per_count
            fate = Fate.REFUSED if not pulse.counts else Fate.WITHHELD if start_s is None else fate_if_given
            if pulse.counts and not sham:
                self.offered += 1
                self.withheld += start_s is None
                offered_ua[index] = max(offered_ua[index], current_ua)
            if start_s is not None:
                written = protocol.channels[index]
                full_charge = written.maximum_ua * protocol.full_widths_us[index]
                level, drive = current_ua * pulse.width_us / full_charge, policy.drive_of(pulse)
                self.placed.append(PlacedPulse(start_s, index, level, sham, drive.pulse_hz, drive.at_frame_starts))
            if start_s is not None and fate == Fate.SENT:
                sent_ua[index] = max(sent_ua[index], current_ua)
                self.end_s = max(self.end_s, start_s + 1e-6 * (2 * pulse.width_us + pulse.gap_us))
            if fate == Fate.SHAM:
                sham_ua[index] = max(sham_ua[index], current_ua)
            after_s = (plan_start_s + pulse.offset_s if start_s is None else start_s) - frame_ended_s
            strengths = wish.counts * ua_per_count, wish.width_us, current_ua, pulse.width_us
            records.append(
                PulseRecord(index, after_s, *strengths, policy.in_burst(pulse if pulse.counts else wish), fate)
            )
        self.placed.sort()
        self.pulses = tuple(records)
        self.offered_ua, self.sent_ua = tuple(offered_ua), tuple(sent_ua)
        self.sham_ua = tuple(sham_ua) if any(sham_ua) else ()
