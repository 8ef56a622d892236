"""Through the real nidaqmx classes."""

from unittest import mock

import nidaqmx
import numpy as np
import pytest
from nidaqmx import constants

from firmware_bridge.clock import VirtualClock
from firmware_bridge.errors import DeviceError
from firmware_bridge.nidaq.driver import Card
from firmware_bridge.nidaq.emulator import CardEmulator


class Counting:
    taken = 0

    def start(self, now, rate_hz):
        pass

    def prepare(self, count):
        pass

    def read(self, count):
        self.taken += count
        return np.arange(self.taken - count, self.taken)[:, None] * [1, -1]


@pytest.fixture
def opened():
    clock = VirtualClock()
    emulator = CardEmulator(clock, Counting())
    card = Card("Dev1", emulator.new_task)
    assert card.open_inputs(["ai0", "ai3"], 24_000, 5.0, "diff", {400}) == pytest.approx(24_009.604)
    yield card, emulator, clock
    card.close()


def test_reads_are_continuous_into_one_buffer_and_show_the_backlog(opened):
    card, emulator, clock = opened
    assert any(
        call[0] == "cfg_samp_clk_timing" and constants.AcquisitionType.CONTINUOUS.value in call
        for call in emulator.calls
    )
    card.start()
    first, waiting = card.read(400)
    assert waiting == 0 and clock.now() == pytest.approx(0.01666)
    clock.sleep_until(5 * 0.01666)
    second, waiting = card.read(400)
    assert second is first and waiting == 1200 and second[:, 0].tolist() == [400, -400]


def test_lines_follow_the_sample_clock_and_never_regenerate(opened):
    card, emulator, clock = opened
    rises = []
    emulator.on_rise = lambda at, line: rises.append((round(at * emulator.rate_hz), line))
    card.open_lines([0, 1], 24_000)
    arguments = [each for call in emulator.calls for each in call]
    assert "/Dev1/ai/SampleClock" in arguments and constants.RegenerationMode.DONT_ALLOW_REGENERATION.value in arguments
    card.start(np.zeros(800, np.uint32))
    assert card.write(np.array([2, 2, 3, 0] + [0] * 396, np.uint32)) and rises == [(800, 1), (802, 0)]
    clock.sleep_until(0.051)
    assert not card.write(np.ones(400, np.uint32)) and len(rises) == 2


@pytest.mark.parametrize(
    ("code", "fault", "words"),
    [
        (-88709, "source_lost", "removed"),
        (-50103, "source_unavailable", "another task"),
        (-1234, "source_error", "-1234"),
    ],
)
def test_errors_have_causes(opened, code, fault, words):
    card, emulator, _ = opened
    card.start()
    emulator.error = code
    with pytest.raises(DeviceError, match=words) as raised:
        card.read(400)
    assert raised.value.fault == fault


def test_an_overrun_and_a_stopped_clock_are_told_apart(opened):
    card, emulator, clock = opened
    card.start()
    clock.sleep_until(3.0)
    with pytest.raises(DeviceError, match="whole buffer behind"):
        card.read(400)
    emulator.stalled = True
    with pytest.raises(DeviceError, match="no samples came"):
        card.read(400)


def test_a_missing_driver_comes_with_its_mend():
    absent = mock.patch("nidaqmx.utils._select_interpreter", side_effect=nidaqmx.errors.DaqNotFoundError("none"))
    with absent, pytest.raises(DeviceError, match="installdriver"):
        Card("Dev1").open_inputs(["ai0"], 24_000, 10.0, "diff", {400})
