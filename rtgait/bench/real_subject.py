"""The closed loop with a real recording as the subject, under simulated responses and over a simulated link.

Each pulse evokes a wave of 20 times the signal on one channel and 4 times on the rest, which varies by 5 %. The poor
link has bunches up to 50 ms apart, a steady 15 ms, a drift of 200 ppm and 0.1 % loss, and `delay_ms` is 75. Each
decision is scored at its own last sample, so the delay is allowed for.
"""

import tomllib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtgait.bench.loop import closed_loop
from rtgait.decoding.model import Model
from rtgait.errors import require
from rtgait.learning.presets import train
from rtgait.recordings.recording import Recording
from rtgait.rig.config import Config
from rtgait.rig.examples import EMULATED_RIG
from rtgait.sheet import Sheet

_ENG_FROM_HZ = 10_000
_RESPONSE = {"response": 20.0, "response_spread": 0.2, "response_variation_percent": 5.0}
"""Twenty times the signal beside the output, and four times on the other channels."""
_POOR_LINK = {"bunch_ms": 50.0, "link_delay_ms": 15.0, "drift_ppm": 200.0, "drop_percent": 0.1}
_DELAY_MS = 75.0
_CONDITIONS = {
    "no_stimulation": "no stimulation",
    "blanked": "response within the blank",
    "left_in": "long response, left in",
    "subtracted": "long response, subtracted",
    "poor_link": "response within the blank, poor link",
    "subtracted_poor_link": "long response, subtracted, poor link",
}


def _rig(model: Model, condition: str, response_ms: float) -> Config:
    values: dict[str, Any] = tomllib.loads(EMULATED_RIG) | {"daemon": {"unfit_signal": "alarm"}}
    for channel, phase in zip(values["channel"], model.classes[::-1]):
        channel["active_in"] = [phase]
    within_ms = max(1.0, min(response_ms, model.timing.blank_ms - 1))
    values["simulation"] = _RESPONSE | {
        "response_ms": within_ms if condition in ("blanked", "poor_link") else response_ms
    }
    if condition.endswith("poor_link"):
        values["simulation"] |= _POOR_LINK
        values["source"]["delay_ms"] = _DELAY_MS
    return Config.of(values, "the bench")


def measure(
    training: Sequence[Recording],
    tests: Sequence[Recording],
    seconds: float,
    response_ms: float,
    settings: dict[str, Any],
) -> dict[str, Any]:
    """Each test recording is played for `seconds` in each condition, from its start again if it is shorter."""
    require(1 <= seconds <= 3600, f"--seconds must be 1 to 3600, not {seconds:g}")
    model = train("eng" if training[0].rate_hz >= _ENG_FROM_HZ else "emg-gait", training, settings)
    subjects = [
        replace(each, labels=each.labels_as(model.classes, np.arange(len(each))), classes=model.classes).with_channels(
            model.channels
        )
        for each in tests
    ]
    conditions = {}
    for condition in _CONDITIONS:
        config, arm, watched = (
            _rig(model, condition, response_ms),
            condition != "no_stimulation",
            condition != "left_in",
        )
        runs = [closed_loop(config, model, seconds, arm=arm, subject=each, watched=watched) for each in subjects]
        sent, withheld = (sum(run[key] for run in runs) for key in ("pulses", "withheld_pulses"))
        conditions[condition] = {
            "accuracy_percent": float(np.mean([run["accuracy_percent"] for run in runs])),
            "pulses": sent,
            "delivered_percent": 100 * sent / (sent + withheld) if sent else None,
            "pulses_in_windows": sum(run["pulses_in_windows"] for run in runs),
            "delay_ms": runs[0]["delay_ms"]["mean"],
            "fault": next((run["fault"] for run in runs if run["fault"]), None),
        }
    return {
        "blank_ms": model.timing.blank_ms,
        "pulse_hz": model.timing.pulse_hz,
        "response_ms": response_ms,
        "conditions": conditions,
        "fault": next((each["fault"] for each in conditions.values() if each["fault"]), None),
    }


def sheets(result: dict[str, Any]) -> list[Sheet]:
    header = (
        "condition",
        "accuracy, %",
        "pulses",
        "delivered, %",
        "in a decision window",
        "sample to pulse, ms",
        "fault",
    )
    note = (
        f"Real signal; simulated pulses, responses, link and host. A blank of {result['blank_ms']:g} ms at "
        f"{result['pulse_hz']} Hz, and a long response of {result['response_ms']:g} ms."
    )
    rows = [(_CONDITIONS[name], *figures.values()) for name, figures in result["conditions"].items()]
    return [Sheet("Closed loop on a recording", header, rows, note)]
