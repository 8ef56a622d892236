"""Blocks and sessions in a rig whose two decoders read two sources."""

from itertools import groupby

import numpy as np
import pytest

import rtgait
from rtgait.messages.commands import NewSession
from rtgait.service.operator import renewal
from rtgait.service.run_state import RunState
from rtgait.sessions.reader import read_session
from tests.support import cli_json, run

RATES_HZ = {"early": 1000, "late": 100}


def switch(name, late_s=0.0):
    """A stride a second."""
    times_s = np.arange(12 * RATES_HZ[name]) / RATES_HZ[name]
    return rtgait.Recording(((times_s - late_s) % 1 < 0.6).astype(np.float32)[:, None], RATES_HZ[name], (name,))


@pytest.fixture(scope="module")
def models():
    return {name: rtgait.train("switch", [switch(name)], {"pressed": "high"}) for name in RATES_HZ}


@pytest.fixture
def values(tmp_path):
    rtgait.write_csv(switch("early"), tmp_path / "early.csv")
    rtgait.write_csv(switch("late", 0.05), tmp_path / "late.csv")
    channel = {"name": "shin", "output": 1, "decoder": "early", "active_in": ["swing"], "phase_width_us": 300}
    return {
        "sources": {name: {"kind": "file", "path": f"{name}.csv"} for name in RATES_HZ},
        "decoders": {name: {"model": "-"} for name in RATES_HZ},
        "stimulator": {"kind": "none"},
        "limits": {"max_current_ua": 300, "max_charge_nc": 80, "max_on_s": 2},
        "channel": [channel | {"threshold_ua": 0, "maximum_ua": 200, "ramp_up_ms": 50, "ramp_down_ms": 50}],
    }


def test_a_block_with_a_later_decoder_does_not_count_its_first_heel_strike_twice(values, models, tmp_path):
    later = {"name": "b", "strides": 2, "channels": {"shin": {"decoder": "late"}}}
    live = run(values | {"block": [{"name": "a", "strides": 1}, later]}, models, 3.5, folder=tmp_path)
    frames = {block: len(list(records)) for block, records in groupby(record.block for record in live.records)}
    assert frames[1] == 120


def test_a_later_session_has_no_gap_though_its_first_frame_has_no_samples_of_the_second_source(
    values, models, tmp_path, monkeypatch
):
    states, make = [], RunState.__init__
    monkeypatch.setattr(RunState, "__init__", lambda state, rig: (make(state, rig), states.append(state))[0])

    def new_session(rig):
        states[0].renew(renewal.prepare(states[0], NewSession())[0])
        follower = rig.followers["late"]
        follower.take = lambda now_s: vars(follower).pop("take") and []  # Its link holds up one frame.

    run(values | {"daemon": {"record_to": "."}}, models, 4, {119: new_session}, arm=False, folder=tmp_path)
    later = max(tmp_path.glob("*.xdf"), key=lambda path: read_session(path).about["first_frame"])
    assert cli_json("replay", later)["identical"]
    track = next(read_session(later).pieces()).tracks[1]
    assert track.rows[0].tolist() == [0, 0] and track.first_samples[0] == track.first_samples[1] > 0
