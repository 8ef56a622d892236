"""One pipeline on a simulated subject, with pulses at times that the test chooses."""

from collections import namedtuple
from functools import cache

import numpy as np

import rtgait
from firmware_bridge.capabilities import Output
from firmware_bridge.capabilities import Train as Planned
from firmware_bridge.clock import VirtualClock
from firmware_bridge.stimulator import DeliveredPulse
from rtgait.frames import frame_start
from rtgait.rig.config import Config
from rtgait.rig.rig import rig_for
from rtgait.signals.placed_pulse import PlacedPulse
from rtgait.simulation.stimulated import touched
from tests.support import rig, walk

LEAD_S = 0.002
Outcome = namedtuple("Outcome", "accuracy share unblanked fault response pipeline")
"""Pulses start after a second, and `share` is that of the samples that were blanked from then on."""


@cache
def long_blank(blank_ms=9):
    return rtgait.train("emg-gait", [walk("emg-gait")], {"pulse_hz": 30, "blank_ms": blank_ms})


class Train:
    """In bursts during one phase, with a ramp. With `always` it goes on between them at a fifth of the strength."""

    def __init__(self, pulse_hz, channel=0, code=1, opening=1, always=False, first_s=0.0):
        self.pulse_hz, self.channel, self._code, self._opening, self._always = pulse_hz, channel, code, opening, always
        self._due_s, self._given = first_s, 0

    def plan(self, code, start_s):
        active = code == self._code
        self._given *= active
        self._due_s = max(self._due_s, start_s)
        while (active or self._always) and self._due_s < start_s + 1 / 60:
            yield self._due_s, min(1.0, 0.2 + 0.2 * self._given)
            self._given += active
            self._due_s += 0.005 if 0 < self._given < self._opening else 1 / self.pulse_hz


def stimulated(trained, trains, seconds=8, sham=lambda time_s: False, blanking=None, **simulation):
    signal = "emg" if trained.preset == "emg-gait" else "eng"
    values = rig(simulation={"signal": signal, **simulation}, blanking=blanking or {})
    for channel in values["channel"]:
        channel["maximum_ua"] = 200
    with rig_for(Config.of(values | {"model": None}), VirtualClock(), trained) as made, made.opened():
        planned = [Planned(Output(1, 100), each.pulse_hz, False) for each in trains]
        pipeline = made.plan.tracks[0].pipeline.with_trains(planned).pipeline()
        subject, labels, decided, delivered, fault = made.wiring.subject, [], [], [], None
        subject.on_labels = labels.append
        made.source.start()
        while len(decided) < 60 * seconds and not fault:
            frame = made.source.read()
            decided.append(pipeline.decide(frame))
            code = decided[-1].code
            pulses = sorted(
                PlacedPulse(time_s, train.channel, level, sham(time_s - subject.started_s), train.pulse_hz, False)
                for train in (trains if len(decided) > 60 else ())
                for time_s, level in train.plan(code, frame.ready_s + LEAD_S)
            )
            for pulse in pulses:
                if not pulse.sham:
                    ua = 200 * pulse.level
                    delivered.append(DeliveredPulse(pulse.time_s + 0.0001, pulse.channel + 1, -ua, ua, 100, 100, 100))
                    subject.stimulate(delivered[-1])
            pipeline.commanded(pulses)
            fault = decided[-1].fault or pipeline.review(armed=True)
    blanked = np.concatenate([each.blanked for each in decided])
    last = frame_start(np.arange(1, len(decided) + 1), trained.timing.rate_hz) - 1
    right = np.concatenate(labels)[last] == [each.code for each in decided]
    unblanked = sum(not blanked[slice(*touched(each, subject.started_s, subject.rate_hz))].all() for each in delivered)
    return Outcome(
        100 * right.mean(),
        blanked[trained.timing.rate_hz :].mean(),
        unblanked,
        fault,
        pipeline.response.state,
        pipeline,
    )
