"""The limb that responds: its muscle, its sensors, and its place behind the emulators."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rtgait
from firmware_bridge.stimulator import DeliveredPulse
from rtgait.simulation.anatomy import PERSON
from rtgait.simulation.limb import Limb
from rtgait.simulation.scene import Scene
from rtgait.simulation.settings import RigSimulation, Simulation
from rtgait.simulation.stimulated import StimulatedSubject
from tests.simulation.limb_rigs import drop_foot, peaks_in_swing, switch_model, true_peaks_deg
from tests.support import cli, refusal, run


def pulse(time_s, current_ua, width_us=300, output=1):
    return DeliveredPulse(time_s, output, -current_ua, current_ua, width_us, 100, width_us)


def seated(times_s, current_ua, seconds, **shape):
    limb = Limb(Simulation(limb="drop-foot", speed=0))
    for time_s in times_s:
        limb.stimulate(time_s, pulse(time_s, current_ua, **shape))
    return limb.read(np.arange(0, seconds, 0.001))


def burst_n(current_ua, rate_hz=40, **shape):
    return seated(np.arange(0, 0.4, 1 / rate_hz), current_ua, 0.4, **shape).force_n.max()


def test_force_grows_with_current_width_and_rate_between_threshold_and_saturation():
    assert burst_n(12_000) == 0 < burst_n(13_000) < burst_n(24_000) < burst_n(36_000) == burst_n(90_000)
    assert burst_n(20_000, width_us=60) == 0 < burst_n(20_000, width_us=150) < burst_n(20_000, width_us=400)
    assert burst_n(24_000, 15) < burst_n(24_000, 30) < burst_n(24_000, 60)


def test_the_force_of_a_doublet_and_a_train_is_that_of_dings_equations():
    times_s = np.array([0.0, 0.005, 0.04, 0.07, 0.1])
    traits, starts_s = PERSON.dorsiflexors, times_s + PERSON.delay_s
    releases = 1 + (0.103 + 1.04 - 1) * np.exp(-np.diff(times_s, prepend=-np.inf) / 0.02)

    def change(time_s, state):
        calcium, force = state
        released = np.sum((releases * np.exp((starts_s - time_s) / 0.02))[starts_s <= time_s])
        bound = calcium / (0.103 + calcium)
        return (released - calcium) / 0.02, traits.most_n / 0.111 * bound - force / (0.051 + 0.06 * bound)

    expected = solve_ivp(change, (0, 0.4), [0, 0], t_eval=np.arange(1, 401) / 1000, max_step=0.001).y[1]
    assert seated(times_s, 40_000, 0.4).force_n == pytest.approx(expected, abs=0.02 * expected.max())


def test_the_muscle_tires_and_recovers():
    force_n = seated([*np.arange(0, 15, 0.025), *np.arange(75, 76, 0.025)], 30_000, 76).force_n
    fresh, tired, rested = force_n[[900, 14_900, 75_900]]
    assert tired < 0.75 * fresh and rested > 0.85 * fresh


def test_output_1_lifts_the_foot_output_2_lowers_it_and_no_other_moves_it():
    lifted, lowered, left = (seated(np.arange(1, 1.5, 0.025), 26_000, 1.5, output=n).ankle_deg for n in (1, 2, 3))
    assert lifted[-1] - 10 > left[-1] > lowered[-1] + 10


@pytest.mark.parametrize(("limb", "peak_deg"), [("drop-foot", -10), ("lesioned-rat", -31)])
def test_without_stimulation_the_foot_drops_as_the_manual_says(limb, peak_deg):
    walk = rtgait.simulate(8, limb=limb, inputs=["ankle", "heel", "toe"], rate=1000)
    ankle, heel, toe = walk.samples.T
    assert peaks_in_swing(ankle, walk.labels).mean() == pytest.approx(peak_deg, abs=1.5)
    assert np.array_equal(heel + toe == 0, walk.labels == 1)


def test_the_foots_gyroscope_adds_up_to_its_pitch():
    gyro, pitch = rtgait.simulate(4, limb="drop-foot", inputs=["foot_gyro_y", "pitch"], noise=0).samples.T
    assert pitch[0] - np.cumsum(gyro) / 1000 == pytest.approx(pitch, abs=2)


def test_two_sources_at_two_rates_see_the_same_stimulated_ankle():
    settings = RigSimulation(limb="drop-foot")
    scene = Scene(settings, inputs=[["tibialis", "ankle"], ["left_ankle"]])
    fast = StimulatedSubject(settings, ["tibialis", "ankle"], None, {}, scene)
    slow = StimulatedSubject(settings.model_copy(update={"rate": 100}), ["left_ankle"], None, {}, scene)
    fast.start(50.0, 1000)
    slow.start(50.5, 100)
    for time_s in np.arange(50.9, 51.3, 0.025):
        fast.stimulate(pulse(time_s, 30_000))
    (emg, ankle), other = fast.read(1500).T, slow.read(100)[:, 0]
    assert other == pytest.approx(ankle[500::10], abs=0.7)
    assert ankle[1250] > 5
    assert np.abs(emg[900:1300]).max() > 10 * np.abs(emg[:900]).max()


def test_on_a_rig_the_ankle_follows_what_was_delivered_and_not_the_files_maximum():
    def peak_deg(arm=True, **channel):
        return true_peaks_deg(run(drop_foot(**channel), switch_model(), 4.2, arm=arm).rig, 4.1)[-1]

    unaided = peak_deg(arm=False)
    assert peak_deg(threshold_ua=6000, maximum_ua=12_000) == unaided
    assert unaided + 5 < peak_deg(maximum_ua=20_000) < peak_deg(maximum_ua=30_000) - 5


def test_the_command_writes_a_limbs_walk_and_tells_its_threshold(tmp_path):
    result = cli("simulate", "--limb", "drop-foot", "--seconds", 2, "-o", tmp_path / "walk.csv")
    assert "threshold is 12000 uA" in result.out
    assert "ankle" in (tmp_path / "walk.csv").read_text().splitlines()[0]
    assert "ankle" in refusal("simulate", "--limb", "drop-foot", "--inputs", "ankel", "-o", tmp_path / "other.csv")
