"""An ankle that is moved by the pulses that reach it."""

import heapq
import math
import threading
from typing import NamedTuple

import numpy as np

from firmware_bridge.stimulator import DeliveredPulse
from rtgait.simulation.anatomy import Anatomy, individual
from rtgait.simulation.muscle import Muscle
from rtgait.simulation.settings import Simulation
from rtgait.simulation.strides import STEP_S, Course, courses

DORSIFLEXORS, CALF = 1, 2
"""The stimulator's outputs that reach each muscle."""
_KEPT_STEPS = 20_000
"""A source may read this far behind the newest."""
_SETTLES_IN_SWINGS = 0.045
"""The time constant with which the floor takes hold of the foot, as a share of the usual swing."""
_RESTING_DEG = -28.0


class Motion(NamedTuple):
    """The limb at several times."""

    course: Course
    ankle_deg: np.ndarray
    ankle_deg_s: np.ndarray
    force_n: np.ndarray
    """Of the stimulated dorsiflexors."""


class Limb:
    """One subject's ankle, on the time of its walk. Stimulators and sources may call it from their own threads."""

    def __init__(self, settings: Simulation, anatomy: Anatomy | None = None) -> None:
        self.anatomy = anatomy = anatomy or individual(str(settings.limb), settings.subject)
        self._muscles = {DORSIFLEXORS: Muscle(anatomy.dorsiflexors, STEP_S), CALF: Muscle(anatomy.calf, STEP_S)}
        self._lock = threading.Lock()
        self._pulses: list[tuple[float, int, float]] = []
        """When each takes effect, its output, and the share that it recruits."""
        self._courses = courses(anatomy, settings)
        self._ahead = np.column_stack(next(self._courses))
        """What is left of the present course, with a row for each step."""
        self._history = np.zeros((_KEPT_STEPS, len(Course._fields) + len(Motion._fields) - 1))
        self._steps = 0
        self._angle_deg, self._speed_deg_s = 0.0 if settings.speed != 0 else _RESTING_DEG, 0.0
        self._floor: tuple[float, float] | None = None
        """In stance, the angle that the floor imposed a step ago, and the speed with which the ankle nears it."""

    def recruited(self, pulse: DeliveredPulse) -> float:
        """The share of its muscle's fibres that a pulse recruits."""
        muscle = self._muscles.get(pulse.output)
        return muscle.traits.recruitment.share(pulse.current_ua, pulse.first_us) if muscle else 0.0

    def stimulate(self, time_s: float, pulse: DeliveredPulse) -> None:
        """A pulse, at this time of the walk."""
        if share := self.recruited(pulse):
            with self._lock:
                heapq.heappush(self._pulses, (time_s + self.anatomy.delay_s, pulse.output, share))

    def read(self, times_s: np.ndarray) -> Motion:
        """The limb at these rising times. Pulses up to the last of them must have been given."""
        steps = np.maximum(times_s / STEP_S + 1e-6, 0).astype(int)
        rows = np.empty((len(steps), self._history.shape[1]))
        done = 0
        with self._lock:
            while done < len(steps):
                stop = int(np.searchsorted(steps, steps[done] + _KEPT_STEPS))
                self._advance(int(steps[stop - 1]) + 1)
                rows[done:stop] = self._history[steps[done:stop] % _KEPT_STEPS]
                done = stop
        *course, ankle_deg, ankle_deg_s, force_n = rows.T
        return Motion(Course(*course), ankle_deg, ankle_deg_s, force_n)

    def _advance(self, steps: int) -> None:
        while self._steps < steps:
            if not len(self._ahead):
                self._ahead = np.column_stack(next(self._courses))
            place = self._steps % _KEPT_STEPS
            count = min(steps - self._steps, len(self._ahead), _KEPT_STEPS - place)
            rows, self._ahead = self._ahead[:count].tolist(), self._ahead[count:]
            self._history[place : place + count] = [row + self._step(*row[1:6]) for row in rows]

    def _step(self, loaded: float, rolling: float, floor_deg: float, own_nm: float, shank_deg: float) -> list[float]:
        while self._pulses and self._pulses[0][0] <= self._steps * STEP_S:
            time_s, output, share = heapq.heappop(self._pulses)
            self._muscles[output].stimulate(time_s, share)
        self._steps += 1
        lift_n, push_n = self._muscles[DORSIFLEXORS].step(), self._muscles[CALF].step()
        muscles_nm = lift_n * self.anatomy.dorsiflexors.lever_m + push_n * self.anatomy.calf.lever_m
        if loaded:
            self._stand(floor_deg, rolling * self.anatomy.give_deg_per_nm * muscles_nm)
        else:
            self._hang(muscles_nm + own_nm, shank_deg)
        return [self._angle_deg, self._speed_deg_s, lift_n]

    def _hang(self, muscles_nm: float, shank_deg: float) -> None:
        """The foot is free. Damping is taken at the step's end, which keeps so light a foot as a rat's stable."""
        joint, self._floor = self.anatomy.joint, None
        weight_nm = joint.weight_nm * math.cos(math.radians(shank_deg + self._angle_deg))
        torque_nm = muscles_nm + joint.passive_nm(self._angle_deg) - weight_nm
        undamped_deg_s = self._speed_deg_s + STEP_S * math.degrees(torque_nm / joint.inertia_kg_m2)
        self._speed_deg_s = undamped_deg_s / (1 + STEP_S * joint.damping_nm_s / joint.inertia_kg_m2)
        self._angle_deg += STEP_S * self._speed_deg_s

    def _stand(self, floor_deg: float, give_deg: float) -> None:
        """The floor pulls the ankle to its own angle, as a critically damped spring."""
        before_deg, nearing_deg_s = self._floor or (floor_deg, self._speed_deg_s)
        settles_s = _SETTLES_IN_SWINGS * self.anatomy.pace.swing_s
        apart_deg = self._angle_deg - before_deg - give_deg
        nearing_deg_s -= STEP_S * (apart_deg / settles_s + 2 * nearing_deg_s) / settles_s
        self._floor = floor_deg, nearing_deg_s
        self._speed_deg_s = (floor_deg - before_deg) / STEP_S + nearing_deg_s
        self._angle_deg += STEP_S * self._speed_deg_s
