"""The parts of the loop that start afresh with each session."""

from collections.abc import Mapping, Sequence

from rtgait.control.leg import Leg
from rtgait.control.rest_watch import RestWatch
from rtgait.control.steering import Steering
from rtgait.control.tracks import Reading, Track
from rtgait.frames import FRAME_HZ
from rtgait.messages.fault import Fault
from rtgait.policy.blocks import BlockSequence
from rtgait.policy.policy import Policy
from rtgait.signals.recent import WithheldWatch


class LoopParts:
    """From the tracks to the policy, with the watches on them. The first track is on the source that paces the loop."""

    def __init__(
        self, tracks: Sequence[Track], policy: Policy, blocks: BlockSequence, readings: Mapping[str, Reading]
    ) -> None:
        self.tracks, self.policy, self.blocks = tracks, policy, blocks
        protocol, named = policy.protocol, {track.name: track for track in tracks if track.name}
        self.legs = {
            name: Leg(name, named[name], named.get(protocol.backups.get(name, ""))) for name in protocol.models
        }
        self.steering = Steering(policy, tracks, self.legs, readings)
        self.rests = [RestWatch(channel.name) for channel in protocol.channels]
        fastest_hz = max((channel.drive.pulse_hz for channel in policy.channels), default=FRAME_HZ)
        self.withheld = WithheldWatch(min(FRAME_HZ, round(fastest_hz)))
        self.driving_legs = self.legs_in_use()
        """The loop renews it as each block begins."""
        self._first_legs = self.driving_legs
        """Those that the channels follow outside any block."""

    def legs_in_use(self) -> list[Leg]:
        """Those that a channel follows now, the first channel's first. In a rig with no channel, all but backups."""
        backups = self.policy.protocol.backups.values()
        names = [channel.decoder for channel in self.policy.channels] or [n for n in self.legs if n not in backups]
        return [self.legs[name] for name in dict.fromkeys(names)]

    @property
    def stride_began(self) -> bool:
        """For the blocks. Were they to count by their own decoders, a later one would see a heel strike again."""
        leg = self._first_legs[0]
        return (self.driving_legs[0] if leg.leading.fault else leg).strides.began

    def forget_faults(self) -> None:
        """After a reset, only new evidence counts."""
        for track in self.tracks:
            track.forget_faults()
        for leg in self.legs.values():
            leg.forget_faults()

    def named(self, track: Track, trouble: Fault) -> Fault:
        """Where there are several decoders or sources, a message says which one it is about."""
        if not track.name and len(self.tracks) > 1 and trouble != track.source_fault:  # That one names its source.
            return Fault(trouble.name, f"source {track.source_name!r}: {trouble.message}")
        if len(self.legs) < 2 or not track.name:
            return trouble
        return Fault(trouble.name, f"decoder {track.name!r}: {trouble.message}")

    @property
    def alarms(self) -> list[Fault]:
        """What would be a fault in a track that drives a channel is an alarm in any other."""
        driving, found = [leg.leading for leg in self.driving_legs], list[Fault | None]()
        for track in self.tracks:
            found += [self.named(track, alarm) for alarm in track.pipeline.alarms]
            if track.fault and track not in driving:
                found.append(self.named(track, track.fault))
            if track.follower and (alarm := track.follower.alarm):
                found.append(Fault(alarm.fault, alarm.message))
        found += [alarm for leg in self.legs.values() for alarm in leg.alarms]
        found += [*self.steering.alarms, *(rest.alarm for rest in self.rests), self.withheld.alarm]
        return [alarm for alarm in found if alarm]
