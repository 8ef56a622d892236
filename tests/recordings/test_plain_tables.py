"""Counters, clocks, comments and mistyped labels in a table that no vendor's reader knows."""

import gzip

import numpy as np
import pytest

import rtgait
from rtgait.recordings.counters import counts_or_ticks
from rtgait.recordings.recording import runs
from tests.recordings.lab import COUNTS, inspected, written
from tests.support import refusal

A, B = COUNTS[:400].T.tolist()
ROWS = np.arange(400)
ARRIVALS_MS = 1.6e12 + 4 * (ROWS // 25 * 25) + ROWS % 25 // 10
CLOCKS = {
    "index": ROWS + 7,
    "four bits": ROWS % 16,
    "in twos": ROWS * 2 % 256,
    "frames": ROWS // 10,
    "rounded seconds": np.round(ROWS / 1925.926, 3),
    "arrival": ARRIVALS_MS,
}


@pytest.mark.parametrize("name", CLOCKS)
def test_a_counter_or_clock_with_no_name_is_a_channel_only_if_asked_for(name, tmp_path):
    path = written(tmp_path / "a.csv", [f"{tick},{value}" for tick, value in zip(CLOCKS[name], A)])
    found, said = inspected(path, "--rate", 250)
    assert list(found["channels"]) == ["ch2"] and "not taken as channels: 'ch1'" in said
    assert rtgait.read(path, rate=250, channels=["*"]).channels == ("ch2",)
    assert rtgait.read(path, rate=250, channels=["ch1"]).channels == ("ch1",)


def test_signals_are_not_taken_for_counters():
    rng = np.random.default_rng(0)
    signals = [A, np.zeros(400), ROWS // 200, ROWS // 50 % 2, np.round(100 * np.sin(ROWS / 40)), ROWS**3]
    signals += [np.cumsum(rng.integers(-1, 3, 400)), ROWS + rng.normal(size=400), rng.integers(0, 2, 400)]
    assert [counts_or_ticks(np.array(signal)) for signal in signals] == [False] * len(signals)


@pytest.mark.parametrize("names", ["time,emg,time,fsr", "emg time (s),emg,fsr time (s),fsr"])
def test_each_column_is_timed_by_the_time_column_on_its_left(names, tmp_path):
    slow = [f"{row / 100},{row // 10 % 2}" if row < 40 else "," for row in ROWS]
    path = written(tmp_path / "a.csv", [names, *(f"{row / 1000},{A[row]},{slow[row]}" for row in ROWS)])
    read = rtgait.read(path, switch="fsr", time=names.partition(",")[0])
    assert (read.rate_hz, read.samples.T.tolist()) == (1000, [A])
    assert runs(read.labels) == [(0, 100, 1), (100, 200, 0), (200, 300, 1), (300, 400, 0)]


def test_a_switch_that_fills_every_tenth_row(tmp_path):
    rows = [f"{row / 1000},{A[row]},{'' if row % 10 else row // 200}" for row in ROWS]
    read = rtgait.read(written(tmp_path / "a.csv", ["time,emg,fsr", *rows]), switch="fsr")
    assert runs(read.labels) == [(0, 200, 1), (200, 400, 0)]


def test_times_of_arrival_give_way_to_the_rate_only_if_they_agree_with_it(tmp_path):
    arrivals = (
        1.6e12 + 4 * ROWS + np.maximum.accumulate(np.random.default_rng(0).integers(0, 30, 400) + 4 * ROWS) - 4 * ROWS
    )
    arrivals[[0, -1]] = 1.6e12 + np.array([20, 4 * 399 + 30])
    path = written(tmp_path / "a.csv", ["Timestamp,emg", *(f"{t},{a}" for t, a in zip(np.sort(arrivals), A))])
    found, said = inspected(path, "--rate", 250)
    assert (found["rate_hz"], found["samples"]) == (250, 400) and "lost samples cannot be seen" in said
    assert "time is uneven" in refusal("inspect", path, "--time-unit", "ms", "--rate", 200)


def test_a_stated_rate_and_a_comment_far_down(tmp_path):
    rows = [f"{value},{'go' * (row == 1500)}" for row, value in enumerate(COUNTS[:, 0])]
    read = rtgait.read(written(tmp_path / "a.csv", ["# Sampling Rate (Hz):= 500.00", "emg,note", *rows]))
    assert (read.rate_hz, read.channels, len(read)) == (500, ("emg",), len(COUNTS))


def labelled(path, labels):
    return written(path, ["time,emg,label", *(f"{row / 1000},{A[row]},{labels[row]}" for row in ROWS)])


@pytest.mark.parametrize("typo", ["stance.", "Stance", "stnace", "stanc", "stancee"])
def test_a_mistyped_label_is_reported_and_is_no_class(typo, tmp_path):
    found, said = inspected(labelled(tmp_path / "a.csv", ["stance"] * 50 + [typo] + ["stance"] * 149 + ["swing"] * 200))
    assert list(found["labels"]) == ["stance", "swing"] and found["unlabelled_s"] == 0.001
    assert f"{typo!r} is on only 1 of the samples, from 0.050 s, and looks like a mistyped 'stance'" in said


@pytest.mark.parametrize("classes", [("phase1", "phase2"), ("stance", "standing"), ("1", "-1"), ("+", "-")])
def test_a_rare_class_that_is_meant_stays(classes, tmp_path):
    found, said = inspected(labelled(tmp_path / "a.csv", [classes[0]] * 395 + [classes[1]] * 5))
    assert set(found["labels"]) == set(classes) and said == ""


def test_numbers_that_differ_in_their_seventh_digit_are_different_labels(tmp_path):
    rows = [f"{row / 1000},{A[row]},{16711680 + row // 200},{0.1234561 + row // 200 * 1e-7}" for row in ROWS]
    path = written(tmp_path / "a.csv", ["time,emg,code,level", *rows])
    assert rtgait.read(path, raters=["code"]).classes == ("16711680", "16711681")


def test_a_wrong_time_or_a_packed_file_cannot_fill_memory(tmp_path):
    rows = [f"{row / 1000 + 400_000 * (row > 200)},{A[row]}" for row in ROWS]
    assert "line 203: time jumps" in refusal("inspect", written(tmp_path / "a.csv", ["time,emg", *rows]))
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"Interval=\t1 s\n") + gzip.compress(b"1" * 99_999 + b"\n", 9) * 2000)
    assert "unpacks to over" in refusal("inspect", tmp_path / "a.gz")


def test_a_spreadsheets_error_is_no_comment_whose_row_may_be_dropped(tmp_path):
    rows = [f"{'#DIV/0!' if row == 200 else A[row]},{B[row]}" for row in ROWS]
    assert "line 202: '#DIV/0!'" in refusal("inspect", written(tmp_path / "a.csv", ["a,b", *rows]), "--rate", 1000)


@pytest.mark.parametrize("time", ["", "n/a", "#DIV/0!", "about 0.01", "soon"])
def test_a_first_event_with_a_bad_time_is_not_dropped_as_a_row_of_units(time, tmp_path):
    emg = written(tmp_path / "emg.csv", ["time,emg", *(f"{row / 1000},{A[row]}" for row in ROWS)])
    events = ["0.05,toe off", "0.09,heel strike", "0.13,toe off", "0.17,heel strike"]
    written(tmp_path / "e.csv", ["time,event", f"{time},heel strike", *events])
    assert f"line 2: {time!r} is not a number" in refusal("inspect", emg, "--label-file", "e.csv")
    written(tmp_path / "e.csv", ["time,event", "s,name", *events])
    assert rtgait.read(emg, label_file="e.csv").classes == ("stance", "swing")


def test_a_refusal_that_quotes_a_huge_name_stays_short(tmp_path):
    rows = [f"{row / 1000},{'x' if row == 200 else A[row]}" for row in ROWS]
    message = refusal("inspect", written(tmp_path / "a.csv", ["time," + "emg" * 2000, *rows]))
    assert "line 202: 'x'" in message and "is not a number" in message and len(message) < 1300


@pytest.mark.parametrize(("rate_hz", "foot"), [(100, B), (1000, B), (1000, np.sin(ROWS * np.pi / 10).tolist())])
def test_a_foot_switch_that_holds_only_noise_or_hum_gives_no_labels(rate_hz, foot, tmp_path):
    path = written(tmp_path / "a.csv", ["time,emg,foot", *(f"{row / rate_hz},{A[row]},{foot[row]}" for row in ROWS)])
    assert "'foot' looks like noise" in refusal("inspect", path, "--switch", "foot")
    assert rtgait.read(path, switch="foot", switch_levels=[0.5, -0.5]).classes == ("stance", "swing")
    written(path, ["time,emg,foot", *(f"{row / 60},{A[row]},{row // 3 % 2}" for row in ROWS)])
    assert rtgait.read(path, switch="foot").classes == ("stance", "swing")
