import math

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule

from rtgait.safety.fault import Fault, Refused
from rtgait.safety.gate import Ceiling, Gate

CEILINGS = [Ceiling(current=100, charge=80, threshold=10, rise=25, on_slots=5), Ceiling(60, 90, 0, 20, 3)]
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


def test_an_output_rests_after_its_time_on_until_it_has_been_back_at_threshold():
    bench = Bench()
    assert [bench.slot(steps, 0)[0] for steps in [11] * 8 + [10, 11]] == [10, 11, 11, 11, 11, 0, 0, 0, 10, 11]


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
    bench.gate.test(0, 50, 4, bench.now)
    with pytest.raises(Refused):
        bench.gate.arm()
    assert [bench.slot(80, 60) for _ in range(5)] == [(10, 0), (35, 0), (50, 0), (50, 0), (0, 0)]
    with pytest.raises(Refused):
        bench.gate.test(0, 50, 4, bench.now + 0.9)
    bench.gate.test(0, 80, 5, bench.now + 1)


@pytest.mark.parametrize(
    ("armed", "output", "steps", "slots"),
    [(True, 0, 5, 1), (False, 0, 81, 1), (False, 1, 61, 1), (False, 0, 0, 1), (False, 0, 5, 6), (False, 0, 5, -1)],
)
def test_a_test_burst_outside_the_limits_is_refused(armed, output, steps, slots):
    with pytest.raises(Refused):
        Bench(armed).gate.test(output, steps, slots, 0.0)


class NothingGetsPast(RuleBasedStateMachine):
    """An observer who sees only the commands and the pulses."""

    def __init__(self):
        super().__init__()
        self.bench, self.allowed, self.faulted, self.burst = Bench(armed=False), False, False, (0, 0, 0)
        self.delivered, self.on, self.last_at = [0, 0], [0, 0], -math.inf

    @rule(name=st.sampled_from(["arm", "arm", "arm", "reset", "reset", "disarm", "trip"]))
    def command(self, name):
        try:
            getattr(self.bench.gate, name)(*[Fault("x", "")] * (name == "trip"))
        except Refused:
            return
        self.faulted = name == "trip" or (self.faulted and name != "reset")
        self.allowed = name == "arm" or (self.allowed and name == "reset")
        self.burst = self.burst if name == "reset" else (0, 0, 0)

    @rule(output=st.integers(0, 1), steps=st.integers(-5, 120), slots=st.integers(-1, 8))
    def burst_asked(self, output, steps, slots):
        try:
            self.bench.gate.test(output, steps, slots, self.bench.now)
        except Refused:
            return
        self.burst = (output, steps, slots)

    @rule(
        request=st.tuples(st.integers(0, 80), st.integers(0, 60))
        | st.tuples(st.integers(-9, 200), st.integers(-9, 200)),
        late=st.sampled_from([0.0, 0.0, 0.008, 0.009, 0.3]),
        after=st.sampled_from([FRAME, FRAME, 0.001, 2.0]),
        works=st.sampled_from([True, True, False]),
        times=st.integers(1, 9),
    )
    def slots(self, request, late, after, works, times):
        for _ in range(times):
            self.faulted |= late >= 0.25
            sent = self.bench.slot(*request, late=late, after=after, works=works)
            tested, most, left = self.burst
            self.burst = (tested, most, left - 1)
            for output, (steps, ceiling) in enumerate(zip(sent, CEILINGS)):
                self.on[output] = self.on[output] + 1 if steps > ceiling.threshold else 0
                assert self.on[output] <= ceiling.on_slots
                if steps:
                    assert not self.faulted and late <= 0.00834 and self.bench.now - self.last_at >= 0.008
                    assert (
                        steps <= request[output] if self.allowed else (left > 0 and output == tested and steps <= most)
                    )
                    assert (
                        0
                        < steps
                        <= min(
                            ceiling.current,
                            ceiling.charge,
                            max(ceiling.threshold, self.delivered[output] + ceiling.rise),
                        )
                    )
                    self.delivered[output] = steps
            self.last_at = self.bench.now if any(sent) else self.last_at


TestNothingGetsPast = NothingGetsPast.TestCase
TestNothingGetsPast.settings = settings(max_examples=150, stateful_step_count=30)
