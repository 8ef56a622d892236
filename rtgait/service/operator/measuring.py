"""`rtgait ctl measure`: a burst of single pulses for each output and current, one after another."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rtgait.errors import require, suggestion
from rtgait.messages.client import request
from rtgait.safety.gate import REST_BEFORE_TEST_S
from rtgait.service.operator.measurement import proposal
from rtgait.sheet import Sheet

_BURST_TIMEOUT_S = 15.0


def measure_outputs(socket: Path, only: str | None, currents_ua: Sequence[float]) -> dict[str, Any]:
    """Without currents, each output gets its maximum. A disarm from anywhere ends the whole series."""
    status = request(socket, "status")
    names = [channel["name"] for channel in status["channels"]]
    require(names, "this run has no outputs; name a model and a stimulator in its configuration")
    require(only in (None, *names), f"there is no channel {only!r}; {suggestion(str(only), names)}")
    series = [
        (channel, current_ua)
        for channel in status["channels"]
        if only in (None, channel["name"])
        for current_ua in sorted(currents_ua or [channel["maximum_ua"]])
    ]
    for channel, current_ua in series:
        require(
            0 < current_ua <= channel["limit_ua"],
            f"{current_ua:g} uA is outside the {channel['limit_ua']:g} uA allowed on {channel['name']!r}; ask for less",
        )
    bursts: list[dict[str, Any]] = []
    for channel, current_ua in series:
        time.sleep(REST_BEFORE_TEST_S)
        fields = {"channel": channel["name"], "current_ua": current_ua, "disarms": status["disarms"]}
        reply = request(socket, "measure", _BURST_TIMEOUT_S, **fields)
        bursts.append(reply["burst"] | reply["measurement"])
    return proposal(bursts, status["pulses_ms"]) | {"bursts": bursts}


def advice(result: dict[str, Any]) -> str:
    if result["blank_ms"] is None:
        return "No artefact or response showed. Check the electrodes, or measure at the current that you will use."
    if result["pulse_hz"] is None:
        return (
            f"The response needs a blank of {result['blank_ms']:g} ms, which no pulse rate leaves room for. "
            "Lower the current, or move the recording electrodes away."
        )
    return f"Train with --blank-ms {result['blank_ms']:g} --pulse-hz {result['pulse_hz']}"


def sheets(result: dict[str, Any]) -> list[Sheet]:
    header = ("output", "current, uA", "pulses averaged", "command to artefact, ms", "channel", "response lasts, ms")
    rows = [
        (burst["channel"], burst["delivered_ua"], burst["pulses_averaged"], burst["delay_ms"], name, ms or None)
        for burst in result["bursts"]
        for name, ms in burst["response_ms"].items()
    ]
    return [Sheet("How long each response lasts", header, rows, advice(result))]
