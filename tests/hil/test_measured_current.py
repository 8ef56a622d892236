"""Stimjim as a rig's stimulator: what it measures reaches each frame's record."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

import rtgait
from firmware_bridge.clock import Clock
from firmware_bridge.stimjim.emulator import StimjimEmulator
from rtgait.messages.commands import Disarm
from rtgait.rig.config import Config
from tests.hil.rigs import rig
from tests.support import cli, model, run, write_toml

pytestmark = pytest.mark.xdist_group("emg-gait")
ADC_STEP_UA = 0.85


def stimjim(**tables):
    return rig("simulator", "stimjim", simulation={"signal": "emg"}, **tables)


@pytest.mark.parametrize("pulse_hz", [60, 20])
def test_each_pulse_is_measured_once_in_its_channels_column(pulse_hz):
    values = stimjim(blanking={"pulse_hz": pulse_hz})
    values["channel"][0]["output"], values["channel"][1]["output"] = 2, 1
    live = run(values, model("emg-gait"), 2, at={100: lambda made: made.loop.command(Disarm())})
    sent_ua, measured_ua = (
        np.array([getattr(each, key) for each in live.records]) for key in ("sent_ua", "measured_ua")
    )
    assert live.summary.fault is None and sent_ua.max(axis=0).tolist() == [200, 150]
    for sent, measured in zip(sent_ua.T, measured_ua.T):
        pulsed, reported = np.flatnonzero(sent), np.flatnonzero(~np.isnan(measured))
        np.testing.assert_allclose(measured[reported], sent[pulsed], atol=2 * ADC_STEP_UA)
        assert set(reported - pulsed) <= {1, 2}  # Only a frame with a pulse waits for the end of a report.


@pytest.mark.parametrize(
    ("harm", "most_ua"),
    [
        (lambda device: device.load_ohms.update({2: math.inf}), 0),
        (lambda device: device.load_ohms.update({2: 1e6}), 14),
        (lambda device: device.anodic_gain.update({2: 0.5}), 113),
    ],
)
def test_a_shortfall_or_an_imbalance_is_an_electrode_error_and_its_measurement_is_recorded(harm, most_ua):
    live = run(stimjim(), model("emg-gait"), at={30: lambda made: harm(made.wiring.stimulator_emulator)})
    fault, last = live.summary.fault, live.records[-1]
    assert fault.name == "electrode_error" and "output 2" in fault.message and "too little current" in fault.message
    assert last.number <= 34 and last.measured_ua[1] <= most_ua and not any(last.sent_ua)
    assert live.rig.wiring.stimulator_emulator.safe and np.isnan(live.rig.guard.measured_ua()).all()


def test_a_damaged_line_is_never_fired():
    def damage(made):
        made.wiring.stimulator_emulator.mangle = lambda line: line.replace(b";0,0,100;", b";0,x,100;")

    live = run(stimjim(), model("emg-gait"), at={30: damage})
    assert live.summary.fault.name == "stimulator_error" and len(live.pulses) == 62
    assert not any(pulse.net_charge_nc for pulse in live.pulses)


def test_a_stimjim_that_restarts_is_a_fault():
    live = run(stimjim(), model("emg-gait"), at={30: lambda made: made.wiring.stimulator_emulator.restart()})
    assert live.summary.fault.name == "stimulator_error" and live.summary.frames <= 33


@pytest.mark.parametrize(
    ("stimulator", "channel", "words"),
    [
        ({"isolator_ua_per_volt": 100}, {}, "remove isolator_ua_per_volt"),
        ({"trigger": "daq"}, {}, 'trigger = "software"'),
        ({}, {"gap_us": 19}, "set gap_us to 0, or to 20"),
        ({}, {"output": 3}, "no output 3"),
        ({}, {"maximum_ua": 3301}, "the device can give"),
    ],
)
def test_it_is_refused_with_its_cause(stimulator, channel, words):
    values = stimjim(limits={"max_current_ua": 5000, "max_charge_nc": 2000})
    values["stimulator"] |= stimulator
    values["channel"][0] |= channel
    with pytest.raises(rtgait.InputError, match=words):
        run(values, model("emg-gait"), 1)


def test_off_clears_a_train_and_a_trigger_that_another_program_left(tmp_path):
    with StimjimEmulator(Clock()) as device:
        device.receive(b"S7,1,3,2000,1000;-100,0,200\nR0,7\n", 0.0)
        assert not device.safe
        config = write_toml(tmp_path / "rig.toml", {"stimulator": {"kind": "stimjim", "port": device.port}})
        assert "at zero" in cli("off", config).out and device.safe and not device.pulses


@pytest.mark.parametrize(
    ("usb_id", "maximum_ua", "levels"),
    [((0x16C0, 0x0483), 200, ["ok", "ok", "ok"]), ((0x2341, 0x003E), 3000, ["ok", "problem", "warning"])],
)
def test_doctor_finds_another_device_on_the_port_and_a_current_that_needs_a_low_impedance(
    monkeypatch, usb_id, maximum_ua, levels
):
    with StimjimEmulator(Clock()) as device:
        port = SimpleNamespace(device=device.port, vid=usb_id[0], pid=usb_id[1])
        monkeypatch.setattr("serial.tools.list_ports.comports", lambda: [port])
        values = stimjim()
        values["stimulator"]["port"], values["channel"][0]["maximum_ua"] = device.port, maximum_ua
        config = Config.of(values)
        with config.wiring(Clock()) as wiring:
            assert [finding.level for finding in config.stimulator.findings(wiring)] == levels


@pytest.mark.slow
def test_its_marker_blanks_each_pulse_once_whichever_output_fires():
    values = rig("nidaq", "stimjim", blanking={"marker": "sync"})
    values["source"]["inputs"]["sync"] = "ai1"
    values["channel"][0]["threshold_ua"] = 0  # So output 1, whose connector is wired, is silent in stance.
    live = run(values, model("eng"), 2)
    marked = [record.samples[:, 1].max() > 0.5 for record in live.records[1:]]
    assert live.summary.fault is None and all(marked)
    assert np.mean([record.blanked.mean() for record in live.records[1:]]) == pytest.approx(0.25, abs=0.02)
