"""The operator's commands, a burst's report and the control path. The test plays the rest of the daemon."""

import socket
from types import SimpleNamespace
from unittest import mock
from unittest.mock import call

import numpy as np
import pytest

from firmware_bridge.errors import DeviceError
from rtgait.errors import InputError
from rtgait.messages.fault import Fault
from rtgait.service.operator import commands, control_path
from rtgait.service.operator.commands import Operator
from rtgait.service.operator.delivery import Delivery
from tests.policy.stage import stage_of

WHY = Fault("signal_flat", "why")
BURST = {"channel": "calf", "current_ua": 21, "seconds": 0.5}


def record(sent_ua=0.0, offered_ua=None, measured_ua=(), **fields):
    offered_ua = sent_ua if offered_ua is None else offered_ua
    return SimpleNamespace(sent_ua=(sent_ua,), offered_ua=(offered_ua,), measured_ua=measured_ua, **fields)


def delivery_of(records, command="test"):
    stage, request = stage_of(), {"command": command, **BURST}
    stage.command(request, 0.0)
    delivery = Delivery(request, stage)
    for place, each in enumerate(records):
        delivery.add(each, place)
    return delivery, stage.gate


def test_a_report_counts_what_was_sent_measured_and_withheld():
    delivery, _ = delivery_of([record(0.5, measured_ua=(0.4,)), record(0, 20, (0.0,)), record(20), record()])
    assert delivery.places == [0, 2] and delivery.report() == {
        **{"channel": "calf", "asked_ua": 21, "delivered_ua": 20, "measured_ua": 0.4},
        **{"pulses": 2, "pulses_at_current": 1, "withheld_pulses": 1},
    }
    report = delivery_of([])[0].report()
    assert (report["delivered_ua"], delivery_of([record(measured_ua=(0.0,))])[0].report()["measured_ua"]) == (0, None)


@pytest.mark.parametrize(
    ("records", "held", "cause"),
    [
        ([record(20), record(0, 20)], False, None),
        ([record(20)], True, None),
        ([record(20), record(0, 20), record(0, 20)], False, "1 pulses of up to 20 uA were sent and 2 were withheld"),
        ([record(10)], False, "and 0 were withheld"),
        ([record(10)], True, "relay was open"),
        ([record(0, 20)], True, "and 1 were withheld"),
    ],
)
def test_a_burst_falls_short_if_it_missed_its_current_or_most_of_its_pulses(records, held, cause):
    delivery, gate = delivery_of(records)
    gate.held = held
    assert cause in delivery.shortfall() if cause else delivery.shortfall() is None


@pytest.mark.parametrize(("command", "frames"), [("test", 4), ("measure", 33)])
def test_a_burst_is_followed_until_its_effects_are_over_and_a_disarm_after_it_spoils_nothing(command, frames):
    delivery, gate = delivery_of([record(20)] * 40, command)
    gate.disarm()
    for _ in range(frames):
        assert not delivery.over
        delivery.add(record(), 0)
        delivery.stop()
    assert delivery.over and delivery.shortfall() is None


def test_a_fault_ends_a_burst_at_once():
    delivery, gate = delivery_of([record(20)])
    gate.trip(WHY)
    assert delivery.over and "before the fault signal_flat: why" in delivery.shortfall()


class Desk:
    """An operator whose loop carries commands to a real output stage."""

    def __init__(self):
        self.state = mock.Mock(disarms=2, **{"status.return_value": {"state": "some"}})
        self.loop, stage = self.state.rig.loop, stage_of()
        self.loop.configure_mock(stage=stage, frames=0, pulse_place=0.0)
        self.loop.command.side_effect = lambda command: stage.command(command, 0.0)
        self.gate, self.operator, self.replies = stage.gate, Operator(self.state), []

    def send(self, command, age_s=0.0, **arguments):
        self.operator.handle({"command": command, **arguments}, age_s, self.replies.append)
        return self.taken()

    def taken(self):
        replies, self.replies[:] = list(self.replies), []
        return replies

    def poll(self):
        if self.operator._job:
            self.operator._job.future.exception()
        self.operator.poll()
        return self.taken()

    def play(self, records):
        self.gate.disarm()
        for each in records:
            self.operator.frame_finished(each)
        return self.poll()


OK = [{"ok": True, "status": {"state": "some"}}]


def refused(replies, cause):
    [reply] = replies
    return reply.keys() == {"ok", "error"} and reply["ok"] is False and cause in reply["error"]


@pytest.fixture
def desk(monkeypatch):
    monkeypatch.setattr(commands, "gc", mock.Mock())
    desk = Desk()
    yield desk
    desk.operator.close()


@pytest.mark.parametrize("name", ["arm", "test", "measure", "set", "reset", "model", "new-session"])
def test_a_command_that_starts_something_expires_after_a_second(desk, name):
    assert refused(desk.send(name, 1.0, **BURST), "waited too long") and not desk.loop.command.called


@pytest.mark.parametrize("name", ["disarm", "status", "mark"])
def test_a_command_that_starts_nothing_is_obeyed_late_and_during_another(desk, name):
    assert desk.send("test", 0.99, **BURST) == [] and refused(desk.send("arm"), "still under way")
    assert desk.send(name, 60) == OK and desk.loop.command.call_count == 1 + (name != "status")
    [reply] = desk.play([record(20)] * 4)
    assert reply["ok"] == (name != "disarm")


def test_what_a_run_lacks_is_named(desk):
    desk.state.sessions.recording = desk.loop.pipeline.response = None
    assert refused(desk.send("mark"), "no session") and refused(desk.send("new-session"), "nothing is being recorded")
    assert refused(desk.send("measure", **BURST), "cannot show a response")
    assert refused(desk.send("test", disarms=1, **BURST), "a disarm came after it")
    assert desk.send("test", disarms=2, **BURST) == [] and desk.play([record(20)] * 4)
    desk.state.rig.plan.model = None
    assert refused(desk.send("arm"), "only records") and desk.send("reset") == OK and desk.poll() == []


def test_a_burst_is_answered_with_its_report_when_it_is_over(desk):
    desk.operator.frame_finished(record())
    for sent_ua in (20, 10):
        assert desk.send("test", **BURST) == [] and desk.play([record(sent_ua)] * 3) == []
        [reply], report = desk.play([record()]), delivery_of([record(sent_ua)] * 3)[0].report()
        shortfall = {"ok": False, "error": delivery_of([record(10)] * 3)[0].shortfall(), "fault": "burst_incomplete"}
        whole = {"ok": True, "status": {"state": "some", "burst": report}}
        assert reply == (whole if sent_ua == 20 else shortfall | {"burst": report})


def test_a_measurement_gets_the_models_channels_without_lost_samples_and_each_pulses_place(desk, monkeypatch):
    monkeypatch.setattr(commands, "measure", measure := mock.Mock(return_value="result"))
    desk.state.rig.source.configure_mock(nominal_hz=120, channels="abc")
    desk.state.columns, desk.loop.frames, desk.loop.pulse_place = [2], 7, 11.5
    samples = np.arange(6.0).reshape(2, 3)
    records = [record(20, number=5, samples=samples, missing=np.array([True, False]))]
    records += [record(number=6, samples=samples, missing=None)] * 32
    assert desk.send("measure", **BURST) == []
    [reply] = desk.play(records) or desk.poll()
    assert reply["status"] == {"state": "some", "burst": delivery_of(records)[0].report(), "measurement": "result"}
    np.testing.assert_array_equal(measure.call_args.args[0], np.array([[np.nan, 5] + [2, 5] * 32]).T)
    assert measure.call_args.args[1:] == ([1.5], 120, ["c"], desk.loop.pipeline.blanker.link_s)


def test_a_reset_clears_the_fault_only_once_the_stimulator_is_open_again(desk):
    guard, desk.loop.frames = desk.state.rig.guard, 7
    desk.gate.trip(WHY)
    guard.connect.side_effect = [DeviceError("stimulator_lost", "it has gone"), None]
    assert desk.send("reset") == [] and refused(desk.send("reset"), "still under way")
    assert refused(desk.poll(), "it has gone") and desk.gate.fault
    assert desk.send("reset") == [] and desk.poll() == OK and not desk.gate.fault
    assert guard.mock_calls == [call.connect(), call.connect(), call.put_in_service()]


@pytest.mark.parametrize("has_model", [True, False])
def test_a_new_session_starts_disarmed_on_a_whole_second_with_a_fresh_decoder(desk, monkeypatch, has_model):
    monkeypatch.setattr(commands, "dumps", lambda model: f"text of {model}")
    plan, desk.state.renew.return_value = desk.state.rig.plan, None
    assert desk.send("arm") == OK and refused(desk.send("new-session"), "disarm first")
    desk.gate.trip(WHY)
    plan.model, desk.loop.frames = "model" if has_model else None, 119
    assert desk.send("new-session") == [] and desk.poll() == [] and desk.state.sessions.prepare.called
    assert commands.gc.collect.called
    desk.loop.frames = 120
    assert desk.poll() == OK
    assert desk.state.renew.call_args == call(
        plan, plan.pipeline(), plan.stage(), "text of model" if has_model else None
    )


@pytest.mark.parametrize(
    ("card_timed", "blank", "pulse_hz", "works"),
    [(1, 4, 60, True), (0, 5, 30, True), (1, 5, 60, False), (1, 4, 30, False)],
)
def test_another_model_is_loaded_unless_it_needs_other_lines_of_the_card(
    desk, monkeypatch, card_timed, blank, pulse_hz, works
):
    old, new = desk.state.rig.plan, mock.Mock(model=None)
    old.timing.configure_mock(blank=4, pulse_hz=60)
    new.timing.configure_mock(blank=blank, pulse_hz=pulse_hz)
    new.config.stimulator.card_timed = card_timed
    desk.state.sessions.recording = desk.state.renew.return_value = None
    monkeypatch.setattr(commands, "Plan", mock.Mock(**{"of.return_value": new}))
    monkeypatch.setattr(commands, "load_model", lambda path: f"model in {path}")
    assert desk.send("model", path=__file__ + "x") == [] and refused(desk.poll(), "no such file")
    assert desk.send("model", path=__file__) == []
    assert (
        (desk.poll() == OK and desk.state.renew.call_args.args[0] is new) if works else refused(desk.poll(), "restart")
    )
    assert commands.Plan.of.call_args == call(old.config, f"model in {__file__}", old.source)


def test_the_worker_exists_before_the_loop_takes_its_priority_and_ends_with_the_operator(desk):
    [thread] = desk.operator._worker._threads
    desk.operator.close()
    assert not thread.is_alive() and desk.operator._worker._max_workers == 1


@pytest.fixture
def path(monkeypatch):
    """A control path whose process, operator and clock are played by the test. It is 100 s after the boot."""
    parts = mock.Mock(**{"time.monotonic.return_value": 100.0})
    for name in ("Child", "Operator", "time"):
        monkeypatch.setattr(control_path, name, getattr(parts, name))
    parts.line, parts.operator, parts.loop = parts.Child.return_value, parts.Operator.return_value, parts.state.rig.loop
    parts.line.configure_mock(alive=True, backlog=0, **{"receive.return_value": []})
    parts.control = control_path.ControlPath(parts.state, 7, "socket file")
    return parts


def test_the_control_process_is_started_with_the_socket_and_stopped_after_the_operator(path):
    assert path.Child.call_args == call("rtgait.service.operator.process", [7]) and path.control.alive
    assert path.Operator.call_args == call(path.state)
    assert path.line.send.call_args == call("socket", "socket file", 100.0)
    path.control.frame_finished("record")
    path.control.close()
    assert path.mock_calls[-3:] == [
        call.Operator().frame_finished("record"),
        call.Operator().close(),
        call.Child().close(1.0),
    ]


@pytest.mark.parametrize("word", [b"hello", b"", None])
def test_the_start_is_confirmed_by_a_first_word_which_is_left_unread(path, monkeypatch, word):
    monkeypatch.setattr(control_path, "_START_S", 0.0)
    path.line.socket, theirs = socket.socketpair()
    with path.line.socket, theirs:
        if word:
            theirs.send(word)
            path.control.confirm()
            assert path.line.socket.recv(9) == word
            return
        if word is not None:
            theirs.close()
        with pytest.raises(InputError, match="did not start"):
            path.control.confirm()


def test_a_command_is_as_old_as_the_time_since_it_was_sent_and_its_reply_has_its_ticket(path):
    path.line.receive.return_value = [("command", "ticket", "request", 93.0)]
    path.control.poll()
    request, age_s, reply = path.operator.handle.call_args.args
    reply("done")
    assert (request, age_s) == ("request", 7) and path.line.send.call_args == call("reply", "ticket", "done")
    assert path.operator.poll.called


@pytest.mark.parametrize(
    ("state", "heard_s", "alive", "fault"),
    [
        ("armed", 99.0, True, None),
        ("armed", 98.99, True, "control_deaf"),
        ("testing", 98.99, True, "control_deaf"),
        ("armed", None, True, "control_deaf"),
        ("disarmed", 0.0, True, None),
        ("disarmed", 100.0, False, "control_lost"),
    ],
)
def test_nothing_stays_armed_if_nobody_could_disarm_it(path, state, heard_s, alive, fault):
    path.loop.stage.gate.state, path.line.alive = state, alive
    path.line.receive.return_value = [] if heard_s is None else [("listening", heard_s)]
    path.control.poll()
    assert [each.args[0].name for each in path.loop.trip.mock_calls] == ([fault] if fault else [])


@pytest.mark.parametrize(("messages", "backlog", "shown"), [([], 0, False), ([True], 0, True), ([True], 9, False)])
def test_frames_go_to_the_monitor_only_if_it_is_watched_and_keeps_up(path, messages, backlog, shown):
    path.line.receive.return_value, path.line.backlog = [("watched", each) for each in messages], backlog
    path.control.poll()
    path.line.reset_mock()
    path.control.show("records")
    frames = call.send("frames", path.state.status(), "records", path.state.columns)
    assert path.line.mock_calls == [call.flush()] + [frames] * shown
