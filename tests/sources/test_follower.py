"""A source that is polled once in each frame of another."""

import numpy as np
import pytest

from firmware_bridge.clock import Clock, VirtualClock
from rtgait.frames import FRAME_S, frame_start
from rtgait.sources.follower import Follower
from tests.sources.feeds import PERIOD, feed, numbers

KINDS = [
    ("file", 50),
    ("file", 1000),
    ("simulator", 50),
    ("simulator", 148),
    ("link", 100),
    ("card", 24_000),
    ("bitalino", 100),
    ("bitalino", 1000),
    ("lsl", 50),
    ("lsl", 60),
    ("lsl", 500),
    ("openephys", 30_000),
    ("trigno", 2000),
]


class Paced:
    """Takes from a follower 60 times a second, and notes what it gave and when."""

    def __init__(self, source, phase_s=0.003):
        self.follower, self.clock = Follower("feet", source), source.clock
        self.follower.start()
        self.frames, self.taken_s, self.counts, self.troubles = [], [], [], []
        self.next_s = self.clock.now() + phase_s

    def run(self, seconds):
        for _ in range(round(seconds / FRAME_S)):
            self.next_s += FRAME_S
            self.clock.sleep_until(self.next_s)
            now_s = self.clock.now()
            frames = self.follower.take(now_s)
            assert self.clock.now() == now_s or not isinstance(self.clock, VirtualClock), "it waited"
            self.frames += frames
            self.taken_s += [now_s] * len(frames)
            self.counts.append(len(frames))
            self.troubles.append(self.follower.trouble)
        return self

    def assert_whole(self):
        """The frames are the source's own, and no sample is out of its place."""
        count = len(self.frames)
        stops = frame_start(np.arange(count + 1), self.follower.source.nominal_hz)
        assert [frame.number for frame in self.frames] == list(range(count))
        assert [len(frame.samples) for frame in self.frames] == np.diff(stops).tolist()
        samples = np.concatenate([frame.samples for frame in self.frames])
        assert np.array_equal(numbers(samples), np.arange(len(samples)) % PERIOD)

    def true_ends_s(self, signal):
        stops = frame_start(np.arange(len(self.frames)) + 1, self.follower.source.nominal_hz)
        return signal.started_s + stops / signal.rate_hz


@pytest.mark.parametrize(("kind", "rate_hz"), KINDS)
def test_every_kind_gives_its_own_frames_at_the_first_take_after_they_have_come(kind, rate_hz):
    with feed(kind, rate_hz, VirtualClock()) as (source, _, signal):
        paced = Paced(source).run(1.5)
    paced.assert_whole()
    assert len(paced.frames) >= 88 and not any(paced.troubles) and paced.follower.alarm is None
    if kind == "file":
        signal.start(0.0, rate_hz)
    packet_s = {"trigno": 0.027, "openephys": 0.011, "lsl": 0.004, "bitalino": 0.002}.get(kind, 0.0)
    true_s = paced.true_ends_s(signal)
    ages_s = (np.array(paced.taken_s) - true_s)[1:]  # A parser needs a few samples to find its place.
    assert ages_s.min() > -1e-6 and ages_s.max() <= FRAME_S + packet_s + 1e-6
    errors_s = np.array([frame.ended_s for frame in paced.frames]) - true_s
    assert np.abs(errors_s).max() < 0.001


@pytest.mark.parametrize(("kind", "rate_hz"), [("simulator", 50), ("card", 1000), *KINDS[7:9], *KINDS[-2:]])
def test_they_work_on_the_real_clock(kind, rate_hz):
    with feed(kind, rate_hz, Clock()) as (source, _, _):
        paced = Paced(source)
        while len(paced.frames) < 12 and len(paced.counts) < 600:
            paced.run(0.05)
    paced.assert_whole()
    assert len(paced.frames) >= 12


def test_a_source_that_starts_with_the_pacing_one_loses_no_frame_to_rounding():
    clock = VirtualClock()
    clock.sleep_until(1234.567)
    with feed("file", 2400, clock) as (pacer, _, _), feed("file", 120, clock) as (source, _, _):
        follower = Follower("feet", source)
        follower.start()
        pacer.start()
        assert {len(follower.take(pacer.read().ready_s)) for _ in range(500)} == {1}


@pytest.mark.parametrize("drift_ppm", [-400, 400])
@pytest.mark.parametrize(("rate_hz", "bunch_s"), [(60, 0.0), (100, 0.05), (500, 0.03)])
def test_drift_and_bunches_are_followed_with_no_false_trouble(rate_hz, bunch_s, drift_ppm):
    """In 50 s the clocks part by more than a frame."""
    link = {"drift_ppm": drift_ppm, "bunch_s": bunch_s, "delay_s": 0.02}
    with feed("link", rate_hz, VirtualClock(), **link) as (source, _, signal):
        paced = Paced(source).run(50)
    paced.assert_whole()
    assert not any(paced.troubles) and paced.follower.alarm is None
    errors_s = np.array([frame.ended_s for frame in paced.frames]) - paced.true_ends_s(signal)
    # Polling tells no more than in which frame a sample came, and at 60 Hz that is the same for a long time.
    assert np.abs(errors_s).max() < (0.018 if rate_hz == 60 else 0.01)
    assert set(paced.counts) > {1}


def test_with_a_delay_each_frame_is_as_old_as_the_others():
    with feed("bitalino", 1000, VirtualClock(), bunch_s=0.05) as (source, _, signal):
        source.delay_s = 0.07
        paced = Paced(source, phase_s=0.01).run(3)  # Its frames fall due well between two takes.
    ages_s = (np.array(paced.taken_s) - paced.true_ends_s(signal))[60:]
    assert 0.068 < ages_s.min() < ages_s.max() < 0.072 + FRAME_S and set(paced.counts[60:]) == {1}


@pytest.mark.parametrize(("kind", "rate_hz"), [("lsl", 50), ("trigno", 2000), ("openephys", 5000)])
def test_a_silent_source_is_named_and_clears_when_it_catches_up(kind, rate_hz):
    with feed(kind, rate_hz, VirtualClock()) as (source, device, _):
        paced = Paced(source).run(0.5)
        device.silent = True
        assert paced.run(0.2).follower.trouble is None
        trouble = paced.run(0.05).follower.trouble
        assert trouble.fault == "source_stalled" and "source 'feet'" in trouble.message
        assert paced.run(0.3).follower.trouble is trouble
        device.silent = False
        assert paced.run(0.1).follower.trouble is None
    paced.assert_whole()


def test_a_source_that_never_begins_has_two_seconds():
    with feed("bitalino", 100, VirtualClock()) as (source, device, _):
        device.silent = True
        paced = Paced(source)
        assert paced.run(1.9).follower.trouble is None
        assert paced.run(0.2).follower.trouble.fault == "source_stalled"


def test_a_pause_of_the_host_is_not_held_against_the_source():
    with feed("lsl", 100, VirtualClock()) as (source, device, _):
        paced = Paced(source).run(0.5)
        device.silent = True  # Its data reach the host only after the first take.
        paced.next_s += 1.0
        paced.run(FRAME_S)
        device.silent = False
        paced.run(1)
    paced.assert_whole()
    assert not any(paced.troubles) and max(paced.counts) > 60


@pytest.mark.parametrize(("kind", "rate_hz"), [("bitalino", 100), ("lsl", 100), ("trigno", 2000)])
def test_a_source_that_has_gone_is_named_for_good(kind, rate_hz):
    with feed(kind, rate_hz, VirtualClock()) as (source, device, _):
        paced = Paced(source).run(0.2)
        device.unplug()
        paced.run(0.5)
    assert {(each.fault, each.message[:14]) for each in paced.troubles[13:]} == {("source_lost", "source 'feet':")}


def test_a_sender_that_quits_is_seen_by_polling_alone():
    """Only over TCP does ZMQ tell that a peer has gone."""
    with feed("openephys", 5000, Clock()) as (source, device, _):
        paced = Paced(source)
        while not paced.frames:
            assert len(paced.run(0.05).counts) < 600
        device.unplug()
        while not (paced.follower.trouble and paced.follower.trouble.fault == "source_lost"):
            assert len(paced.run(0.05).counts) < 1200


def test_a_failure_to_start_is_a_trouble():
    with feed("trigno", 2000, VirtualClock()) as (source, device, _):
        device.unplug()
        paced = Paced(source).run(0.1)
    assert paced.troubles[0].fault == "source_lost" and not paced.frames


@pytest.mark.parametrize(
    ("link", "fault"), [({"speed": 0.9}, "source_behind"), ({"drift_ppm": 100_000}, "source_rate")]
)
def test_a_source_at_the_wrong_pace_is_named(link, fault):
    with feed("link", 200, VirtualClock(), **link) as (source, _, _):
        trouble = Paced(source).run(4).follower.trouble
    assert trouble.fault == fault and trouble.message.startswith("source 'feet': ")


def test_a_backlog_that_is_worked_off_clears():
    with feed("link", 200, VirtualClock(), speed=0.8) as (source, device, _):
        paced = Paced(source).run(1.5)
        assert paced.follower.trouble.fault == "source_behind"
        device.link.quality = device.link.quality._replace(speed=3.0)
        assert paced.run(2).follower.trouble is None and paced.follower.alarm is None
    paced.assert_whole()


def test_a_recording_that_ends_first_is_named_but_not_by_a_frame_or_two():
    with feed("file", 100, VirtualClock(), seconds=0.5) as (source, _, _):
        paced = Paced(source).run(0.6)
        assert len(paced.frames) == 30 and paced.follower.trouble is None
        assert "has ended" in paced.run(0.2).follower.trouble.message


@pytest.mark.parametrize(("kind", "rate_hz"), [("file", 50), ("simulator", 100), ("lsl", 50), ("link", 148)])
def test_a_slow_source_that_paces_the_loop_does_so_evenly(kind, rate_hz):
    with feed(kind, rate_hz, clock := VirtualClock()) as (source, _, _):
        source.start()
        frames, read_s = zip(*((source.read(), clock.now()) for _ in range(130)))
    assert np.diff(read_s) == pytest.approx(FRAME_S, abs=1e-6)
    assert min(frame.wait_s for frame in frames) == 0 and max(frame.wait_s for frame in frames) < 1 / rate_hz
