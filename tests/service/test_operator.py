"""Leases, expiry, new sessions and changes of model, on the real output path."""

from dataclasses import replace

import pytest

from rtgait import save_model
from rtgait.messages.commands import COMMANDS, Request, SteadyBurst
from rtgait.messages.events import BlockBegan, Event
from tests.bench_rig import PERONEAL, SWING, TIBIAL, BenchRig, settings, stored_model
from tests.support import model

BURST = {"channel": "tibial", "current_ua": 100, "seconds": 0.5}
FIELDS = {
    "test": BURST,
    "measure": {"channel": "tibial", "current_ua": 9},
    "set": {"channel": "tibial"},
    "model": {"path": "m"},
}


@pytest.mark.parametrize("name", ["arm", "renew", "test", "measure", "set", "reset", "model", "new-session"])
@pytest.mark.parametrize("how", [{"age_s": 1.0}, {"expires_s": -1e-9}, {"expires_s": float("nan")}])
def test_a_command_that_starts_something_expires(bench, name, how):
    rig = bench()
    how = {key: value + rig.clock.now() * (key == "expires_s") for key, value in how.items()}
    assert "waited too long" in rig.ask(name, **how, **FIELDS.get(name, {}))["error"] and rig.events == []


def test_a_command_that_starts_nothing_is_obeyed_late_and_during_another(bench):
    rig = bench()
    burst = rig.send("test", 0.99, expires_s=rig.clock.now(), **BURST)
    rig.frames(9)
    assert "still under way" in rig.ask("arm")["error"] and rig.ask("renew")["ok"]
    assert (
        rig.ask("status", age_s=60)["status"]["state"] == "testing" and rig.ask("disarm", age_s=60, expires_s=-1)["ok"]
    )
    rig.frames(9)
    assert burst[0]["fault"] == "burst_incomplete" and burst[0]["burst"]["pulses"] == len(rig.currents(TIBIAL)) == 9


@pytest.mark.parametrize(("name", "fields"), [("arm", {}), ("test", BURST)])
def test_a_disarm_since_the_operator_decided_refuses_what_would_stimulate(bench, name, fields):
    rig = bench()
    assert rig.ask("disarm")["status"]["disarms"] == 1
    assert "a disarm came after it" in rig.ask(name, disarms=0, **fields)["error"]
    assert rig.ask(name, disarms=1, **fields)["ok"]


def test_an_arming_with_a_lease_lasts_while_it_is_renewed_and_one_without_lasts(bench):
    rig = bench()
    assert [rig.ask("arm", lease_s=each)["ok"] for each in (0, 60.1, 60, 0.5)] == [False, False, True, True]
    for _ in range(4):
        rig.frames(29, SWING)
        assert rig.ask("renew")["status"]["armed"]
    rig.frames(31)
    assert rig.gate.state == "disarmed" and "was lost" in rig.events[-1]["cause"]
    assert not rig.ask("renew")["status"]["armed"] and "renew" not in [event["command"] for event in rig.events]
    for commands in ([{"lease_s": 0.5}, {}], [{}]):
        assert all(rig.ask("arm", **each)["ok"] for each in commands)
        rig.walk(1)
        assert rig.ask("disarm")["ok"] and "cause" not in rig.events[-2]


def test_a_burst_ends_when_its_client_has_left_and_an_armed_rig_does_not(bench):
    rig = bench()
    replies = rig.send("test", **BURST)
    rig.frames(5)
    rig.operator.client_left()
    rig.frames(9)
    assert len(rig.currents(TIBIAL)) == 5 and not replies[0]["ok"] and rig.ask("arm")["ok"]
    rig.operator.client_left()
    assert rig.gate.armed


@pytest.mark.parametrize(("late_frames", "whole"), [(6, True), (7, False)])
def test_a_burst_that_lost_over_a_fifth_of_its_pulses_is_incomplete(bench, late_frames, whole):
    rig = bench()
    replies = rig.send("test", **BURST)
    rig.frames(10)
    rig.frames(late_frames, late_s=0.009)
    rig.frames(30)
    [reply] = replies
    assert reply["ok"] == whole and reply.get("status", reply)["burst"]["withheld_pulses"] == late_frames


def test_a_burst_that_the_relay_interrupts_is_incomplete(bench):
    rig = bench()
    replies = rig.send("test", **BURST)
    rig.frames(10)
    rig.rig.guard.heartbeat, heartbeat = lambda running: False, rig.rig.guard.heartbeat
    rig.frames(5)
    rig.rig.guard.heartbeat = heartbeat
    rig.frames(40)
    assert replies[0]["fault"] == "burst_incomplete" and "relay was open" in replies[0]["error"]


def test_with_no_stimulator_nothing_is_reported_as_delivered(bench):
    rig = bench("none")
    burst = rig.ask("test", **BURST)["status"]["burst"]
    assert (burst["pulses"], burst["delivered_ua"], burst["pulses_at_current"], burst["withheld_pulses"]) == (
        0,
        0,
        0,
        0,
    )
    rig.ask("arm")
    rig.walk(1)
    assert (rig.status["pulses"], rig.status["withheld_pulses"], rig.alarms) == (0, 0, set())
    assert rig.records[-1].offered_ua == pytest.approx((200, 30)) and not any(any(each.sent_ua) for each in rig.records)


def test_a_setting_that_a_block_will_not_follow_is_said(bench):
    rig = bench(limits={"max_threshold_ua": 130}, block=[{"name": "weak", "seconds": 9, "maximum_ua": {"tibial": 80}}])
    assert "notice" not in rig.ask("set", channel="tibial", threshold_ua=80)["status"]
    assert "in block 'weak'" in rig.ask("set", channel="tibial", threshold_ua=120)["status"]["notice"]


@pytest.fixture
def at_rate(tmp_path):
    def saved(pulse_hz):
        path = tmp_path / f"{pulse_hz}.model"
        save_model(replace(stored_model(), timing=replace(stored_model().timing, pulse_hz=pulse_hz)), path)
        return str(path)

    return saved


def test_another_model_never_raises_the_pulse_rate_by_itself_and_says_when_it_lowers_it(bench, at_rate):
    rig = bench()
    assert "notice" not in rig.ask("model", path=at_rate(60))["status"]
    status = rig.ask("model", path=at_rate(20))["status"]
    assert "falls from 60 to 20 Hz" in status["notice"] and status["model"].endswith("20.model")
    assert "would raise the pulse rate from 20 to 60 Hz" in rig.ask("model", path=at_rate(60))["error"]
    for channel in ("peroneal", "tibial"):
        assert rig.ask("set", channel=channel, pulse_hz=30)["ok"]
    assert rig.ask("model", path=at_rate(60))["ok"] and rig.ask("arm")["ok"]
    rig.frames(60)
    assert len(rig.currents(PERONEAL)) == 30


def test_a_run_that_only_records_can_be_given_a_model_and_then_follows_its_channels(at_rate, monkeypatch):
    monkeypatch.setattr("tests.bench_rig.stored_model", lambda: None)
    with BenchRig(settings("none") | {"model": None}) as rig:
        assert "only records" in rig.ask("arm")["error"] and rig.status["channels"] == []
        assert "no decoder 'left'" in rig.ask("model", path=at_rate(60), decoder="left")["error"]
        assert rig.ask("model", path=at_rate(60))["ok"] and rig.ask("arm")["ok"]
        rig.walk(1)
        assert rig.records[-1].offered_ua == pytest.approx((200, 30))


def test_the_verdict_on_the_signal_is_kept_until_the_model_changes(at_rate, tmp_path):
    save_model(model("emg-gait"), tmp_path / "same.model")
    with BenchRig(settings(), models=model("emg-gait")) as rig:
        fit = rig.loop.parts.tracks[0].pipeline.fit
        assert (
            rig.ask("model", path=str(tmp_path / "same.model"))["ok"] and rig.loop.parts.tracks[0].pipeline.fit is fit
        )
        assert rig.ask("model", path=at_rate(20))["ok"] and rig.loop.parts.tracks[0].pipeline.fit is not fit


def test_what_a_run_lacks_is_named(bench):
    rig = bench()
    assert (
        "no session" in rig.ask("mark", text="a")["error"]
        and "nothing is being recorded" in rig.ask("new-session")["error"]
    )
    assert "no such file" in rig.ask("model", path="absent")["error"] and rig.ask("reset")["ok"] and rig.events == []


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ([], "send an object"),
        ({"command": "fault", "name": "a", "message": "b"}, "send an object"),
        ({"command": "level", "channel": "tibial", "level": 1, "unit": "uA"}, "send an object"),
        ({"command": "arm", "force": 1}, "'force' is"),
        ({"command": "arm", "expires_s": "soon"}, "'expires_s' is"),
        ({"command": "set", "channel": "a", "maximum_ua": True}, "'maximum_ua' is"),
        ({"command": "set", "channel": "a", "ramp_up_ms": 0}, "'ramp_up_ms' is"),
        ({"command": "test", "channel": "a"}, "'current_ua' is"),
        ({"command": "mark", "text": "a" * 50_001}, "too long"),
    ],
)
def test_a_request_must_be_a_command_with_its_own_fields_and_types(request_, cause):
    with pytest.raises(ValueError, match=cause):
        Request.of_json(request_)


def test_commands_and_events_have_the_json_of_the_releases():
    assert Request.of_json({"command": "test", **BURST}) == (SteadyBurst("tibial", 100, seconds=0.5), None)
    assert SteadyBurst("tibial", 100, seconds=0.5).as_json() == {"command": "test", **BURST}
    ended = {"command": "block", "index": -1, "name": None, "frame": 7, "clock_s": 1.5}
    assert Event.of_json(ended) == (BlockBegan(-1, None), 7, 1.5) and Event.of_json(ended).as_json() == ended
    assert Event.of_json({"command": "unknown", "frame": 0}) is None and "watch" in COMMANDS
