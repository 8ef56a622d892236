"""What `doctor` makes of the host's stalls."""

import json
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from firmware_bridge.interlock import protocol
from firmware_bridge.interlock.chip import Inputs, PythonChip
from firmware_bridge.interlock.protocol import Cause, Command, Message
from rtgait.service.stall_check import stall_finding
from tests.support import refusal


def lateness(seconds, stalls):
    """`stalls` maps a time to how late the frame that is due then wakes."""
    due_s = np.arange(round(60 * seconds)) / 60
    late_s = np.full(len(due_s), 1e-4)
    for at_s, stall_s in stalls.items():
        first = round(60 * at_s)
        late_s[first:] = np.maximum(late_s[first:], due_s[first] + stall_s - due_s[first:])
    return late_s


@pytest.mark.parametrize(
    ("stalls", "without_interlock", "with_interlock"),
    [
        ({1: 0.007}, "ok", "ok"),
        ({1: 0.03, 2: 0.03, 3: 0.03}, "warning", "warning"),
        ({1: 0.22}, "warning", "warning"),
        ({1: 0.24}, "problem", "problem"),
        ({1: 0.05, 2.5: 0.05}, "warning", "problem"),
        ({1: 0.05, 5: 0.05, 29: 0.05}, "warning", "problem"),
        ({1: 0.05, 5: 0.05, 32: 0.05}, "warning", "warning"),
    ],
)
def test_the_verdict_depends_on_what_the_rig_can_bear(stalls, without_interlock, with_interlock):
    late_s = lateness(40, stalls)
    assert stall_finding(late_s, interlock=False, real_stimulator=True).level == without_interlock
    assert stall_finding(late_s, interlock=True, real_stimulator=True).level == with_interlock
    assert stall_finding(late_s, interlock=True, real_stimulator=False).level != "problem"


def test_it_gives_each_stall_once_with_the_limits_and_says_when_it_watched_too_briefly():
    brief, long = (
        stall_finding(lateness(seconds, {1: 0.1, 4: 0.02}), interlock=True, real_stimulator=True).detail
        for seconds in (5, 600)
    )
    assert "in 5 s the worst were 100.0, 20.0, 0.1 ms" in brief and "37 ms opens the relay" in brief
    assert "--seconds 600" in brief and "--seconds" not in long


def chip_latches(late_s):
    chip, inputs = PythonChip(), Inputs(stop_loop_closed=True, hold_pressed=False, relay_released=True)
    chip.step(inputs, protocol.encode_message(Message(Command.RESET, 1, 0)))
    for number, woke_s in enumerate(np.arange(len(late_s)) / 60 + late_s, 2):
        while chip._clock * chip.step_s < woke_s:
            chip.step(inputs, b"")
        chip.step(inputs, protocol.encode_message(Message(Command.HEARTBEAT, number, chip._clock)))
    return chip._cause != Cause.NONE


def test_it_foretells_what_the_chip_does():
    chance, verdicts = random.Random(0), []
    for _ in range(30):
        stalls = {0.2 + chance.choice([0, 0.1, 0.15, 0.3, 2.4]): chance.choice([0.02, 0.045, 0.11]) for _ in range(3)}
        late_s = lateness(3, stalls)
        verdicts.append(stall_finding(late_s, interlock=True, real_stimulator=True).level == "problem")
        assert verdicts[-1] == chip_latches(late_s), stalls
    assert 3 < sum(verdicts) < 27


def test_doctor_finds_that_its_process_is_being_stopped():
    command = [sys.executable, "-m", "rtgait", "doctor", "--seconds", "2", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as doctor:
        while doctor.poll() is None:
            time.sleep(1.0)
            doctor.send_signal(signal.SIGSTOP)
            time.sleep(0.3)
            doctor.send_signal(signal.SIGCONT)
        [found] = [each for each in json.load(doctor.stdout)["findings"] if each["check"] == "stalls"]
    assert found["level"] == "warning" and "in 2 s" in found["detail"] and "ended in a fault" in found["detail"]


@pytest.mark.parametrize("seconds", ["0", "nan", "1e9"])
def test_a_time_that_cannot_be_watched_is_refused(seconds):
    assert "--seconds" in refusal("doctor", "--seconds", seconds)
