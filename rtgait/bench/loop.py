"""The hardware-in-the-loop bench: are the pulses where, when and what they should be?"""

import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.clock import Clock, VirtualClock
from firmware_bridge.stimulator import DeliveredPulse
from rtgait.control.tally import Summary
from rtgait.decoding.model import Model
from rtgait.errors import require
from rtgait.frames import FRAME_HZ, FRAME_S, frame_start
from rtgait.learning.presets import train
from rtgait.messages.frame_record import FrameRecord
from rtgait.messages.pulses import Fate
from rtgait.recordings.recording import Recording
from rtgait.rig.config import Config
from rtgait.rig.examples import EMULATED_RIG
from rtgait.rig.rig import Rig, rig_for
from rtgait.service.daemon import Daemon
from rtgait.simulation.stimulated import touched
from rtgait.simulation.subject import simulate
from rtgait.sources.source import Frame


class SentPulse(NamedTuple):
    """A pulse as the daemon recorded it."""

    frame: int
    after_due_s: float
    """From when its frame was due to be decided."""
    current_ua: float


@dataclass
class Tape:
    """What a run did, without its samples."""

    hidden: list[np.ndarray] = field(default_factory=list)
    codes: list[int] = field(default_factory=list)
    sent: dict[int, list[SentPulse]] = field(default_factory=dict)
    """By channel."""
    before_due_s: list[float] = field(default_factory=list)
    truth: list[np.ndarray] = field(default_factory=list)

    def add(self, record: FrameRecord) -> None:
        self.hidden.append(record.blanked if record.missing is None else record.blanked | record.missing)
        self.codes.append(record.code)
        self.before_due_s.append(record.before_due_s)
        for pulse in record.pulses:
            if pulse.fate == Fate.SENT:
                sent = SentPulse(record.number, pulse.after_s - record.before_due_s, pulse.allowed_ua)
                self.sent.setdefault(pulse.channel, []).append(sent)

    def accuracy_percent(self, rate_hz: int) -> float:
        """Each decision is held against the phase at its own last sample, however late it was acted on."""
        truth = np.concatenate(self.truth or [np.zeros(0)])
        last = frame_start(np.arange(1, len(self.codes) + 1), rate_hz) - 1
        labels = truth[last[last < len(truth)]]
        right = (labels == self.codes[: len(labels)])[labels >= 0]
        return 100 * float(right.mean()) if len(right) else float("nan")


def in_windows(spans: Sequence[tuple[int, int]], hidden: np.ndarray, rate_hz: int, window: int) -> int:
    """How many spans have a sample among the newest `window` clean ones at the end of its frame."""

    def used(sample: int) -> bool:
        end = frame_start(sample * FRAME_HZ // rate_hz + 1, rate_hz)
        return end <= len(hidden) and not hidden[sample] and int((~hidden[sample:end]).sum()) <= window

    return sum(any(map(used, range(*span))) for span in spans)


def _cause(time_s: float, expected_s: np.ndarray) -> int | None:
    """Which recorded pulse came at this time. A link's delay is not known exactly, so half a frame is near enough."""
    after = int(np.searchsorted(expected_s, time_s))
    near = [place for place in (after - 1, after) if 0 <= place < len(expected_s)]
    nearest = min(near, key=lambda place: abs(expected_s[place] - time_s), default=None)
    return nearest if nearest is not None and abs(expected_s[nearest] - time_s) <= FRAME_S / 2 else None


def pulse_figures(
    rig: Rig, tape: Tape, pulses: Sequence[DeliveredPulse], started_s: float, rate_hz: float, summary: Summary
) -> dict[str, Any]:
    """Sample 0 was truly taken at `started_s`, and the rest followed at `rate_hz`."""
    nominal_hz, usual_wait_s = rig.source.nominal_hz, np.median(tape.before_due_s or [0.0])
    spans = [touched(pulse, started_s, rate_hz) for pulse in pulses]
    delays, errors = [], []
    for channel, output in enumerate(rig.plan.outputs):
        sent = tape.sent.get(channel, [])
        ends_s = started_s + frame_start(np.array([each.frame + 1 for each in sent]), nominal_hz) / rate_hz
        expected_s = ends_s + usual_wait_s + np.array([each.after_due_s for each in sent])
        for pulse in pulses:
            if pulse.output == output.number and (cause := _cause(pulse.time_s, expected_s)) is not None:
                delays.append(1000 * (pulse.time_s - ends_s[cause]))
                errors.append(100 * abs(pulse.current_ua / sent[cause].current_ua - 1))
    balance = [100 * pulse.net_charge_nc / (pulse.current_ua * pulse.first_us / 1000) for pulse in pulses]

    def of(values: list[float], how: Any) -> float | None:
        return float(how(values)) if values else None

    return {
        "rate_hz": rate_hz,
        "frames": summary.frames,
        "pulses": len(pulses),
        "pulses_in_windows": in_windows(
            spans, np.concatenate(tape.hidden or [np.zeros(0, dtype=np.bool_)]), nominal_hz, rig.plan.timing.window
        ),
        "pulses_outside_their_frame": len(pulses) - len(delays),
        "withheld_pulses": summary.withheld_pulses,
        "delay_ms": {"mean": of(delays, np.mean), "max": of(delays, np.max)},
        "jitter_ms": of(delays, lambda x: np.std(x).round(6)),
        "amplitude_error_percent": of(errors, np.max),
        "charge_imbalance_percent": {"mean": of(balance, np.mean), "worst": of(balance, lambda x: np.abs(x).max())},
        "fault": summary.fault.name if summary.fault else None,
    }


def _slow_host(clock: Clock) -> Callable[[Frame], None]:
    """On a virtual clock the host takes no time. Give it a seeded delay: about 0.6 ms, and now and then too long."""
    rng = np.random.default_rng(0)
    return lambda frame: clock.sleep_until(frame.ready_s + min(rng.lognormal(np.log(0.0006), 0.9), 0.014))


def closed_loop(
    config: Config,
    model: Model,
    seconds: float,
    *,
    arm: bool = True,
    clock: Clock | None = None,
    subject: Recording | None = None,
    watched: bool = True,
) -> dict[str, Any]:
    """Run a rig whose source and stimulator are both emulated, and judge it by the stimulator's own record.

    `subject` has the model's classes. Without `watched`, nothing subtracts a response or stops a run that it spoils.
    """
    tape = Tape()
    with rig_for(config, clock or VirtualClock(), model, subject) as rig:
        body, stimulator = rig.wiring.subject, rig.wiring.stimulator_emulator
        pipeline = rig.loop.parts.tracks[0].pipeline
        assert body and stimulator
        body.on_labels = lambda labels: tape.truth.append(labels.astype(np.int8))
        if not watched:
            pipeline.response = pipeline.fit = None
        summary = Daemon(rig, tape.add, None if clock else _slow_host(rig.clock)).run(arm=arm, seconds=seconds)
    figures = pulse_figures(rig, tape, stimulator.pulses, body.started_s, body.rate_hz, summary)
    return figures | {
        "accuracy_percent": tape.accuracy_percent(rig.source.nominal_hz),
        "response": pipeline.response.state if pipeline.response else None,
    }


def on_emulators(trigger: str, seconds: float, *, real_time: bool = False) -> dict[str, Any]:
    """Simulated ENG through the card's emulator into Pulse Pal's, beside runs without pulses and without blanks."""
    require(1 <= seconds <= 3600, f"--seconds must be 1 to 3600, not {seconds:g}")
    values: dict[str, Any] = tomllib.loads(EMULATED_RIG) | {"daemon": {}}
    values["source"] = {
        "kind": "nidaq",
        "device": "emulator",
        "inputs": {"sciatic": "ai0"},
        "trigger_line": 0,
        "blank_line": 1,
    }
    values["stimulator"]["trigger"] = trigger
    walk = simulate(60, seed=1)
    model = train("eng", [walk])
    result = closed_loop(Config.of(values), model, seconds, clock=Clock() if real_time else None)
    unstimulated = closed_loop(Config.of(values), model, seconds, arm=False)
    # Without a blank the window is the whole frame. A shorter one would still pass over most pulses.
    naive = train("eng", [walk], {"blank_ms": 0})
    unblanked = closed_loop(Config.of(values | {"blanking": {"blank_ms": 0}}), naive, seconds, watched=False)
    return {
        "rig": "emulators, simulated signal" + ("" if real_time else " and host delay"),
        "trigger": trigger,
        **result,
        "accuracy_percent_without_stimulation": unstimulated["accuracy_percent"],
        "accuracy_percent_without_blanking": unblanked["accuracy_percent"],
        "pulses_in_windows_without_blanking": unblanked["pulses_in_windows"],
    }
