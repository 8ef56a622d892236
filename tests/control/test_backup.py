"""Both legs of a real walk from EMG, with a switch under each foot as backup.

The recordings have no switches, so those are made from the phases that motion capture gave.
"""

from functools import cache

import numpy as np
import pytest

import rtgait
from rtgait.control.second_opinion import Stillness
from tests.support import real, run, study

pytestmark = pytest.mark.xdist_group("overground")
SIDES, MUSCLES, HARM_S = ("left", "right"), ("LTA", "LMG", "RTA", "RMG"), 3


@cache
def trials(side):
    return [rtgait.read(path, study(f"overground-{side}")) for path in real("emg-overground/S3_free_*")]


def contacts():
    """Of the last trial, at 100 Hz."""
    return np.column_stack([trials(side)[-1].labels != 1 for side in SIDES]).astype(np.float32)[::10]


@cache
def models():
    trained = {side: rtgait.train("emg-gait", trials(side)[:-1]) for side in SIDES}
    for side, contact in zip(SIDES, contacts().T):
        switch = rtgait.Recording(contact[:, None], 100, (f"{side}_foot",))
        trained[f"{side}_foot"] = rtgait.train("switch", [switch], {"pressed": "high"})
    return trained


def walk(folder, harm):
    """The last trial twice over. Returns the run, each leg's count of steps with no pulse, and its swings."""
    emg, feet = np.tile(trials("left")[-1].samples, (2, 1)), np.tile(contacts(), (2, 1))
    steps = [np.flatnonzero(np.diff(contact, prepend=1, append=1)).reshape(-1, 2) / 100 for contact in feet.T]
    harm(emg, feet)
    rtgait.write_csv(rtgait.Recording(emg, 1000, MUSCLES), folder / "emg.csv")
    rtgait.write_csv(rtgait.Recording(feet, 100, ("left_foot", "right_foot")), folder / "feet.csv")
    channel = {"active_in": ["swing"], "threshold_ua": 0, "maximum_ua": 20_000, "phase_width_us": 300}
    channel |= {"ramp_up_ms": 50, "ramp_down_ms": 50}
    values = {
        "sources": {name: {"kind": "file", "path": f"{name}.csv"} for name in ("emg", "feet")},
        "decoders": {side: {"model": "-", "backup": f"{side}_foot"} for side in SIDES}
        | {f"{side}_foot": {"model": "-"} for side in SIDES},
        "stimulator": {"kind": "rehamove3", "port": "emulator"},
        "limits": {"max_current_ua": 60_000, "max_charge_nc": 20_000, "max_on_s": 4},
        "channel": [channel | {"name": side, "decoder": side, "output": 1 + SIDES.index(side)} for side in SIDES],
    }
    live = run(values, models(), len(feet) / 100 - 0.1, folder=folder, wait_for_checks=True)
    started_s, missed = live.records[0].clock_s - 1 / 60, []
    for output, swings_s in enumerate(steps, 1):
        pulses_s = np.array([pulse.time_s for pulse in live.pulses if pulse.output == output]) - started_s
        judged_s = swings_s[(swings_s[:, 0] > 1) & (swings_s[:, 1] < live.summary.frames / 60)]
        missed.append(sum(not np.any((pulses_s > start_s) & (pulses_s < stop_s)) for start_s, stop_s in judged_s))
    return live, missed, steps


def alarms_of(live):
    return {alarm.name: alarm.message for alarm in live.summary.alarms}


def test_a_healthy_walk_has_no_fault_and_no_alarm(tmp_path):
    live, missed, _ = walk(tmp_path, lambda emg, feet: None)
    assert (live.summary.fault, alarms_of(live), missed) == (None, {}, [0, 0])


def test_exchanged_legs_end_in_a_fault_that_names_both_within_five_strides(tmp_path):
    def exchange(emg, feet):
        emg[:] = emg[:, [2, 3, 0, 1]]

    live, _, steps = walk(tmp_path, exchange)
    fault = live.summary.fault
    assert fault.name == "decoders_disagree" and any(f"'{side}' and '{side}_foot'" in fault.message for side in SIDES)
    assert live.summary.frames / 60 < min(swings_s[4, 1] for swings_s in steps)


def test_emg_that_goes_flat_costs_at_most_one_step(tmp_path):
    def flatten(emg, feet):
        emg[1000 * HARM_S :] = 0

    live, missed, _ = walk(tmp_path, flatten)
    assert live.summary.fault is None and sum(missed) <= 1 and "backup_in_use" in alarms_of(live)


@pytest.mark.parametrize("level", [0, 1])
def test_a_backup_that_sticks_is_an_alarm_and_no_disagreement(tmp_path, level):
    def stick(emg, feet):
        feet[100 * HARM_S :, 1] = level

    live, missed, _ = walk(tmp_path, stick)
    assert live.summary.fault is None and missed == [0, 0]
    assert "'right_foot': its signal holds still while 'right' sees steps" in alarms_of(live)["signal_flat"]


@pytest.mark.parametrize(("apart_s", "stopped"), [(1, True), (4, True), (6, False)])
def test_stray_swings_in_standing_do_not_make_a_still_switch_a_dead_one(apart_s, stopped):
    stillness = Stillness(steps_needed=2)
    for frame in range(20 * 60):
        stillness.add(True, frame % (60 * apart_s) < 20)
    assert stillness.stopped == stopped
    stillness.add(False, False)
    assert not stillness.stopped
