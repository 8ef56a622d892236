"""Simulated walks of a person, as switches, an IMU and muscles see them."""

from dataclasses import replace
from functools import cache

import numpy as np

import rtgait

AXES = tuple(f"{kind}_{axis}" for kind in ("gyro", "accel") for axis in "xyz")
FOOT_AXES = tuple(f"foot_{name}" for name in AXES)
SWITCHES = ("heel", "toe")


@cache
def person(inputs, seconds=20, seed=0, rate=100, **settings):
    settings = {"pause_every": 0, "signal": "emg"} | settings
    return rtgait.simulate(seconds, limb="drop-foot", inputs=list(inputs), seed=seed, rate=rate, **settings)


def unlabelled(recording):
    return replace(recording, labels=None, classes=())


def with_samples(recording, samples):
    return replace(recording, samples=samples)


def calibrated(preset, recording, **options):
    return rtgait.train(preset, [unlabelled(recording)], options)


def wrong_steps(model, recording):
    summary = rtgait.evaluate(model, [recording]).summary()
    assert summary["steps"] > 5
    return summary["missed_steps"] + summary["false_bursts"]


def accuracy(model, recording):
    return rtgait.evaluate(model, [recording]).summary()["accuracy"]


def swing_starts(model, recording):
    decided = rtgait.predict(model, recording)
    return decided.times[1:][np.diff(decided.codes) > 0]
