"""The amplifiers that are reached through another program: LSL, Trigno and Open Ephys."""

import json
import socket
import sys
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.clock import Clock, VirtualClock
from firmware_bridge.errors import DeviceError
from firmware_bridge.lsl.driver import LslInlet
from firmware_bridge.lsl.emulator import LslEmulator
from firmware_bridge.lsl.stamps import Stamps
from firmware_bridge.openephys import protocol as ephys
from firmware_bridge.openephys.driver import OpenEphys
from firmware_bridge.openephys.emulator import OpenEphysEmulator
from firmware_bridge.trigno import protocol as delsys
from firmware_bridge.trigno.driver import Trigno
from firmware_bridge.trigno.emulator import TrignoEmulator

STEP = 2.0**-17


class Counting:
    """Sample n is (n + 1) steps, its negative, and a line that is high for 3 samples in 100."""

    def __init__(self, columns=2):
        self.columns, self.taken = columns, 0

    def start(self, now, rate_hz):
        pass

    def prepare(self, count):
        pass

    def read(self, count):
        numbers = np.arange(self.taken, self.taken + count)
        self.taken += count
        return np.column_stack([(numbers + 1) * STEP, -(numbers + 1) * STEP, 5.0 * (numbers % 100 < 3)])[
            :, : self.columns
        ]


def lsl(clock):
    device = LslEmulator(clock, Counting(), "Amp", ["TA", 2], 1925.926)
    return device, LslInlet("Amp", ["TA", 2], clock, device.pylsl)


def trigno(clock, **options):
    device = TrignoEmulator(clock, Counting(), [5, 2], legacy=options.get("legacy", False))
    device.channel_counts[3] = 4
    return device, Trigno("base", [5, 2], clock, connect=device.connect, **options)


def openephys(clock):
    device = OpenEphysEmulator(clock, Counting(), [7, 3])
    return device, OpenEphys(device.address, [7, 3], clock)


@contextmanager
def running(device, driver):
    with device, closing(driver):
        driver.open()
        driver.start()
        yield device, driver


def collect(driver, clock, seconds):
    blocks, until = [], clock.now() + seconds
    while clock.now() < until:
        blocks.append(driver.receive(1, until))
    return tuple(np.concatenate(parts) for parts in zip(*blocks))


def assert_counts(samples, lost):
    """Every sample that was not lost is in its own place."""
    expected = samples[0, 0] + STEP * np.arange(len(samples))
    assert samples.dtype == np.float32 and not samples[lost].any()
    assert np.array_equal(samples[~lost, :2], np.column_stack([expected, -expected])[~lost])


def fault_within(driver, clock, seconds):
    with pytest.raises(DeviceError) as raised:
        collect(driver, clock, seconds)
    return raised.value


every_sender = pytest.mark.parametrize("build", [lsl, trigno, openephys])


@pytest.mark.parametrize(
    ("build", "rate_hz"),
    [
        (lsl, 1925.926),
        (openephys, 30_000),
        (trigno, 2000),
        (lambda clock: trigno(clock, upsample=False), 1111.111),
        (lambda clock: trigno(clock, upsample=False, legacy=True), 1925.926),
    ],
)
def test_every_sample_comes_in_order_and_at_once(build, rate_hz):
    clock = VirtualClock()
    with running(*build(clock)) as (device, driver):
        samples, lost = collect(driver, clock, 2.0)
        assert driver.rate_hz == pytest.approx(rate_hz) and not lost.any()
        assert len(samples) == pytest.approx(2 * rate_hz, abs=0.015 * rate_hz)
        assert_counts(samples, lost)
        samples, _ = driver.receive(100, clock.now() + 1)
        assert len(samples) >= 100 and clock.now() - device.sample_time_s(round(samples[-1, 0] / STEP)) < 0.001


@every_sender
def test_they_work_on_the_real_clock(build):
    clock = Clock()
    with running(*build(clock)) as (device, driver):
        samples, lost = driver.receive(200, clock.now() + 10)
        assert len(samples) >= 200 and not lost.any()
        assert_counts(samples, lost)
        device.unplug()
        assert fault_within(driver, clock, 10).fault == "source_lost"


@every_sender
def test_a_frozen_sender_gives_nothing_when_the_time_is_up_and_a_backlog_comes_whole(build):
    clock = VirtualClock()
    with running(*build(clock)) as (device, driver):
        before = collect(driver, clock, 0.1)
        device.silent, until = True, clock.now() + 0.2
        samples, lost = driver.receive(10, until)
        assert samples.shape == (0, 2) and lost.shape == (0,) and clock.now() == pytest.approx(until)
        device.silent = False
        assert_counts(*map(np.concatenate, zip(before, collect(driver, clock, 0.1))))


@pytest.mark.parametrize(
    ("build", "harm", "fault", "words"),
    [
        (lsl, LslEmulator.unplug, "source_lost", "has gone"),
        (lsl, LslEmulator.restart, "source_lost", "restarted"),
        (lsl, lambda device: setattr(device, "stamp_jitter_s", 50.0), "source_restarted", "jumped"),
        (trigno, TrignoEmulator.unplug, "source_lost", "has gone"),
        (trigno, TrignoEmulator.restart, "source_lost", "has gone"),
        (trigno, TrignoEmulator.stop_trigger, "source_lost", "has stopped"),
        (trigno, lambda device: device.send(0, np.full((2, 2), np.nan)), "source_error", "no voltages"),
        (openephys, OpenEphysEmulator.restart, "source_restarted", "restarted"),
        (openephys, lambda device: device.selected.remove(7), "source_changed", "channel 7"),
        (openephys, lambda device: setattr(device, "stream_name", "NI"), "source_changed", "'NI'"),
    ],
)
def test_a_sender_that_fails_is_a_named_fault_within_250_ms(build, harm, fault, words):
    clock = VirtualClock()
    with running(*build(clock)) as (device, driver):
        collect(driver, clock, 0.1)
        harm(device)
        error = fault_within(driver, clock, 0.25)
        assert error.fault == fault and words in error.message


@every_sender
@pytest.mark.parametrize("dead", [False, True])
def test_opening_a_dead_or_frozen_sender_fails_in_seconds(build, dead):
    clock = VirtualClock()
    device, driver = build(clock)
    with device, closing(driver):
        device.unplug() if dead else setattr(device, "silent", True)
        with pytest.raises(DeviceError) as raised:
            driver.open()
    assert raised.value.fault in ("source_unavailable", "source_silent") and clock.now() < 5


@pytest.mark.parametrize(
    ("module", "driver", "extra"),
    [("pylsl", LslInlet("Amp", [1], Clock()), "lsl"), ("zmq", OpenEphys("inproc://none", [1], Clock()), "openephys")],
)
def test_a_missing_library_gives_the_install_command(monkeypatch, module, driver, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DeviceError, match=rf"pip install 'rtgait\[{extra}\]'"):
        driver.open()


class TestLsl:
    @pytest.mark.parametrize(
        ("name", "inputs", "words"),
        [("amp", [1], "seen: 'Amp'"), ("Amp", [4], "1 to 3"), ("Amp", ["GM"], "'TA'"), ("Amp", ["TA", 3], "two of")],
    )
    def test_what_the_stream_lacks_is_named(self, name, inputs, words):
        device, _ = lsl(clock := VirtualClock())
        with pytest.raises(DeviceError, match=words):
            LslInlet(name, inputs, clock, device.pylsl).open()

    @pytest.mark.parametrize(
        ("sent", "units"), [(["degrees/second", "microvolts"], ["uV", "deg/s"]), (["kPa", None], ["", "kPa"])]
    )
    def test_units_come_in_their_usual_spelling(self, sent, units):
        device, driver = lsl(VirtualClock())
        device.description = replace(device.description, units=["V", *sent])
        driver.open()
        assert driver.units == units

    def test_stamps_from_a_counter_show_a_loss_in_its_place(self):
        with running(*lsl(clock := VirtualClock())) as (device, driver):
            collect(driver, clock, 0.6)
            before = collect(driver, clock, 0.1)
            device.lose = 37
            samples, lost = map(np.concatenate, zip(before, collect(driver, clock, 0.1)))
        assert lost.sum() == 37
        assert_counts(samples, lost)

    @given(st.integers(0, 2**32), st.sampled_from([1e-4, 1e-3, 0.05, 0.3]), st.sampled_from([1, 8, 50]))
    def test_jitter_is_never_taken_for_a_loss(self, seed, jitter_s, chunk):
        stamps = np.arange(4000) / 1000 + np.repeat(np.random.default_rng(seed).random(4000 // chunk), chunk) * jitter_s
        watch = Stamps(1000)
        assert not any(watch.lost_before(part).any() for part in np.split(stamps, 20))


class TestTrigno:
    def test_rows_are_read_as_other_clients_read_them(self):
        rows, rest = delsys.split_rows(bytes.fromhex("17B7D138 6F1283B9") + bytes(59))
        assert rows[0, :2] == pytest.approx([100e-6, -250e-6]) and rows.shape == (1, 16) and len(rest) == 3

    def test_a_short_dropout_is_lost_samples_and_no_fault(self):
        with running(*trigno(clock := VirtualClock())) as (device, driver):
            blocks = [collect(driver, clock, 0.1)]
            for sensors in ({5}, set(), {5, 2}, set()):
                device.out_of_range = sensors
                blocks.append(collect(driver, clock, 10 * delsys.FRAME_S))
        assert sum(lost.sum() for _, lost in blocks) == 2 * 270 - 3

    @pytest.mark.parametrize(
        ("harm", "words"),
        [
            (lambda device: device.channel_counts.pop(5), "no sensor 5"),
            (lambda device: device.channel_counts.update({5: 0}), "no EMG for sensor 5"),
            (lambda device: device.out_of_range.add(2), "not hear sensor 2"),
            (lambda device: device._start(0.0), "CANNOT COMPLETE"),
        ],
    )
    def test_what_is_wrong_at_the_start_is_named(self, harm, words):
        device, driver = trigno(VirtualClock())
        harm(device)
        with pytest.raises(DeviceError, match=words), running(device, driver):
            pass

    @pytest.mark.parametrize("value", [180.0, np.nan])
    def test_another_kind_of_sensor_on_the_emg_port_is_no_fault(self, value):
        device, driver = trigno(clock := VirtualClock())
        device.channel_counts[1], device.main_channels[1] = 1, (value, "deg")
        with running(device, driver):
            assert_counts(*collect(driver, clock, 0.1))
        assert driver.units == ["V", "V"]

    def test_another_kind_of_sensor_can_be_read_in_its_own_unit(self):
        device, driver = trigno(clock := VirtualClock())
        device.main_channels[2] = 180.0, "deg"
        with running(device, driver):
            assert set(collect(driver, clock, 0.1)[0][:, 1]) == {180} and driver.units == ["V", "deg"]

    def test_a_slow_stop_is_waited_for_so_that_the_next_run_can_start(self):
        device, driver = trigno(clock := VirtualClock())
        device.stop_s = 2.6
        with running(device, driver):
            driver.close()
            assert not device.streaming and 2.6 < clock.now() < 2.8
            driver.open()

    def test_the_wrong_generation_of_sensors_gives_only_zeros(self):
        device, _ = trigno(clock := VirtualClock())
        driver = Trigno("base", [5], clock, legacy=True, connect=device.connect)
        with pytest.raises(DeviceError, match="check legacy"), running(device, driver):
            pass

    def test_a_second_program_cannot_disturb_the_first_and_closing_stops_the_stream(self):
        with running(*trigno(clock := VirtualClock())) as (device, driver):
            second = Trigno("base", [5], clock, connect=device.connect)
            with pytest.raises(DeviceError, match="another program"), closing(second):
                second.open()
            assert_counts(*collect(driver, clock, 0.1))
            driver.close()
            assert not device.streaming

    def test_a_port_that_nobody_listens_on_is_named(self):
        with socket.socket() as ours:
            ours.bind(("127.0.0.1", 0))
            with pytest.raises(DeviceError, match="cannot be reached"):
                Trigno("127.0.0.1", [1], Clock(), command_port=ours.getsockname()[1]).open()


class TestOpenEphys:
    CONTENT = (("stream", "Rhythm"), ("channel_num", 4), ("num_samples", 2), ("sample_num", 99), ("sample_rate", 3e4))

    def message(self, values="00004841 000040C0", **changes):
        header = {"message_num": 7, "type": "data", "content": dict(self.CONTENT) | changes}
        return [b"DATA\0", json.dumps(header).encode(), bytes.fromhex(values)]

    def test_the_plugins_messages_are_parsed(self):
        part = ephys.parse(self.message())
        assert part[:5] == (7, "Rhythm", 30_000, 4, 99) and part.values.tolist() == [12.5, -3]
        header = b'{"message_num": 8, "type": "event", "content": {"type": 3, "sample_num": 120, "source_node": 101}}'
        assert ephys.parse([b"EVENT\0", header, bytes([2, 1, 4, *bytes(7)])]) == ephys.Edge(8, 120, 2, True, 101)

    def test_other_messages_are_refused(self):
        old = [b"DATA\0", b'{"message_no": 1, "type": "data"}', b""]
        for parts in (old, [b"x"], [b"", b"\xff"], [b"", b"[]"], self.message("00"), self.message(sample_rate=0)):
            with pytest.raises(ValueError):
                ephys.parse(parts)

    def test_ttl_events_become_a_channel_and_lost_messages_become_lost_samples(self):
        device = OpenEphysEmulator(clock := VirtualClock(), Counting(3), [7, 3, "TTL2"])
        with running(device, OpenEphys(device.address, ["TTL2", 7, 3], clock)) as (_, driver):
            samples, lost = before = collect(driver, clock, 0.2)
            numbers = np.round(samples[:, 1] / STEP) - 1
            assert np.array_equal(samples[:, 0], 5.0 * (numbers % 100 < 3))
            device.loses = lambda message: message % 23 == 0
            samples, lost = map(np.concatenate, zip(before, collect(driver, clock, 1.0)))
        assert 0 < lost.mean() < 0.2
        assert_counts(samples[:, 1:], lost)

    @pytest.mark.parametrize("ttl_node", [None, 102])
    def test_a_board_that_is_not_the_first_processor_must_be_named(self, ttl_node):
        device = OpenEphysEmulator(clock := VirtualClock(), Counting(3), [7, 3, "TTL2"])
        device.board_node = 102
        with running(device, OpenEphys(device.address, [7, "TTL2"], clock, ttl_node)) as (_, driver):
            samples, _ = collect(driver, clock, 0.2)
        if ttl_node:
            numbers = np.round(samples[:, 0] / STEP) - 1
            assert np.array_equal(samples[:, 1], 5.0 * (numbers % 100 < 3)) and driver.doubt is None
        else:
            assert not samples[:, 1].any() and "set ttl_node" in driver.doubt.message

    def test_a_channel_that_is_not_sent_is_named(self):
        device, _ = openephys(clock := VirtualClock())
        with pytest.raises(DeviceError, match="channel 4"), running(device, OpenEphys(device.address, [4], clock)):
            pass
