"""The loop bench. With --rig CONFIG --dummy-load OHMS, the loop-back test runs on that real rig."""

import numpy as np
import pytest

from firmware_bridge.clock import VirtualClock
from rtgait.bench import intervals
from rtgait.bench.devices import configuration
from rtgait.bench.dummy_load import looped_back, on_rig
from rtgait.bench.loop import in_windows
from rtgait.bench.whole_rig import whole_rig
from rtgait.rig.config import Config, load_config
from rtgait.rig.rig import rig_for
from rtgait.service.daemon import Daemon
from tests.support import cli_json, refusal, rig


@pytest.mark.parametrize("trigger", ["software", "daq"])
@pytest.mark.slow
def test_blanking_keeps_the_accuracy_that_collapses_without_it(trigger, tmp_path):
    result = cli_json("bench", "loop", "--trigger", trigger, "--seconds", 12, "--report", tmp_path / "r.html")
    assert result["rate_hz"] == pytest.approx(24_009.6) and result["pulses"] > 1300
    assert (
        result["pulses_in_windows"]
        == result["pulses_outside_their_frame"]
        == 0
        < result["pulses_in_windows_without_blanking"]
    )
    assert abs(result["accuracy_percent"] - result["accuracy_percent_without_stimulation"]) <= 1
    assert result["accuracy_percent_without_blanking"] < 85 < 95 < result["accuracy_percent"]
    assert result["amplitude_error_percent"] < 1e-9 and (result["jitter_ms"] < 1e-6) == (trigger == "daq")
    assert "pulses in windows" in (tmp_path / "r.html").read_text()


def test_pulses_into_a_dummy_load(request):
    path, ohms = request.config.getoption("--rig"), request.config.getoption("--dummy-load")
    if path:
        assert ohms, "--rig needs --dummy-load, which confirms that no subject is connected"
        result = on_rig(load_config(path), None, 30, ohms)
    else:
        values = rig("nidaq", blanking={"marker": "load"})
        values["source"]["inputs"]["load"] = "ai1"
        result = on_rig(Config.of(values), None, 4, 1000, VirtualClock())
    assert result["fault"] is None and result["pulses"] > 100 and result["pulses_in_windows"] == 0
    assert result["amplitude_error_percent"] < 10 and abs(result["charge_imbalance_percent"]["mean"]) < 5
    assert result["delay_ms"]["max"] < 18


def test_the_bench_will_not_drive_a_real_rig_without_a_named_load():
    assert "--dummy-load" in refusal("bench", "loop", "--config", "rig.toml")


def test_the_count_of_pulses_in_windows_on_a_case_worked_by_hand():
    hidden = np.arange(800) % 400 // 50 == 3  # Samples 150 to 199, so the window reaches back to 50.
    assert [
        in_windows([span], hidden, 24_000, 300) for span in [(40, 50), (45, 51), (150, 200), (190, 201), (399, 401)]
    ] == [0, 1, 0, 1, 1]


def test_an_unbalanced_pulse_shows_in_the_loop_back():
    [pulse] = looped_back(np.array([0.0] * 20 + [-100] * 6 + [0] * 2 + [80] * 6 + [0] * 20), 24_000, 20, 1)
    assert pulse.net_charge_nc == pytest.approx(-5)


def test_a_late_pulse_spoils_two_intervals_and_a_missing_one_spoils_one():
    late, missing = [0, 0.01, 0.0206, 0.03, 0.0404], [0, 0.01, 0.03, 0.04, 0.05]
    assert [intervals.even_percent(each, 100) for each in ([late], [missing], [late, missing], [[]])] == [
        50,
        75,
        62.5,
        0,
    ]


@pytest.mark.slow
def test_the_bench_of_intervals_runs_a_daemon_beside_a_timer():
    result = intervals.measure(2, ["stimjim"], [40])
    (run,) = result["runs"]
    assert 0 < run["pulses"] <= 2 * 2 * 40 and run["even_percent"] > 0 and run["empty_timer_even_percent"] > 0
    assert result["goal_met"] == (run["even_percent"] >= 95 and not result["fault"])
    assert len(intervals.sheets(result)[0].header) == len(run)


def test_in_the_benchs_whole_rig_each_of_four_decoders_drives_its_own_channel(tmp_path):
    values = whole_rig(configuration("pulsepal", "emulator") | {"daemon": {}}, tmp_path, 4)
    with rig_for(Config.of(values, "rig.toml", tmp_path), VirtualClock()) as made:
        summary = Daemon(made).run(arm=True, seconds=4)
    assert [len(each.channels) for each in made.plan.models.values()] == [2, 8, 6, 6] and summary.fault is None
    assert {pulse.output for pulse in made.wiring.stimulator_emulator.pulses if pulse.current_ua > 150} == {1, 2, 3, 4}
