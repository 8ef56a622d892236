"""Trains through the whole rig, on every stimulator, by its emulator's own record."""

import numpy as np
import pytest

import rtgait
from rtgait.bench.loop import closed_loop
from rtgait.messages.pulses import Fate
from rtgait.rig.config import Config
from tests.hil.rigs import rig
from tests.support import hang, model, run

pytestmark = pytest.mark.xdist_group("eng")
KINDS = ["pulsepal", "p24", "stimjim", "nidaq"]
"""The RehaMove3 has the P24's driver."""
LIMITS = {"max_pulse_hz": 100, "min_pulse_gap_ms": 4}


def rig_with(kind, **keys):
    values = rig("nidaq", kind, limits=LIMITS)
    for channel in values["channel"]:
        channel |= keys
    return values


def times_s(live, output):
    return np.array([pulse.time_s for pulse in live.pulses if pulse.output == output])


def sent(live):
    return [pulse for record in live.records for pulse in record.pulses if pulse.fate == Fate.SENT]


@pytest.mark.parametrize(("kind", "pulse_hz"), [*((kind, 100) for kind in KINDS), ("daq", 35), ("daq", 45)])
def test_a_train_is_even_and_every_pulse_of_it_is_recorded(kind, pulse_hz):
    live = run(rig_with(kind, pulse_hz=pulse_hz), model("eng"), 2.5)
    assert live.summary.fault is None and live.summary.withheld_pulses == 0
    assert len(sent(live)) == len(live.pulses) > 2 * pulse_hz
    for output in (1, 2):
        assert np.abs(np.diff(times_s(live, output)) - 1 / pulse_hz).max() < 0.0003


@pytest.mark.parametrize("kind", KINDS)
def test_a_burst_opens_with_its_triplet_and_ramps_its_width(kind):
    values = rig_with(kind, pulse_hz=30, opening_pulses=3, modulate="width", threshold_us=0, ramp_up_ms=100)
    for channel in values["channel"]:
        del channel["threshold_ua"]
    live = run(values, model("eng"), 2.5)
    assert live.summary.fault is None and live.summary.withheld_pulses == 0
    burst = [pulse for pulse in live.pulses if pulse.output == 1][:5]
    assert np.diff([pulse.time_s for pulse in burst]) == pytest.approx([0.005, 0.005, 1 / 30, 1 / 30], abs=0.001)
    widths_us = [pulse.first_us for pulse in burst]
    assert widths_us[0] == widths_us[2] < widths_us[3] < widths_us[4] == 250
    assert len({pulse.current_ua for pulse in burst}) == 1 and not any(pulse.net_charge_nc for pulse in live.pulses)


@pytest.mark.parametrize("kind", [*KINDS, "daq"])
def test_after_the_host_was_held_up_no_pulse_is_made_up_for_and_the_record_is_true(kind):
    live = run(rig_with(kind, pulse_hz=40), model("eng"), 2.5, at={80: hang(0.012), 100: hang(0.05)})
    assert live.summary.fault is None and len(sent(live)) == len(live.pulses)
    assert np.diff(times_s(live, 1)).min() > 0.022 and np.diff(times_s(live, 1)).max() > 0.04


@pytest.mark.parametrize("kind", [*KINDS, "daq"])
def test_no_pulse_of_a_train_is_decoded(kind):
    result = closed_loop(Config.of(rig_with(kind, pulse_hz=40)), model("eng"), 3)
    assert result["fault"] is None and result["pulses"] > 150 and result["accuracy_percent"] > 92
    assert (result["pulses_in_windows"], result["pulses_outside_their_frame"]) == (0, 0)
    assert result["amplitude_error_percent"] < 0.1


@pytest.mark.parametrize(
    ("kind", "keys", "reason"),
    [
        ("daq", {"pulse_hz": 50}, 'lower pulse_hz to 45, or set trigger = "software"'),
        ("daq", {"pulse_hz": 30, "opening_pulses": 2}, "set opening_pulses = 1"),
        ("stimjim", {"gap_us": 10}, "cannot time the gap of 10 us"),
        ("stimjim", {"opening_pulses": 2, "opening_gap_ms": 4, "gap_us": 1000}, "fire one after another"),
        ("rehamove3", {"phase_width_us": 15}, "20"),
    ],
)
def test_what_a_device_cannot_give_is_refused_at_start_with_the_reason(kind, keys, reason):
    with pytest.raises(rtgait.InputError, match=reason):
        run(rig_with(kind, **keys), model("eng"), 1)
