"""Faults against real processes. Each test asserts what the emulated stimulator delivered."""

import math
import os
import re
import resource
import signal
import time
from contextlib import ExitStack

import numpy as np
import pytest

from firmware_bridge.clock import Clock
from firmware_bridge.pulsepal.driver import PulsePal
from firmware_bridge.pulsepal.emulator import PulsePalEmulator
from rtgait.analysis.replay import replay
from rtgait.messages.client import connect
from rtgait.sessions.reader import read_session
from tests.hil.bridged import Bridged
from tests.hil.processes import Running
from tests.support import assert_sound, cli, until, write_toml

pytestmark = pytest.mark.xdist_group("processes")


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(Running(tmp_path, **options))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGTSTP])
def test_a_signal_ends_the_run_with_the_outputs_at_zero(start, number):
    daemon = start()
    status, summary = daemon.end(number)
    assert status == 0 and daemon.stimulator.safe and summary["pulses"] == daemon.delivered()
    assert_sound(daemon.stimulator.pulses, daemon.values)
    session = read_session(daemon.sessions()[0])
    assert session.closed and len(session.frames) == summary["frames"] and replay(session).summary()["identical"]


@pytest.mark.parametrize("with_recorder", [False, True])
def test_sigkill_stops_the_pulses_and_leaves_a_session_and_off_zeroes_the_outputs(start, with_recorder):
    daemon = start()
    recorder = daemon.child("recorder.process")
    frames = daemon.status()["frames"]
    until(lambda: len(read_session(daemon.sessions()[0]).frames) > frames)
    daemon.process.kill()
    if with_recorder:
        os.kill(recorder, signal.SIGKILL)
    daemon.process.wait()
    time.sleep(0.05)
    delivered = daemon.delivered()
    time.sleep(0.4)
    assert daemon.delivered() == delivered
    session = read_session(daemon.sessions()[0])
    assert (
        delivered - (session.sent_ua > 0).sum() <= 2 * 15
        and not session.closed
        and replay(session).summary()["identical"]
    )
    assert cli("off", daemon.config).status == 0 and daemon.stimulator.safe
    assert daemon.socket.exists()
    daemon.start()  # The stale socket is no obstacle, and it comes up disarmed.
    daemon.assert_silent()
    assert len(daemon.sessions()) == 2


def test_sigstop_for_a_second_is_followed_by_no_burst(start):
    daemon = start()
    daemon.process.send_signal(signal.SIGSTOP)
    time.sleep(1.0)
    before = daemon.delivered()
    daemon.process.send_signal(signal.SIGCONT)
    assert daemon.fault() in ("behind", "source_stalled", "stimulator_silent")
    daemon.assert_silent()
    assert daemon.delivered() <= before + 2  # It may have been stopped between its last look at the clock and a write.
    assert daemon.stimulator.safe


def test_off_reaches_the_stimulator_past_a_daemon_that_hangs(start):
    daemon = start()
    daemon.process.send_signal(signal.SIGSTOP)
    assert "at zero" in cli("off", daemon.config).out and daemon.stimulator.safe
    assert daemon.process.wait(10) == -signal.SIGKILL  # Woken, it could have fired again.


def test_a_deaf_control_process_disarms_and_an_arm_that_waited_in_its_socket_expires(start):
    daemon = start()
    control = daemon.child("operator.process")
    os.kill(control, signal.SIGSTOP)
    with connect(daemon.socket, 30) as reset, connect(daemon.socket, 30) as arm:
        reset.sendall(b'{"command": "reset"}\n')
        arm.sendall(b'{"command": "arm"}\n')
        assert "at zero" in cli("off", daemon.config).out and daemon.stimulator.safe
        delivered = daemon.delivered()
        time.sleep(0.3)
        os.kill(control, signal.SIGCONT)
        assert b"waited too long" in reset.recv(999)
        assert re.search(rb"waited too long|a disarm came after it", arm.recv(999))
    assert daemon.fault() == "control_deaf" and daemon.delivered() == delivered
    assert {pulse.first_us for pulse in daemon.stimulator.pulses} == {250}


def test_removing_the_socket_ends_the_run(start):
    daemon = start()
    daemon.socket.unlink()
    status, summary = daemon.end(None)
    assert (status, summary["fault"]["name"]) == (1, "control_lost") and daemon.stimulator.safe


def test_off_ends_a_daemon_that_it_cannot_talk_to(start, tmp_path):
    daemon = start()
    assert "REAL stimulator" in daemon.status()["warnings"][0]
    without_socket = write_toml(tmp_path / "other.toml", {"stimulator": daemon.values["stimulator"], "limits": 7})
    assert "was ended" in cli("off", without_socket).out and daemon.stimulator.safe
    assert daemon.process.wait(30) in (0, -signal.SIGKILL)


def test_off_fails_when_the_stimulator_does_not_confirm_or_another_program_holds_it(tmp_path):
    with PulsePalEmulator(Clock()) as device:
        config = write_toml(tmp_path / "rig.toml", {"stimulator": {"kind": "pulsepal", "port": device.port}})
        with PulsePal(device.port, [], Clock()):
            held = cli("off", config)
        device.babbling = True
        unconfirmed = cli("off", config)
    assert (held.status, unconfirmed.status, held.out, unconfirmed.out) == (2, 1, "", "")
    assert "NOT known to be off" in held.err and "NOT known to be off" in unconfirmed.err


@pytest.mark.parametrize(("trouble", "fault"), [("silent", "stimulator_silent"), ("babbling", "stimulator_error")])
def test_a_stimulator_in_trouble_latches_and_can_be_reset(start, trouble, fault):
    daemon = start()
    setattr(daemon.stimulator, trouble, True)
    assert daemon.fault() == fault
    daemon.assert_silent()
    assert daemon.stimulator.safe and cli("ctl", "arm", "--config", daemon.config).status == 2
    setattr(daemon.stimulator, trouble, False)
    assert daemon.ask("reset")["state"] == "disarmed"
    daemon.assert_silent()
    daemon.ask("arm")
    daemon.assert_stimulating()
    daemon.end()
    assert replay(read_session(daemon.sessions()[0])).summary()["identical"]


def test_an_unplugged_stimulator_latches_while_recording_goes_on(start):
    daemon = start()
    daemon.stimulator.unplug()
    assert daemon.fault() == "stimulator_lost"
    daemon.assert_silent()
    assert "cannot be opened" in cli("ctl", "reset", "--config", daemon.config).err
    status, summary = daemon.end()
    assert status == 1 and len(read_session(daemon.sessions()[0]).frames) == summary["frames"]


@pytest.mark.parametrize(
    ("trouble", "fault"),
    [
        (lambda device: setattr(device, "silent", True), "source_stalled"),
        (lambda device: device.unplug(), "source_lost"),
    ],
)
def test_a_stalled_or_unplugged_source_ends_the_run(start, trouble, fault):
    daemon = start(source="bitalino")
    daemon.assert_stimulating()
    trouble(daemon.amplifier)
    before = daemon.delivered()
    status, summary = daemon.end(None)
    assert (
        (status, summary["fault"]["name"]) == (1, fault) and daemon.delivered() <= before + 4 and daemon.stimulator.safe
    )


@pytest.mark.parametrize(
    ("source", "trouble", "fault"),
    [
        ("lsl", lambda process: process.kill(), "source_lost"),
        ("trigno", lambda device: setattr(device, "silent", True), "source_stalled"),
        ("openephys", lambda device: device.unplug(), "source_lost"),
    ],
)
@pytest.mark.slow
def test_a_sender_that_dies_or_freezes_stops_a_stimjim(tmp_path, source, trouble, fault):
    """tests/hil/test_sender_faults.py has every sender's every fault, and their times, on the virtual clock."""
    with Bridged(tmp_path, source) as daemon:
        daemon.ask("arm")
        daemon.assert_stimulating()
        trouble(daemon.amplifier)
        before = daemon.delivered()
        until(lambda: daemon.process.poll() is not None or daemon.status().get("fault"))
        status, summary = daemon.end()
        assert (status, summary["fault"]["name"]) == (1, fault) and daemon.stimulator.safe
        assert daemon.delivered() <= before + 2 * 6  # The frames within delay_ms had already come.


def test_a_stimjim_names_an_open_lead_is_reset_and_is_switched_off_after_sigkill(tmp_path):
    with Bridged(tmp_path, "trigno") as daemon:
        daemon.ask("arm")
        daemon.assert_stimulating()
        daemon.stimulator.load_ohms[1] = math.inf
        assert daemon.fault() == "electrode_error"
        daemon.assert_silent()
        daemon.stimulator.load_ohms[1] = 1000
        daemon.ask("reset")
        daemon.ask("arm")
        daemon.assert_stimulating()
        daemon.process.kill()
        daemon.process.wait()
        assert cli("off", daemon.config).status == 0 and daemon.stimulator.safe
        assert not any(pulse.net_charge_nc for pulse in daemon.stimulator.pulses)
        measured_ua = read_session(daemon.sessions()[0]).measured_ua
        assert (measured_ua[:, 0] == 0).sum() == 3 and np.nanmin(measured_ua[:, 1]) >= 29


def test_a_dead_control_process_ends_the_run(start):
    daemon = start()
    os.kill(daemon.child("operator.process"), signal.SIGKILL)
    status, summary = daemon.end(None)
    assert (status, summary["fault"]["name"]) == (1, "control_lost") and daemon.stimulator.safe


def test_a_dead_recorder_raises_an_alarm_and_a_new_session_mends_it(start):
    daemon = start()
    os.kill(daemon.child("recorder.process"), signal.SIGKILL)
    assert "died" in until(lambda: daemon.status()["alarm"])
    daemon.assert_stimulating()
    daemon.ask("disarm")
    daemon.ask("new-session")
    until(lambda: daemon.status()["session"] and not daemon.status()["alarm"])
    daemon.frames_pass(10)
    assert daemon.end()[0] == 1 and [read_session(path).closed for path in daemon.sessions()] == [False, True]


def test_a_full_disk_raises_an_alarm_and_its_gap_is_marked(start):
    daemon = start()
    recorder, most = daemon.child("recorder.process"), resource.RLIM_INFINITY
    resource.prlimit(recorder, resource.RLIMIT_FSIZE, (daemon.sessions()[0].stat().st_size + 3000, most))
    assert "cannot be written" in until(lambda: daemon.status()["alarm"])
    daemon.ask("mark", text="during the gap")
    daemon.assert_stimulating()
    resource.prlimit(recorder, resource.RLIMIT_FSIZE, (most, most))
    until(lambda: not daemon.status()["alarm"])
    summary, session = daemon.end()[1], read_session(daemon.sessions()[0])
    [gap] = [event for event in session.events if event["command"] == "gap"]
    assert gap["frames"] == summary["frames"] - len(session.frames) > 0 and session.recording.missing.any()
    assert any(event.get("text") == "during the gap" for event in session.events)


def test_a_stalled_disk_raises_an_alarm_and_never_blocks_the_loop(start):
    daemon = start()
    recorder = daemon.child("recorder.process")
    os.kill(recorder, signal.SIGSTOP)
    assert "stalled" in until(lambda: daemon.status()["alarm"])
    daemon.assert_stimulating()
    os.kill(recorder, signal.SIGCONT)
    status, summary = daemon.end()
    assert status == 0 and len(read_session(daemon.sessions()[0]).frames) == summary["frames"]


WALL_CLOCK = """
import datetime, os, pathlib, sys, time
real = time.time
time.time = lambda: real() + float(pathlib.Path(os.environ["JUMP_FILE"]).read_text())
time.time_ns = lambda: int(1e9 * time.time())
class Jumping(datetime.datetime):
    now = classmethod(lambda cls, tz=None: cls.fromtimestamp(time.time(), tz))
if "recorder" in str(sys.orig_argv):  # The daemon's compiled libraries cannot bear another datetime class.
    datetime.datetime = Jumping
"""


def test_a_jump_of_the_wall_clock_changes_nothing(start, tmp_path):
    """The machine's clock is not the test's to set, so the daemon's Python gets one of its own."""
    (tmp_path / "sitecustomize.py").write_text(WALL_CLOCK)
    offset = tmp_path / "offset"
    offset.write_text("-3e8")
    daemon = start(env={"PYTHONPATH": str(tmp_path), "JUMP_FILE": str(offset)})
    assert int(daemon.sessions()[0].name[:4]) < time.localtime().tm_year - 5
    for jump in ("86400", "-86400"):
        (tmp_path / "next").write_text(jump)
        (tmp_path / "next").replace(offset)
        daemon.assert_stimulating()
    status, summary = daemon.end()
    assert status == 0 and summary["pulses"] == daemon.delivered()
    assert_sound(daemon.stimulator.pulses, daemon.values)
