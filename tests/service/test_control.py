"""`rtgait ctl` and systemd's protocol, against a real process."""

import json
import socket
import stat

import pytest

import rtgait
from rtgait.analysis.replay import replay
from rtgait.messages.client import claim, connect
from rtgait.sessions.reader import read_session
from tests.hil.processes import Running
from tests.support import cli, cli_json, model, refusal, until, walk

pytestmark = pytest.mark.xdist_group("processes")


def test_an_operators_day_is_recorded_and_replays_exactly(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rtgait.save_model(rtgait.train("wpt-gmm", [walk("emg-gait")]), "other.model")
    rtgait.save_model(model("wpt-gmm"), "nerve.model")
    with Running(tmp_path, arm=False) as daemon:
        assert cli_json("ctl", "status")["state"] == "disarmed" and daemon.delivered() == 0
        assert stat.S_IMODE(daemon.socket.stat().st_mode) == 0o660

        assert "limits" in refusal("ctl", "test", "tibial", "--current-ua", 301)
        assert "1 s at most" in refusal("ctl", "test", "tibial", "--current-ua", 20, "--seconds", 2)
        burst = cli_json("ctl", "test", "tibial", "--current-ua", 20, "--seconds", 0.5)["burst"]
        assert burst["delivered_ua"] == pytest.approx(20, abs=0.04) and daemon.status()["state"] == "disarmed"
        assert 0 < daemon.delivered() <= 30 and {(p.output, round(p.current_ua)) for p in daemon.stimulator.pulses} == {
            (2, 20)
        }

        assert "max_current_ua" in refusal("ctl", "set", "peroneal", "--maximum-ua", 301)
        assert "did you mean 'peroneal'" in refusal("ctl", "set", "peronael", "--maximum-ua", 100)
        cli_json("ctl", "set", "peroneal", "--maximum-ua", 120)
        assert "armed" in cli("ctl", "arm").out
        assert "disarm first" in refusal("ctl", "model", "other.model")
        until(lambda: any(p.output == 1 and p.current_ua > 119 for p in daemon.stimulator.pulses))
        cli_json("ctl", "mark", "=rat 7 <b>")
        assert "disarmed" in cli("off", "rig.toml").out
        daemon.assert_silent()

        assert "rate" in refusal("ctl", "model", "nerve.model")
        status = cli_json("ctl", "model", "other.model")
        assert (status["preset"], status["channels"][0]["maximum_ua"], status["state"]) == ("wpt-gmm", 120, "disarmed")
        cli_json("ctl", "arm")
        daemon.assert_stimulating()
        summary = daemon.end()[1]
    assert max(p.current_ua for p in daemon.stimulator.pulses if p.output == 1) <= 120
    first, second = map(read_session, daemon.sessions())
    assert [event["command"] for event in first.events] == ["test", "set", "arm", "mark", "disarm"]
    assert len(first.frames) + len(second.frames) == summary["frames"]
    assert replay(first).summary()["identical"] and replay(second).summary()["identical"]
    assert "no daemon is listening" in refusal("ctl", "status", "--config", "rig.toml")


def test_slow_and_malformed_clients_and_a_second_daemon_do_no_harm(tmp_path):
    with Running(tmp_path) as daemon, connect(daemon.socket, 30) as mute, connect(daemon.socket, 30) as deaf:
        mute.sendall(b'{"command": "dis')
        deaf.sendall(b'{"command": "watch"}\n')
        bad = [
            b"\xff\xfe",
            b"[]",
            b'{"command": []}',
            b'{"command": "fault"}',
            b'{"command": "mark", "text": 5}',
            b"[" * 9000,
            b"x" * 20_000,
        ]
        bad += [
            b'{"command": "set", "channel": "tibial", "maximum_ua": NaN}',
            b'{"command": "test", "channel": "tibial"}',
        ]
        for line in bad:
            with connect(daemon.socket, 30) as client, client.makefile("rb") as replies:
                client.sendall(line + b"\n")
                assert json.loads(replies.readline())["ok"] is False
        second = cli("run", daemon.config)
        assert second.status == 2 and "already running" in second.err.splitlines()[-1]
        daemon.assert_stimulating()
        assert daemon.end()[0] == 0


def test_a_socket_may_lie_deep_and_never_replaces_a_file(tmp_path):
    deep = tmp_path / ("d" * 120)
    deep.mkdir()
    with claim(deep / "control.sock"), connect(deep / "control.sock", 1):
        assert (deep / "control.sock").is_socket()
    (tmp_path / "notes").write_text("kept")
    with pytest.raises(rtgait.InputError, match="is no socket"), claim(tmp_path / "notes"):
        pass
    assert (tmp_path / "notes").read_text() == "kept"


def test_systemd_hears_ready_and_then_a_watchdog_that_only_finished_frames_feed(tmp_path):
    name = f"rtgait-test-{id(tmp_path)}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(30)
        with Running(tmp_path, "bitalino", False, {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "3000000"}) as daemon:
            assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
            daemon.amplifier.silent = True
            heard = list(iter(lambda: systemd.recv(99), b"STOPPING=1"))
    assert heard[-1] == b"STATUS=fault source_stalled"
