"""A Trigno base's IMUs, alone and beside its EMG."""

import struct
from contextlib import ExitStack, closing, contextmanager

import numpy as np
import pytest

from firmware_bridge.clock import Clock, VirtualClock
from firmware_bridge.errors import DeviceError
from firmware_bridge.poor_link import LinkQuality, PoorLink
from firmware_bridge.trigno import protocol
from firmware_bridge.trigno.driver import Trigno
from firmware_bridge.trigno.emulator import TrignoEmulator
from firmware_bridge.trigno.utility import Utility
from rtgait.rig.sources.trigno import TrignoStream
from rtgait.sources.follower import Follower

AXES = ["3.gyro_y", "3.accel_z", "7.gyro_x"]


class Times:
    """Each sample is 1 more than the time at which it was taken, in every column."""

    def __init__(self, columns):
        self.columns, self.taken = columns, 0

    def start(self, now, rate_hz):
        self.started_s, self.rate_hz = now, rate_hz

    def read(self, count):
        self.taken += count
        times_s = np.arange(self.taken - count, self.taken) / self.rate_hz
        return np.repeat(1 + times_s[:, None], self.columns, axis=1)


@contextmanager
def base(clock, *sources, **link):
    """The emulator, and a source for each list of inputs. None is open yet."""
    device = TrignoEmulator(clock, Times(len(sources[0])), sources[0])
    for inputs in sources[1:]:
        device.wire(Times(len(inputs)), inputs)
    device.link, utility = PoorLink(LinkQuality(**link)), Utility("base", clock, connect=device.connect)
    drivers = [Trigno("base", inputs, clock, utility=utility) for inputs in sources]
    streams = [
        TrignoStream(driver, "the base", driver.rate_hz, tuple(map(str, inputs)), clock)
        for driver, inputs in zip(drivers, sources)
    ]
    with device, ExitStack() as stack:
        yield device, *(stack.enter_context(closing(stream)) for stream in streams)


def test_the_wire_has_nine_columns_a_sensor_in_g_and_degrees_a_second_at_two_rows_a_frame():
    with base(clock := VirtualClock(), AXES) as (device, imu):
        imu.open()
        tap = device.connect("base", 50044)
        imu.start()
        clock.sleep_until(10.5 * 0.0135)
        with tap:
            data = tap.recv(2**16)
    assert len(data) == (2 + 20) * 144 * 4 - 5
    row = struct.unpack_from("<144f", data, 2 * 144 * 4)
    assert (row[22], row[20], row[57]) == pytest.approx((1, 1 / 9.80665, 1)) and not any(row[:18])


@pytest.mark.parametrize("parts", [("accel", "gyro"), ("gyro", "accel")])
def test_the_axes_are_found_by_their_units_and_come_as_the_imu_preset_takes_them(parts):
    with base(VirtualClock(), AXES) as (device, imu):
        device.imu_parts = {3: parts, 7: ("gyro",)}
        imu.open()
        imu.start()
        frames = [imu.read() for _ in range(120)]
    assert imu.units == ("deg/s", "m/s2", "deg/s") and imu.rate_hz == pytest.approx(148.148, abs=1e-3)
    expected = np.repeat(1 + np.arange(296)[:, None] * 0.00675, 3, axis=1)
    assert np.concatenate([frame.samples for frame in frames]) == pytest.approx(expected, rel=1e-6)
    assert not any(frame.trouble or frame.missing is not None for frame in frames)


@pytest.mark.parametrize("pause_s", [0.0, 1.0])
@pytest.mark.parametrize("order", [1, -1])
def test_emg_and_imu_share_one_connection_and_one_time_base(order, pause_s):
    """Another device may take a while to start between the two."""
    clock = VirtualClock()
    with base(clock, *[[3, 7], AXES][::order], delay_s=0.048, bunch_s=0.027) as (device, pacer, other):
        pacer.open()
        other.open()
        follower = Follower("other", other)
        follower.start()
        clock.sleep_until(clock.now() + pause_s)
        pacer.start()
        paced, followed = [], []
        for _ in range(180):
            paced.append(pacer.read())
            followed += follower.take(clock.now())
            assert not (follower.trouble or paced[-1].trouble)
    assert not device.streaming and paced[0].samples[0, 0] - 1 >= pause_s - 0.2
    for source, frames in ((pacer, paced), (other, followed)):
        errors_s = [frame.ended_s - (frame.samples[-1, 0] - 1 + 1 / source.rate_hz) for frame in frames[-100:]]
        assert np.abs(errors_s).max() < 0.003


def test_two_sources_of_one_base_work_on_the_real_clock():
    with base(Clock(), [3], AXES) as (_, emg, imu):
        for step in ("open", "start"):
            getattr(emg, step)()
            getattr(imu, step)()
        assert emg.read().samples.shape == (34, 1) and imu.read().samples.shape == (3, 3)


@pytest.mark.parametrize(("inputs", "others"), [([3], [7]), (AXES[:2], AXES[2:])])
def test_a_sensor_out_of_range_troubles_only_its_own_source_and_only_until_it_is_back(inputs, others):
    with base(clock := VirtualClock(), inputs, others) as (device, pacer, other):
        pacer.open()
        other.open()
        follower = Follower("other", other)
        follower.start()
        pacer.start()
        frames = []
        for number in range(90):
            device.out_of_range = {3} if 30 <= number < 60 else set()
            frames.append(pacer.read())
            assert all(frame.missing is None for frame in follower.take(clock.now())) and not follower.trouble
    assert all(frame.missing.all() for frame in frames[32:60]) and frames[62].missing is None
    troubled = [frame.number for frame in frames if frame.trouble]
    assert 42 <= troubled[0] <= 44 and troubled[-1] <= 61
    assert frames[50].trouble.fault == "source_lost" and "sensor 3" in frames[50].trouble.message


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda device: device.imu_parts.update({3: ("accel",)}), "no gyroscope for sensor 3; change its mode"),
        (lambda device: device.imu_parts.update({3: ("gyro",)}), "no accelerometer for sensor 3"),
        (lambda device: device.channel_counts.update({5: 4}), "shifted sensor 7"),
        (lambda device: device.channel_counts.pop(7), "no sensor 7"),
    ],
)
def test_an_imu_that_cannot_be_read_for_sure_is_refused(harm, words):
    with base(VirtualClock(), AXES) as (device, imu), pytest.raises(DeviceError, match=words):
        harm(device)
        imu.open()


def test_two_rates_of_emg_on_one_base_are_refused():
    with base(clock := VirtualClock(), [1]) as (_, emg), pytest.raises(DeviceError, match="the same upsample"):
        emg.open()
        Trigno("base", [1], clock, upsample=False, utility=emg._amplifier.utility).open()


def test_the_degree_sign_is_understood_in_any_encoding():
    for sent in (b"?/s", b"\xb0/s", "\u00b0/s".encode(), b"deg/s"):
        assert protocol.part_of(protocol.split_packets(sent + protocol.END)[0][0]) == "gyro"
