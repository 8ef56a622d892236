"""The loop's end of the line to the control process."""

import socket
from unittest import mock
from unittest.mock import call

import pytest

from rtgait.errors import InputError
from rtgait.service.operator import control_path


@pytest.fixture
def path(monkeypatch):
    """A control path whose process, operator and clock are played by the test. It is 100 s after the boot."""
    parts = mock.Mock(**{"time.monotonic.return_value": 100.0})
    for name in ("Child", "Operator", "time", "status_of", "input_places"):
        monkeypatch.setattr(control_path, name, getattr(parts, name))
    parts.line, parts.operator, parts.loop = parts.Child.return_value, parts.Operator.return_value, parts.state.rig.loop
    parts.line.configure_mock(alive=True, backlog=0, **{"receive.return_value": []})
    parts.input_places.return_value = {"heel": "place"}
    parts.loop.parts.blocks.hidden = "blinded"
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
    path.loop.gate.state, path.line.alive = state, alive
    path.line.receive.return_value = [] if heard_s is None else [("listening", heard_s)]
    path.control.poll()
    assert [each.args[0].name for each in path.state.trip.mock_calls] == ([fault] if fault else [])


@pytest.mark.parametrize(("messages", "backlog", "shown"), [([], 0, False), ([True], 0, True), ([True], 9, False)])
def test_frames_go_to_the_monitor_only_if_it_is_watched_and_keeps_up(path, messages, backlog, shown):
    path.line.receive.return_value, path.line.backlog = [("watched", each) for each in messages], backlog
    path.control.poll()
    path.line.reset_mock()
    path.control.show("records")
    frames = call.send("frames", path.status_of(), "records", ["place"], "blinded")
    assert path.line.mock_calls == [call.flush()] + [frames] * shown
    assert (call(path.state) in path.status_of.mock_calls) == shown


def test_the_operator_hears_that_a_bursts_client_has_left(path):
    path.line.receive.return_value = [("client left",)]
    path.control.poll()
    assert path.operator.client_left.called


@pytest.mark.parametrize(("secret", "block", "blinded"), [(True, 0, True), (True, -1, False), (False, 0, False)])
def test_the_last_frames_of_a_hidden_block_stay_blinded_after_it_has_ended(path, secret, block, blinded):
    path.loop.parts.blocks.configure_mock(hidden=False, secret=secret)
    path.line.receive.return_value = [("watched", True)]
    path.control.poll()
    path.control.show([mock.Mock(block=block)])
    assert path.line.send.call_args.args[-1] is blinded and path.input_places.call_args == call(path.loop.parts.tracks)
