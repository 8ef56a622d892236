"""A stall of the host, wherever in a frame it falls, is blamed on no device."""

import random

import pytest

from rtgait.rig.registry import SOURCES, STIMULATORS
from tests.hil.rigs import model_for, rig
from tests.safety.oracle import broken_limits, received
from tests.sources.rigs import whole_rig
from tests.support import run

pytestmark = pytest.mark.xdist_group("eng")
CARD_TIMED = [("nidaq", "daq"), ("nidaq", "nidaq")]
SERIAL = [("bitalino", kind) for kind in STIMULATORS if kind not in ("none", "nidaq")]
OTHER_SOURCES = [(kind, "pulsepal") for kind in SOURCES if kind not in ("file", "bitalino")]


def stall_after(looks, seconds):
    """For `at`: the host freezes just after it has looked at the clock, or waited, this many more times."""

    def arrange(made):
        clock, left, waiting = made.clock, looks, False
        now, wait = clock.now, clock._run

        def look(result):
            nonlocal left
            left -= not waiting  # While the host waits, it is the emulators that look.
            if left < 0:
                del clock.now, clock._run
                clock.sleep_until(now() + seconds)
            return result

        def counted_wait(until, done):
            nonlocal waiting
            waiting = True
            result = wait(until, done)
            waiting = False
            return look(result)

        clock.now, clock._run = lambda: look(now()), counted_wait

    return arrange


@pytest.mark.parametrize(("source", "stimulator"), SERIAL + CARD_TIMED + OTHER_SOURCES)
def test_one_stall_in_a_rig_with_an_interlock_is_an_alarm_and_the_pulses_come_back(source, stimulator):
    values = rig(source, stimulator, interlock={"port": "emulator"})
    live = run(values, model_for(source), 1.5, at={40: stall_after(0, 0.15)})
    board, began_s = live.rig.wiring.interlock_emulator, live.records[40].clock_s
    alarms = {"interlock_stall", "samples_lost"} if (source, stimulator) in CARD_TIMED else {"interlock_stall"}
    assert live.summary.fault is None and {alarm.name for alarm in live.summary.alarms} == alarms
    assert 0.25 < next(pulse.time_s for pulse in live.pulses if pulse.time_s > began_s + 0.055) - began_s < 0.35
    before_the_end = [pulse for pulse in live.pulses if pulse.time_s < live.records[-1].clock_s]
    assert board.passed(before_the_end) == before_the_end and broken_limits(received(live.pulses), values) == {}


@pytest.mark.parametrize("channel", [{}, {"pulse_hz": 40}], ids=["at frame starts", "timed"])
@pytest.mark.parametrize(("source", "stimulator"), SERIAL + CARD_TIMED)
@pytest.mark.slow
def test_stalls_of_50_to_150_ms_at_any_point_of_a_frame_are_no_fault(source, stimulator, channel):
    values, chance = rig(source, stimulator), random.Random(0)
    values["channel"] = [each | channel for each in values["channel"]]
    at = {15 + 40 * index: stall_after(5 * index, chance.uniform(0.05, 0.15)) for index in range(5)}
    live = run(values, model_for(source), 3.5, at=at)
    assert live.summary.fault is None and live.summary.missed_deadlines > 10
    assert live.pulses[-1].time_s > live.records[-10].clock_s


@pytest.mark.parametrize("sources", [("emg", "feet", "lsl"), ("feet", "emg")])
def test_a_stall_fails_none_of_several_sources_and_no_backup_takes_over(sources):
    values, models = whole_rig(sources, {"emg": "feet", "feet": None})
    values["interlock"] = {"port": "emulator"}
    live = run(values, models, 4, at={30: stall_after(3, 0.15), 170: stall_after(20, 0.06)})
    assert live.summary.fault is None and [alarm.name for alarm in live.summary.alarms] == ["interlock_stall"]
    assert live.summary.lost_samples == 0 and len(live.rig.wiring.interlock_emulator.relay_changes) >= 5
