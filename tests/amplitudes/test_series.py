"""A rising series through the daemon's operator, on a simulated limb whose threshold and saturation are known."""

import json
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest

from firmware_bridge.clock import VirtualClock
from firmware_bridge.errors import DeviceError
from rtgait.amplitudes import series
from rtgait.errors import InputError
from rtgait.messages.commands import Request
from rtgait.rig.config import Config
from rtgait.rig.rig import rig_for
from rtgait.service.operator.commands import Operator
from rtgait.service.operator.measurement import measure
from rtgait.service.run_state import RunState
from tests.simulation.limb_rigs import SWITCHES, drop_foot, switch_model
from tests.support import cli

FEW_UA = [4000, 8000, 12_000, 20_000, 28_000, 36_000, 44_000]


class Desk:
    """The daemon's two ends in one thread, on the virtual clock."""

    def __init__(self, rig):
        self.rig, self.operator = rig, Operator(RunState(rig))
        self.pulses = rig.wiring.stimulator_emulator.pulses
        self.each_frame = lambda: None

    def rest(self, seconds):
        for _ in range(round(60 * seconds)):
            self.operator.frame_finished(self.rig.loop.step(self.rig.source.read()))
            if self.operator._job:
                self.operator._job.future.exception()
            self.operator.poll()
            self.each_frame()

    def send(self, command, timeout_s=None, **fields):
        replies = []
        self.operator.handle(Request.of_json({"command": command, **fields}), 0, replies.append)
        while not replies:
            self.rest(1 / 60)
        [reply] = json.loads(json.dumps(replies))
        if not reply["ok"]:
            raise DeviceError(reply["fault"], reply["error"]) if "fault" in reply else InputError(reply["error"])
        return reply["status"]

    def series(self, **options):
        return series.rising_series(self.send, rest=self.rest, **options)


@contextmanager
def seated(second_source=False, **simulation):
    inputs = ["ankle", "force", "tibialis"]
    values = drop_foot({"speed": 0, "inputs": [*SWITCHES, *inputs]} | simulation)
    values["limits"]["max_charge_nc"] = 24_000
    values["limits"]["max_current_ua"] = 80_000
    values["source"]["delay_ms"] = simulation.get("bunch_ms", 0) + simulation.get("link_delay_ms", 0)
    if second_source:
        del values["simulation"]["inputs"], values["source"]
        values["sources"] = {
            "feet": {"kind": "lsl", "name": "emulator", "rate_hz": 1000, "inputs": {"heel": 1, "toe": 2}},
            "leg": {"kind": "lsl", "name": "emulator", "rate_hz": 2000, "inputs": {"ankle": 1, "tibialis": 2}},
        }
    with rig_for(Config.of(values), VirtualClock(), switch_model()) as rig, rig.opened():
        rig.start()
        desk = Desk(rig)
        yield desk
        desk.operator.close()


def fired_ua(desk):
    return sorted({pulse.current_ua for pulse in desk.pulses})


@pytest.mark.parametrize(
    ("options", "rig"), [({"movement": "force"}, {}), ({"m_wave": "tibialis"}, {"subject": 2, "hum": 0.5})], ids=str
)
def test_a_series_finds_the_subjects_own_threshold_and_saturation_and_sets_nothing(options, rig):
    with seated(**rig) as desk:
        true, before = desk.rig.wiring.scene.limb.anatomy.dorsiflexors.recruitment, desk.send("status")["channels"]
        result = desk.series(up_to_ua=1.3 * true.saturation_ua, **options)
        assert result["threshold_ua"] == pytest.approx(true.threshold_ua, rel=0.25)
        assert 0.78 * true.saturation_ua < result["saturation_ua"] < true.saturation_ua
        assert 0.5 * true.threshold_ua < result["proposal"]["threshold_ua"] <= true.threshold_ua
        assert result["saturation_ua"] <= result["proposal"]["maximum_ua"] < result["saturation_ua"] + 500
        assert desk.send("status")["channels"] == before and fired_ua(desk)[-1] <= 1.3 * true.saturation_ua
        desk.send("set", channel="peroneal", maximum_ua=result["proposal"]["maximum_ua"])


@pytest.mark.parametrize(
    ("options", "rig", "note"),
    [
        ({"movement": "force"}, {}, "had not levelled off"),
        ({"movement": "ankle", "currents_ua": range(2000, 10_001, 2000)}, {}, "no response stood out"),
        ({"m_wave": "tibialis", "currents_ua": range(2000, 10_001, 2000)}, {}, "no response stood out"),
        ({"movement": "ankle", "currents_ua": FEW_UA}, {"speed": 70}, "No threshold and no saturation"),
        ({"m_wave": "tibialis", "currents_ua": FEW_UA}, {"saturation": 2}, "clipped"),
    ],
    ids=["up to the maximum", "too weak to move", "too weak for an M-wave", "walking", "clipped"],
)
def test_it_says_so_when_the_range_holds_no_saturation(options, rig, note):
    with seated(**rig) as desk:
        result = desk.series(**options)
        assert fired_ua(desk)[-1] == max(options.get("currents_ua", [26_000]))
    assert result["saturation_ua"] is None and "maximum_ua" not in result["proposal"] and note in str(result["notes"])


def test_an_input_of_a_second_source_is_measured_on_its_own_clock():
    with seated(second_source=True) as desk:
        desk.rest(1)
        wave = desk.send("measure", channel="peroneal", current_ua=36_000, signal="tibialis")["measurement"]
        desk.rest(1)
        lift = desk.send("test", channel="peroneal", current_ua=36_000, seconds=0.3, signal="ankle")["measurement"]
    assert wave["delay_ms"] == pytest.approx(0, abs=2) and wave["response_ms"]["tibialis"] == pytest.approx(15, abs=2)
    at_rest, early, lifted = np.interp([-20, 20, 300], lift["times_ms"], lift["mean"]["ankle"])
    assert abs(early - at_rest) < 2 and lifted > at_rest + 20


def test_pulses_that_jitter_do_not_blur_a_short_m_wave():
    rng, places = np.random.default_rng(0), np.arange(1, 8) * 2400
    samples, wave = rng.normal(0, 0.01, (20_000, 1)), np.sin(np.linspace(0, 2 * np.pi, 24))
    for start in places + rng.integers(0, 120, 7):  # Up to 6 ms late, at 20 kHz.
        samples[start : start + 5] += 10
        samples[start + 32 : start + 56, 0] += wave
    result = measure(samples, places.tolist(), 20_000, ["emg"], 0.0, aligned=True)
    assert result["response_size"]["emg"] == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("state", ["testing", "disarmed"])
def test_stop_ends_the_series_within_a_burst_or_between_two(state):
    with seated() as desk:

        def press_stop():
            if len(desk.pulses) > 70 and desk.rig.loop.gate.state == state:
                desk.each_frame = lambda: None
                desk.operator.handle(Request.of_json({"command": "disarm"}), 0, lambda reply: None)
                stopped_at_s.append(desk.rig.clock.now())

        desk.each_frame, stopped_at_s = press_stop, []
        result = desk.series(movement="ankle", up_to_ua=48_000)
        desk.rest(2)
        assert desk.pulses[-1].time_s < stopped_at_s[0] + 1 / 60
    assert "disarm" in result["stopped"] and result["proposal"] == {} and len(result["bursts"]) in (2, 3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"movement": "ankel"}, "did you mean 'ankle'"),
        ({"up_to_ua": 9000}, "--m-wave or --movement"),
        ({"movement": "ankle", "m_wave": "tibialis"}, "--m-wave or --movement"),
        ({"movement": "ankle", "channel": "tibial"}, "no channel 'tibial'"),
        ({"movement": "ankle", "up_to_ua": 90_000}, "outside the 80000 uA"),
        ({"movement": "ankle", "up_to_ua": float("nan")}, "outside"),
        ({"movement": "ankle", "up_to_ua": 1500}, "needs 5 currents"),
        ({"movement": "ankle", "up_to_ua": 9000, "currents_ua": FEW_UA}, "above the 9000 uA"),
        ({"movement": "ankle", "seconds": 3}, "1 s at most"),
        ({"m_wave": "p_swing"}, "too slow"),
    ],
    ids=str,
)
def test_a_series_that_cannot_work_is_refused_before_any_pulse(options, cause):
    with seated() as desk, pytest.raises(InputError, match=cause):
        try:
            desk.series(**options)
        finally:
            assert not desk.pulses


@pytest.mark.parametrize(("currents_ua", "status"), [(FEW_UA, 0), (FEW_UA[:5], 1)])
def test_the_command_proposes_and_draws_and_exits_with_1_unless_both_were_found(
    currents_ua, status, tmp_path, monkeypatch
):
    with seated() as desk:
        monkeypatch.setattr("rtgait.cli.ctl.request", lambda socket, *words, **fields: desk.send(*words, **fields))
        monkeypatch.setattr(series, "rising_series", partial(series.rising_series, rest=desk.rest))
        flags = ["--movement", "ankle", "--current-ua", *currents_ua, "--report", tmp_path / "a.html"]
        result = cli("ctl", "measure", "peroneal", *flags, "--socket", tmp_path / "none")
    said = " ".join(result.out.split())
    assert result.status == status and "rtgait ctl set peroneal --threshold-ua 8000" in said
    assert ("--maximum-ua" in said) == (status == 0) and "The recruitment curve" in (tmp_path / "a.html").read_text()
