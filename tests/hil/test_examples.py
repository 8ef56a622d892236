"""Each file in deploy/examples, on emulators and behind its own source's usual link."""

import tomllib
from itertools import pairwise

import numpy as np
import pytest

import rtgait
from rtgait.bench.loop import closed_loop
from rtgait.rig.config import Config
from tests.support import ROOT, run

DROP_FOOT = ROOT / "deploy" / "examples" / "drop-foot.toml"
EXAMPLES = sorted(set(DROP_FOOT.parent.glob("*.toml")) - {DROP_FOOT})
USUAL_LINKS = {
    "nidaq": {},
    "bitalino": {"bunch_ms": 50, "drift_ppm": 100},
    "spikerbox": {"bunch_ms": 10, "drift_ppm": 100},
    "lsl": {"link_delay_ms": 2, "bunch_ms": 30, "drift_ppm": 100},
    "trigno": {"link_delay_ms": 48, "bunch_ms": 27, "drift_ppm": -100},
    "openephys": {"link_delay_ms": 2, "bunch_ms": 10, "drift_ppm": 100},
}
"""The last three imitate the blocks in which those programs send, and the time that they take on the way."""
ADDRESS_KEYS = {"nidaq": "device", "lsl": "name", "trigno": "host", "openephys": "host"}


def emulated(path):
    values = tomllib.loads(path.read_text().replace("\n# fill in: ", "\n")) | {"daemon": {}}
    values.pop("interlock", None)
    values["source"][ADDRESS_KEYS.get(values["source"]["kind"], "port")] = "emulator"
    if "port" in values["stimulator"]:
        values["stimulator"]["port"] = "emulator"
    source = Config.of(values).source
    assert source.simulated
    return values | {"simulation": {"signal": "eng" if source.rate_hz > 10_000 else "emg", **USUAL_LINKS[source.kind]}}


def trained_for(values):
    source, blanking, signal = Config.of(values).source, values.get("blanking", {}), values["simulation"]["signal"]
    names = tuple(name for name in source.inputs if name != blanking.get("marker"))
    walk = rtgait.simulate(10, signal=signal, rate=round(source.rate_hz), seed=1)
    recording = rtgait.Recording(walk.samples[:, : len(names)], source.rate_hz, names, walk.labels, walk.classes)
    options = {key: blanking[key] for key in ("pulse_hz", "blank_ms") if key in blanking}
    return rtgait.train("eng" if signal == "eng" else "emg-gait", [recording], options)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_each_example_needs_its_amplitudes_filled_in_and_then_works_with_its_usual_link(path):
    values = emulated(path)
    if "channel" not in values:
        values["blanking"] = {"marker": list(values["source"]["inputs"])[-1]}  # The simulated rat has no foot switch.
        live = run(values, None, 1, arm=False)
        assert (live.summary.frames, live.summary.fault) == (60, None)
        return
    with pytest.raises(rtgait.InputError, match="is missing"):
        Config.of(tomllib.loads(path.read_text()))
    result = closed_loop(Config.of(values), trained_for(values), 5)
    assert result["fault"] is None and result["pulses"] > 20 and result["accuracy_percent"] > 85
    assert result["withheld_pulses"] <= 0.02 * result["pulses"] and result["pulses_in_windows"] == 0


def test_the_drop_foot_example_gives_40_hz_ramps_of_width_and_an_extension_past_heel_strike():
    with pytest.raises(rtgait.InputError, match="is missing"):
        Config.of(tomllib.loads(DROP_FOOT.read_text()))
    switch = rtgait.train("switch", [rtgait.simulate(15, limb="drop-foot", inputs=["heel"], rate=1000, seed=1)])
    live = run(emulated(DROP_FOOT) | {"simulation": {"limb": "drop-foot"}}, switch, 8)
    assert (live.summary.fault, live.summary.withheld_pulses, list(live.summary.alarms)) == (None, 0, [])
    times_s, widths_us = np.array([(pulse.time_s, pulse.first_us) for pulse in live.pulses]).T
    edges = np.flatnonzero(np.diff(times_s) > 0.1) + 1
    stance = switch.classes.index("stance")
    strikes_s = [new.clock_s for old, new in pairwise(live.records) if old.code != stance == new.code]
    assert len(edges) > 2 and {pulse.current_ua for pulse in live.pulses} == {30_000}
    for burst_s, burst_us in list(zip(np.split(times_s, edges), np.split(widths_us, edges)))[1:-1]:
        full_s = burst_s[burst_us == 180]
        (strike_s,) = [each for each in strikes_s if burst_s[0] < each < burst_s[-1]]
        assert np.diff(burst_s) == pytest.approx(0.025, abs=1e-4)
        rise_s, extension_s, fall_s = full_s[0] - burst_s[0], full_s[-1] - strike_s, burst_s[-1] - full_s[-1]
        assert (rise_s, extension_s, fall_s) == pytest.approx((0.2, 0.2, 0.2), abs=0.03)
