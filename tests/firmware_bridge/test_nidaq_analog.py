"""The analog outputs, through the real nidaqmx classes."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nidaqmx.constants import AcquisitionType
from nidaqmx.errors import DaqError
from nidaqmx.stream_writers import AnalogMultiChannelWriter

from firmware_bridge.capabilities import Output
from firmware_bridge.clock import VirtualClock
from firmware_bridge.errors import DeviceError
from firmware_bridge.nidaq import waveform
from firmware_bridge.nidaq.analog import AnalogOutputs, capabilities
from firmware_bridge.nidaq.driver import Card
from firmware_bridge.nidaq.emulator import CardEmulator
from rtgait.frames import frame_start
from tests.firmware_bridge.asking import append, pulses_of

OUTPUTS = [Output(1, 250), Output(3, 400, 0)]
ONE_VOLT = 3277


class Silence:
    def start(self, now, rate_hz):
        self.started_s = now

    def prepare(self, count):
        pass

    def read(self, count):
        return np.zeros((count, 1))


class Bench:
    """A card whose inputs are read frame by frame, as the loop does."""

    def __init__(self, rate_hz=24_000):
        self.clock, self.signal, self.nominal_hz, self.frame = VirtualClock(), Silence(), rate_hz, 0
        self.emulator = CardEmulator(self.clock, self.signal)
        self.device, self.card = self.emulator.analog, Card("Dev1", self.emulator.new_task)
        self.driver = self.another(OUTPUTS)
        self.rate_hz = self.card.open_inputs(["ai0"], rate_hz, 5.0, "diff", {rate_hz // 60, rate_hz // 60 + 1})

    def another(self, outputs):
        return AnalogOutputs("Dev1", outputs, self.clock, self.emulator.new_task)

    def start(self):
        first = frame_start(self.frame, self.nominal_hz)
        self.driver.follow(self.frame, lambda frame: (frame_start(frame, self.nominal_hz) - first) / self.rate_hz)
        self.wait(0.003)
        self.card.start()

    def wait(self, seconds):
        self.clock.sleep_until(self.clock.now() + seconds)

    def frames(self, counts, count=1, budget_s=0.008):
        sent = []
        for _ in range(count):
            self.card.read(frame_start(self.frame + 1, self.nominal_hz) - frame_start(self.frame, self.nominal_hz))
            sent.append(append(self.driver, counts, self.clock.now() + budget_s, self.frame + 2))
            self.frame += 1
        return sent

    def __enter__(self):
        self.driver.open()
        self.start()
        return self

    def __exit__(self, *_):
        self.driver.close()
        self.card.close()


@pytest.fixture
def bench():
    with Bench() as running:
        yield running


@given(st.integers(1, 32767), st.integers(20, 2000), st.integers(0, 1000), st.integers(0, 1599))
def test_every_write_is_balanced_and_ends_at_zero_even_if_its_pulse_crosses_the_frames_end(
    counts, width_us, gap_us, tick
):
    outputs = [Output(1, width_us, gap_us)]
    (volts,) = waveform.write_volts(outputs, [(tick, *pulses_of(outputs, [counts]))], 1600)
    assert volts[-1] == 0 and volts.sum() == 0 and volts.min() == -counts * 10 / 32768 and len(volts) >= 1600
    assert np.count_nonzero(volts) == 2 * (width_us // 10)


@pytest.mark.parametrize(
    ("counts", "ticks", "cause"), [(32768, [0], "range"), (-1, [0], "range"), (1, [0, 30], "overlap")]
)
def test_a_pulse_that_is_too_large_or_meets_another_is_refused(counts, ticks, cause):
    (pulse,) = pulses_of(OUTPUTS, [counts, 0])
    with pytest.raises(ValueError, match=cause):
        waveform.write_volts(OUTPUTS, [(tick, pulse) for tick in ticks], 1600)


def test_pulses_have_the_current_and_widths_asked_for(bench):
    assert bench.frames([ONE_VOLT, 32767]) == [True] and not bench.device.safe
    bench.frames([0, 0], 3)
    first, second = (ONE_VOLT * capabilities(100).ua_per_count, 32767 * capabilities(100).ua_per_count)
    assert (first, second) == pytest.approx((100, 1000), rel=1e-4) and bench.device.safe
    assert [pulse[1:7] for pulse in bench.device.pulses] == [
        (1, -first, first, 250, 100, 250),
        (3, -second, second, 400, 0, 400),
    ]


@pytest.mark.parametrize("rate_hz", [1000, 24_000, 30_000])
def test_pulses_stay_locked_to_the_inputs_frames(rate_hz):
    with Bench(rate_hz) as bench:
        assert all(bench.frames([ONE_VOLT, 0], 600))
    times = np.array([pulse.time_s for pulse in bench.device.pulses]) - bench.signal.started_s
    assert times == pytest.approx(frame_start(np.arange(2, 602), rate_hz) / bench.rate_hz + 100e-6, abs=5.1e-6)


def test_a_late_pulse_is_dropped_and_the_outputs_run_on(bench):
    assert bench.frames([ONE_VOLT, 0], budget_s=-1e-6) + bench.frames([0, ONE_VOLT], budget_s=0) == [False, True]
    bench.frames([0, 0], 3)
    assert [pulse.output for pulse in bench.device.pulses] == [3]


@pytest.mark.parametrize("hang", [Bench.wait, lambda bench, seconds: bench.device.stall(seconds)])
def test_a_hang_leaves_0_v_repeats_nothing_and_needs_a_common_start(bench, hang):
    bench.frames([ONE_VOLT, 0], 3)
    hang(bench, 0.5)
    assert bench.frames([ONE_VOLT, 0], 2, budget_s=1) == [False, False]
    assert len(bench.device.pulses) == 3 and bench.device.safe and not bench.driver.running
    bench.start()
    assert not append(bench.driver, [ONE_VOLT, 0], bench.clock.now() + 1, bench.frame + 1)
    assert bench.frames([ONE_VOLT, 0]) + bench.frames([0, 0], 2) == [True] * 3
    assert bench.device.pulses[3].time_s - bench.signal.started_s == pytest.approx(800 / bench.rate_hz + 1e-4, abs=6e-6)


def test_a_host_that_dies_leaves_0_v(bench):
    bench.frames([ONE_VOLT, ONE_VOLT], 3)
    bench.wait(10)
    assert bench.device.safe and [pulse.net_charge_nc for pulse in bench.device.pulses] == [0] * 6


def test_an_underflow_within_a_pulse_is_set_to_0_v_at_the_next_frame(bench):
    bench.frames([ONE_VOLT, 0], 3)
    bench.wait(200e-6)
    bench.device.starve()
    assert bench.device.volts[1] < -1
    assert bench.frames([ONE_VOLT, 0]) == [False] and bench.device.safe
    assert bench.clock.now() - bench.device.pulses[-1].time_s < 0.017


@pytest.mark.parametrize("after_us", [0, 200, 800, 16_800, 17_400, 17_550])
def test_closing_at_any_moment_leaves_whole_pulses_and_0_v(bench, after_us):
    bench.frames([ONE_VOLT, ONE_VOLT], 2)
    last_sent_s = bench.clock.now()
    bench.wait(after_us * 1e-6)
    bench.driver.close()
    assert bench.device.safe and bench.clock.now() - last_sent_s < 0.02
    assert [pulse.net_charge_nc for pulse in bench.device.pulses] == [0] * 4
    bench.start()
    assert bench.frames([ONE_VOLT, 0]) == [False]


def test_outputs_that_are_not_open_and_started_do_nothing():
    bench = Bench()
    bench.device.volts[1] = 2.0
    bench.start()
    bench.driver.close()
    assert bench.frames([ONE_VOLT, 0]) == [False] and bench.device.volts[1] == 2
    with bench.driver:
        assert bench.frames([ONE_VOLT, 0]) == [False] and not append(bench.driver, [ONE_VOLT, 0], 1e9)
        with pytest.raises(DeviceError, match="another task"):
            bench.another(OUTPUTS).open()
    bench.card.close()


def test_a_send_during_a_restart_does_not_wait_for_it(bench):
    answers = []
    bench.driver.follow(0, lambda frame: answers.append(append(bench.driver, [ONE_VOLT, 0], 1e9)) or frame / 60)
    assert answers == [False] * 4


def test_pulses_cannot_queue_up(bench):
    with pytest.raises(DeviceError, match="do not play") as raised:
        for _ in range(2):
            append(bench.driver, [ONE_VOLT, 0], bench.clock.now() + 1)
    assert raised.value.fault == "stimulator_silent"


def test_opening_sets_0_v_and_leaves_other_outputs_alone():
    bench = Bench()
    bench.device.volts.update({1: 2.0, 2: 3.0, 3: -1.0})
    with bench.driver:
        assert bench.device.volts == {1: 0, 2: 3, 3: 0, 4: 0}
    bench.card.close()


def test_switching_off_takes_the_outputs_from_a_program_that_regenerates(bench):
    bench.driver.close()
    with bench.emulator.new_task() as task:
        task.ao_channels.add_ao_voltage_chan("Dev1/ao0")
        task.timing.cfg_samp_clk_timing(1000, sample_mode=AcquisitionType.CONTINUOUS)
        AnalogMultiChannelWriter(task.out_stream, False).write_many_sample(np.array([[0.0, 1.0, 1.0, 1.0] * 2]))
        task.start()
        bench.wait(0.1015)
        assert len(bench.device.pulses) > 10 and bench.device.volts[1] == 1
        with pytest.raises(DeviceError, match="another task"):
            bench.driver.open()
        bench.another(OUTPUTS).switch_off()
        assert bench.device.safe


def test_failures_are_the_stimulators_and_have_causes(bench):
    with pytest.raises(DeviceError, match="no such analog output"):
        bench.another([Output(5, 250)]).switch_off()
    failing = mock.patch.object(bench.device, "write", side_effect=DaqError("Other.", -1234))
    with failing, mock.patch.object(bench.device, "reset") as reset, pytest.raises(DeviceError, match="-1234"):
        bench.another(OUTPUTS).switch_off()
    assert not reset.called
    bench.driver.close()
    bench.emulator.timebase_hz = 13.1072e6
    with pytest.raises(DeviceError, match="exactly 100000 Hz"), bench.driver:
        pass
    bench.device.unplug()
    with pytest.raises(DeviceError, match="removed") as raised:
        bench.driver.switch_off()
    assert raised.value.fault == "stimulator_lost"


def test_timed_pulses_fall_on_their_tick_even_across_a_frames_end_and_keep_their_least_interval(bench):
    (pulse,) = pulses_of(OUTPUTS, [ONE_VOLT, 0])
    asked_ms, starts_s = [[1.5, 16.5], [1.0, 12.0], []], []
    for frame, offsets_ms in enumerate(asked_ms, 2):
        bench.card.read(400)
        frame_s = bench.signal.started_s + 400 * frame / bench.rate_hz
        pulses = [pulse._replace(due_s=frame_s + each / 1000, width_us=100 * frame) for each in offsets_ms]
        starts_s += bench.driver.append(pulses, frame, frame_s)
    bench.wait(0.1)
    given = bench.device.pulses
    assert [each.time_s - 100e-6 for each in given] == pytest.approx(starts_s, abs=11e-6)
    assert np.diff(starts_s) == pytest.approx([0.015, 0.008, 0.008], abs=11e-6)
    assert [(each.first_us, each.net_charge_nc) for each in given] == [(200, 0), (200, 0), (300, 0), (300, 0)]
    assert bench.device.safe


def test_a_pulse_waits_for_a_write_that_ran_on_and_a_late_one_does_not_hold_up_another(bench):
    long, other = (pulse._replace(width_us=2000) for pulse in pulses_of(OUTPUTS, [ONE_VOLT, ONE_VOLT]))
    bench.card.read(400)
    assert bench.driver.append([long._replace(due_s=0.016)], 2, 0.0) == [0.016]
    bench.card.read(400)
    dropped, start_s = bench.driver.append([long._replace(deadline_s=0.0), other], 3, 0.0)
    bench.wait(0.1)
    assert dropped is None and start_s == pytest.approx(0.016 + 0.00421 - 400 / bench.rate_hz, abs=1e-5)
    assert [(pulse.output, pulse.net_charge_nc) for pulse in bench.device.pulses] == [(1, 0), (3, 0)]
