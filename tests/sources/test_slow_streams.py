"""A stream that runs slower than it declares."""

import re

import pytest

from firmware_bridge.lsl.emulator import LslEmulator
from tests.hil.rigs import ODD_RATE_HZ, model_for, rig
from tests.support import run

pytestmark = pytest.mark.xdist_group("eng")


def slowed(monkeypatch, share, chunk_s, stimulator):
    """The sender stamps each chunk as it pushes it."""
    monkeypatch.setattr(LslEmulator, "block_length", lambda self, first: round(self.rate_hz * chunk_s))
    values = rig("lsl", stimulator, simulation={"drift_ppm": 1})
    monkeypatch.setattr("firmware_bridge.poor_link.PoorLink.true_rate_hz", lambda self, rate_hz: share * rate_hz)
    values["source"]["delay_ms"] = 1000 * chunk_s + 5
    return values


def assert_named(fault, share):
    assert fault.name == "source_behind" and "load" not in fault.message
    assert "the LSL stream 'emulator' runs slower than it declares" in fault.message
    measured_hz = float(re.search(r"about ([\d.]+) samples a second", fault.message)[1])
    assert (
        measured_hz == pytest.approx(share * ODD_RATE_HZ, rel=0.02 if share > 0.25 else 0.2)
        and "not 1925.93" in fault.message
    )


@pytest.mark.parametrize(
    ("share", "chunk_s"), [(0.97, 0.004), (0.8, 0.004), (0.5, 0.004), (0.5, 0.03), (0.25, 0.016), (0.04, 0.001)]
)
def test_it_is_named_with_its_true_rate_and_the_machine_is_not_blamed(monkeypatch, share, chunk_s):
    summary = run(slowed(monkeypatch, share, chunk_s, "pulsepal"), model_for("lsl"), 4, arm=False).summary
    assert_named(summary.fault, share)
    assert summary.lost_samples == 0


@pytest.mark.parametrize(("share", "chunk_s"), [(0.9, 0.004), (0.5, 0.03)])
def test_a_run_that_only_records_goes_on_with_the_alarm(monkeypatch, share, chunk_s):
    summary = run(slowed(monkeypatch, share, chunk_s, "none"), None, 3, arm=False).summary
    assert (summary.frames, summary.fault, summary.lost_samples) == (180, None, 0)
    assert_named(summary.alarms[0], share)
