import math

import pytest

from rtgait.messages.fault import Fault, Refused
from rtgait.safety.gate import Burst, Ceiling, Gate
from rtgait.safety.on_time import TimeLimits

CEILINGS = [
    Ceiling(current=100, charge=80, threshold=10, slope=25, rise=30, time=TimeLimits(5, 2, 600)),
    Ceiling(current=60, charge=90, threshold=0, slope=20, rise=60, time=TimeLimits(99, 2, 600)),
]
FRAME = 1 / 60


class Bench:
    def __init__(self, armed=True):
        self.gate, self.now = Gate(CEILINGS), 0.0
        if armed:
            self.gate.arm()

    def slot(self, *request, late=0.001, after=FRAME, works=True):
        self.now += after
        steps, in_time = self.gate.admit(request, late, self.now)
        sent = steps if in_time and works else (0, 0)
        self.gate.commit(sent, self.now)
        return sent


def test_it_starts_disarmed():
    bench = Bench(armed=False)
    assert (bench.gate.state, bench.slot(10, 10)) == ("disarmed", (0, 0))


def test_an_output_starts_at_threshold_and_rises_no_faster_than_its_limit():
    bench = Bench()
    assert [bench.slot(80, 60) for _ in range(3)] == [(10, 20), (35, 40), (60, 60)]


def test_withheld_pulses_do_not_end_in_a_jump():
    bench = Bench()
    sent = [bench.slot(80, 0, works=works)[0] for works in (True, True, True, False, True)]
    assert sent == [10, 35, 60, 0, 60]


def test_an_output_rests_after_its_time_on_until_it_has_had_a_real_break():
    bench, requests = Bench(), [11] * 7 + [10, 11, 10, 10, 10, 11]
    assert [bench.slot(steps, 0)[0] for steps in requests] == [10, 11, 11, 11, 11, 0, 0, 0, 0, 0, 0, 10, 11]


@pytest.mark.parametrize(("late", "sent"), [(0.00833, (10, 0)), (0.00834, (0, 0)), (0.249, (0, 0))])
def test_a_late_frame_gets_no_pulse_and_is_no_fault(late, sent):
    bench = Bench()
    assert (bench.slot(10, 0, late=late), bench.gate.state) == (sent, "armed")


def test_pulses_cannot_crowd():
    bench = Bench()
    assert [bench.slot(10, 0, after=after)[0] for after in (1, 0.0079, 0.0002)] == [10, 0, 10]


@pytest.mark.parametrize(
    ("request_", "late", "name"),
    [
        ((81, 0), 0, "over_charge"),
        ((0, 61), 0, "over_current"),
        ((-1, 0), 0, "over_current"),
        ((math.nan, 0), 0, "over_current"),
        ((5,), 0, "bad_request"),
        ((5, 5), 0.25, "behind"),
        ((5, 5), math.nan, "behind"),
    ],
)
def test_a_fault_latches_until_it_is_reset_and_armed_again(request_, late, name):
    bench = Bench()
    assert bench.slot(*request_, late=late) == (0, 0)
    bench.gate.trip(Fault("later", ""))
    assert (bench.gate.state, bench.gate.fault.name, bench.slot(5, 5)) == ("fault", name, (0, 0))
    with pytest.raises(Refused):
        bench.gate.arm()
    bench.gate.reset()
    assert bench.slot(5, 5) == (0, 0)
    bench.gate.arm()
    assert bench.slot(5, 5) == (5, 5)


def test_a_test_burst_is_ramped_bounded_and_on_one_output():
    bench = Bench(armed=False)
    bench.gate.test(Burst(0, [50] * 4, 25), bench.now)
    with pytest.raises(Refused):
        bench.gate.arm()
    assert [bench.slot(80, 60) for _ in range(5)] == [(10, 0), (35, 0), (50, 0), (50, 0), (0, 0)]
    with pytest.raises(Refused):
        bench.gate.test(Burst(0, [50] * 4, 25), bench.now + 0.9)
    bench.gate.test(Burst(0, [80], 25), bench.now + 1)


@pytest.mark.parametrize(
    ("armed", "output", "steps", "slots"),
    [
        (True, 0, 5, 1),
        (False, 0, 81, 1),
        (False, 1, 61, 1),
        (False, 0, 0, 1),
        (False, 0, 5, 6),
        (False, 0, 5, 0),
        (False, 1, 5, 61),
    ],
)
def test_a_test_burst_outside_the_limits_is_refused(armed, output, steps, slots):
    with pytest.raises(Refused):
        Bench(armed).gate.test(Burst(output, [steps] * slots, 25), 0.0)


@pytest.mark.parametrize(("held_slots", "pulses"), [(29, 3), (30, 0)])
def test_a_burst_waits_half_a_second_for_the_relay_and_no_longer(held_slots, pulses):
    bench = Bench(armed=False)
    bench.gate.held = True
    bench.gate.test(Burst(0, [10] * 3, 25), bench.now)
    assert {bench.slot(80, 60) for _ in range(held_slots)} == {(0, 0)}
    bench.gate.held = False
    assert [bench.slot(80, 60) for _ in range(5)].count((10, 0)) == pulses


def test_an_armed_gate_gives_nothing_while_the_relay_is_open():
    bench = Bench()
    bench.gate.held = True
    assert (bench.slot(10, 10), bench.gate.state) == ((0, 0), "armed")


def test_the_gaps_of_a_burst_do_not_undo_its_climb():
    bench = Bench(armed=False)
    bench.gate.test(Burst(0, [35, 35, 0, 0, 35], 25), bench.now)
    assert [bench.slot(0, 0)[0] for _ in range(5)] == [10, 35, 0, 0, 35]


def test_no_burst_is_steeper_than_the_limit_on_rise():
    bench = Bench(armed=False)
    bench.gate.test(Burst(0, [80] * 3, 1000), bench.now)
    assert [bench.slot(0, 0)[0] for _ in range(3)] == [10, 40, 70]
