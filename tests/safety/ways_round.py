"""How an operator got round three limits at 5daf63c. tests/fixtures/wire-2 holds what the device then received."""

from tests.bench_rig import REJECTED, STANCE, SWING, settings

SLOW_RISE = {"channel": {"threshold_ua": 170, "maximum_ua": 200, "ramp_up_ms": 500}, "limits": {"max_rise_ua": 10}}
BLOCKS = [{"name": "on", "seconds": 1}, {"name": "sham", "kind": "sham", "seconds": 1}, {"name": "again", "seconds": 1}]


def disarm_briefly(rig):
    rig.frames(60)
    rig.ask("disarm")
    rig.frames(42)
    rig.ask("arm")
    rig.frames(10)


def arm_after_a_test_burst(rig):
    rig.ask("disarm")
    rig.frames(61)
    assert rig.ask("test", channel="tibial", current_ua=200, seconds=0.9)["ok"]
    rig.frames(30)
    rig.ask("arm")
    rig.frames(10)


def pass_through_a_sham(rig):
    rig.frames(150)


def break_off_for_single_frames(rig):
    for _ in range(15):
        rig.frames(60, STANCE)
        rig.frames(12, SWING)
        rig.frames(1, REJECTED)


def raise_the_threshold_in_a_weak_block(rig):
    rig.frames(10)
    assert rig.ask("set", channel="tibial", threshold_ua=120)["ok"]
    rig.frames(30)


WAYS = {
    "disarm": (disarm_briefly, settings(**SLOW_RISE), "max_rise_ua"),
    "burst": (arm_after_a_test_burst, settings(**SLOW_RISE), "max_rise_ua"),
    "sham": (pass_through_a_sham, settings(**SLOW_RISE, block=BLOCKS), "max_rise_ua"),
    "flicker": (break_off_for_single_frames, settings(channel={"ramp_down_ms": 300}), "max_on_s"),
    "block": (
        raise_the_threshold_in_a_weak_block,
        settings(
            limits={"max_threshold_ua": 130}, block=[{"name": "weak", "seconds": 9, "maximum_ua": {"tibial": 80}}]
        ),
        "what the operator allowed",
    ),
}
