"""The real output path on the virtual clock, with the decisions and the timing in the test's hands."""

import gzip
from contextlib import ExitStack
from functools import cache

import numpy as np

from firmware_bridge.clock import VirtualClock
from rtgait.control.pipeline import Decided
from rtgait.decoding.model_file import loads
from rtgait.rig.config import Config
from rtgait.rig.rig import rig_for
from rtgait.service.operator.commands import Operator
from rtgait.service.run_state import RunState
from rtgait.sources.source import Frame
from tests.support import ROOT, rig

STANCE, SWING, REJECTED = 0, 1, -1
PERONEAL, TIBIAL = 1, 2


@cache
def stored_model():
    return loads(gzip.decompress((ROOT / "tests/fixtures/v1/emg-gait.model.gz").read_bytes()), "fixture")


def settings(stimulator="pulsepal", channel=None, **tables):
    """The demo's rig on simulated EMG. `channel` changes both channels."""
    values = rig("simulator", stimulator, simulation={"signal": "emg"}, **tables)
    values["channel"] = [each | (channel or {}) for each in values["channel"]]
    return values


class BenchRig(ExitStack):
    def __init__(self, values, folder="."):
        super().__init__()
        self.values, self.clock = values, VirtualClock()
        self.rig = self.enter_context(rig_for(Config.of(values, "rig.toml", folder), self.clock, stored_model()))
        self.enter_context(self.rig.opened())
        self.loop, self.device = self.rig.loop, self.rig.wiring.stimulator_emulator
        self.state, self.events = RunState(self.rig), []
        self.state.on_event = self.events.append
        self.operator = Operator(self.state)
        self.callback(self.operator.close)
        self._started_s, self.records = self.clock.now(), []
        if self.device:
            self.device.on_pulse = lambda pulse: None

    def frames(self, count, code=STANCE, late_s=0.0, lost=0, fault=None):
        samples, clean = np.zeros((16, 4), np.float32), np.zeros(16, np.bool_)
        self.loop.pipeline.decide = lambda frame: Decided(clean, code, fault)
        for _ in range(count):
            ready_s = self._started_s + (self.loop.frames + 1) / 60
            self.clock.sleep_until(ready_s + late_s)
            record = self.loop.step(Frame(self.loop.frames, samples, ready_s, np.arange(16) < lost if lost else None))
            self.records.append(record)
            self.state.add(record)
            self.state.share()
            self.operator.frame_finished(record)
            self.operator.poll()

    def skip_to_now(self):
        self._started_s = max(self._started_s, self.clock.now() - self.loop.frames / 60)

    def send(self, command, age_s=0.0, **arguments):
        """Returns the list that the reply will be put in."""
        replies = []
        self.operator.handle({"command": command, **arguments}, age_s, replies.append)
        return replies

    def ask(self, command, **arguments):
        """Frames pass until the reply comes."""
        replies = self.send(command, **arguments)
        while not replies:
            if self.operator._job:
                self.operator._job.future.exception()  # The virtual clock serves one thread at a time.
                self.skip_to_now()
            self.frames(1)
        return replies[0]

    def currents(self, output):
        self.clock.sleep_until(self.clock.now() + 0.002)
        return [pulse.current_ua for pulse in self.device.pulses if pulse.output == output]

    def on_s(self, output):
        threshold_ua = self.values["channel"][output - 1]["threshold_ua"]
        return sum(ua > threshold_ua for ua in self.currents(output)) / self.rig.plan.timing.pulse_hz

    @property
    def fault(self):
        return self.loop.stage.gate.fault and self.loop.stage.gate.fault.name
