"""Several emulated sources in one closed loop, and each way in which one of them fails."""

from itertools import pairwise

import numpy as np
import pytest

from firmware_bridge.clock import VirtualClock
from firmware_bridge.trigno.emulator import TrignoEmulator
from rtgait.rig.config import Config
from rtgait.rig.rig import rig_for
from rtgait.service.link_check import link_findings
from tests.sources.rigs import whole_rig
from tests.support import run

pytestmark = pytest.mark.xdist_group("whole rigs")
BACKED_UP = {"imu": "feet", "feet": None}
SECONDS, MID_SWING = 6.5, 150


def base(made):
    return made.wiring.shared[TrignoEmulator][0]


def freeze(made):
    base(made).silent = True


def thaw(made):
    base(made).silent = False


def unplug(made):
    base(made).unplug()


def lose_the_imu(made):
    base(made).out_of_range.add(3)


def assert_every_swing_is_stimulated(live):
    """By the limb's own phases, and the pulses that the stimulator gave."""
    subject = live.rig.wiring.subject
    times_s = np.arange(0, SECONDS - 0.1, 0.001)
    swing = live.rig.wiring.scene.limb.read(times_s).course.swing
    edges = np.flatnonzero(np.diff(swing.astype(int))) + 1
    swings_s = [times_s[[start, stop]] for start, stop in pairwise(edges) if swing[start]]
    pulses_s = np.array([pulse.time_s for pulse in live.pulses]) - subject.started_s
    assert len(swings_s) >= 4 and live.summary.fault is None
    assert all(np.any((pulses_s > start_s) & (pulses_s < stop_s)) for start_s, stop_s in swings_s)
    assert np.mean(swing[np.minimum((1000 * pulses_s).astype(int), len(swing) - 1)]) > 0.6


def alarms_of(live):
    return {alarm.name: alarm.message for alarm in live.summary.alarms}


def test_four_sources_on_poor_links_lose_no_sample_and_raise_nothing():
    link = {"bunch_ms": 27, "link_delay_ms": 20, "drift_ppm": -300}
    values, models = whole_rig(["emg", "imu", "feet", "lsl"], BACKED_UP, link)
    values["sources"]["emg"]["delay_ms"] = 65
    live = run(values, models, SECONDS)
    assert_every_swing_is_stimulated(live)
    assert not live.summary.alarms
    for place, rate_hz in enumerate([148.148, 100, 200]):
        tracks = [record.tracks[place] for record in live.records]
        counts = np.cumsum([len(track.samples) for track in tracks])
        assert [track.first_sample for track in tracks[1:]] == counts[:-1].tolist()
        assert counts[-1] / rate_hz == pytest.approx(SECONDS, abs=0.1)


@pytest.mark.parametrize("sources", [["imu", "feet"], ["feet", "imu"]], ids=["pacing", "following"])
@pytest.mark.parametrize(
    ("harm", "name"), [(freeze, "source_stalled"), (unplug, "source_lost"), (lose_the_imu, "source_lost")]
)
def test_a_source_that_fails_is_named_and_the_backup_on_another_keeps_the_subject_walking(sources, harm, name):
    live = run(*whole_rig(sources, BACKED_UP), SECONDS, at={MID_SWING: harm})
    assert_every_swing_is_stimulated(live)
    assert "source 'imu'" in alarms_of(live)[name] and "backup_in_use" in alarms_of(live)


@pytest.mark.parametrize("sources", [["imu", "feet"], ["feet", "imu"]], ids=["pacing", "following"])
def test_without_a_backup_it_is_a_fault_within_a_quarter_of_a_second(sources):
    live = run(*whole_rig(sources, {"imu": None, "feet": None}), SECONDS, at={MID_SWING: freeze})
    assert live.summary.fault.name == "source_stalled" and "source 'imu'" in live.summary.fault.message
    assert live.summary.frames <= MID_SWING + 18 and live.pulses[-1].time_s < live.records[MID_SWING].clock_s + 0.28


@pytest.mark.parametrize(("frames", "alarms"), [(8, set()), (70, {"source_stalled", "backup_in_use"})])
def test_a_pacing_source_that_pauses_comes_back_in_its_place(frames, alarms):
    steady = run(*whole_rig(["imu", "feet"], BACKED_UP), 4, arm=False)
    live = run(*whole_rig(["imu", "feet"], BACKED_UP), 4, arm=False, at={100: freeze, 100 + frames: thaw})
    lost = [record.number for record in live.records if record.missing is not None]
    assert lost == list(range(lost[0], lost[-1] + 1)) and lost[0] > 100 and lost[-1] <= 103 + frames
    for record, usual in list(zip(live.records, steady.records, strict=True))[lost[-1] + 1 :]:
        assert np.array_equal(record.samples, usual.samples)
    assert set(alarms_of(live)) - {"samples_lost"} == alarms and live.summary.fault is None


@pytest.mark.parametrize("decoders", [BACKED_UP, {"feet": "imu", "imu": None}], ids=["imu", "feet"])
def test_standing_is_no_failure_of_either(decoders):
    live = run(*whole_rig(["feet", "imu"], decoders, {"pause_every": 3}), 12)
    assert np.diff([pulse.time_s for pulse in live.pulses]).max() > 2
    assert (live.summary.fault, alarms_of(live)) == (None, {})


def test_a_pacing_source_that_is_only_recorded_can_lose_a_sensor_and_costs_no_step():
    live = run(
        *whole_rig(["emg", "feet"], {"feet": None}),
        SECONDS,
        at={MID_SWING: lambda made: base(made).out_of_range.add(1)},
    )
    assert_every_swing_is_stimulated(live)
    assert {"source_lost", "samples_lost"} <= set(alarms_of(live))
    assert all(message.count("source 'emg'") == 1 for message in alarms_of(live).values())


def test_only_the_pacing_source_is_advised_a_delay():
    values, models = whole_rig(["feet"], {"feet": None}, {"bunch_ms": 40})
    levels = []
    for paces in (True, False):
        with rig_for(Config.of(values), VirtualClock(), models) as made:
            levels.append(next(link_findings(made.source, 0, paces=paces)).level)
    assert levels == ["warning", "ok"]
