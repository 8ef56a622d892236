"""Labels from a camera that has its own clock."""

import numpy as np
import pytest

import rtgait
from rtgait.recordings.recording import runs
from tests.recordings.lab import inspected, written
from tests.support import refusal

FRAME_HZ = 100
CAMERA_START_S = 1.234
PULSES_S = (2.0, 9.5, 18.0)
TIMES = np.arange(20_000) / 1000


def lamp(times, pulses=PULSES_S):
    return sum((times >= pulse) & (times < pulse + 0.05) for pulse in pulses)


def in_swing(times):
    return times % 1 >= 0.7


def filmed(rate_hz=FRAME_HZ):
    """The recording's time of each frame."""
    return CAMERA_START_S + np.arange(1750) / rate_hz


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    path = tmp_path_factory.mktemp("camera") / "walk.csv"
    samples = np.column_stack([np.random.default_rng(0).normal(size=len(TIMES)), 5 * lamp(TIMES)])
    rtgait.write_csv(rtgait.Recording(samples, 1000, ("emg", "ttl")), path)
    return path


def tracked(path, times, pulses=PULSES_S, unsure=()):
    """DeepLabCut's file of an ankle whose angle peaks at each change of phase, and of a lamp."""
    phase = np.interp(times % 1, [0, 0.7, 1], [0, 1, 2])
    angle = np.radians(100 + 20 * np.cos(2 * np.pi * phase))
    lines = ["scorer" + ",net" * 12, "bodyparts" + "".join(f",{part}" * 3 for part in ("knee", "ankle", "toe", "lamp"))]
    lines.append("coords" + ",x,y,likelihood" * 4)
    for frame, (radians, lit) in enumerate(zip(angle, lamp(times, pulses))):
        toe = "0,-99,0.1" if frame in unsure else f"{np.sin(radians)},{np.cos(radians)},0.99"
        lines.append(f"{frame},0,3,0.99,0,0,0.99,{toe},9,9,{0.01 + 0.98 * lit}")
    return written(path, lines)


def worst_error_s(read):
    wrong = (read.labels >= 0) & ((read.labels == 1) != in_swing(TIMES))
    assert read.classes == ("stance", "swing") and (read.labels >= 0).mean() > 0.6
    assert (read.labels[TIMES < CAMERA_START_S] == -1).all() and (read.labels[TIMES > 18.9] == -1).all()
    return max((stop - start for start, stop, bad in runs(wrong) if bad), default=0) / 1000


def frame_lists():
    changes = np.flatnonzero(np.diff(in_swing(filmed()))) + 1
    names = np.where(in_swing(filmed())[changes], "toe off", "heel strike")
    return {
        "a label for each frame": ["label,x", *(f"{'swing' if each else 'stance'},1" for each in in_swing(filmed()))],
        "frames and events": ["frame,event", *(f"{frame},{name}" for frame, name in zip(changes, names))],
        "a column for each event": ["toe off,heel strike", *(f"{a},{b}" for a, b in zip(changes[::2], changes[1::2]))],
    }


@pytest.mark.parametrize("kind", frame_lists())
def test_frames_are_placed_by_a_rate_and_an_offset(kind, walk, tmp_path):
    labels = str(written(tmp_path / "video.csv", frame_lists()[kind]))
    read = rtgait.read(walk, label_file=labels, label_rate=FRAME_HZ, label_offset=CAMERA_START_S)
    assert worst_error_s(read) <= 1 / FRAME_HZ
    refusal("inspect", walk, "--label-file", labels)


def by_sync(video, **options):
    markers = ["knee", "ankle", "toe"]
    return {"label_file": str(video), "markers": markers, "sync": "ttl", "label_sync": "lamp likelihood"} | options


@pytest.mark.parametrize("true_hz", [100, 99.7])
def test_sync_pulses_give_the_offset_and_correct_drift(true_hz, walk, tmp_path):
    read = rtgait.read(walk, **by_sync(tracked(tmp_path / "video.csv", filmed(true_hz)), label_rate=FRAME_HZ))
    assert read.channels == ("emg",) and worst_error_s(read) <= 0.015


def test_one_pulse_and_a_pulse_that_is_an_event(walk, tmp_path):
    one = written(tmp_path / "walk.txt", ["Interval=\t0.001 s", "ChannelTitle=\temg"])
    with one.open("a") as file:
        file.writelines(
            f"{time}\t{row % 7 * 3}" + "\t#* flash" * (row == 2000) + "\n" for row, time in enumerate(TIMES)
        )
    events = [f"{second + part - 0.5},{name}" for second in range(2, 18) for part, name in ((0, "a"), (0.7, "b"))]
    written(tmp_path / "video.csv", ["time,event", "1.5,flash", *events])
    assert (
        worst_error_s(rtgait.read(one, label_file="video.csv", events=["a=stance", "b=swing"], sync="flash")) <= 0.001
    )
    said = inspected(one, "--label-file", "video.csv", "--events", "a=stance,b=swing", "--sync", "flash")[1]
    assert "time 0 falls at 0.5000 s of the recording; one pulse cannot show drift" in said


@pytest.mark.parametrize(
    ("times", "pulses", "options", "cause"),
    [
        (filmed(), PULSES_S[:2], {"label_rate": 100}, "2 sync pulses but the recording has 3"),
        (filmed(), PULSES_S, {"label_rate": 120}, "check --label-rate"),
        (np.delete(filmed(), range(400, 407)), PULSES_S, {"label_rate": 100}, "dropped no frames"),
        (filmed(), PULSES_S, {}, "pass their rate with --label-rate"),
        (filmed(), PULSES_S, {"label_rate": 100, "label_offset": 1}, "keep one"),
        (filmed(), PULSES_S, {"label_rate": 100, "sync": "tll"}, "did you mean 'ttl'"),
    ],
)
def test_pulses_that_do_not_pair_are_refused(times, pulses, options, cause, walk, tmp_path):
    with pytest.raises(rtgait.InputError, match=cause):
        rtgait.read(walk, **by_sync(tracked(tmp_path / "video.csv", times, pulses), **options))


def test_frames_that_the_tracker_doubts_are_bridged_or_left_unlabelled(walk, tmp_path):
    video = tracked(tmp_path / "video.csv", filmed(), unsure={310, 311, *range(935, 960)})
    read = rtgait.read(walk, **by_sync(video, label_rate=FRAME_HZ))
    assert worst_error_s(read) <= 0.015 and (read.labels[4000:5000] >= 0).all()
    assert (read.labels[10_600:10_800] == -1).all()
    trusting = rtgait.read(walk, **by_sync(video, label_rate=FRAME_HZ, likelihood=0))
    assert (trusting.labels[4000:5000] != read.labels[4000:5000]).any()
