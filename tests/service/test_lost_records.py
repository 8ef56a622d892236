"""A record is kept, or its loss is told."""

import json
import resource
import shutil
import signal
import subprocess
import sys
import time

import pytest

from rtgait.analysis.replay import replay
from rtgait.messages.client import connect
from rtgait.sessions.reader import read_session
from tests.hil.processes import Running
from tests.support import cli, cli_json, model, refusal, rig, until, write_toml
from tests.synthetic_sessions import SessionFile, about, unpacked, walk

pytestmark = pytest.mark.xdist_group("processes")
RECORDING = {"source": {"kind": "simulator"}, "stimulator": {"kind": "none"}, "simulation": {"signal": "emg"}}


def alarm_of(daemon):
    return until(lambda: daemon.status()["alarm"])


def test_a_session_whose_folder_is_deleted_is_written_again_whole_with_an_alarm(tmp_path):
    with Running(tmp_path) as daemon:
        daemon.ask("mark", text="before")
        shutil.rmtree(tmp_path / "sessions")
        assert "was deleted" in alarm_of(daemon) and daemon.status()["armed"]
        shutil.rmtree(tmp_path / "sessions")
        status, summary = daemon.end()
    session = read_session(*daemon.sessions())
    assert (status, len(session.frames), session.closed, session.damage) == (0, summary["frames"], True, [])
    assert "before" in [event.get("text") for event in session.events] and replay(session).summary()["identical"]


def test_a_session_that_is_moved_says_where_it_goes_on(tmp_path):
    file = SessionFile(tmp_path / "sessions", about())
    (tmp_path / "sessions").rename(tmp_path / "trash")
    file.frames(walk(6))
    assert "was moved" in file.error and file.path.parent.name == "trash"
    file.close(6)
    assert len(read_session(file.path).frames) == file.frames_stored == 6


def test_a_deleted_session_that_cannot_be_written_again_counts_as_not_stored(tmp_path):
    file = SessionFile(tmp_path / "sessions", about())
    file.frames(walk(6))
    shutil.rmtree(tmp_path / "sessions")
    (tmp_path / "sessions").touch()
    file.close(6)
    assert "cannot be written again" in file.error and file.frames_stored == 0


def test_on_a_full_disk_notes_are_kept_and_every_summary_counts_the_frames_that_were_not(tmp_path):
    with Running(tmp_path) as daemon:
        daemon.frames_pass(90)
        most_bytes = daemon.sessions()[0].stat().st_size + 60_000
        resource.prlimit(daemon.child("recorder"), resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
        assert "cannot be written" in alarm_of(daemon)
        daemon.ask("mark", text="kept " * 4000)
        status, summary = daemon.end()
    session = read_session(*daemon.sessions())
    assert status == 1 and session.closed and "kept " * 4000 in [event.get("text") for event in session.events]
    assert 0 < summary["frames_not_stored"] == session.frames_not_stored == summary["frames"] - len(session.frames)


def test_a_note_that_cannot_be_stored_is_not_confirmed(tmp_path):
    with Running(tmp_path, arm=False) as daemon:
        resource.prlimit(daemon.child("recorder"), resource.RLIMIT_FSIZE, (1000, 1000))
        result = cli("ctl", "mark", "lost", "--socket", daemon.socket)
        assert result.status == 1 and "NOT stored" in result.err


def test_a_start_with_no_room_for_the_header_leaves_no_file(tmp_path):
    config = write_toml(tmp_path / "rig.toml", RECORDING | {"daemon": {"record_to": "sessions"}})
    result = subprocess.run(
        [sys.executable, "-m", "rtgait", "run", config, "--seconds", "1"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)),
        capture_output=True,
        text=True,
    )
    assert (
        result.returncode == 2 and "cannot be written" in result.stderr and not list((tmp_path / "sessions").iterdir())
    )


def test_a_session_after_the_maximum_was_set_below_a_blocks_replays(tmp_path):
    with Running(tmp_path, arm=False, block=[{"name": "weak", "seconds": 30, "maximum_ua": {"tibial": 120}}]) as daemon:
        daemon.ask("set", channel="tibial", maximum_ua=90, pulse_hz=40)
        assert daemon.ask("new-session", subject="R7", visit="2")["subject"] == "R7" and daemon.ask("arm")
        until(lambda: any(each.output == 2 and each.current_ua > 89 for each in daemon.stimulator.pulses))
        daemon.end()
    session = read_session(daemon.sessions()[-1])
    assert replay(session).summary()["identical"] and session.about["configuration"]["session"]["visit"] == "2"
    assert max(each.current_ua for each in daemon.stimulator.pulses if each.output == 2) <= 90


def test_such_a_session_of_the_second_release_replays_too(tmp_path):
    """It also has a probing burst, a sham, an open-loop block, a forced rest and a late frame."""
    assert cli_json("replay", unpacked("session-2/lowered-maximum.xdf", tmp_path))["identical"]


@pytest.mark.parametrize("hangs_up", [True, False])
def test_a_burst_ends_with_its_client_but_not_when_that_has_only_finished_writing(tmp_path, hangs_up):
    with Running(tmp_path, arm=False) as daemon, connect(daemon.socket, 30) as client:
        client.sendall(
            json.dumps({"command": "test", "channel": "tibial", "current_ua": 50, "seconds": 1}).encode() + b"\n"
        )
        client.close() if hangs_up else client.shutdown(1)
        until(lambda: daemon.status()["disarms"] if hangs_up else client.recv(2**16))
        daemon.frames_pass(10)
        assert (daemon.status()["state"], daemon.status()["disarms"]) == ("disarmed", hangs_up)
        assert daemon.delivered() < 50 or not hangs_up


def test_a_callback_that_never_returns_is_a_fault_and_cannot_hold_up_the_end(tmp_path):
    config = write_toml(tmp_path / "rig.toml", RECORDING | {"daemon": {"socket": "control.sock"}})
    code = "import rtgait, sys, time; print(rtgait.run(sys.argv[1], on_frame=lambda each: time.sleep(999)).fault)"
    with subprocess.Popen([sys.executable, "-c", code, config], stdout=subprocess.PIPE, text=True) as process:
        try:
            until(lambda: "on_frame callback" in cli("ctl", "status", "--config", config, "--json").out)
            process.send_signal(signal.SIGTERM)
            asked_s = time.monotonic()
            assert "behind" in process.stdout.readline() and time.monotonic() - asked_s < 2.9
        finally:
            process.kill()


@pytest.mark.parametrize("key", ["record_to", "socket", "model"])
def test_a_tilde_that_names_no_user_is_part_of_a_name(tmp_path, key):
    from rtgait import save_model

    values = rig(stimulator="none", simulation={"signal": "emg"})
    (values if key == "model" else values["daemon"])[key] = "~no-such-user"
    save_model(model("emg-gait"), tmp_path / values["model"])
    config = write_toml(tmp_path / "rig.toml", values)
    assert cli("run", config, "--seconds", 0.1).status == 0 and list(tmp_path.glob("~no-such-user*"))
    assert ("no daemon" if key == "socket" else "no control socket") in refusal("ctl", "status", "--config", config)
