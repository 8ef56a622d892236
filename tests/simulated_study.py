"""A study whose effect is known, made of the frames of the synthetic walk and written by the real recorder."""

from functools import cache

import numpy as np

from tests.synthetic_sessions import BLOCK_FRAMES, CONDITIONS, STANCE_FRAMES, SWING_FRAMES, about, walk, write

RATE_HZ = 120
PLANTED_MS = 50
STRIDES_IN_A_BLOCK = 5


@cache
def _frame(sham, swing):
    number = BLOCK_FRAMES * sham + STANCE_FRAMES * swing + 2
    return walk(number + 1, RATE_HZ)[number]._replace(blanked=np.zeros(2, bool), cleaned=None)


def visit(folder, swing_frames=lambda sham: SWING_FRAMES, stance_frames=lambda: STANCE_FRAMES, lossy=0.0, **session):
    """Each block runs twice. `lossy` is the share of the stimulated strides whose stance is lost on the link."""
    frames, events = [_frame(True, True)._replace(block=-1)], [{"command": "arm", "frame": 1}]
    for index in 0, 1, 0, 1:
        name, kind = CONDITIONS[index]
        events.append({"command": "block", "index": index, "name": name, "kind": kind, "frame": len(frames)})
        for stride in range(STRIDES_IN_A_BLOCK):
            sham, stance = kind == "sham", [_frame(kind == "sham", False)] * stance_frames()
            if not sham and stride < lossy * STRIDES_IN_A_BLOCK:
                stance[1:] = [each._replace(missing=np.ones(2, bool)) for each in stance[1:]]
            frames += stance + [_frame(sham, True)] * swing_frames(sham)
    frames += [_frame(True, False)._replace(block=-1)] * 6
    records = [each._replace(number=number) for number, each in enumerate(frames)]
    return write(folder, about(RATE_HZ, **session), records, events, together=60)[0]


def simulate_study(folder, subjects=12, visits=3, seed=0, effect_ms=PLANTED_MS):
    """Stimulation lengthens swing. Subjects differ in their gait and their response, and visits differ too."""
    random = np.random.default_rng(seed)
    for subject in range(1, subjects + 1):
        usual, response = random.normal([20, effect_ms * 60 / 1000], [3, 1])
        for number in range(1, visits + 1):
            today = usual + number + random.normal()

            def swing_frames(sham, today=today, response=response):
                return round(today + response * (not sham) + random.normal())

            place = folder / f"S{subject}" / f"visit {number}"
            visit(place, swing_frames, lambda: round(random.normal(30, 1)), subject=f"S{subject}", visit=str(number))
    return folder
