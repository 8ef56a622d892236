"""Other programs' XDF, written here byte by byte, with the stamps that a computer gives samples as they arrive."""

import struct

import numpy as np
import pytest

import rtgait
from rtgait.recordings.recording import UNLABELLED
from tests.recordings.lab import events, inspected
from tests.support import refusal

RATE_HZ, START_S, SECONDS = 500, 5000.0, 20
TIMES = np.arange(SECONDS * RATE_HZ) / RATE_HZ
GAIT = [(stride + at, name) for stride in range(SECONDS) for at, name in ((0.1, "heel strike"), (0.7, "toe off"))]
EVENT_TIMES = np.array([time for time, _ in GAIT])


def chunk(tag, content):
    return b"\x04" + struct.pack("<IH", len(content) + 2, tag) + content


def stream(name, kind, rate_hz, times, rows, offsets=()):
    """The chunks of one stream, given its number. `offsets` are the recorder's (time, offset) measurements."""
    is_text = isinstance(rows[0][0], str)
    header = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(rows[0])}</channel_count><nominal_srate>"
        f"{rate_hz}</nominal_srate><channel_format>{'string' if is_text else 'double64'}</channel_format></info>"
    )

    def cell(value):
        return bytes([1, len(value)]) + value.encode() if is_text else struct.pack("<d", value)

    samples = b"".join(struct.pack("<Bd", 8, START_S + at) + b"".join(map(cell, row)) for at, row in zip(times, rows))

    def chunks(number):
        number = struct.pack("<I", number)
        measured = b"".join(chunk(4, number + struct.pack("<dd", START_S + at, by)) for at, by in offsets)
        return (
            chunk(2, number + header.encode())
            + chunk(3, number + struct.pack("<BI", 4, len(rows)) + samples)
            + measured
        )

    return chunks


def emg(stamps=TIMES, kept=slice(None), offsets=()):
    """Each sample holds its own true time."""
    return stream("EMG", "EMG", RATE_HZ, stamps[kept], TIMES[kept, None], offsets)


def markers(times=EVENT_TIMES, rate_hz=0, name="Steps"):
    return stream(name, "Markers", rate_hz, times, [[name] for _, name in GAIT])


@pytest.fixture
def xdf(tmp_path):
    def write(*streams):
        chunks = b"".join(each(number) for number, each in enumerate(streams, 1))
        (tmp_path / "a.xdf").write_bytes(b"XDF:" + chunk(1, b"<info><version>1.0</version></info>") + chunks)
        return tmp_path / "a.xdf"

    return write


def wrong_share(recording):
    """The share of the labelled samples whose label is not that of their true time."""
    labelled = recording.labels != UNLABELLED
    in_stance = (recording.samples[labelled, 0] - 0.0999) % 1 < 0.6
    return np.mean((np.array(recording.classes)[recording.labels[labelled]] == "stance") != in_stance)


def arrivals(jitter_s, packet=1, seed=0):
    """Stamps that are each late by a random time. The samples of a packet are stamped back from its last."""
    return TIMES + np.repeat(np.random.default_rng(seed).exponential(jitter_s, len(TIMES) // packet), packet)


STAMPS = {
    "exact": TIMES,
    "slight jitter": arrivals(0.0003),
    "packets": arrivals(0.002, 20),
    "packets with one stamp": np.repeat(arrivals(0.001)[9::10], 10),
    "a stall that catches up": np.where((TIMES > 7) & (TIMES < 7.4), 7.4, TIMES),
}


@pytest.mark.parametrize("stamps", STAMPS)
def test_jitter_is_no_gap_and_gives_no_warning(stamps, xdf, caplog):
    recording = rtgait.read(xdf(emg(STAMPS[stamps]), markers()))
    assert (len(recording), recording.missing, caplog.text) == (len(TIMES), None, "")
    assert recording.rate_hz == pytest.approx(RATE_HZ, rel=2e-4) and wrong_share(recording) < 0.01


@pytest.mark.parametrize("lost_s", [0.04, 0.4, 3.0])
@pytest.mark.parametrize("stamps", STAMPS)
def test_lost_samples_are_a_gap_and_the_labels_after_it_stay_right(stamps, lost_s, xdf):
    path = xdf(emg(STAMPS[stamps], (TIMES < 13.999) | (13.999 + lost_s < TIMES)), markers())
    recording = rtgait.read(path, gaps="blank")
    assert recording.missing.sum() == pytest.approx(lost_s * RATE_HZ, abs=1) and wrong_share(recording) < 0.01
    with pytest.raises(rtgait.InputError, match="ms of samples are missing"):
        rtgait.read(path)


def test_bunches_half_a_second_apart_are_no_gap(xdf):
    recording = rtgait.read(xdf(emg(np.ceil(TIMES / 0.48 + 1e-9) * 0.48)))
    assert (len(recording), recording.rate_hz) == (len(TIMES), pytest.approx(RATE_HZ, rel=1e-3))


def test_many_single_lost_samples_are_each_found(xdf):
    kept = np.arange(len(TIMES)) % 37 != 5
    recording = rtgait.read(xdf(emg(kept=kept), markers()), gaps="blank")
    assert recording.rate_hz == RATE_HZ and (recording.missing == ~kept).all()


@pytest.mark.parametrize("back_s", [0.15, 4000])
def test_a_clock_that_steps_back_is_named_and_gives_no_wrong_label(back_s, xdf, caplog):
    def stepped(times):
        return times - back_s * (times >= 12)

    recording = rtgait.read(xdf(emg(stepped(TIMES)), markers(stepped(EVENT_TIMES))))
    assert f"steps back by {back_s} s at sample 6001" in caplog.text and len(recording) == len(TIMES)
    assert recording.labels is None or (recording.labels == UNLABELLED).all() or wrong_share(recording) == 0


def test_a_senders_clock_that_was_reset_is_placed_by_the_recorders(xdf, caplog):
    """The sender restarts for 2 s. The markers come from the recorder's own machine."""
    offsets = [(at - 4000 * (at > 11), 4000.0 * (at > 11)) for at in np.arange(0, SECONDS, 0.5) if not 10 < at < 12]
    signal = emg(TIMES - 4000 * (TIMES > 11), (TIMES < 10) | (TIMES >= 12), offsets)
    recording = rtgait.read(xdf(signal, markers()), gaps="blank")
    assert (recording.missing.sum(), wrong_share(recording)) == (1000, 0) and "was reset" in caplog.text


def test_a_rate_that_is_not_the_stated_one_is_measured(xdf, caplog):
    recording = rtgait.read(xdf(stream("EMG", "EMG", 450, arrivals(0.0005), TIMES[:, None]), markers()))
    assert recording.rate_hz == pytest.approx(RATE_HZ, rel=1e-4) and wrong_share(recording) < 0.005
    assert "states 450 Hz" in caplog.text


CODES = [[1.0 + (name == "toe off")] for _, name in GAIT]
TRIGGER_LINE = np.zeros((len(TIMES), 1))
TRIGGER_LINE[np.round(EVENT_TIMES * RATE_HZ).astype(int)] = CODES
MARKERS = {
    "with a rate": (markers(rate_hz=100), []),
    "in the second column": (stream("Steps", "Markers", 0, EVENT_TIMES, [["trial 1", name] for _, name in GAIT]), []),
    "numbers": (stream("Steps", "Markers", 0, EVENT_TIMES, CODES), ["1=stance", "2=swing"]),
    "numbers with a rate": (stream("Steps", "", 500, EVENT_TIMES, CODES), ["1=stance", "2=swing"]),
    "a trigger line": (stream("TTL", "Trigger", 500, TIMES, TRIGGER_LINE), ["1=stance", "2=swing"]),
}


@pytest.mark.parametrize("kind", MARKERS)
def test_each_kind_of_marker_stream_gives_its_events_at_their_own_times(kind, xdf):
    marks, meanings = MARKERS[kind]
    recording = rtgait.read(xdf(emg(), marks), events=meanings)
    assert recording.channels == ("EMG.1",) and wrong_share(recording) == 0
    assert sorted({time for time, _ in events(recording)}) == pytest.approx(EVENT_TIMES)


def test_a_marker_stream_for_each_foot_gives_the_sides(xdf):
    path = xdf(emg(), markers(name="LeftFoot"), markers(EVENT_TIMES + 0.5, name="RightFoot"))
    assert "choose one with --side" in inspected(path)[1]
    assert wrong_share(rtgait.read(path, side="left")) == 0


@pytest.mark.parametrize("apart_s", [-1.6e9, -300, 300, 1.6e9])
def test_markers_on_another_clock_are_reported(apart_s, xdf):
    found, said = inspected(xdf(emg(), markers(EVENT_TIMES + apart_s)))
    assert "40 of its 40 events lie outside the signal" in said and found["samples"] == len(TIMES)


def test_a_file_that_is_cut_short_is_read_with_a_warning(xdf):
    path = xdf(emg(), markers())
    path.write_bytes(path.read_bytes()[:-100])
    found, said = inspected(path)
    assert found["samples"] == len(TIMES) and "corruption" in said


def test_markers_alone_are_no_recording(xdf):
    assert "a.xdf" in refusal("inspect", xdf(markers()))
