"""An output stage on its own, whose device has steps of 2 uA."""

from firmware_bridge.capabilities import Capabilities
from rtgait.policy.blocks import Block
from rtgait.policy.output_stage import OutputStage
from rtgait.safety.limits import Channel, Limits

STANCE, SWING, REJECTED = 0, 1, -1
DEVICE = Capabilities(outputs=2, ua_per_count=2.0, max_counts=500, width_tick_us=50, width_range_us=(50, 500))
CALF = {"name": "calf", "output": 1, "active_in": ["stance"], "threshold_ua": 20, "maximum_ua": 80}
CALF |= {"phase_width_us": 250, "ramp_up_ms": 50, "ramp_down_ms": 100}
SHIN = CALF | {"name": "shin", "output": 2, "active_in": ["swing"]}
LIMITS = {"max_current_ua": 400, "max_charge_nc": 100, "max_on_s": 2}


def stage_of(channels=(CALF,), limits=(), pulse_hz=60, blocks=(), model=None):
    return OutputStage(
        [Channel(**each) for each in channels],
        None if limits is None else Limits(**LIMITS | dict(limits)),
        DEVICE,
        ("stance", "swing"),
        pulse_hz,
        model,
        [Block(name="trial", seconds=1, **each) for each in blocks],
    )
