"""A real `rtgait run` process between a sender and a Stimjim, both emulated outside it."""

import os
from contextlib import ExitStack, suppress

import numpy as np

import rtgait
from firmware_bridge.clock import Clock
from firmware_bridge.openephys.emulator import OpenEphysEmulator
from firmware_bridge.stimjim.emulator import StimjimEmulator
from firmware_bridge.trigno.emulator import TrignoEmulator
from firmware_bridge.trigno.protocol import COMMAND_PORT, LEGACY_EMG_PORT
from rtgait.simulation.settings import RigSimulation
from rtgait.simulation.stimulated import StimulatedSubject
from tests.hil.processes import Running
from tests.hil.rigs import ODD_RATE_HZ, model_for, rig
from tests.lsl_support import sender
from tests.support import MUSCLES, write_toml

LOOPBACK = "127.0.0.1"
NUMBERED = dict(zip(MUSCLES, range(1, 5)))


def _give_its_own_processor(emulator):
    """As nearly as is allowed. A real device does not wait for a busy host, and one that did would be a fault."""
    with suppress(PermissionError):
        os.sched_setscheduler(emulator.thread.native_id, os.SCHED_FIFO, os.sched_param(1))


class Bridged(Running):
    """`amplifier` is the sender's emulator or, for LSL, the process that sends with the real library."""

    def __init__(self, folder, source):
        ExitStack.__init__(self)
        self.folder, self.socket = folder, folder / "control.sock"
        with ExitStack() as unless_started:
            unless_started.push(self)
            self.stimulator = self.enter_context(StimjimEmulator(Clock()))
            _give_its_own_processor(self.stimulator)
            self.values = rig(source, "stimjim", daemon={"socket": "control.sock", "record_to": "sessions"})
            self.values["stimulator"]["port"] = self.stimulator.port
            self.values["source"] = {"kind": source, "inputs": NUMBERED, "delay_ms": 60} | self._send(source)
            if source != "lsl":
                _give_its_own_processor(self.amplifier)
            rtgait.save_model(model_for("lsl"), folder / "demo.model")
            self.config = write_toml(folder / "rig.toml", self.values)
            self.start()
            unless_started.pop_all()

    def _send(self, source):
        """Returns the keys that lead to the sender."""
        settings = RigSimulation.parse({"signal": "emg", "rate": round(ODD_RATE_HZ)}, "")
        subject, numbers = StimulatedSubject(settings, MUSCLES, None, {}), list(NUMBERED.values())
        if source == "lsl":
            samples = np.tile(subject.read(10 * round(ODD_RATE_HZ)), (12, 1))
            name, self.amplifier = self.enter_context(sender(self.folder, samples, ODD_RATE_HZ, MUSCLES))
            return {"name": name}
        if source == "trigno":
            self.amplifier = self.enter_context(TrignoEmulator(Clock(), subject, numbers, legacy=True))
            ports = {
                "command_port": self.amplifier.ports[COMMAND_PORT],
                "data_port": self.amplifier.ports[LEGACY_EMG_PORT],
            }
            return {"host": LOOPBACK, "legacy": True, "upsample": False, **ports}
        self.amplifier = self.enter_context(OpenEphysEmulator(Clock(), subject, numbers, ODD_RATE_HZ))
        return {"host": LOOPBACK, "port": int(self.amplifier.address.rpartition(":")[2])}
