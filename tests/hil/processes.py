"""A real `rtgait run` process, whose devices are emulated in the test's process."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import rtgait
from firmware_bridge.bitalino.emulator import BitalinoEmulator
from firmware_bridge.clock import Clock
from firmware_bridge.pulsepal.emulator import PulsePalEmulator
from rtgait.bench.daemon import children_of
from rtgait.control.loop import LONGEST_CHECKING_FRAMES
from rtgait.messages.client import NoDaemon, request
from rtgait.simulation.settings import RigSimulation
from rtgait.simulation.stimulated import StimulatedSubject
from tests.support import MUSCLES, model, rig, until, walk, write_toml


class Running(ExitStack):
    def __init__(self, folder, source="file", arm=True, env=None, **tables):
        super().__init__()
        self.folder, self.socket = folder, folder / "control.sock"
        self.stimulator = self.enter_context(PulsePalEmulator(Clock()))
        self.values = rig("bitalino", daemon={"socket": "control.sock", "record_to": "sessions"}, **tables)
        self.values["stimulator"]["port"] = self.stimulator.port
        if source == "file":
            rtgait.write_csv(walk("emg-gait", 1), folder / "walk.csv")
            self.values["source"] = {"kind": "file", "path": "walk.csv", "repeat": True}
        else:
            subject = StimulatedSubject(RigSimulation.parse({"signal": "emg"}, ""), MUSCLES, None, {})
            self.amplifier = self.enter_context(BitalinoEmulator(Clock(), subject, ["A1", "A2", "A3", "A4"]))
            self.values["source"]["port"] = self.amplifier.port
        rtgait.save_model(model("emg-gait"), folder / "demo.model")
        self.config = write_toml(folder / "rig.toml", self.values)
        self.start(arm, env)

    def start(self, arm=False, env=None):
        command = [sys.executable, "-m", "rtgait", "run", str(self.config), "--json", *["--arm"] * arm]
        self.process = self.enter_context(
            subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | (env or {}))
        )
        self.callback(self._kill, self.process)
        frames = 30 + LONGEST_CHECKING_FRAMES * arm
        until(lambda: self.process.poll() is not None or self.status().get("frames", 0) > frames)
        assert self.process.poll() is None

    @staticmethod
    def _kill(process):
        for pid in [*children_of(process.pid), process.pid] if process.poll() is None else []:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def ask(self, command, **arguments):
        return request(self.socket, command, 30.0, **arguments)

    def status(self):
        try:
            return self.ask("status")
        except NoDaemon:
            return {}

    def fault(self):
        return until(lambda: self.status().get("fault"))["name"]

    def frames_pass(self, count):
        start = self.status()["frames"]
        until(lambda: self.status()["frames"] >= start + count)

    def delivered(self):
        """After the emulator has read all that was sent to it."""
        self.stimulator.service(Clock().now())
        return len(self.stimulator.pulses)

    def assert_silent(self):
        before = self.delivered()
        self.frames_pass(20)
        assert self.delivered() == before > 0

    def assert_stimulating(self):
        before = self.delivered()
        until(lambda: self.delivered() > before + 20)

    def child(self, name):
        return next(pid for pid in children_of(self.process.pid) if name in Path(f"/proc/{pid}/cmdline").read_text())

    def end(self, number=signal.SIGTERM):
        if number:
            self.process.send_signal(number)
        summary = json.loads(self.process.communicate(timeout=60)[0])
        self.delivered()
        return self.process.returncode, summary

    def sessions(self):
        return sorted((self.folder / "sessions").iterdir())
