"""The real output path on the virtual clock, with the decisions and the timing in the test's hands."""

import gzip
from contextlib import ExitStack
from functools import cache

import numpy as np

from firmware_bridge.clock import VirtualClock
from rtgait.control.pipeline import Decided
from rtgait.decoding.model_file import loads
from rtgait.frames import frame_start
from rtgait.messages.commands import Request
from rtgait.rig.config import Config
from rtgait.rig.rig import rig_for
from rtgait.service.operator.commands import Operator
from rtgait.service.run_state import RunState
from rtgait.service.status import status_of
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
    def __init__(self, values, folder=".", models=None):
        super().__init__()
        self.values, self.clock = values, VirtualClock()
        config = Config.of(values, "rig.toml", folder)
        self.rig = self.enter_context(rig_for(config, self.clock, models or stored_model()))
        self.enter_context(self.rig.opened())
        self.loop, self.device = self.rig.loop, self.rig.wiring.stimulator_emulator
        self.state, self.events = RunState(self.rig), []
        self.state.sessions.event = lambda event: self.events.append(event.as_json())
        self.operator = Operator(self.state)
        self.callback(self.operator.close)
        self._started_s, self.records = self.clock.now(), []
        if self.device:
            self.device.on_pulse = lambda pulse: None

    @property
    def gate(self):
        return self.loop.gate

    @property
    def status(self):
        return status_of(self.state)

    def frames(self, count, code=STANCE, late_s=0.0, lost=0, fault=None, value=0.0):
        """With several decoders, `code` and `fault` map their names. Every sample is `value`."""
        samples, clean = np.full((16, 4), value, np.float32), np.zeros(16, np.bool_)
        for _ in range(count):
            for track in self.loop.parts.tracks:
                own = [each.get(track.name) if isinstance(each, dict) else each for each in (code, fault)]
                track.pipeline.decide = lambda frame, own=own: Decided(clean, *own)
            ready_s = self._started_s + frame_start(self.loop.frames + 1, 1000) / 1000
            self.clock.sleep_until(ready_s + late_s)
            record = self.loop.step(Frame(self.loop.frames, samples, ready_s, np.arange(16) < lost if lost else None))
            self.records.append(record)
            self.state.add(record)
            self.state.share()
            self.operator.frame_finished(record)
            self.operator.poll()

    def walk(self, strides, stance=42, swing=24, **how):
        for _ in range(strides):
            self.frames(stance, STANCE, **how)
            self.frames(swing, SWING, **how)

    def skip_to_now(self):
        self._started_s = max(self._started_s, self.clock.now() - self.loop.frames / 60)

    def send(self, command, age_s=0.0, **arguments):
        """Returns the list that the reply will be put in."""
        replies = []
        self.operator.handle(Request.of_json({"command": command, **arguments}), age_s, replies.append)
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

    def pulses(self, output):
        self.clock.sleep_until(self.clock.now() + 0.002)
        return [pulse for pulse in self.device.pulses if pulse.output == output]

    def currents(self, output):
        return [pulse.current_ua for pulse in self.pulses(output)]

    def on_s(self, output):
        threshold_ua = self.values["channel"][output - 1]["threshold_ua"]
        return sum(ua > threshold_ua for ua in self.currents(output)) / self.rig.plan.timing.pulse_hz

    @property
    def fault(self):
        return self.gate.fault and self.gate.fault.name

    @property
    def alarms(self):
        """The names of all that have been raised."""
        return set(self.state.alarms.ever)
