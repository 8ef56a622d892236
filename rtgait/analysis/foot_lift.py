"""A simulated person with drop foot walks with no stimulation, with a fixed level and with feedback.

A stimulated walk runs the whole rig on the sample clock. The angles are the limb's own, and not what rtgait measured.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.clock import VirtualClock
from firmware_bridge.stimulator import DeliveredPulse
from rtgait.decoding.model import Model
from rtgait.errors import require
from rtgait.frames import FRAME_HZ
from rtgait.learning.presets import train
from rtgait.messages.frame_record import FrameRecord
from rtgait.rig.config import Config
from rtgait.rig.rig import rig_for
from rtgait.service.daemon import Daemon
from rtgait.simulation.anatomy import Anatomy, individual
from rtgait.simulation.limb import Limb, Motion
from rtgait.simulation.settings import Simulation
from rtgait.simulation.subject import simulate

TARGET_DEG = 5.0
SETTLED_BY = 5
"""The stride by which feedback should have found its level."""
CONDITIONS = ("no stimulation", "fixed level", "feedback")
_SWITCHES = ["heel", "toe"]
_RATE_HZ = 1000
_CURRENT_STEP_UA = 500
_TIME_TO_SPARE = 1.05
"""Strides vary, so a walk lasts this much longer than its strides should."""


class Walk(NamedTuple):
    """The ankle at 1 kHz, and for each stride its swing, its peak in that swing and its largest current."""

    ankle_deg: np.ndarray
    swings_s: np.ndarray
    peaks_deg: np.ndarray
    currents_ua: np.ndarray
    charges_uc: np.ndarray

    @property
    def times_s(self) -> np.ndarray:
        return np.arange(len(self.ankle_deg)) / _RATE_HZ


def usual_levels_ua(subject: int) -> tuple[float, float]:
    """A start within a fifth of the subject's threshold, and a ceiling at saturation or up to 30 % above it."""
    nerve, rng = individual("drop-foot", subject).dorsiflexors.recruitment, np.random.default_rng([9, subject])
    levels_ua = nerve.threshold_ua * rng.uniform(0.8, 1.2), nerve.saturation_ua * rng.uniform(1, 1.3)
    start_ua, ceiling_ua = (_CURRENT_STEP_UA * round(ua / _CURRENT_STEP_UA) for ua in levels_ua)
    return start_ua, ceiling_ua


def configuration(subject: int, maximum_ua: float, start_ua: float | None = None) -> dict[str, Any]:
    """With a start, the channel has feedback. Nothing else differs between subjects."""
    channel: dict[str, Any] = {"name": "peroneal", "output": 1, "active_in": ["swing"], "pulse_hz": 40}
    channel |= {"threshold_ua": 4000, "maximum_ua": maximum_ua, "phase_width_us": 300}
    channel |= {"ramp_up_ms": 50, "ramp_down_ms": 50}
    if start_ua:
        measured = {"signal": "ankle", "measure": "max", "during": "swing"}
        channel["feedback"] = measured | {"target": TARGET_DEG, "start_ua": start_ua}
    return {
        "source": {"kind": "simulator"},
        "simulation": {"limb": "drop-foot", "subject": subject, "inputs": [*_SWITCHES, "ankle"], "pause_every": 0},
        "stimulator": {"kind": "rehamove3", "port": "emulator"},
        "limits": {"max_current_ua": 80_000, "max_charge_nc": 24_000, "max_on_s": 2},
        "channel": [channel],
    }


def switch_model(subject: int) -> Model:
    """Calibrated on another walk of the same subject."""
    steps = simulate(12, limb="drop-foot", subject=subject, seed=1, inputs=_SWITCHES)
    return train("switch", [steps], {"pressed": "high"})


def _seconds(anatomy: Anatomy, strides: int) -> float:
    return _TIME_TO_SPARE * strides * anatomy.cadence * (anatomy.pace.stance_s + anatomy.pace.swing_s) + 2


def _walk_of(motions: list[Motion], pulses: list[DeliveredPulse], strides: int) -> Walk:
    """The pulses' times count from the start of the walk."""
    ankle_deg = np.concatenate([motion.ankle_deg for motion in motions])
    in_swing = np.concatenate([motion.course.swing for motion in motions])
    edges = np.flatnonzero(np.diff(in_swing)) + 1
    swings = np.array([(start, stop) for start, stop in pairwise(edges) if in_swing[start]][:strides])
    require(len(swings) == strides, f"the simulated walk was stopped after {len(swings)} of {strides} strides")
    # A burst may run on a little past contact, so a pulse belongs to the swing whose middle is nearest.
    middles_s = swings.mean(axis=1) / _RATE_HZ
    half_stride_s = np.diff(middles_s).mean() / 2
    bursts = [[pulse for pulse in pulses if abs(pulse.time_s - middle_s) < half_stride_s] for middle_s in middles_s]
    return Walk(
        ankle_deg[: swings[-1, 1]],
        swings / _RATE_HZ,
        np.array([ankle_deg[start:stop].max() for start, stop in swings]),
        np.array([max((pulse.current_ua for pulse in burst), default=0.0) for burst in bursts]),
        np.array([sum(pulse.current_ua * pulse.first_us for pulse in burst) / 1e6 for burst in bursts]),
    )


def walk(values: dict[str, Any], model: Model, strides: int) -> Walk:
    """Run a configuration whose subject is a limb, for this many strides."""
    motions: list[Motion] = []
    with rig_for(Config.of(values, "the simulated rig", "."), VirtualClock(), model) as rig:
        wiring = rig.wiring
        assert wiring.scene and wiring.scene.limb and wiring.subject and wiring.stimulator_emulator
        limb = wiring.scene.limb

        def keep(record: FrameRecord) -> None:
            if record.number and record.number % FRAME_HZ == 0:
                motions.append(limb.read(len(motions) + np.arange(_RATE_HZ) / _RATE_HZ))

        summary = Daemon(rig, keep).run(arm=True, seconds=_seconds(limb.anatomy, strides))
    require(not summary.fault, f"the simulated walk ended in a fault: {summary.fault}")
    require(motions, "the simulated walk was stopped in its first second")
    started_s = wiring.subject.started_s
    pulses = [pulse._replace(time_s=pulse.time_s - started_s) for pulse in wiring.stimulator_emulator.pulses]
    return _walk_of(motions, pulses, strides)


def three_conditions(subject: int, strides: int) -> dict[str, Walk]:
    """The fixed level is well chosen: it is the one that feedback found for the fresh muscle."""
    model, (start_ua, ceiling_ua) = switch_model(subject), usual_levels_ua(subject)
    regulated = walk(configuration(subject, ceiling_ua, start_ua), model, strides)
    early = slice(0, SETTLED_BY + 1)
    fixed_ua = float(regulated.currents_ua[np.argmin(np.abs(regulated.peaks_deg[early] - TARGET_DEG))])
    values = configuration(subject, fixed_ua)
    limb = Limb(Simulation(**values["simulation"]))
    unaided = _walk_of([limb.read(np.arange(0, _seconds(limb.anatomy, strides), 1 / _RATE_HZ))], [], strides)
    return dict(zip(CONDITIONS, [unaided, walk(values, model, strides), regulated]))
