"""The interlock's emulator between the real loop and the subject."""

import json
import signal
import subprocess
import sys
import time

import pytest

import rtgait
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.interlock.chip import PythonChip
from firmware_bridge.interlock.emulator import InterlockEmulator
from firmware_bridge.pulsepal.emulator import PulsePalEmulator
from firmware_bridge.pulsepal.protocol import Key, Op, message
from rtgait.messages.client import request
from rtgait.messages.fault import Fault
from tests.bench_rig import PERONEAL, SWING, BenchRig, settings, stored_model
from tests.safety.oracle import broken_limits, received
from tests.support import cli, cli_json, hang, run, until, write_toml

EMULATED = {"port": "emulator"}


@pytest.fixture
def bench():
    with BenchRig(settings(interlock=EMULATED)) as made:
        made.board = made.rig.wiring.interlock_emulator
        made.frames(3)
        yield made


def all_passed(bench):
    bench.frames(3)
    return bench.device.pulses and bench.board.passed(bench.device.pulses) == bench.device.pulses


def test_no_pulse_is_given_until_the_relay_has_closed_and_the_ramp_starts_then(bench):
    assert bench.status["interlock"] == "relay open"
    bench.ask("arm")
    bench.frames(10, SWING)
    assert (
        bench.currents(PERONEAL)[:3] == pytest.approx([40, 93.3, 146.7], abs=0.1) and len(bench.currents(PERONEAL)) < 10
    )
    assert bench.status["interlock"] == "relay closed"
    bench.ask("disarm")
    assert all_passed(bench) and bench.status["interlock"] == "relay open" and not bench.fault


def test_a_test_burst_passes_whole(bench):
    reply = bench.ask("test", channel="peroneal", current_ua=100, seconds=0.25)
    assert reply["status"]["burst"]["pulses"] == 15 and all_passed(bench)


@pytest.mark.parametrize(
    ("trouble", "fault"),
    [
        (lambda board: board.set(stop_pressed=True), "interlock_stop"),
        (lambda board: board.set(stop_wire_cut=True), "interlock_stop"),
        (lambda board: board.chip.restart(), "interlock_restarted"),
        (lambda board: board.unplug(), "interlock_lost"),
        (lambda board: setattr(board, "silent", True), "interlock_"),
    ],
)
def test_each_cause_is_a_named_fault_in_the_status_and_the_events(bench, trouble, fault):
    bench.ask("arm")
    bench.frames(10, SWING)
    trouble(bench.board)
    before = len(bench.currents(PERONEAL))
    bench.frames(150, SWING)
    assert bench.status["fault"]["name"].startswith(fault) and len(bench.currents(PERONEAL)) <= before + 4
    assert [each["name"] for each in bench.events if each["command"] == "fault"] == [bench.fault]
    assert "cannot arm" in bench.ask("arm")["error"]


def test_releasing_the_button_restarts_nothing_and_a_reset_needs_it_released(bench):
    bench.ask("arm")
    bench.frames(10)
    bench.board.set(stop_pressed=True)
    bench.frames(5)
    assert "button" in bench.ask("reset")["error"]
    bench.board.set(stop_pressed=False)
    before = len(bench.currents(PERONEAL))
    bench.frames(30)
    assert bench.ask("reset")["status"]["state"] == "disarmed"
    bench.frames(30)
    assert len(bench.currents(PERONEAL)) == before
    bench.ask("arm")
    bench.frames(10)
    assert len(bench.currents(PERONEAL)) > before and not bench.fault


def test_hold_to_run_pauses_without_a_fault_and_fails_a_test_burst(bench):
    bench.board.set(hold_released=True)
    bench.frames(3)
    assert "relay was open" in bench.ask("test", channel="peroneal", current_ua=100, seconds=0.25)["error"]
    bench.ask("arm")
    bench.frames(240, SWING)
    assert not bench.currents(PERONEAL) and not bench.fault and "paused" in bench.status["interlock"]
    bench.board.set(hold_released=False)
    bench.frames(12, SWING)
    assert bench.currents(PERONEAL)[:2] == pytest.approx([40, 93.3], abs=0.1)


@pytest.mark.parametrize(("late_s", "fault"), [(0.03, None), (0.238, "interlock_timeout")])
def test_one_late_frame_is_no_stop_and_a_hang_is(bench, late_s, fault):
    bench.ask("arm")
    bench.frames(20, SWING)
    bench.frames(1, SWING, late_s=late_s)
    bench.frames(10, SWING)
    assert bench.fault == fault and (fault or min(bench.currents(PERONEAL)[-12:]) > 140)


def stall(bench, seconds):
    """From the newest frame's heartbeat. The frames that are due by then follow at once."""
    began_s = bench.clock.now()
    bench.clock.sleep_until(began_s + seconds)
    return began_s


@pytest.mark.parametrize("stall_s", [0.06, 0.15, 0.24])
def test_a_short_stall_is_an_alarm_and_a_restart_through_the_ramp(bench, stall_s):
    bench.ask("arm")
    bench.frames(20, SWING)
    began_s = stall(bench, stall_s)
    bench.frames(30, SWING)
    after = [pulse for pulse in bench.pulses(PERONEAL) if pulse.time_s > began_s + 0.005]
    assert [pulse.current_ua for pulse in after[:4]] == pytest.approx([40, 93.3, 146.7, 200], abs=0.1)
    assert 0.1 < after[0].time_s - began_s - stall_s < 0.16 and bench.board.relay_changes[1] - began_s < 0.06
    assert bench.status["state"] == "armed" and [each["name"] for each in bench.status["alarms"]] == ["interlock_stall"]
    bench.walk(3)
    assert all_passed(bench) and not bench.status["alarms"] and not bench.fault
    assert [each["name"] for each in bench.events if each["command"] == "alarm"] == ["interlock_stall"]
    assert broken_limits(received(bench.device.pulses), bench.values) == {}


def test_a_second_stall_latches_and_no_pulse_follows_it(bench):
    bench.ask("arm")
    for _ in range(2):
        bench.frames(40, SWING)
        assert not bench.fault
        began_s = stall(bench, 0.08)
    bench.walk(1)
    assert bench.fault == "interlock_timeout" and bench.device.pulses[-1].time_s < began_s + 0.005


def test_a_disarm_that_came_during_a_stall_is_not_undone(bench):
    bench.ask("arm")
    bench.frames(20, SWING)
    began_s = stall(bench, 0.1)
    bench.ask("disarm")
    bench.walk(1)
    assert bench.status["state"] == "disarmed" and len(bench.board.relay_changes) == 2
    assert bench.device.pulses[-1].time_s < began_s + 0.005


@pytest.mark.parametrize("channel", [{}, {"pulse_hz": 100}])
def test_no_pulse_goes_into_an_open_relay_however_near_the_stall_is_to_the_timeout(channel):
    """A RehaMove3 or P24 would report it as an electrode's error, which latches."""
    values = settings(channel=channel, interlock=EMULATED, limits={"max_pulse_hz": 100, "max_rise_ua": 60})
    with BenchRig(values) as bench:
        bench.board = bench.rig.wiring.interlock_emulator
        for step in range(16):
            bench.ask("arm")
            bench.frames(12 + step % 3, SWING)
            stall(bench, 0.052 + step * 0.0002)
            bench.frames(16, SWING)
            assert bench.ask("disarm")["status"]["state"] == "disarmed"
            bench.frames(3)
            bench.loop.trip(Fault("signal_flat", ""))  # The reset makes the chip forget the stall.
            assert bench.ask("reset")["ok"]
        stalls_that_opened = len(bench.board.relay_changes) // 2 - 16
        assert all_passed(bench) and 3 < stalls_that_opened < 13
        assert broken_limits(received(bench.device.pulses), values) == {}


def test_a_fault_of_the_gate_opens_the_relay(bench):
    bench.ask("arm")
    bench.frames(10)
    bench.loop.trip(Fault("signal_flat", ""))
    tripped_s = bench.clock.now()
    bench.frames(10)
    assert len(bench.board.relay_changes) == 2 and bench.board.relay_changes[-1] < tripped_s + 0.015


def test_the_daemon_does_not_start_without_its_interlock_and_doctor_says_why(tmp_path):
    with pytest.raises(DeviceError, match="does not exist"):
        run(settings(interlock={"port": "absent"}), stored_model(), folder=tmp_path)
    rtgait.save_model(stored_model(), tmp_path / "demo.model")
    for port, check, level in ("absent", "interlock port", "problem"), ("emulator", "interlock", "ok"):
        result = cli("doctor", write_toml(tmp_path / "rig.toml", settings(interlock={"port": port})), "--json")
        assert {each["check"]: each["level"] for each in json.loads(result.out)["findings"]}[check] == level


def test_doctor_says_to_flash_a_board_with_the_first_firmware(tmp_path):
    rtgait.save_model(stored_model(), tmp_path / "demo.model")
    with InterlockEmulator(Clock(), PythonChip(version=1)) as board:
        result = cli("doctor", write_toml(tmp_path / "rig.toml", settings(interlock={"port": board.port})), "--json")
    [found] = [each for each in json.loads(result.out)["findings"] if each["check"] == "interlock firmware"]
    assert found["level"] == "warning" and "flash firmware 2" in found["mend"]


def test_a_session_with_an_interlock_replays(tmp_path):
    values = settings(interlock=EMULATED, daemon={"record_to": "."})
    at = {40: lambda made: made.wiring.interlock_emulator.set(hold_released=True)}
    at[60] = lambda made: made.wiring.interlock_emulator.set(hold_released=False)
    at[90] = hang(0.1)
    live = run(values, stored_model(), 2, at=at, folder=tmp_path)
    assert 140 < len(live.pulses) < 200 and [alarm.name for alarm in live.summary.alarms] == ["interlock_stall"]
    assert cli_json("replay", *tmp_path.glob("*.xdf"))["identical"]


def test_no_pulse_of_a_free_running_pulse_pal_reaches_the_subject_60_ms_after_the_daemon_is_killed(tmp_path):
    with InterlockEmulator(Clock()) as board, PulsePalEmulator(Clock()) as device:
        values = settings(interlock={"port": board.port}, daemon={"socket": "control.sock"}, limits={"max_on_s": 9})
        values["stimulator"]["port"], socket = device.port, tmp_path / "control.sock"
        rtgait.save_model(stored_model(), tmp_path / "demo.model")
        command = [sys.executable, "-m", "rtgait", "run", write_toml(tmp_path / "rig.toml", values)]

        def stimulating():
            """A busy machine can really miss its heartbeats, and is then armed again."""
            try:
                status = request(socket, "status")
                request(socket, "reset" if status["fault"] else "arm", 30)
            except rtgait.InputError:
                return False
            return status["interlock"] == "relay closed" and status["pulses"] > 4

        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as daemon:
            try:
                until(stimulating, 180)
            finally:
                daemon.send_signal(signal.SIGKILL)
            killed_s = time.monotonic()
        with device.lock:  # As if its menu had been left on Continuous, at 100 Hz and the amplitude last loaded.
            device.values[Key.PAUSE, 1] = 200
            device.receive(message(Op.CONTINUOUS, bytes([1, 1])), time.monotonic())
        until(lambda: sum(each.time_s > killed_s + 0.06 for each in device.pulses) > 20)
        assert board.passed(device.pulses) and board.passed(device.pulses)[-1].time_s < killed_s + 0.06
