"""The hardware-in-the-loop bench: are the pulses where, when and what they should be?"""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from firmware_bridge.clock import Clock, VirtualClock
from firmware_bridge.stimulator import Pulse
from rtgait.control.tally import Summary
from rtgait.decoding.model import Model
from rtgait.errors import require
from rtgait.frames import FRAME_HZ, frame_start
from rtgait.learning.presets import train
from rtgait.recordings.frame_record import FrameRecord
from rtgait.recordings.recording import runs
from rtgait.rig.config import Config
from rtgait.rig.examples import EMULATED_RIG
from rtgait.rig.rig import Rig, rig_for
from rtgait.rig.sources.nidaq import NidaqKind
from rtgait.service.daemon import Daemon
from rtgait.simulation.settings import Simulation
from rtgait.simulation.stimulated import touched
from rtgait.simulation.subject import Subject, simulate
from rtgait.sources.source import Frame


@dataclass
class Tape:
    """What a run did, without its samples."""

    hidden: list[np.ndarray] = field(default_factory=list)
    codes: list[int] = field(default_factory=list)
    sent_ua: list[tuple[float, ...]] = field(default_factory=list)
    truth: list[np.ndarray] = field(default_factory=list)

    def add(self, record: FrameRecord) -> None:
        self.hidden.append(record.blanked if record.missing is None else record.blanked | record.missing)
        self.codes.append(record.code)
        self.sent_ua.append(record.sent_ua)

    def accuracy_percent(self, rate_hz: int) -> float:
        truth = np.concatenate(self.truth)
        last = frame_start(np.arange(1, len(self.codes) + 1), rate_hz) - 1
        return 100 * float(np.mean(truth[last[last < len(truth)]] == self.codes[: (last < len(truth)).sum()]))


def in_windows(spans: Sequence[tuple[int, int]], hidden: np.ndarray, rate_hz: int, window: int) -> int:
    """How many spans have a sample among the newest `window` clean ones at the end of its frame."""

    def used(sample: int) -> bool:
        end = frame_start(sample * FRAME_HZ // rate_hz + 1, rate_hz)
        return end <= len(hidden) and not hidden[sample] and int((~hidden[sample:end]).sum()) <= window

    return sum(any(map(used, range(*span))) for span in spans)


def _figures(rig: Rig, tape: Tape, pulses: Sequence[Pulse], started_s: float, summary: Summary) -> dict[str, Any]:
    rate_hz, nominal_hz, ahead = rig.source.rate_hz, rig.source.nominal_hz, rig.guard.frames_ahead
    spans = [touched(pulse, started_s, rate_hz) for pulse in pulses]
    columns = {drive.output.number: column for column, drive in enumerate(rig.loop.stage.drives)}
    delays, errors, unasked = [], [], 0
    for pulse, (first, _) in zip(pulses, spans):
        cause = first * FRAME_HZ // nominal_hz - ahead
        asked_ua = tape.sent_ua[cause][columns[pulse.output]] if 0 <= cause < len(tape.sent_ua) else 0.0
        unasked += not asked_ua
        if asked_ua:
            delays.append(1000 * (pulse.time_s - started_s - frame_start(cause + 1, nominal_hz) / rate_hz))
            errors.append(100 * abs(pulse.current_ua / asked_ua - 1))
    balance = [100 * pulse.net_charge_nc / (pulse.current_ua * pulse.first_us / 1000) for pulse in pulses]

    def of(values: list[float], how: Any) -> float | None:
        return float(how(values)) if values else None

    return {
        "rate_hz": rate_hz,
        "frames": summary.frames,
        "pulses": len(pulses),
        "pulses_in_windows": in_windows(spans, np.concatenate(tape.hidden), nominal_hz, rig.plan.timing.window),
        "pulses_outside_their_frame": unasked,
        "withheld_pulses": summary.withheld_pulses,
        "delay_ms": {"mean": of(delays, np.mean), "max": of(delays, np.max)},
        "jitter_ms": of(delays, np.std),
        "amplitude_error_percent": of(errors, np.max),
        "charge_imbalance_percent": {"mean": of(balance, np.mean), "worst": of(balance, lambda x: np.abs(x).max())},
        "fault": summary.fault.name if summary.fault else None,
    }


def _slow_host(rig: Rig) -> None:
    """On a virtual clock the host takes no time. Give it a seeded delay: about 0.6 ms, and now and then too long."""
    read, rng = rig.source.read, np.random.default_rng(0)

    def late() -> Frame | None:
        frame = read()
        if frame:
            rig.clock.sleep_until(frame.ready_s + min(rng.lognormal(np.log(0.0006), 0.9), 0.014))
        return frame

    rig.source.read = late  # type: ignore[method-assign]


def closed_loop(
    config: Config, model: Model, seconds: float, *, arm: bool = True, clock: Clock | None = None
) -> dict[str, Any]:
    """Run a rig whose source and stimulator are both emulated, and judge it by the stimulator's own record."""
    tape = Tape()
    with rig_for(config, clock or VirtualClock(), model) as rig:
        subject, stimulator = rig.wiring.subject, rig.wiring.stimulator_emulator
        assert subject and stimulator
        subject.on_labels = lambda labels: tape.truth.append(labels.astype(np.int8))
        if clock is None:
            _slow_host(rig)
        summary = Daemon(rig, tape.add).run(arm=arm, seconds=seconds)
    figures = _figures(rig, tape, stimulator.pulses, subject.started_s, summary)
    return figures | {"accuracy_percent": tape.accuracy_percent(rig.source.nominal_hz)}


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
    unblanked = closed_loop(Config.of(values | {"blanking": {"blank_ms": 0}}), naive, seconds)
    return {
        "rig": "emulators, simulated signal" + ("" if real_time else " and host delay"),
        "trigger": trigger,
        **result,
        "accuracy_percent_without_stimulation": unstimulated["accuracy_percent"],
        "accuracy_percent_without_blanking": unblanked["accuracy_percent"],
        "pulses_in_windows_without_blanking": unblanked["pulses_in_windows"],
    }


def looped_back(current_ua: np.ndarray, rate_hz: float, least_ua: float, output: int) -> list[Pulse]:
    """The pulses in a recorded current. Widths are whole samples, so one pulse's balance is coarse; the mean is not."""
    current_ua = current_ua - np.median(current_ua)
    signs = np.sign(current_ua).astype(int) * (np.abs(current_ua) > least_ua)
    phases = [(start, stop, sign) for start, stop, sign in runs(signs) if sign]
    pulses, us = [], 1e6 / rate_hz
    while phases:
        start, stop, sign = phases.pop(0)
        paired = phases and phases[0][2] == -sign and (phases[0][0] - stop) * us < 1500
        again, end, _ = phases.pop(0) if paired else (stop, stop, 0)
        first, second = (
            float(np.median(part)) if len(part) else 0.0 for part in (current_ua[start:stop], current_ua[again:end])
        )
        pulses.append(
            Pulse(start / rate_hz, output, first, second, (stop - start) * us, (again - stop) * us, (end - again) * us)
        )
    return pulses


def on_rig(
    config: Config, trigger: str | None, seconds: float, load_ohms: float, clock: Clock | None = None
) -> dict[str, Any]:
    """The first channel of a real rig, into a resistor whose voltage the marker input records.

    The card gives the timing. A simulated walk takes the place of its other inputs, which are on no subject.
    """
    tables, source, marker = config.tables, config.source, config.tables.blanking.marker
    require(1 <= seconds <= 600 and load_ohms > 0, "--seconds must be 1 to 600, and --dummy-load above 0")
    require(
        isinstance(source, NidaqKind) and marker in source.inputs and len(source.inputs) > 1 and tables.channel,
        f"{config.name}: the bench needs an NI card, a channel, and blanking.marker wired across the load; add them",
    )
    assert isinstance(source, NidaqKind)
    channel = tables.channel[0].model_copy(update={"active_in": ["swing"]})
    least_ua = (
        channel.threshold_ua or channel.maximum_ua * 1000 / FRAME_HZ / max(channel.ramp_up_ms, channel.ramp_down_ms, 17)
    ) / 2
    values: dict[str, Any] = tables.model_dump() | {
        "channel": [channel.model_dump()],
        "daemon": {"priority": tables.daemon.priority},
    }
    values["stimulator"]["trigger"] = trigger or config.stimulator.trigger
    values["blanking"]["marker_level"], values["simulation"]["load_ohms"] = least_ua * 1e-6 * load_ohms, load_ohms
    column = next(column for column, name in enumerate(source.inputs) if name != marker)
    model = train("eng", [replace(simulate(40, seed=1, rate=source.rate_hz), channels=(list(source.inputs)[column],))])
    walk = (
        Subject(Simulation.parse({"rate": source.rate_hz}, config.name))
        .read(int((seconds + 5) * source.rate_hz))
        .samples
    )
    tape, volts = Tape(), list[np.ndarray]()
    with rig_for(Config.of(values, config.name, config.folder), clock, model) as rig:
        read = rig.source.read

        def with_walk() -> Frame | None:
            frame = read()
            if frame:
                volts.append(frame.samples[:, rig.source.channels.index(str(marker))])
                frame.samples[:, column] = walk[frame_start(frame.number, source.rate_hz) :][: len(frame.samples), 0]
            return frame

        rig.source.read = with_walk  # type: ignore[method-assign]
        summary = Daemon(rig, tape.add).run(arm=True, seconds=seconds)
    require(summary.frames, f"{config.name}: no frame came ({summary.fault}); run `rtgait doctor`")
    pulses = looped_back(np.concatenate(volts) / load_ohms * 1e6, rig.source.rate_hz, least_ua, channel.output)
    return {"rig": config.name, "trigger": values["stimulator"]["trigger"], **_figures(rig, tape, pulses, 0.0, summary)}
