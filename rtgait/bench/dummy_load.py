"""The bench on a real rig: its pulses, looped back from a resistor into the card."""

from dataclasses import replace
from typing import Any

import numpy as np

from firmware_bridge.clock import Clock
from firmware_bridge.stimulator import DeliveredPulse
from rtgait.bench.loop import Tape, pulse_figures
from rtgait.errors import require
from rtgait.frames import FRAME_HZ, frame_start
from rtgait.learning.presets import train
from rtgait.recordings.recording import runs
from rtgait.rig.config import Config
from rtgait.rig.rig import rig_for
from rtgait.rig.sources.nidaq import NidaqKind
from rtgait.service.daemon import Daemon
from rtgait.simulation.settings import Simulation
from rtgait.simulation.subject import Subject, simulate
from rtgait.sources.source import Frame


def looped_back(current_ua: np.ndarray, rate_hz: float, least_ua: float, output: int) -> list[DeliveredPulse]:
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
            DeliveredPulse(
                start / rate_hz, output, first, second, (stop - start) * us, (again - stop) * us, (end - again) * us
            )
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

        def with_walk(frame: Frame) -> None:
            volts.append(frame.samples[:, rig.source.channels.index(str(marker))])
            frame.samples[:, column] = walk[frame_start(frame.number, source.rate_hz) :][: len(frame.samples), 0]

        summary = Daemon(rig, tape.add, with_walk).run(arm=True, seconds=seconds)
    require(summary.frames, f"{config.name}: no frame came ({summary.fault}); run `rtgait doctor`")
    pulses = looped_back(np.concatenate(volts) / load_ohms * 1e6, rig.source.rate_hz, least_ua, channel.output)
    return {
        "rig": config.name,
        "trigger": values["stimulator"]["trigger"],
        **pulse_figures(rig, tape, pulses, 0.0, rig.source.rate_hz, summary),
    }
