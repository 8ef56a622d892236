"""A policy and its gate on their own, with a device whose counts are 2 uA."""

from types import SimpleNamespace

from firmware_bridge.capabilities import Capabilities
from rtgait.messages.commands import Arm
from rtgait.policy.blocks import Block
from rtgait.policy.channel import Channel
from rtgait.policy.policy import Policy
from rtgait.policy.protocol import Protocol
from rtgait.policy.timetable import GaitState
from rtgait.safety.gate import Gate
from rtgait.safety.limits import Limits

STANCE, SWING, REJECTED = 0, 1, -1
DEVICE = Capabilities(outputs=2, ua_per_count=2.0, max_counts=500, width_tick_us=10, width_range_us=(20, 500))
CALF = {"name": "calf", "output": 1, "active_in": ["stance"], "threshold_ua": 20, "maximum_ua": 80}
CALF |= {"phase_width_us": 250, "ramp_up_ms": 50, "ramp_down_ms": 100}
SHIN = CALF | {"name": "shin", "output": 2, "active_in": ["swing"]}
LIMITS = {"max_current_ua": 400, "max_charge_nc": 100, "max_on_s": 2}
MODEL = SimpleNamespace(classes=("stance", "swing"), stride=None)
LEAD_S = 0.0025


def protocol_of(channels, limits, pulse_hz=60, blocks=(), device=DEVICE, rate_hz=6000, decoders=("main",), **more):
    return Protocol(channels, limits, blocks, device, dict.fromkeys(decoders, MODEL), pulse_hz, rate_hz, LEAD_S, **more)


class Player:
    def __init__(self, channels=(CALF,), limits=(), blocks=(), armed=True, **more):
        protocol = protocol_of(
            [Channel.parse(each, "channel") for each in channels],
            None if limits is None else Limits(**LIMITS | dict(limits)),
            blocks=[Block.parse({"name": "trial", "seconds": 1} | each, "block") for each in blocks],
            **more,
        )
        protocol.check()
        self.policy, self.frame = Policy(protocol, Gate(protocol.ceilings)), 0
        self.gate, self.do = self.policy.gate, self.policy.command
        self.given = []
        """Each pulse, with its time."""
        if armed:
            self.do(Arm())

    def play(self, code, count, late_s=0.0):
        """The counts of the first channel's last pulse in each frame. `code` may map the decoders' names."""
        rate_hz, counts = self.policy.protocol.rate_hz, []
        for _ in range(count):
            codes = code if isinstance(code, dict) else dict.fromkeys(self.policy.protocol.models, code)
            _, offer = self.policy.offer(self.frame, {name: GaitState(each) for name, each in codes.items()}, late_s)
            given = [pulse for pulse in offer.pulses if pulse.counts and offer.in_time]
            self.gate.commit([pulse in given for pulse in offer.pulses])
            self.given += [(-(-self.frame * rate_hz // 60) / rate_hz + pulse.offset_s, pulse) for pulse in given]
            counts.append(next((pulse.counts for pulse in reversed(given) if pulse.channel == 0), 0))
            self.frame += 1
        return counts

    def times_s(self, channel=0):
        return [time_s for time_s, pulse in self.given if pulse.channel == channel]
