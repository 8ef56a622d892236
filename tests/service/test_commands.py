"""The operator's commands do what they say, and none widens what the file allows."""

import numpy as np
import pytest

import rtgait
from rtgait.messages.fault import Fault
from tests.bench_rig import PERONEAL, STANCE, SWING, TIBIAL, stored_model

LOW = {"threshold_ua": 10, "maximum_ua": 20}


def burst(rig, current_ua, seconds=0.25, channel="tibial"):
    return rig.ask("test", channel=channel, current_ua=current_ua, seconds=seconds)


def test_a_test_burst_reaches_its_current_in_the_ramps_time_and_reports_it(bench):
    rig = bench(channel=LOW)
    reply = burst(rig, 180)
    np.testing.assert_allclose(rig.currents(TIBIAL), [10, 66.7, 123.3] + [180] * 12, atol=0.1)
    assert reply["status"]["state"] == "disarmed" and not rig.currents(PERONEAL)
    assert reply["status"]["burst"] == {
        "channel": "tibial",
        "asked_ua": 180,
        "delivered_ua": pytest.approx(max(rig.currents(TIBIAL))),
        "measured_ua": None,
        "pulses": 15,
        "pulses_at_current": 12,
        "withheld_pulses": 0,
    }


def test_a_small_test_burst_climbs_no_slower_than_the_channels_ramp(bench):
    rig = bench()
    assert burst(rig, 60, 2 / 60)["ok"]
    np.testing.assert_allclose(rig.currents(TIBIAL), [30, 60], atol=0.1)


def test_a_burst_too_short_for_its_climb_is_refused_with_the_time_it_needs(bench):
    rig = bench(channel=LOW, limits={"max_rise_ua": 5})
    assert "give --seconds 0.64 or more" in burst(rig, 180)["error"]
    assert "raise max_rise_ua" in burst(bench(channel=LOW, limits={"max_rise_ua": 3.4}), 280, 1)["error"]
    assert not rig.currents(TIBIAL) and burst(rig, 180, 0.64)["status"]["burst"]["pulses_at_current"] == 1
    assert np.diff([0, *rig.currents(TIBIAL)]).max() <= 5


@pytest.mark.parametrize(
    ("limits", "current_ua", "seconds", "words"),
    [
        ({}, 301, 0.25, "limits on current"),
        ({"max_charge_nc": 60}, 241, 0.25, "limits on charge"),
        ({"max_on_s": 0.2}, 100, 0.25, "limits on time on"),
        ({"max_duty_percent": 2}, 100, 0.25, "limits on time on"),
        ({}, 100, 1.01, "1 s at most"),
        ({}, 100, 0, "1 s at most"),
        ({}, 0, 0.25, "positive"),
        ({}, 1e7, 0.25, "positive"),
        ({}, 0.01, 0.25, "under the stimulator's step"),
    ],
)
def test_a_burst_outside_the_limits_is_refused(bench, limits, current_ua, seconds, words):
    rig = bench(limits=limits)
    assert words in burst(rig, current_ua, seconds)["error"]
    rig.frames(5)
    assert not rig.device.pulses and rig.fault is None


@pytest.mark.parametrize(("limits", "current_ua"), [({}, 300), ({"max_charge_nc": 60}, 240), ({"max_on_s": 1}, 0.5)])
def test_a_burst_exactly_on_the_limits_is_given(bench, limits, current_ua):
    rig = bench(limits=limits)
    assert burst(rig, current_ua, 1)["ok"] and len(rig.currents(TIBIAL)) == 60
    assert current_ua - 0.04 < rig.currents(TIBIAL)[-1] <= current_ua


def test_bursts_are_a_second_apart_and_each_starts_low(bench):
    rig = bench(channel={"ramp_up_ms": 800})
    assert burst(rig, 150, 1)["ok"] and "a second since" in burst(rig, 150, 1)["error"]
    rig.frames(57)
    assert burst(rig, 150, 1)["ok"] and rig.currents(TIBIAL)[60] == rig.currents(TIBIAL)[0] < 31


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        (lambda rig: rig.send("disarm"), "disarmed"),
        (lambda rig: rig.frames(14, late_s=0.009), "withheld"),
        (lambda rig: rig.frames(4) or rig.frames(10, late_s=0.009), "withheld"),
        (lambda rig: rig.frames(1, fault=Fault("signal_flat", "why")), "signal_flat: why"),
    ],
)
def test_a_burst_that_was_not_delivered_whole_is_a_failure(bench, trouble, words):
    rig = bench()
    replies = rig.send("test", channel="tibial", current_ua=140, seconds=0.25)
    rig.frames(1)
    trouble(rig)
    rig.frames(20)
    [reply] = replies
    assert (reply["ok"], reply["fault"]) == (False, "burst_incomplete") and words in reply["error"]
    assert reply["burst"]["delivered_ua"] == pytest.approx(max(rig.currents(TIBIAL)))


def test_an_electrode_error_on_the_last_pulse_still_fails_the_burst(bench):
    rig = bench("p24")
    replies = rig.send("test", channel="tibial", current_ua=2000, seconds=2 / 60)
    rig.frames(1)
    rig.device.open_electrodes.add(TIBIAL)
    rig.frames(6)
    assert "electrode_error" in replies[0]["error"]


def test_nothing_else_starts_during_a_burst(bench):
    rig = bench()
    rig.send("test", channel="tibial", current_ua=100, seconds=0.25)
    rig.frames(1)
    assert rig.send("status")[0]["status"]["state"] == "testing"
    assert "under way" in rig.send("arm")[0]["error"]


def test_set_cannot_raise_the_level_between_bursts_past_the_files(bench):
    rig = bench()
    rig.ask("arm")
    reply = rig.ask("set", channel="peroneal", threshold_ua=270, maximum_ua=280)
    rig.frames(200)
    assert "max_threshold_ua" in reply["error"] and max(rig.currents(PERONEAL)) <= 40
    assert rig.ask("set", channel="peroneal", threshold_ua=5)["ok"]
    assert rig.ask("set", channel="peroneal", threshold_ua=40)["ok"]  # Back to the file's, and no further.
    assert not rig.ask("set", channel="peroneal", threshold_ua=40.1)["ok"]


def test_a_threshold_set_from_zero_is_reached_within_max_rise_ua(bench):
    limits = {"max_threshold_ua": 100, "max_rise_ua": 20}
    rig = bench(channel={"threshold_ua": 0, "ramp_up_ms": 200}, limits=limits)
    rig.ask("arm")
    rig.frames(3)
    assert not rig.ask("set", channel="peroneal", threshold_ua=101)["ok"]
    assert rig.ask("set", channel="peroneal", threshold_ua=100)["ok"]
    rig.frames(7)
    np.testing.assert_allclose(rig.currents(PERONEAL), [20, 40, 60, 80, 100, 100, 100], atol=0.1)


def test_a_file_whose_threshold_is_over_its_own_ceiling_is_refused(bench):
    with pytest.raises(rtgait.InputError, match="max_threshold_ua"):
        bench(limits={"max_threshold_ua": 39})


def test_set_moves_the_gates_ceiling_with_the_channel(bench):
    rig = bench()
    rig.ask("arm")
    assert rig.ask("set", channel="tibial", threshold_ua=10, maximum_ua=25)["ok"]
    rig.frames(200, STANCE)
    np.testing.assert_allclose(rig.currents(TIBIAL), [10, 15, 20] + [25] * 117, atol=0.1)
    assert "nothing to set" in rig.ask("set", channel="tibial")["error"]
    assert "did you mean 'tibial'" in rig.ask("set", channel="tibal", maximum_ua=50)["error"]


@pytest.mark.parametrize(
    "request_",
    [
        {"command": "arm"},
        {"command": "test", "channel": "tibial", "current_ua": 50, "seconds": 0.2},
        {"command": "measure", "channel": "tibial", "current_ua": 50},
        {"command": "set", "channel": "tibial", "maximum_ua": 50},
        {"command": "reset"},
    ],
)
def test_a_command_expires_after_a_second(bench, request_):
    rig = bench()
    assert "waited too long" in rig.ask(age_s=1.0, **request_)["error"]
    rig.frames(3)
    assert not rig.device.pulses and rig.ask(age_s=0.99, **request_)["ok"]


def test_a_disarm_never_expires(bench):
    rig = bench()
    rig.ask("arm")
    rig.frames(3)
    assert rig.ask("disarm", age_s=60)["status"]["state"] == "disarmed"
    rig.frames(3)
    assert len(rig.device.pulses) == 6 and rig.device.safe


@pytest.mark.parametrize("how", [{"late_s": 0.26}, {"fault": Fault("signal_flat", "")}])
@pytest.mark.parametrize("stimulator", ["pulsepal", "p24"])
def test_any_fault_shuts_the_stimulator_until_a_reset_which_does_not_arm(bench, stimulator, how):
    rig = bench(stimulator)
    rig.ask("arm")
    rig.frames(5, SWING)
    rig.frames(1, **how)
    assert rig.device.safe and not rig.status["stimulator_in_service"]
    assert [event["command"] for event in rig.events] == ["arm", "fault"] and rig.events[1]["frame"] == 5
    rig.frames(30)
    assert not rig.ask("arm")["ok"] and rig.ask("reset")["status"]["stimulator_in_service"]
    rig.frames(3)
    assert len(rig.device.pulses) == 10 and rig.ask("arm")["ok"]
    rig.frames(1)
    assert len(rig.currents(TIBIAL)) == 6


def test_a_reset_that_cannot_open_the_stimulator_leaves_the_fault(bench):
    rig = bench()
    rig.device.unplug()
    rig.frames(2)
    assert "cannot be opened" in rig.ask("reset")["error"] and rig.fault == "stimulator_lost"


def test_a_model_changes_only_while_disarmed_on_a_whole_second_and_keeps_a_fault(bench, tmp_path):
    rtgait.save_model(stored_model(), tmp_path / "m")
    rig = bench()
    rig.ask("arm")
    assert "disarm first" in rig.ask("model", path=str(tmp_path / "m"))["error"]
    rig.frames(7, fault=Fault("signal_flat", ""))
    for name in ("none", "n" * 300):  # The second cannot be looked at, like one in another user's home.
        assert "no such file" in rig.ask("model", path=str(tmp_path / name))["error"]
    status = rig.ask("model", path=str(tmp_path / "m"))["status"]
    assert (status["frames"] % 60, status["fault"]["name"]) == (0, "signal_flat")
    assert "record_to" in rig.ask("new-session")["error"] and "record_to" in rig.ask("mark", text="x")["error"]


def test_frames_that_are_always_a_little_late_are_an_alarm_and_then_a_fault(bench):
    rig = bench()
    rig.ask("arm")
    rig.frames(35, late_s=0.009)
    assert rig.status["alarm"] is None
    rig.frames(1, late_s=0.009)
    assert "20 % of the recent pulses" in rig.status["alarm"]
    rig.frames(53, late_s=0.009)
    assert rig.fault is None
    rig.frames(1, late_s=0.009)
    assert rig.fault == "pulses_withheld" and rig.device.safe


def test_one_late_frame_in_ten_is_neither_and_a_disarm_forgets_them(bench):
    rig = bench()
    rig.ask("arm")
    for count in range(40):
        rig.frames(9, count // 3 % 2)
        rig.frames(1, late_s=0.009)
    assert not rig.state.alarms.ever
    for _ in range(2):
        rig.frames(60, late_s=0.009)
        assert rig.ask("disarm")["ok"] and rig.ask("arm")["ok"]
    rig.frames(130)
    assert rig.fault is None and [event["command"] for event in rig.events][-1] == "cleared"


@pytest.mark.parametrize(("lost", "pulses"), [(7, 2), (8, 0)])
def test_a_frame_that_is_mostly_lost_gets_no_pulse(bench, lost, pulses):
    rig = bench()
    rig.ask("arm")
    rig.frames(1, lost=lost)
    assert len(rig.currents(PERONEAL) + rig.currents(TIBIAL)) == pulses


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"limits": {"max_on_s": 2000}}, "2000 seconds"),
        ({"channel": {"threshold_ua": 151, "maximum_ua": 200}}, "between bursts"),
    ],
)
def test_a_likely_slip_in_the_limits_is_said(bench, tables, words):
    assert words in bench(**tables).status["warnings"][0]


def test_the_usual_limits_raise_no_warning(bench):
    assert not bench(limits={"max_on_s": 10}, channel={"threshold_ua": 150, "maximum_ua": 200}).state.warnings
    assert not bench(limits={"max_threshold_ua": 170}, channel={"threshold_ua": 160, "maximum_ua": 200}).state.warnings
