"""The gate exactly at its limits, and the cause that it gives for each refusal and fault."""

import pytest

from rtgait.frames import BUDGET_S
from rtgait.messages.fault import Refused
from rtgait.safety.gate import Burst, Ceiling, Gate
from rtgait.safety.on_time import TimeLimits

CEILINGS = [
    Ceiling(current=100, charge=80, threshold=50, slope=25, rise=10, time=TimeLimits(30, 2, 600)),
    Ceiling(current=60, charge=90, threshold=0, slope=20, rise=60, time=TimeLimits(99, 2, 600)),
]


def armed():
    gate = Gate(CEILINGS)
    gate.arm()
    return gate


def slots(gate, requests, withheld=()):
    """What the first output is sent in each slot."""
    sent = []
    for number, steps in enumerate(requests):
        now_s = max(gate.last_pulse_s, 0) + 1 / 60
        offer = gate.admit((steps, 0), 0.0, now_s)
        sent.append(0 if number in withheld else offer.steps[0])
        gate.commit((sent[-1], 0), now_s)
    return sent


def test_arming_twice_is_no_error_and_a_burst_must_end_first():
    gate = armed()
    gate.arm()
    gate.disarm()
    gate.test(Burst(0, [5] * 3, 25), 0.0)
    with pytest.raises(Refused, match="cannot arm in the state 'testing'"):
        gate.arm()


def test_disarming_ends_a_burst():
    gate = Gate(CEILINGS)
    gate.test(Burst(0, [5] * 3, 25), 0.0)
    assert slots(gate, [0]) == [5]
    gate.disarm()
    assert slots(gate, [0, 0]) == [0, 0] and gate.state == "disarmed"


@pytest.mark.parametrize(
    ("output", "allowed", "refused", "cause"),
    [
        (1, [60], [61], "on current"),
        (1, [1], [0], "on current"),
        (0, [80], [81], "on charge"),
        (1, [5] * 20, [5] * 21, "1 s at most"),
        (0, [5] * 10, [5] * 11, "on time on"),
    ],
)
def test_a_burst_at_20_hz_may_reach_each_limit_and_not_pass_it(output, allowed, refused, cause):
    gate = Gate(CEILINGS, frames_per_slot=3)
    with pytest.raises(Refused, match=cause):
        gate.test(Burst(output, refused, 25), 0.0)
    gate.test(Burst(output, allowed, 25), 0.0)
    with pytest.raises(Refused, match="in the state 'testing'"):
        gate.test(Burst(output, allowed, 25), 0.0)


def test_a_burst_needs_a_second_of_rest_and_then_climbs_from_nothing():
    gate = Gate(CEILINGS)
    gate.commit((40, 0), 2.0)
    with pytest.raises(Refused, match="a second since the last pulse"):
        gate.test(Burst(0, [40] * 2, 25), 2.999)
    gate.test(Burst(0, [40] * 2, 25), 3.0)
    assert slots(gate, [0, 0]) == [10, 20]


def test_a_pulse_may_be_exactly_at_its_deadline_and_exactly_8_ms_after_the_last():
    gate = armed()
    gate.commit((5, 0), 0.0)
    assert gate.admit((5, 0), BUDGET_S, 0.008) == ((5, 0), True)


@pytest.mark.parametrize(
    ("request_", "cause"),
    [((5,), "every output"), ((101, 0), "101 steps are outside max_current_ua"), ((81, 0), "over max_charge_nc")],
)
def test_a_defective_request_is_offered_nothing_and_the_fault_names_it(request_, cause):
    gate = armed()
    assert gate.admit(request_, 0.0, 0.0) == ((0, 0), False) and cause in gate.fault.message


def test_falling_behind_tells_by_how_much():
    gate = armed()
    gate.watch(2.0)
    assert "2000 ms behind" in gate.fault.message


def test_after_a_pause_an_output_climbs_from_nothing_again():
    assert slots(armed(), [40, 40, 0, 0, 40]) == [10, 20, 0, 0, 10]


def test_a_withheld_pulse_of_a_burst_is_no_gap_and_sets_its_climb_back():
    gate = Gate(CEILINGS)
    gate.test(Burst(0, [50] * 5, 25), 0.0)
    assert slots(gate, [0] * 5, withheld=[3]) == [10, 20, 30, 0, 15]


def test_an_open_relay_sets_a_bursts_climb_back():
    gate = Gate(CEILINGS)
    gate.test(Burst(0, [50] * 5, 25), 0.0)
    assert slots(gate, [0] * 3) == [10, 20, 30]
    gate.held = True
    assert slots(gate, [0] * 2) == [0, 0]
    gate.held = False
    assert slots(gate, [0]) == [10]
