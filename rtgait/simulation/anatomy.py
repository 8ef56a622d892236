"""The two subjects whose limb responds, in real units, and how individuals differ.

The person's ankle follows Benoussaad, the muscles Ding and Riener. The rest is plausible, not measured.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rtgait.simulation.gait import HUMAN_PACE, RAT_PACE, Pace
from rtgait.simulation.muscle import MuscleTraits, Recruitment

_SPEED_SPAN = 5.0
"""Between the slowest subject's muscles and the fastest's."""


@dataclass(frozen=True)
class Joint:
    """An ankle. Angles are degrees of dorsiflexion, from 0 with the foot at a right angle to the shank."""

    inertia_kg_m2: float
    damping_nm_s: float
    """For each radian a second."""
    weight_nm: float
    """Of the foot, when it is level."""
    calf_nm: float
    calf_per_deg: float
    front_nm: float
    front_per_deg: float
    slack_nm: float

    def passive_nm(self, angle_deg: float) -> float:
        """The torque of the stretched tissue behind the joint and in front of it. Positive lifts the foot."""
        behind = self.calf_nm * math.exp(self.calf_per_deg * angle_deg)
        in_front = self.front_nm * math.exp(-self.front_per_deg * angle_deg)
        return in_front - behind + self.slack_nm


@dataclass(frozen=True)
class Anatomy:
    """One subject's leg, and the shape of its strides."""

    dorsiflexors: MuscleTraits
    calf: MuscleTraits
    joint: Joint
    delay_s: float
    """From a pulse to the first force."""
    own_lift_nm: float
    """What the lesion has left of the subject's own dorsiflexion in swing."""
    give_deg_per_nm: float
    """How far the muscles turn the ankle in stance, while the foot is not flat on the floor."""
    foot_m: float
    ankle_rise_m: float
    """How far hip and knee lift the ankle in swing."""
    shank_deg: tuple[float, float]
    """Its pitch at contact and at toe off. Positive is with the foot ahead of the knee."""
    toe_off_deg: float
    """The ankle's angle then."""
    pace: Pace
    cadence: float = 1.0
    """How much longer than usual the phases last."""


_SURFACE = Recruitment(threshold_ua=12_000, saturation_ua=36_000, width_us=300, chronaxie_us=200)
_TIBIALIS = MuscleTraits(_SURFACE, 600, 0.037, 0.020, 0.051, 0.060, 0.103, fatigue_s=30, recovery_s=50)
PERSON = Anatomy(
    dorsiflexors=_TIBIALIS,
    calf=replace(_TIBIALIS, most_n=800, lever_m=-0.045),
    joint=Joint(0.0197, 1.5, 1.16, math.exp(2.1), 0.08, math.exp(-7.97), 0.19, 1.79),
    delay_s=0.012,
    own_lift_nm=3.0,
    give_deg_per_nm=0.4,
    foot_m=0.19,
    ankle_rise_m=0.13,
    shank_deg=(16, -42),
    toe_off_deg=-14,
    pace=HUMAN_PACE,
)

_CUFF = Recruitment(threshold_ua=50, saturation_ua=180, width_us=250, chronaxie_us=100)
_RAT_TIBIALIS = MuscleTraits(_CUFF, 10, 0.0035, 0.007, 0.012, 0.012, 0.2, fatigue_s=30, recovery_s=50)
RAT = Anatomy(
    dorsiflexors=_RAT_TIBIALIS,
    calf=replace(_RAT_TIBIALIS, most_n=15, lever_m=-0.005),
    joint=Joint(6e-7, 2.5e-4, 2.5e-4, 6e-3, 0.035, 1e-4, 0.06, 0.0),
    delay_s=0.004,
    own_lift_nm=1.5e-3,
    give_deg_per_nm=200,
    foot_m=0.030,
    ankle_rise_m=0.022,
    shank_deg=(15, -50),
    toe_off_deg=-30,
    pace=RAT_PACE,
)

ANATOMIES = {"drop-foot": PERSON, "lesioned-rat": RAT}


def individual(limb: str, subject: int) -> Anatomy:
    """Subject 0 is the typical one. The others differ in threshold, gain, speed, endurance, stiffness and cadence."""
    typical = ANATOMIES[limb]
    if subject == 0:
        return typical
    rng = np.random.default_rng([6, subject])

    def spread(span: float) -> float:
        """A factor about 1, whose highest is `span` times its lowest."""
        return float(span ** rng.uniform(-0.5, 0.5))

    slowness, endurance, cadence = spread(_SPEED_SPAN), spread(2.5), spread(1.25)

    def vary(muscle: MuscleTraits) -> MuscleTraits:
        usual = muscle.recruitment
        threshold_ua = usual.threshold_ua * spread(2)
        saturation_ua = threshold_ua + (usual.saturation_ua - usual.threshold_ua) * spread(3)
        return replace(
            muscle,
            recruitment=Recruitment(threshold_ua, saturation_ua, usual.width_us, usual.chronaxie_us * spread(2)),
            most_n=muscle.most_n * spread(1.4),
            relaxation_s=muscle.relaxation_s * slowness,
            binding_s=muscle.binding_s * slowness,
            fatigue_s=muscle.fatigue_s * endurance,
        )

    return replace(
        typical,
        dorsiflexors=vary(typical.dorsiflexors),
        calf=vary(typical.calf),
        joint=replace(typical.joint, calf_nm=typical.joint.calf_nm * spread(1.5)),
        own_lift_nm=typical.own_lift_nm * spread(2),
        cadence=cadence,
    )
