"""The card's analog outputs as a rig's stimulator."""

from unittest import mock

import numpy as np
import pytest

import rtgait
from firmware_bridge.capabilities import Output
from firmware_bridge.clock import Clock, VirtualClock
from firmware_bridge.nidaq.analog import AnalogOutputs
from firmware_bridge.nidaq.emulator import CardEmulator
from rtgait.analysis.replay import replay
from rtgait.frames import frame_start
from rtgait.messages.commands import Arm, Disarm
from rtgait.rig.config import Config
from rtgait.rig.sources.nidaq import driver_finding
from rtgait.rig.stimulators.nidaq import AnalogOutputKind
from rtgait.sessions.reader import read_session
from tests.hil.rigs import rig
from tests.support import MUSCLES, assert_sound, cli, hang, model, run, write_toml

pytestmark = pytest.mark.xdist_group("eng")
LEAD_S, TICK_S = 100e-6, 10e-6


def emg_rig(**tables):
    values = rig("nidaq", "nidaq", simulation={"signal": "emg"}, **tables)
    inputs = {name: f"ai{number}" for number, name in enumerate(MUSCLES)}
    return values | {"source": {"kind": "nidaq", "device": "emulator", "rate_hz": 1000, "inputs": inputs}}


def assert_locked(live, pulses):
    """By the emulator's own record, each pulse begins 100 us after the first sample of a frame."""
    subject, nominal_hz = live.rig.wiring.subject, live.rig.source.nominal_hz
    taken = np.cumsum([0, *(0 if each.missing is not None else len(each.samples) for each in live.records)])
    starts_s = subject.started_s + taken / subject.rate_hz
    times_s = np.array([pulse.time_s for pulse in pulses if pulse.time_s < starts_s[-1]])
    assert len(times_s) > 50 and taken[-1] <= frame_start(len(live.records), nominal_hz)
    assert np.abs(times_s[:, None] - LEAD_S - starts_s).min(axis=1).max() <= TICK_S / 2 + 1e-9


@pytest.mark.parametrize(("values", "preset"), [(rig("nidaq", "nidaq"), "eng"), (emg_rig(), "emg-gait")])
def test_pulses_are_locked_to_the_inputs_frames_and_keep_their_width(values, preset):
    live = run(values, model(preset), 2)
    assert live.summary.fault is None and live.summary.pulses == len(live.pulses) == 240
    assert_sound(live.pulses, values)
    assert_locked(live, live.pulses)
    assert live.rig.wiring.stimulator_emulator.safe


def test_after_an_underflow_pulses_are_locked_again_at_a_rate_whose_frames_differ_in_length():
    live = run(emg_rig(), model("emg-gait"), 2, at={31: hang(0.07)})
    assert live.summary.fault is None and 0 < live.summary.lost_samples < 100
    assert live.summary.pulses == len(live.pulses)
    assert_locked(live, [pulse for pulse in live.pulses if pulse.time_s > live.records[32].clock_s])


def test_a_bus_that_starves_in_mid_pulse_leaves_direct_current_for_less_than_a_frame():
    levels = []

    def starve(made):
        made.clock.sleep_until(made.clock.now() + LEAD_S + 100e-6)
        made.wiring.stimulator_emulator.starve()
        look(made)

    def look(made):
        levels.append(made.wiring.stimulator_emulator.volts[1])

    live = run(emg_rig(), model("emg-gait"), 1, at={30: starve, 31: look})
    assert levels[0] < 0 and levels[1] == 0 and live.summary.fault is None


def test_the_trigger_line_marks_each_pulse_and_the_blanking_line_runs_while_disarmed():
    rises = []
    at = {
        0: lambda made: setattr(made.wiring.source_emulator, "on_rise", lambda at, line: rises.append((line, at))),
        30: lambda made: made.loop.command(Disarm()),
    }
    live = run(rig("nidaq", "nidaq"), model("eng"), 1, at=at)
    pulses_s = [pulse.time_s for pulse in live.pulses if pulse.output == 1][1:]
    assert [at for line, at in rises if line == 0] == pytest.approx(pulses_s, abs=50e-6)
    assert len(pulses_s) == 30 and sum(line == 1 for line, _ in rises) == 59


def test_a_fault_leaves_0_v_and_after_a_reset_the_pulses_are_locked_again(tmp_path):
    def shut(made):  # As a fault does. A latched one would end this run, which has no socket for a reset.
        made.loop.command(Disarm())
        made.guard.shut()

    def reset(made):
        assert made.wiring.stimulator_emulator.safe
        made.guard.connect()

    def arm(made):
        made.guard.put_in_service()
        made.loop.command(Arm())

    live = run(emg_rig(), model("emg-gait"), 2, at={20: shut, 40: reset, 47: arm})
    later = [pulse for pulse in live.pulses if pulse.time_s > live.records[30].clock_s]
    assert live.summary.fault is None and live.summary.withheld_pulses == 0 and len(later) == 2 * (120 - 48)
    assert_locked(live, later)


def test_a_session_replays(tmp_path):
    run(emg_rig(daemon={"record_to": "."}), model("emg-gait"), 1, at={20: hang(0.05)}, folder=tmp_path)
    assert replay(read_session(next(tmp_path.glob("*.xdf")))).summary()["identical"]


@pytest.mark.parametrize(
    ("trouble", "fault"),
    [
        (lambda made: made.wiring.source_emulator.unplug(), "source_lost"),
        (lambda made: made.wiring.stimulator_emulator.reset(), "stimulator_lost"),
        (lambda made: setattr(made.wiring.stimulator_emulator, "silent", True), "stimulator_silent"),
        (lambda made: made.wiring.stimulator_emulator.stall(0.5), "behind"),
    ],
)
def test_a_card_in_trouble_is_a_named_fault_and_ends_at_0_v(trouble, fault):
    live = run(emg_rig(), model("emg-gait"), 2, at={30: trouble})
    assert live.summary.fault.name == fault and live.rig.wiring.stimulator_emulator.safe
    assert live.pulses[-1].time_s - live.records[30].clock_s < 3 / 60


@pytest.mark.parametrize(
    ("table", "change", "words"),
    [
        ("stimulator", {"isolator_ua_per_volt": None}, "isolator_ua_per_volt is missing"),
        ("stimulator", {"port": "emulator"}, "remove port"),
        ("stimulator", {"trigger": "software"}, "'daq'"),
        ("stimulator", {"isolator_ua_per_volt": 10}, "the device can give"),
        ("source", {"trigger_line": 1, "blank_line": 1}, "the same line"),
    ],
)
def test_it_is_refused_with_its_cause(table, change, words):
    values = emg_rig()
    values[table] = values[table] | change
    with pytest.raises(rtgait.InputError, match=words):
        run(values, model("emg-gait"), 1)


class TestARealCardsName:
    """The emulator stands in for NI's library, so the configuration names a card as a lab's would."""

    @pytest.fixture
    def card(self):
        card = CardEmulator(Clock(), None)
        del card.analog.volts[3], card.analog.volts[4]
        with mock.patch("nidaqmx.utils._select_interpreter", return_value=card):
            yield card

    VALUES = (("source", {"device": "Dev1"}), ("stimulator", {"kind": "nidaq"}), ("channel", 7))

    def test_off_sets_every_output_to_0_v_whatever_else_the_file_says(self, card, tmp_path):
        card.analog.volts.update({1: -2.0, 2: 0.5})
        result = cli("off", write_toml(tmp_path / "rig.toml", dict(self.VALUES)))
        assert (result.status, card.analog.volts) == (0, {1: 0, 2: 0}) and "Dev1 is at zero" in result.out

    def test_off_does_not_claim_a_card_that_it_cannot_reach(self, card, tmp_path):
        card.error = -200220
        result = cli("off", write_toml(tmp_path / "rig.toml", dict(self.VALUES)))
        assert result.status and "NOT known to be off" in result.err
        assert "by hand" in cli("off", write_toml(tmp_path / "rig.toml", dict(self.VALUES[1:]))).err

    @pytest.mark.parametrize("lets_go", [True, False])
    def test_off_resets_the_card_only_if_its_holder_does_not_let_go(self, card, lets_go, tmp_path):
        clock, holder = VirtualClock(), AnalogOutputs("Dev1", [Output(1, 250)], Clock())
        holder.open()
        card.analog.volts[2] = 1.0
        clock.devices.append(lambda now: (lets_go and now > 1 and holder.close()) or np.inf)
        with mock.patch.object(card.analog, "reset", wraps=card.analog.reset) as reset:
            AnalogOutputKind.off_switch(dict(self.VALUES), tmp_path, clock).switch_off()
        holder.close()
        assert card.analog.safe and reset.called != lets_go

    @pytest.mark.parametrize(("output", "gain", "levels"), [(2, 100, ["ok", "ok"]), (3, 1000, ["warning", "problem"])])
    def test_doctor_finds_a_gain_far_too_high_and_an_output_that_is_absent(self, card, output, gain, levels):
        values = emg_rig()
        values["source"]["device"], values["channel"][1]["output"] = "Dev1", output
        values["stimulator"]["isolator_ua_per_volt"] = gain
        config, card.analog.volts[1] = Config.of(values), 0.25
        with config.wiring(Clock()) as wiring:
            assert [finding.level for finding in config.stimulator.findings(wiring)] == levels
        assert card.analog.volts[1] == 0.25

    def test_doctor_lists_the_cards(self, card):
        card.get_system_info_attribute_string = lambda attribute: "Dev1, Dev2"
        assert driver_finding("problem").detail == "installed; cards: Dev1, Dev2"
