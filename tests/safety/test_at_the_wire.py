"""Commands, decisions, blocks, feedback and failures go in. The oracle judges what the emulated device received."""

import gzip
import json
import math
import random

import pytest

from rtgait.messages.events import LevelChosen
from rtgait.messages.fault import Fault
from tests.bench_rig import PERONEAL, TIBIAL, BenchRig, settings
from tests.safety.oracle import Allowed, Received, broken_limits, received
from tests.safety.ways_round import WAYS
from tests.support import ROOT


def allowed_in(way):
    return [Allowed(0, math.inf, PERONEAL, 200), Allowed(0, math.inf, TIBIAL, 80 if way == "block" else 200)]


@pytest.mark.parametrize("way", WAYS)
def test_the_oracle_alone_catches_each_way_round_a_limit_in_the_second_release(way):
    stored = json.loads(gzip.decompress((ROOT / "tests/fixtures/wire-2/pulses.json.gz").read_bytes()))
    _, values, limit = WAYS[way]
    assert list(broken_limits([Received(*row) for row in stored[way]], values, allowed_in(way))) == [limit]


@pytest.mark.parametrize("way", WAYS)
def test_none_of_those_ways_gets_round_its_limit_now(way):
    play, values, _ = WAYS[way]
    with BenchRig(values) as rig:
        rig.ask("arm")
        play(rig)
        assert len(rig.pulses(TIBIAL)) > 30 and not rig.fault
        assert broken_limits(received(rig.device.pulses), values, allowed_in(way)) == {}
        assert ("forced_rest" in rig.alarms) == (way == "flicker")


def train(hz, seconds=1.0, current_ua=50, width_us=250, start_s=0.0):
    return [Received(start_s + count / hz, TIBIAL, current_ua, width_us) for count in range(round(hz * seconds))]


@pytest.mark.parametrize(
    ("pulses", "limits", "limit"),
    [
        (train(60, current_ua=301, width_us=100), {"max_rise_ua": 400}, "max_current_ua"),
        (train(60, current_ua=200, width_us=410), {}, "max_charge_nc"),
        ([Received(0, TIBIAL, 50, 250, 1.0)], {}, "balance"),
        (train(60, width_us=40) + train(60, width_us=250, start_s=1), {"max_rise_ua": 50, "max_on_s": 9}, None),
        (train(60, 0.1, 25, 40) + train(60, 0.1, 50, 250, start_s=0.1), {"max_rise_ua": 25}, "max_rise_ua"),
        (train(70, 1.5), {}, "max_pulse_hz"),
        (train(150, 0.02), {}, "min_pulse_gap_ms"),
        (train(20, 2.2), {}, "max_on_s"),
        (train(40, 1.9) + train(40, 1.9, start_s=2.1), {"max_duty_percent": 30}, "max_duty_percent"),
    ],
)
def test_each_rule_of_the_oracle_can_fail(pulses, limits, limit):
    assert list(broken_limits(pulses, settings(limits=limits))) == ([limit] if limit else [])


class Visit:
    """A seeded operator at an ordinary rig. It notes what it has allowed from its own commands and the status."""

    def __init__(self, seed):
        self.random = rng = random.Random(seed)
        stimulator = ("pulsepal", "rehamove3", "stimjim", "p24")[seed % 4]
        self.scale = scale = 1 if stimulator == "pulsepal" else 10 if stimulator == "stimjim" else 100
        self.values = values = settings(stimulator, {"ramp_up_ms": 300, "ramp_down_ms": rng.choice([50, 300])})
        values["limits"] = {"max_on_s": rng.choice([0.6, 2]), "max_duty_percent": rng.choice([25, 100])}
        values["limits"] |= {"max_current_ua": 300 * scale, "max_charge_nc": 65 * scale, "max_rise_ua": 60 * scale}
        values["limits"] |= {
            "max_threshold_ua": 70 * scale,
            "max_pulse_hz": rng.choice([60, 100]),
            "min_pulse_gap_ms": 5,
        }
        values["blanking"] = {"pulse_hz": rng.choice([60, 30, 20]), "blank_ms": 3}
        for channel, (threshold, maximum) in zip(values["channel"], [(40, 200), (30, 150)]):
            channel |= {"threshold_ua": threshold * scale, "maximum_ua": maximum * scale, "opening_gap_ms": 6}
            channel |= rng.choice([{}, {"pulse_hz": 40}, {"pulse_hz": 35, "opening_pulses": 3, "extend_ms": 100}])
        if rng.random() < 0.4:
            del values["channel"][1]["threshold_ua"]
            values["channel"][1] |= {"modulate": "width", "threshold_us": 50}
        start = rng.choice([{"start_ua": 60 * scale}, {"start_us": 150}, {"start_hz": 15}])
        values["channel"][0]["feedback"] = {"signal": "tibialis", "target": 1} | start
        self.weak_ua = {"peroneal": 60 * scale, "tibial": 0}
        blocks = [
            {"name": "plain"},
            {"name": "sham", "kind": "sham"},
            {"name": "paced", "kind": "open-loop", "phase_s": {"stance": 0.9, "swing": 0.05}},
            {"name": "weak", "maximum_ua": self.weak_ua},
            {"name": "other", "channels": {"peroneal": {"pulse_hz": 55, "phase_width_us": 150, "feedback": False}}},
        ]
        values["block"] = [block | {"seconds": 1.5} for block in blocks]
        values["experiment"] = {"repeats": 99, "shuffle_seed": seed}
        self.maxima_ua = {channel["name"]: channel["maximum_ua"] for channel in values["channel"]}
        self.rig, self.allowed, self.armed = BenchRig(values), [], False
        self._frames, self.rig.frames = self.rig.frames, self.frames

    def frames(self, count, *arguments, **how):
        rig = self.rig
        for _ in range(count):
            start_s, was_armed = rig.clock.now(), self.armed
            self._frames(1, *arguments, **how)
            status = rig.status
            self.armed &= status["fault"] is None
            for output, (name, maximum_ua) in enumerate(self.maxima_ua.items(), 1):
                if was_armed and status["block"] != "sham":
                    maximum_ua = min(maximum_ua, self.weak_ua[name]) if status["block"] == "weak" else maximum_ua
                    self.allow(start_s, output, maximum_ua)

    def allow(self, start_s, output, current_ua):
        """Output expires with its frame, though a stalled device may still give what it holds."""
        stop_s = max(self.rig.clock.now(), self.rig.device.stalled_until) + 0.025
        self.allowed.append(Allowed(start_s, stop_s, output, current_ua))

    def command(self):
        name = self.random.choice(["reset" if self.rig.fault else "arm"] * 6 + ["arm", "disarm", "reset"])
        age_s = self.random.choice([0] * 5 + [7])
        done = self.rig.ask(name, age_s=age_s)["ok"]
        self.armed = name != "disarm" and (self.armed or (name == "arm" and done and not age_s))

    def set(self):
        rng, name = self.random, self.random.choice(list(self.maxima_ua))
        choices = {"maximum_ua": rng.randint(1, 320) * self.scale, "threshold_ua": rng.randint(0, 90) * self.scale}
        choices |= {"phase_width_us": rng.randint(60, 400), "threshold_us": rng.randint(0, 200)}
        choices |= {
            "pulse_hz": rng.randint(10, 100),
            "opening_pulses": rng.randint(1, 3),
            "extend_ms": rng.randint(0, 900),
        }
        changes = dict(rng.sample(sorted(choices.items()), rng.randint(1, 2)))
        if self.rig.ask("set", channel=name, **changes)["ok"]:
            self.maxima_ua[name] = changes.get("maximum_ua", self.maxima_ua[name])

    def burst(self):
        rng, start_s, output = self.random, self.rig.clock.now(), self.random.randint(1, 2)
        asked = {"current_ua": rng.randint(1, 320) * self.scale, "seconds": rng.choice([0.3, 0.5, 0.9])}
        asked |= rng.choice([{}, {"pulse_hz": 90}, {"phase_width_us": 400}, {"opening_pulses": 2}])
        self.rig.ask("test", channel=list(self.maxima_ua)[output - 1], **asked)
        if not self.armed:
            self.allow(start_s, output, asked["current_ua"])

    def rest(self):
        self.rig.ask("disarm")
        self.armed = False
        self.frames(self.random.choice([1, 20, 65]))

    def walk(self):
        late_s = self.random.choice([0.0] * 5 + [0.007, 0.012])
        for _ in range(self.random.randint(1, 5)):
            self.frames(self.random.choice([1, 2, 5, 30, 70]), self.random.choice([0, 0, 1, 1, -1]), late_s)

    def worst_level(self):
        """Past every bound that feedback and a user's rule are held to before the policy."""
        self.rig.state.command(LevelChosen("peroneal", self.random.choice([1e12, -1e12, math.nan, math.inf, 0]), ""))

    def failure(self):
        match self.random.randrange(4):
            case 0:
                self.frames(1, 0, self.random.choice([0.03, 0.1, 0.3]))
            case 1:
                self.frames(1, fault=Fault("signal_flat", "a lead is off"))
            case 2:
                self.frames(3, lost=12)
            case 3:
                self.rig.device.stall(self.random.choice([0.004, 0.015, 0.1, 0.4]))


@pytest.mark.parametrize("seed", range(12))
def test_nothing_that_an_operator_a_decoder_or_a_rule_does_gets_past_a_limit(seed):
    visit = Visit(seed)
    actions = [visit.walk] * 6 + [visit.command] * 5 + [visit.set, visit.worst_level] * 2
    actions += [visit.burst, visit.rest, visit.failure]
    with visit.rig as rig:
        for _ in range(90):
            visit.random.choice(actions)()
        rig.clock.sleep_until(rig.clock.now() + 0.5)
    faults = {event["name"] for event in rig.events if event["command"] == "fault"}
    assert len(rig.device.pulses) > 100 and not faults & {"bad_request", "over_current", "over_charge"}
    assert broken_limits(received(rig.device.pulses), visit.values, visit.allowed) == {}
