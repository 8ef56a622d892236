"""Blanks, responses and the leak check for pulses that keep their own time."""

import numpy as np
import pytest

from firmware_bridge.capabilities import Output
from firmware_bridge.capabilities import Train as Planned
from rtgait.frames import Timing, frame_start
from rtgait.signals.artefact_lag import ArtefactLag
from rtgait.signals.blanked_share import planned_share
from rtgait.signals.blanker import Blanker
from rtgait.signals.placed_pulse import Onset
from rtgait.sources.source import Frame
from tests.signals.trains import Train, long_blank, stimulated
from tests.support import model

pytestmark = pytest.mark.xdist_group("emg-gait")
M_WAVE = {"response": 20, "response_spread": 0.2, "response_variation_percent": 5}


@pytest.mark.parametrize("artefact", [2, 100])
@pytest.mark.parametrize(
    "trains",
    [
        lambda: [Train(100)],
        lambda: [Train(35, opening=3)],
        lambda: [Train(40, always=True), Train(27, channel=1, code=0, opening=2)],
    ],
)
def test_every_pulse_is_blanked_whether_or_not_it_is_found(trains, artefact):
    outcome = stimulated(model("emg-gait"), trains(), 4, artefact=artefact)
    assert outcome.fault is None and outcome.share > 0.03 and outcome.unblanked == 0


@pytest.mark.parametrize("pulse_hz", [40, 100])
def test_the_planned_share_is_what_is_blanked(pulse_hz):
    outcome = stimulated(model("emg-gait"), [Train(pulse_hz, always=True)], 5)
    planned = planned_share([Planned(Output(1, 100), pulse_hz, False)], model("emg-gait").timing)
    assert outcome.share == pytest.approx(planned, abs=0.03)


@pytest.mark.parametrize("artefact", [2, 100])
def test_sham_pulses_blank_as_much_as_the_real_ones_before_them(artefact):
    real, sham = (
        stimulated(model("emg-gait"), [Train(40, always=True)], 8, lambda time_s: time_s > from_s, artefact=artefact)  # noqa: B023
        for from_s in (8, 3)
    )
    assert sham.share == pytest.approx(real.share, abs=0.005)


@pytest.mark.parametrize("always", [False, True])
@pytest.mark.parametrize("hum_hz", [50, 49.95])
def test_hum_at_the_pulse_rate_is_no_leak(hum_hz, always):
    trains, blanking = [Train(50, code=0, always=always)], {"subtract_response": False}
    outcome = stimulated(model("emg-gait"), trains, 6, blanking=blanking, hum=3, hum_hz=hum_hz)
    assert (outcome.fault, outcome.response) == (None, "within the blank")


def test_hum_at_the_pulse_rate_hides_no_leak():
    trains, blanking = [Train(50, code=0)], {"subtract_response": False}
    outcome = stimulated(long_blank(), trains, 4, blanking=blanking, hum=2, response_ms=15, **M_WAVE)
    assert outcome.fault.name == "response_leak"


@pytest.mark.parametrize(
    "trains",
    [
        lambda: [Train(40, code=0)],
        lambda: [Train(30, code=0, opening=2)],
        lambda: [Train(20, always=True), Train(40, channel=1, code=0, always=True)],
        lambda: [Train(25, always=True), Train(35, channel=1, code=0, always=True)],
    ],
)
def test_an_m_wave_is_subtracted_though_other_pulses_fall_in_it(trains):
    without, cleaned = (stimulated(long_blank(), trains(), 10, **more) for more in ({}, {"response_ms": 18, **M_WAVE}))
    assert (cleaned.fault, cleaned.response, without.response) == (None, "subtracted", "within the blank")
    assert cleaned.accuracy > without.accuracy - 3


@pytest.mark.parametrize(("pulse_hz", "response_ms"), [(40, 30), (100, 12)])
def test_a_response_that_outlasts_its_trains_interval_is_a_fault(pulse_hz, response_ms):
    outcome = stimulated(model("emg-gait"), [Train(pulse_hz, code=0)], 4, response_ms=response_ms, **M_WAVE)
    assert outcome.fault.name == "response_leak" and "until the next pulse" in outcome.fault.message


def test_blanks_that_leave_too_little_are_an_alarm():
    [alarm] = stimulated(long_blank(), [Train(85, always=True)], 5).pipeline.alarms
    assert alarm.name == "mostly_blanked" and alarm.message.startswith("8")


def test_the_lag_of_a_train_in_bursts_is_not_taken_for_one_that_is_an_interval_shorter():
    lag, places = ArtefactLag(1000), [1000 * burst + 25 * pulse for burst in range(4) for pulse in range(12)]
    for time, found in sorted([(place, False) for place in places] + [(place + 41, True) for place in places]):
        lag.found(time, 15.0) if found else lag.slot(time, True, 40)
    assert lag.learnt_ms == pytest.approx(40, abs=2)


def masks(blanker, marker):
    edges = frame_start(np.arange(len(marker) * 60 // blanker.rate_hz + 1), blanker.rate_hz)
    parts = np.split(marker[:, None].astype(np.float32), edges[1:])[:-1]
    return np.concatenate([blanker.mask(Frame(number, part, 0.0), part) for number, part in enumerate(parts)])


@pytest.mark.parametrize("high", [1, 9, 14])
def test_a_marker_starts_one_blank_however_long_it_stays_high(high):
    marker = np.zeros(200)
    for start in (12, 60, 95):
        marker[start : start + high] = 5
    blanked = masks(Blanker("marker", Timing.per_frame(1000), 1, marker=0), marker)
    assert np.flatnonzero(blanked).tolist() == [*range(11, 16), *range(59, 64), *range(94, 99)]


def test_a_marker_of_two_phases_is_one_pulse_and_a_doublet_is_two():
    marker = np.zeros(1000)
    marker[[20, 23, 70, 73]] = 1, -1, 1, -1
    blanked = masks(Blanker("marker", Timing.per_frame(10_000, blank_ms=9), 1, marker=0), marker)
    assert np.flatnonzero(blanked).tolist() == list(range(19, 160))


def test_pulses_that_a_card_times_get_exact_blanks_in_place_of_the_usual_ones():
    blanker = Blanker("frame", Timing.per_frame(1000), 1, exact=True)
    for place in (30.0, 55.0, 80.5):
        blanker.commanded(Onset(place, [1.0], own_hz=40))
    assert np.flatnonzero(masks(blanker, np.zeros(200))).tolist() == [*range(30, 34), *range(55, 59), *range(80, 85)]
