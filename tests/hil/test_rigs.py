"""Every source and every stimulator, through the real drivers, on the virtual clock."""

import itertools

import numpy as np
import pytest

import rtgait
from rtgait.bench.loop import closed_loop
from rtgait.rig.config import Config
from rtgait.rig.registry import SOURCES, STIMULATORS
from tests.hil.rigs import model_for, rig, suits
from tests.support import assert_sound, hang, model, run, walk

pytestmark = pytest.mark.xdist_group("eng")
PAIRS = list(itertools.product(SOURCES, [*STIMULATORS, "daq"]))
"""A kind that is added to the registry fails here until tests/hil/rigs.py can build it."""
SUITED = [(source, stimulator) for source, stimulator in PAIRS if suits(rig(source, stimulator))]


def test_only_what_the_card_times_needs_a_particular_source():
    assert set(PAIRS) - set(SUITED) == set(itertools.product(set(SOURCES) - {"nidaq"}, ["nidaq", "daq"]))


LIVE = [(source, stimulator) for source, stimulator in SUITED if source != "file" and stimulator != "none"]


def is_tried(source, stimulator):
    """The card meets every stimulator, and each other source half of them."""
    return source == "nidaq" or (list(SOURCES).index(source) + list(STIMULATORS).index(stimulator)) % 2 == 0


@pytest.mark.parametrize(("source", "stimulator"), [pair for pair in LIVE if is_tried(*pair)])
def test_every_live_source_runs_with_stimulators_that_suit_it_and_no_pulse_is_decoded(source, stimulator):
    result = closed_loop(Config.of(rig(source, stimulator)), model_for(source), 2)
    assert result["fault"] is None and result["pulses"] > 115 and result["accuracy_percent"] > 92
    assert (result["pulses_in_windows"], result["charge_imbalance_percent"]["worst"]) == (0, 0)
    assert result["pulses_outside_their_frame"] == 0 and result["amplitude_error_percent"] < 0.1


@pytest.mark.parametrize("source", [source for source in SOURCES if source != "file"])
def test_every_live_source_is_decoded_without_a_stimulator(source):
    live = run(rig(source, "none"), model_for(source), 1)
    assert (live.summary.frames, live.summary.fault, live.summary.lost_samples) == (60, None, 0)
    assert {0, 1} <= {record.code for record in live.records}


@pytest.mark.parametrize("stimulator", [stimulator for source, stimulator in SUITED if source == "file"])
def test_a_file_runs_with_every_stimulator_that_suits_it(stimulator, tmp_path):
    rtgait.write_csv(walk("emg-gait", 1).cut(0, 2000), tmp_path / "a.csv")
    values = rig("file", stimulator)
    if stimulator == "stimjim":
        values["channel"][0]["maximum_ua"] = 190  # A third of the ramp is then a whole number of its steps.
    live = run(values, model("emg-gait"), None, folder=tmp_path)
    assert (live.summary.frames, live.summary.fault) == (120, None)
    if stimulator != "none":
        assert_sound(live.pulses, values)


@pytest.mark.parametrize(
    ("source", "pin"), [("nidaq", "ai1"), ("bitalino", "I1"), ("openephys", "TTL3"), ("lsl", "Sync")]
)
def test_a_marker_channel_places_the_blank(source, pin):
    values = rig(source, blanking={"marker": "sync"})
    values["source"]["inputs"]["sync"] = pin
    result = closed_loop(Config.of(values), model_for(source), 4)
    assert result["pulses"] > 350 and result["pulses_in_windows"] == 0 and result["accuracy_percent"] > 92


def test_pulses_too_small_to_find_are_blanked_where_they_must_be():
    result = closed_loop(Config.of(rig(simulation={"artefact": 0.5})), model("eng"), 4)
    assert result["pulses"] > 350 and result["pulses_in_windows"] == 0


@pytest.mark.parametrize(("pulse_hz", "blank_ms"), [(30, 18), (20, 25)])
@pytest.mark.slow
def test_a_long_blank_at_a_lower_rate_covers_a_long_m_wave(pulse_hz, blank_ms):
    trained = rtgait.train("emg-gait", [walk("emg-gait")], {"pulse_hz": pulse_hz, "blank_ms": blank_ms})
    result = closed_loop(Config.of(rig("bitalino", "p24", simulation={"response_ms": 15})), trained, 6)
    assert result["pulses"] == pytest.approx(10 * pulse_hz, rel=0.15) and result["accuracy_percent"] > 90
    assert result["pulses_in_windows"] == 0 and result["fault"] is None


@pytest.mark.parametrize("stimulator", ["daq", "nidaq"])
def test_what_the_card_times_runs_out_when_the_host_hangs(stimulator):
    live = run(rig("nidaq", stimulator), model("eng"), at={60: hang(1.0)})
    assert live.summary.fault.name == "behind"
    assert 0 < live.pulses[-1].time_s - live.records[60].clock_s < 3 / 60


@pytest.mark.parametrize("stimulator", ["daq", "nidaq"])
def test_after_a_short_hang_the_cards_outputs_are_put_in_step_again_and_the_gap_is_counted(stimulator):
    values = rig("nidaq", stimulator)
    live = run(values, model("eng"), at={60: hang(0.05)})
    assert live.summary.fault is None and live.summary.lost_samples > 0 and len(live.pulses) > 330
    assert_sound(live.pulses, values)
    assert max(np.abs(each.samples[~each.blanked]).max() for each in live.records[70:]) < 1.0


@pytest.mark.parametrize(
    ("source", "stimulator"),
    [
        ("nidaq", "pulsepal"),
        ("nidaq", "daq"),
        ("bitalino", "rehamove3"),
        ("spikerbox", "p24"),
        ("lsl", "stimjim"),
        ("trigno", "p24"),
    ],
)
@pytest.mark.parametrize("device", ["source", "stimulator"])
def test_unplugging_ends_in_a_named_fault_and_no_further_pulse(source, stimulator, device):
    live = run(
        rig(source, stimulator),
        model_for(source),
        at={60: lambda made: getattr(made.wiring, f"{device}_emulator").unplug()},
    )
    assert live.summary.fault.name == f"{device}_lost"
    assert -0.02 < live.pulses[-1].time_s - live.records[60].clock_s < 0.003
    assert device == "stimulator" or live.rig.wiring.stimulator_emulator.safe


@pytest.mark.parametrize("stimulator", ["pulsepal", "daq", "rehamove3", "stimjim"])
@pytest.mark.parametrize(("trouble", "fault"), [("silent", "stimulator_silent"), ("babbling", "stimulator_error")])
def test_a_stimulator_in_trouble_gets_at_most_one_more_pulse(stimulator, trouble, fault):
    live = run(
        rig("nidaq", stimulator),
        model("eng"),
        at={60: lambda made: setattr(made.wiring.stimulator_emulator, trouble, True)},
    )
    assert live.summary.fault.name == fault and live.summary.frames <= 60 + 19
    assert live.pulses[-1].time_s - live.records[60].clock_s < 0.02 and live.rig.wiring.stimulator_emulator.safe


def test_an_electrode_error_latches():
    live = run(
        rig("bitalino", "p24"),
        model("emg-gait"),
        at={60: lambda made: made.wiring.stimulator_emulator.open_electrodes.add(2)},
    )
    assert live.summary.fault.name == "electrode_error" and live.summary.frames <= 63


def test_lost_samples_keep_their_place_in_time():
    def drop_once(made):
        def mangle(data):
            made.wiring.source_emulator.mangle = bytes
            return b"\x17junk"

        made.wiring.source_emulator.mangle = mangle

    whole, lossy = (run(rig("bitalino", "none"), model("emg-gait"), at=at) for at in (None, {30: drop_once}))
    assert lossy.summary.lost_samples == 2 and lossy.summary.fault is None
    np.testing.assert_array_equal(lossy.records[-1].samples, whole.records[-1].samples)


def test_an_amplifier_that_falls_silent_ends_the_run():
    live = run(
        rig("bitalino"), model("emg-gait"), at={60: lambda made: setattr(made.wiring.source_emulator, "silent", True)}
    )
    assert live.summary.fault.name == "source_stalled" and len(live.pulses) == 122
