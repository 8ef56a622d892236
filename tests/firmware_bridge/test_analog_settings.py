"""What the analog outputs ask of NI-DAQmx that the emulated card does not insist on, and how they name its errors."""

from unittest import mock

import pytest
from nidaqmx.constants import AcquisitionType
from nidaqmx.errors import DaqError

from firmware_bridge.capabilities import Capabilities, Output
from firmware_bridge.clock import VirtualClock
from firmware_bridge.errors import DeviceError
from firmware_bridge.nidaq import analog
from tests.firmware_bridge.asking import append

REMOVED, RESERVED = DaqError("", -88709), DaqError("", -50103)


@pytest.fixture
def card(monkeypatch):
    """A running driver. One record stands for all its tasks, and one for all its writers."""
    card = mock.Mock()
    monkeypatch.setattr(analog, "AnalogMultiChannelWriter", card.writer_class)
    card.writer = card.writer_class.return_value
    card.task.timing.samp_clk_rate, card.task.out_stream.total_samp_per_chan_generated = 100_000, 0
    card.clock = VirtualClock()
    card.driver = analog.AnalogOutputs("Dev1", [Output(1, 250)], card.clock, lambda: card.task)
    card.driver.open()
    follow(card.driver)
    return card


def follow(driver):
    driver.follow(0, lambda frame: frame / 60)


def test_the_capabilities_are_the_converters():
    assert analog.capabilities(100) == Capabilities(4, 1000 / 32768, 32767, 10, (20, 2000), rest_s=110e-6)


def test_the_task_runs_on_starts_only_when_told_and_never_holds_up_the_loop(card):
    assert card.task.timing.cfg_samp_clk_timing.call_args == mock.call(100_000, sample_mode=AcquisitionType.CONTINUOUS)
    assert [call.kwargs for call in card.writer_class.call_args_list[-2:]] == [
        {"auto_start": True},
        {"auto_start": False},
    ]
    assert card.task.ao_channels.add_ao_voltage_chan.call_args == mock.call("Dev1/ao0", min_val=-10, max_val=10)
    assert card.writer.write_many_sample.call_args.kwargs["timeout"] == 0
    assert card.writer.write_one_sample.call_args.kwargs["timeout"] < 0.1


@pytest.mark.parametrize(
    "action",
    [analog.AnalogOutputs.open, follow, lambda driver: append(driver, [9], 1), analog.AnalogOutputs.switch_off],
)
def test_every_failure_names_the_card_and_is_the_stimulators(card, action):
    card.writer.write_one_sample.side_effect = card.writer.write_many_sample.side_effect = REMOVED
    with pytest.raises(DeviceError, match=r"^Dev1: the card was removed") as raised:
        action(card.driver)
    assert raised.value.fault == "stimulator_lost"


def test_a_clock_that_would_drift_a_tick_in_a_day_is_refused(card):
    card.task.timing.samp_clk_rate = 100_000 + 1 / 86_400
    with pytest.raises(DeviceError, match="exactly") as raised:
        follow(card.driver)
    assert raised.value.fault == "stimulator_unavailable"


def test_closing_sets_0_v_whatever_else_fails_and_never_raises(card):
    assert append(card.driver, [9], 1)
    card.writer.reset_mock()
    type(card.task.out_stream).total_samp_per_chan_generated = mock.PropertyMock(side_effect=REMOVED)
    card.task.close.side_effect = REMOVED
    card.driver.close()
    assert card.writer.write_one_sample.call_args.args[0].tolist() == [0]


def test_only_a_pulse_that_will_still_be_played_is_waited_for(card):
    follow(card.driver)
    append(card.driver, [9], 1)
    card.writer.write_many_sample.side_effect = DaqError("", -200290)
    assert not append(card.driver, [9], 1)
    card.writer.write_many_sample.side_effect = None
    follow(card.driver)
    assert card.clock.now() == 0


@pytest.mark.parametrize(("held_s", "is_reset"), [(1.4, False), (9, True)])
def test_a_card_is_reset_only_if_its_outputs_are_still_held_after_a_second_and_a_half(card, held_s, is_reset):
    def write(*_, **__):
        if card.clock.now() < held_s and not card.device.reset_device.called:
            raise RESERVED

    def reset():
        assert card.task.mock_calls[-1][0] == "ao_channels.add_ao_voltage_chan"  # A task knows its card by a channel.

    card.writer.write_one_sample.side_effect, card.device.reset_device.side_effect = write, reset
    card.task.devices = [card.device]
    card.driver.switch_off()
    assert card.device.reset_device.called == is_reset and card.clock.now() == pytest.approx(min(held_s, 1.5), abs=0.06)


def test_outputs_wait_for_a_common_start_after_a_frame_was_left_out_or_opening_failed(card):
    assert not card.driver.waiting and not append(card.driver, [9], 1, frame=1) and card.driver.running
    assert not append(card.driver, [9], 1, frame=3) and card.driver.waiting
    card.driver.close()
    card.task.reset_mock()
    card.task.control.side_effect = REMOVED
    with pytest.raises(DeviceError):
        card.driver.open()
    assert not card.driver.waiting and card.task.close.call_count == 2


def test_switching_a_card_off_sets_every_output_that_it_has_to_0_v(card, monkeypatch):
    def add(name, **_):
        if name not in outputs:
            raise error

    monkeypatch.setattr(analog.nidaqmx, "Task", lambda: card.task)
    card.task.ao_channels.add_ao_voltage_chan.side_effect, error = add, DaqError("", -200170)
    outputs = ["Dev1/ao0", "Dev1/ao3", "Dev1/ao4"]
    analog.switch_off_card("Dev1", card.clock)
    assert analog.outputs_of("Dev1") == [1, 4] and card.writer.write_one_sample.call_args.args[0].tolist() == [0, 0]
    outputs, faults = [], []
    for error in (DaqError("", -200170), REMOVED):  # noqa: B007
        with pytest.raises(DeviceError, match=r"^Dev1") as raised:
            analog.switch_off_card("Dev1", card.clock)
        faults.append(raised.value.fault)
    assert faults == ["stimulator_unavailable", "stimulator_lost"]
