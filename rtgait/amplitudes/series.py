"""A rising series of bursts on one channel, and the amplitudes that it proposes."""

import math
import shlex
import time
from collections.abc import Callable, Sequence
from typing import Any

from firmware_bridge.errors import DeviceError
from rtgait.amplitudes.recruitment import FEWEST_CURRENTS, Recruitment
from rtgait.amplitudes.responses import ARTEFACT_MS, fit_m_wave, fit_movement
from rtgait.errors import InputError, require, suggestion
from rtgait.safety.gate import REST_BEFORE_TEST_S
from rtgait.safety.limits import ROUNDING
from rtgait.sheet import Sheet

STEPS = 16
BURST_S = 0.5
"""For a movement: long enough for a foot to rise, and short enough that the series hardly tires the muscle."""
BURST_TIMEOUT_S = 15.0
_GAP_AND_TAIL_MS = 0.9
"""How much longer than a pulse's two phases its artefact lasts."""
_QUIET_SHARE = 0.8
"""`threshold_ua` is given all the time between bursts, and the first fibres fire before they show above the noise."""

Send = Callable[..., dict[str, Any]]
"""`send(command, timeout_s, **fields)` returns the status, as `messages.client.request` does for one socket."""


def channel_named(status: dict[str, Any], name: str | None) -> dict[str, Any]:
    """A rig's only channel needs no name."""
    channels = {channel["name"]: channel for channel in status["channels"]}
    require(channels, "this run has no outputs; name a model and a stimulator in its configuration")
    if name is None:
        require(len(channels) == 1, f"name the channel to measure: {', '.join(channels)}")
    require(name in (None, *channels), f"there is no channel {name!r}; {suggestion(str(name), list(channels))}")
    return dict(channels[name or next(iter(channels))])


def check_allowed(channel: dict[str, Any], current_ua: float) -> None:
    require(
        0 < current_ua <= channel["limit_ua"],
        f"{current_ua:g} uA is outside the {channel['limit_ua']:g} uA allowed on {channel['name']!r}; ask for less",
    )


def _currents_ua(channel: dict[str, Any], up_to_ua: float | None, listed_ua: Sequence[float]) -> list[float]:
    """The series in whole steps of the stimulator, each once."""
    top_ua = channel["maximum_ua"] if up_to_ua is None else up_to_ua
    for current_ua in listed_ua or [top_ua]:
        check_allowed(channel, current_ua)
    require(
        up_to_ua is None or max(listed_ua, default=0) <= up_to_ua,
        f"a current is above the {up_to_ua or 0:g} uA of --up-to-ua; give one of the two",
    )
    asked_ua = listed_ua or [top_ua * step / STEPS for step in range(1, STEPS + 1)]
    counts = sorted({math.floor(ua / channel["step_ua"] + ROUNDING) for ua in asked_ua} - {0})
    require(
        len(counts) >= FEWEST_CURRENTS,
        f"a curve needs {FEWEST_CURRENTS} currents that differ by the stimulator's step of {channel['step_ua']:g} uA; "
        "give more with --current-ua, or a higher --up-to-ua",
    )
    return [count * channel["step_ua"] for count in counts]


def rising_series(
    send: Send,
    channel: str | None = None,
    *,
    m_wave: str | None = None,
    movement: str | None = None,
    up_to_ua: float | None = None,
    currents_ua: Sequence[float] = (),
    seconds: float | None = None,
    progress: Callable[[int, int], None] = lambda done, of: None,
    rest: Callable[[float], None] = time.sleep,
) -> dict[str, Any]:
    """Give the bursts, and fit the response of the input that `m_wave` or `movement` names. It sets nothing.

    The series ends at `up_to_ua`, by default the channel's maximum. A disarm from anywhere, a fault or a burst that
    falls short ends it early: `stopped` then says why, and nothing is proposed. `rest` waits so many seconds.
    """
    require((m_wave is None) != (movement is None), "name one input to measure, with either --m-wave or --movement")
    require(seconds is None or movement, "--seconds is the length of a burst for --movement; drop it")
    status = send("status", BURST_TIMEOUT_S)
    output = channel_named(status, channel)
    series_ua = _currents_ua(output, up_to_ua, currents_ua)
    signal, command = (movement, "test") if m_wave is None else (m_wave, "measure")
    fields = {"channel": output["name"], "signal": signal, "disarms": status["disarms"]}
    if movement is not None:
        fields["seconds"] = BURST_S if seconds is None else seconds
    bursts: list[dict[str, Any]] = []
    stopped = None
    for current_ua in series_ua:
        progress(len(bursts), len(series_ua))
        rest(REST_BEFORE_TEST_S)
        try:
            reply = send(command, BURST_TIMEOUT_S, current_ua=current_ua, **fields)
        except (InputError, DeviceError) as error:
            if not bursts:
                raise
            stopped = str(error).removeprefix(f"{command}: ")
            break
        bursts.append(reply["burst"] | reply["measurement"])
    result = {"channel": output["name"], "signal": signal, "kind": "movement" if m_wave is None else "m-wave"}
    result |= {"stopped": stopped, "bursts": bursts}
    if stopped:
        note = f"The series was stopped after {len(bursts)} of {len(series_ua)} bursts, so nothing is proposed"
        return result | _unfitted(bursts, f"{note}: {stopped}")
    times_ms = min((burst["times_ms"] for burst in bursts), key=len)  # Bursts end a frame or two apart.
    traces = [burst["mean"][signal][: len(times_ms)] for burst in bursts]
    if m_wave is None:
        curve = fit_movement(series_ua, times_ms, traces)
    else:
        artefact_ms = max(ARTEFACT_MS, 2 * output["phase_width_us"] / 1000 + _GAP_AND_TAIL_MS)
        curve = fit_m_wave(series_ua, times_ms, traces, artefact_ms)
    if any(signal in burst["clipped"] for burst in bursts):
        curve = curve.without_saturation("the input is clipped, which also levels it off. Lower its gain.")
    return result | _found(curve, output)


def _unfitted(bursts: Sequence[dict[str, Any]], note: str) -> dict[str, Any]:
    nothing: dict[str, Any] = dict.fromkeys(("sizes", "fitted", "noise", "threshold_ua", "saturation_ua"))
    return nothing | {"currents_ua": [burst["delivered_ua"] for burst in bursts], "proposal": {}, "notes": [note]}


def _found(curve: Recruitment, channel: dict[str, Any]) -> dict[str, Any]:
    proposal = {}
    if curve.threshold is not None and channel["threshold_ua"] is not None:
        quiet_ua = curve.currents[curve.currents <= _QUIET_SHARE * curve.threshold]
        proposal["threshold_ua"] = float(quiet_ua.max(initial=0))
    if curve.saturation is not None:
        proposal["maximum_ua"] = math.ceil(curve.saturation / channel["step_ua"] - ROUNDING) * channel["step_ua"]
    return {
        "currents_ua": curve.currents.tolist(),
        "sizes": curve.sizes.tolist(),
        "fitted": curve.fitted.tolist(),
        "noise": curve.noise,
        "threshold_ua": curve.threshold,
        "saturation_ua": curve.saturation,
        "proposal": proposal,
        "notes": list(curve.notes),
    }


def sheets(result: dict[str, Any]) -> list[Sheet]:
    notes = list(result["notes"])
    if result["proposal"]:
        flags = [f"--{key.replace('_', '-')} {ua:.10g}" for key, ua in result["proposal"].items()]
        command = " ".join(["rtgait ctl set", shlex.quote(result["channel"]), *flags])
        notes.append(f"Nothing was set. If it suits the subject, run: {command}")
    found = [
        (f"{name}, uA", "not found" if result[f"{name}_ua"] is None else result[f"{name}_ua"])
        for name in ("threshold", "saturation")
    ]
    sizes = result["sizes"] or [None] * len(result["currents_ua"])
    return [
        Sheet("Bursts", ("current, uA", f"size of {result['signal']}"), list(zip(result["currents_ua"], sizes))),
        Sheet(f"Recruitment of {result['channel']}", (), found, " ".join(notes)),
    ]
