"""A stimulated muscle: which fibres a pulse recruits, the force that they give, and how they tire."""

import math
from dataclasses import dataclass

import numpy as np

_GROUPS = 20
"""Fibres tire in groups, in the order of their thresholds, so a stronger pulse reaches fresher ones."""
_FULL_EFFORT_HZ = 40.0
"""Riener's activation is 1 at this pulse rate. Each pulse costs the same, so higher rates tire faster."""
_LEAST_FITNESS = 0.2
_DOUBLET_GAIN = 1.04
"""Ding's R0 less Km: how much more a pulse gives when it follows another closely."""
_SILENT = 1e-9


@dataclass(frozen=True)
class Recruitment:
    """An S-shaped curve from no fibre at the threshold to all at saturation. Both currents hold at `width_us`."""

    threshold_ua: float
    saturation_ua: float
    width_us: float
    chronaxie_us: float

    def share(self, current_ua: float, width_us: float) -> float:
        """The share of the fibres that one pulse recruits."""
        efficacy = (1 + self.chronaxie_us / self.width_us) * width_us / (width_us + self.chronaxie_us)
        place = (current_ua * efficacy - self.threshold_ua) / (self.saturation_ua - self.threshold_ua)
        place = min(max(place, 0.0), 1.0)
        return place**2 * (3 - 2 * place)


@dataclass(frozen=True)
class MuscleTraits:
    """What differs between muscles. The times are Ding's tc, t1 and t2, and Riener's Tfat and Trec."""

    recruitment: Recruitment
    most_n: float
    lever_m: float
    """Positive for a muscle that lifts the foot."""
    calcium_s: float
    relaxation_s: float
    binding_s: float
    half_bound: float
    """Ding's Km."""
    fatigue_s: float
    recovery_s: float


class Muscle:
    """Ding's model of the force from single pulses, scaled by Riener's fitness."""

    def __init__(self, traits: MuscleTraits, step_s: float) -> None:
        self.traits, self._step_s = traits, step_s
        self._fitness = np.ones(_GROUPS)
        self._last_pulse_s = -math.inf
        self._decay = math.exp(-step_s / traits.calcium_s)
        self._release = self._calcium = 0.0
        self._weighted_release = self._weighted_calcium = 0.0
        """As the two above, with each pulse weighted by the fitness of the fibres that it recruited."""
        self._force = 0.0

    def stimulate(self, time_s: float, share: float) -> None:
        """One pulse that recruits this share of the fibres."""
        if share <= 0:
            return
        traits, rested_s = self.traits, time_s - self._last_pulse_s
        self._last_pulse_s = time_s
        recruited = np.clip(share * _GROUPS - np.arange(_GROUPS), 0, 1)
        self._fitness = 1 - (1 - self._fitness) * math.exp(-rested_s / traits.recovery_s)
        strength = float(recruited @ self._fitness) / _GROUPS
        # Fibres do not recover while they work, so the rest that this pulse's own time will be given is taken back.
        change = (self._fitness - _LEAST_FITNESS) / traits.fatigue_s + (1 - self._fitness) / traits.recovery_s
        self._fitness = np.maximum(self._fitness - recruited * change / _FULL_EFFORT_HZ, _LEAST_FITNESS)
        release = 1 + (traits.half_bound + _DOUBLET_GAIN - 1) * math.exp(-rested_s / traits.calcium_s)
        self._release += release
        self._weighted_release += release * strength

    def step(self) -> float:
        """Go on by one step, and return the force in newtons."""
        if self._release < _SILENT and self._force < _SILENT:
            return 0.0
        traits, decay, inflow = self.traits, self._decay, self._step_s / self.traits.calcium_s
        self._calcium = decay * (self._calcium + inflow * self._release)
        self._weighted_calcium = decay * (self._weighted_calcium + inflow * self._weighted_release)
        self._release *= decay
        self._weighted_release *= decay
        bound = self._calcium / (traits.half_bound + self._calcium)
        pulling = self._weighted_calcium / (traits.half_bound + self._calcium)
        rise = pulling / (traits.relaxation_s + traits.binding_s)
        fall = self._force / (traits.relaxation_s + traits.binding_s * bound)
        self._force += self._step_s * (rise - fall)
        return traits.most_n * self._force
