"""`kill -9` in the middle of a burst, on every stimulator. The devices are emulated outside the daemon's process."""

import multiprocessing
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

import rtgait
from firmware_bridge.clock import Clock
from firmware_bridge.nidaq.emulator import CardEmulator
from rtgait.bench.devices import stimulator_emulator
from rtgait.frames import FRAME_S
from rtgait.rig.wiring import hurry
from rtgait.simulation.settings import RigSimulation
from rtgait.simulation.stimulated import StimulatedSubject
from tests.hil.remote_card import serve
from tests.hil.rigs import rig
from tests.support import MUSCLES, ROOT, model, until, walk, write_toml

pytestmark = pytest.mark.xdist_group("processes")


def with_card(values, stack, pulse_pal):
    """Returns the card's emulator, and the daemon's end of the pipe to it."""
    subject = StimulatedSubject(RigSimulation.parse({"signal": "emg"}, ""), MUSCLES, None, {})
    card, (ours, theirs) = CardEmulator(Clock(), subject), multiprocessing.Pipe()
    inputs = {name: f"ai{number}" for number, name in enumerate(MUSCLES)}
    values["source"] = {"kind": "nidaq", "device": "Dev1", "rate_hz": 1000, "inputs": inputs, "trigger_line": 0}
    if pulse_pal:
        card.on_rise, card.on_stop = lambda at, line: pulse_pal.edge(at), pulse_pal.cancel_edges
    thread = threading.Thread(target=serve, args=(card, stack.enter_context(ours)), daemon=True)
    thread.start()
    stack.callback(thread.join, 10)
    hurry(SimpleNamespace(thread=thread))
    return card, stack.enter_context(theirs)


@pytest.mark.parametrize("kind", ["pulsepal", "daq", "rehamove3", "p24", "stimjim", "nidaq"])
def test_after_sigkill_in_mid_burst_no_pulse_is_later_than_two_frames_or_half_given(kind, tmp_path):
    values = rig("file", kind, limits={"max_pulse_hz": 100, "min_pulse_gap_ms": 4}, blanking={"blank_ms": 2})
    values["source"] = {"kind": "file", "path": "walk.csv", "repeat": True}
    for channel in values["channel"]:
        channel |= {"pulse_hz": 40} if kind == "daq" else {"pulse_hz": 100, "opening_pulses": 3}
    rtgait.write_csv(walk("emg-gait", 1), tmp_path / "walk.csv")
    rtgait.save_model(model("emg-gait"), tmp_path / "demo.model")
    killed_s, threshold_ua = [], values["channel"][0]["threshold_ua"]

    def kill_in_a_burst(pulse):
        if pulse.output == 1 and pulse.current_ua > 2 * threshold_ua and not killed_s:
            daemon.kill()
            killed_s.append(time.monotonic())

    with ExitStack() as stack:
        command, pipes, device = ["-m", "rtgait"], [], None
        if kind != "nidaq":
            device = stack.enter_context(stimulator_emulator(values["stimulator"]["kind"]))
            hurry(device)
            values["stimulator"]["port"] = device.port
        if kind in ("daq", "nidaq"):
            card, pipe = with_card(values, stack, device)
            command, pipes = ["-m", "tests.hil.remote_card", str(pipe.fileno())], [pipe.fileno()]
            device = device or card.analog
        device.on_pulse = kill_in_a_burst
        command = [sys.executable, *command, "run", write_toml(tmp_path / "rig.toml", values), "--arm"]
        daemon = stack.enter_context(subprocess.Popen(command, cwd=ROOT, pass_fds=pipes))
        stack.callback(daemon.kill)
        until(lambda: daemon.poll() is not None)
        time.sleep(0.2)
        pulses = list(device.pulses)
    assert killed_s and pulses[-1].time_s - killed_s[0] <= 2 * FRAME_S
    assert {(pulse.first_us, pulse.second_us, pulse.net_charge_nc) for pulse in pulses} == {(250, 250, 0)}
    assert kind != "nidaq" or device.safe  # A card holds its last value, which must be 0 V.
