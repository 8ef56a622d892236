"""Decisions, commands, lateness and stalls go in. The emulator's own record is checked against the file's limits."""

import numpy as np
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from tests.bench_rig import BenchRig, settings

CHANNELS = st.sampled_from(["peroneal", "tibial"])
AGES_S = st.sampled_from([0.0, 0.0, 0.0, 7.0])
MAX_ON_S, DUTY_PERCENT = 0.6, 25


class NothingGetsPast(RuleBasedStateMachine):
    rig = None

    @initialize(stimulator=st.sampled_from(["pulsepal", "rehamove3"]), pulse_hz=st.sampled_from([60, 30, 20]))
    def start(self, stimulator, pulse_hz):
        self.scale, self.pulse_hz = 1 if stimulator == "pulsepal" else 100, pulse_hz
        limits = {"max_on_s": MAX_ON_S, "max_duty_percent": DUTY_PERCENT}
        limits |= {
            "max_rise_ua": 60 * self.scale,
            "max_threshold_ua": 70 * self.scale,
            "max_charge_nc": 65 * self.scale,
        }
        self.rig = BenchRig(settings(stimulator, {"ramp_up_ms": 150}, limits=limits, blanking={"pulse_hz": pulse_hz}))
        self.allowed = []
        """From when to when the operator wanted pulses."""
        self.command("arm", 0.0)

    def _end_permission(self):
        if self.allowed:  # A stalled device may still give the one pulse that it holds.
            ends_s = max(self.rig.clock.now(), self.rig.device.stalled_until) + 0.005
            self.allowed[-1][1] = min(self.allowed[-1][1], ends_s)

    @rule(name=st.sampled_from(["arm", "arm", "disarm", "reset"]), age_s=AGES_S)
    def command(self, name, age_s):
        was_armed = self.rig.loop.stage.gate.armed
        self.rig.ask(name, age_s=age_s)
        if name == "disarm":
            self._end_permission()
        if name == "arm" and not (age_s or self.rig.fault or was_armed):
            self.allowed.append([self.rig.clock.now(), np.inf])

    @rule(channel=CHANNELS, threshold=st.integers(0, 290), maximum=st.integers(1, 320), age_s=AGES_S)
    def set(self, channel, threshold, maximum, age_s):
        self.rig.ask(
            "set", age_s=age_s, channel=channel, threshold_ua=threshold * self.scale, maximum_ua=maximum * self.scale
        )

    @rule(channel=CHANNELS, current=st.integers(1, 320), seconds=st.sampled_from([0.1, 0.5, 0.9]), age_s=AGES_S)
    def burst(self, channel, current, seconds, age_s):
        if not (age_s or self.rig.fault or self.rig.loop.stage.gate.armed):
            self.allowed.append([self.rig.clock.now(), self.rig.clock.now() + seconds + 0.3])
        self.rig.ask("test", age_s=age_s, channel=channel, current_ua=current * self.scale, seconds=seconds)

    @rule(
        runs=st.lists(st.tuples(st.sampled_from([0, 1, -1]), st.sampled_from([1, 2, 5, 30, 70])), max_size=4),
        late_s=st.sampled_from([0.0, 0.0, 0.0, 0.007, 0.012]),
    )
    def decide(self, runs, late_s):
        for code, count in runs:
            self.rig.frames(count, code, late_s)
        if self.rig.fault:
            self._end_permission()

    @rule(late_s=st.sampled_from([0.03, 0.1, 0.3]))
    def host_hangs(self, late_s):
        self.decide([(0, 1)], late_s)

    @rule(seconds=st.sampled_from([0.004, 0.015, 0.1, 0.11, 0.4]))
    def device_stalls(self, seconds):
        self.rig.device.stall(seconds)

    def teardown(self):
        if self.rig is None:
            return
        with self.rig:
            self.rig.clock.sleep_until(self.rig.clock.now() + 0.5)
        limits = self.rig.values["limits"]
        for output in (1, 2):
            pulses = [pulse for pulse in self.rig.device.pulses if pulse.output == output]
            times, currents = np.array([(pulse.time_s, pulse.current_ua) for pulse in pulses]).reshape(-1, 2).T
            assert all(pulse.net_charge_nc == 0 and pulse.first_us == 250 for pulse in pulses)
            assert all(any(start <= time <= stop for start, stop in self.allowed) for time in times)
            assert currents.max(initial=0) <= min(limits["max_current_ua"], limits["max_charge_nc"] / 0.25)
            assert np.diff(currents, prepend=0).max(initial=0) <= limits["max_rise_ua"]
            assert np.diff(times).min(initial=1) >= 0.008
            on = times[currents > limits["max_threshold_ua"]]
            unbroken = np.split(on, np.flatnonzero(np.diff(on) > 1 / self.pulse_hz + 0.04) + 1)
            assert max(map(len, unbroken)) <= MAX_ON_S * self.pulse_hz
            in_ten_seconds = np.searchsorted(on, on + 9.9) - np.arange(len(on))
            assert in_ten_seconds.max(initial=0) <= DUTY_PERCENT / 10 * self.pulse_hz


TestNothingGetsPast = NothingGetsPast.TestCase
TestNothingGetsPast.settings = hypothesis_settings(max_examples=40, stateful_step_count=25)
