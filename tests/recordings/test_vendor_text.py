"""How real exports of each writer differ from the lab files."""

import json
import re

import numpy as np
import pytest

import rtgait
from rtgait.recordings.recording import runs
from rtgait.sessions.reading import read_recording
from tests.recordings.lab import COUNTS, LAB_FILES, edited, events, inspected, written
from tests.support import cli, refusal

A, B = COUNTS[:300].T.tolist()


def without_line(index):
    return lambda text: "".join(line for at, line in enumerate(text.splitlines(True)) if at != index)


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("nexus_devices_trajectories.csv", 100),
        ("labchart_one_block.txt", 100),
        ("labview_x_column.lvm", 100),
        ("motion_analysis.anc", 100),
        ("noraxon.csv", 100),
        ("opensignals.txt", 100),
        ("markers.trc", 100),
        ("emgworks_mixed_rates.csv", 300),
        ("trigno_discover_time_series.csv", 300),
    ],
)
def test_a_lost_row_is_a_gap(name, line, tmp_path):
    path = edited(tmp_path, name, without_line(line))
    with pytest.raises(rtgait.InputError, match=f"line {line + 1}: .* ms of samples are missing"):
        rtgait.read(path)
    read, whole = rtgait.read(path, gaps="blank"), rtgait.read(LAB_FILES / name)
    assert read.missing.sum() == 1 and read.rate_hz == whole.rate_hz
    np.testing.assert_array_equal(read.samples[~read.missing], whole.samples[~read.missing])


@pytest.mark.parametrize("name", ["openbci_gui.txt", "openbci_old.txt", "deeplabcut.csv"])
def test_a_counter_that_skips_is_reported_and_one_that_wraps_is_not(name, tmp_path):
    assert inspected(LAB_FILES / name, "--rate", 250)[1] == ""
    assert "in 1 places, first at line 101" in inspected(edited(tmp_path, name, without_line(100)), "--rate", 250)[1]


@pytest.mark.parametrize("padding", [",", "0,0", None])
@pytest.mark.parametrize("described", [True, False])
def test_emgworks_with_real_rates_and_each_kind_of_padding(padding, described, tmp_path):
    emg_hz, acc_hz = 34000 / 27, 4000 / 27
    about = "Label: {} Sampling frequency: {:e} Number of points: {} start: 0.000000e+000 Unit: V Domain Unit: s"
    lines = [about.format("ACC, 1", acc_hz, 36), about.format("EMG 1", emg_hz, 300), "System gain: 1", " "] * described
    lines.append('X[s],"ACC, 1",X[s],"EMG 1"')
    for row in range(300):  # With no padding, the file was cut off before the slower column ended.
        slow = f"{row / acc_hz:.7g},{B[row]}" if row < 36 or padding is None else padding
        lines.append(f"{slow},{row / emg_hz:.7g},{A[row]}")
    path = written(tmp_path / "a.csv", lines)
    emg, acc = rtgait.read(path, time="X[s]"), rtgait.read(path, channels=["ACC*"], time="X[s]")
    assert emg.samples.T.tolist() == [A] and emg.rate_hz == pytest.approx(emg_hz, rel=1e-6)
    assert acc.samples.T.tolist() == [B[: 36 if padding else 300]] and acc.rate_hz == pytest.approx(acc_hz, rel=1e-6)
    assert "differ in rate" in refusal("inspect", path, "--channels", "*")


def test_one_rate_flag_never_retimes_the_columns_of_another_rate():
    path = LAB_FILES / "trigno_discover_rates_row.csv"
    assert "100 Hz, not the 1000.0 of --rate" in refusal("inspect", path, "--channels", "*ACC*", "--rate", 1000)
    found, said = inspected(LAB_FILES / "labchart_one_block.txt", "--rate", 500)
    assert found["rate_hz"] == 500 and "states 1000 Hz" in said


def test_trigno_discover_2_with_markers_and_sensors_of_one_name(tmp_path):
    lines = [
        "Application:, Trigno Discover (2.1.0.7)",
        "Date/Time:, 2020/01/01 12:00:00",
        "Collection Length (seconds):, 0.14",
        "Avanti (1), , Avanti (2)",
        "sensor mode: 40, , sensor mode: 40",
        "EMG 1 Time Series (s), EMG 1 (mV), EMG 1 Time Series (s), EMG 1 (mV)",
        ", 2148.1481 Hz, , 2148.1481 Hz",
        ", 0.0004655 s, , 0.0004655 s, , Type, Name, Label, Time (s), , Pair",
    ]
    beside = {0: ", General, E1, toe off, 0.02, , ", 1: ", General, E2, heel strike, 0.1, , "}
    for row in range(300):
        time = f"{row * 27 / 58000:.7f}"
        second = f"{time}, {B[row]}" if row < 290 else ", "
        lines.append(f"{time}, {A[row]}, {second}, {beside.get(row, '')}")
    read = rtgait.read(written(tmp_path / "a.csv", lines))
    assert (read.channels, read.rate_hz) == (("Avanti (1) EMG 1", "Avanti (2) EMG 1"), 2148.1481)
    assert read.samples.T.tolist() == [A[:290], B[:290]] and events(read) == [(0.02, "toe off"), (0.1, "heel strike")]


def test_nexus_with_two_plates_a_cropped_trial_and_velocities(tmp_path):
    lines = ["Events", "100", "Subject,Context,Name,Time (s),Description", 'S,Left,Foot Off,2.05,"off, up"']
    lines += ["S,Left,Foot Strike,2.2,", "", "Joints", "100", "", "Devices", "1000", ",,P1 - Force,,P2 - Force,,"]
    lines += ["Frame,Sub Frame,Fx,Fz,Fz,TA", ",,N,N,N,V"]
    lines += [f"{201 + row // 10},{row % 10},1,2,{B[row]},{A[row]}" for row in range(300)]
    lines += ["", "Trajectories", "100", ",,S:ANK,,,,", "Frame,Sub Frame,X,Y,X',Y'", ",,mm,mm,mm/s,mm/s"]
    lines += [f"{201 + row},0,{row},5,100,0" if row != 7 else "208,0,,,," for row in range(30)]
    path = written(tmp_path / "a.csv", lines)
    read = rtgait.read(path)
    assert read.channels == ("Fx", "P1 - Force Fz", "P2 - Force Fz", "TA") and read.samples[:, 3].tolist() == A
    assert read.times[0] == 2 and runs(read.labels) == [(0, 50, -1), (50, 200, 0), (200, 300, -1)]
    markers = rtgait.read(path, stream="traj*", gaps="blank")
    assert markers.channels == ("ANK x", "ANK y", "ANK X'", "ANK Y'") and markers.rate_hz == 100
    assert np.flatnonzero(markers.missing).tolist() == [7]
    assert "did you mean 'Devices'" in refusal("inspect", path, "--stream", "Device")


def test_labchart_blocks_are_chosen_by_number():
    path = LAB_FILES / "labchart_two_blocks.txt"
    assert "2 blocks, of 400, 300 samples; number 1 was read; choose another with --block" in inspected(path)[1]
    second = rtgait.read(path, block=2)
    assert len(second) == 300 and second.samples[0].tolist() == pytest.approx([-0.6852, -0.4129])
    assert "only 2 blocks" in refusal("inspect", path, "--block", 3)
    assert "only one block" in refusal("inspect", LAB_FILES / "noraxon.csv", "--block", 2)


@pytest.mark.parametrize(
    ("interval", "leading", "start_s"),
    [
        ("0.0005 s", lambda row: "", 0),
        ("0.5 ms", lambda row: f"{row / 2}\t", 0),
        ("0,0005 s", lambda row: f"{432 + row / 2000:.4f}\t".replace(".", ","), 432),
        ("500 µs", lambda row: f"{row / 2000}\t1/2/2020\t", 0),
        ("0.0005 s", lambda row: f"12:00:00.{5 * row:04}\t", 0),
    ],
)
def test_labchart_with_each_kind_of_time_and_two_comments_on_a_row(interval, leading, start_s, tmp_path):
    lines = [f"Interval=\t{interval}", "ChannelTitle=\tTA\tSOL", "Range=\t2.000 V\t10.0 V", "UnitName=\t*\tmmHg"]
    lines += [f"{leading(row)}{A[row]}\t{B[row]}" + '\t#* go #2 5 " step ' * (row in (0, 200)) for row in range(300)]
    read = rtgait.read(written(tmp_path / "a.txt", lines))
    assert (read.rate_hz, read.units, read.samples.T.tolist()) == (2000, {"TA": "V", "SOL": "mmHg"}, [A, B])
    assert events(read)[2:] == [(start_s + 0.1, "go"), (start_s + 0.1, '5 " step')]


def lvm(path, segments, names="X_Value\tTA\tSOL\tComment"):
    lines = ["LabVIEW Measurement\t", "Separator\tTab", "Time\t11:00:00", "***End_of_Header***\t"]
    for keys, rows in segments:
        lines += ["\t", "Channels\t2", *(f"{key}\t{value}" for key, value in keys.items()), "***End_of_Header***"]
        lines += [names, *rows]
    return written(path, lines)


@pytest.mark.parametrize("by", ["X0", "Time"])
def test_lvm_segments_are_joined_only_where_they_follow_on(by, tmp_path):
    segments = []
    for first, start_s in (0, 0.0), (100, 0.1), (200, 7.0):
        keys = {"Time": "12:00:00", "X0": 0, "Delta_X": "0,001000\t0,001000"}
        keys[by] = {"X0": f"{start_s}\t{start_s}", "Time": f"12:00:0{start_s}"}[by].replace(".", ",")
        segments.append(
            (keys, [f"\t{A[row]},0\t{B[row]},0" + "\tgo" * (row == 150) for row in range(first, first + 100)])
        )
    path = lvm(tmp_path / "a.lvm", segments)
    read = rtgait.read(path)
    assert (read.blocks, read.samples.T.tolist(), events(read)) == ((200, 100), [A[:200], B[:200]], [(0.15, "go")])
    assert rtgait.read(path, block=2).samples.T.tolist() == [A[200:], B[200:]]


def test_lvm_with_a_time_column_for_each_channel(tmp_path):
    rows = [
        f"{row / 2048:.6f}\t{A[row]}\t" + (f"{row / 100:.6f}\t{B[row]}" if row < 15 else "\t") for row in range(300)
    ]
    path = lvm(tmp_path / "a.lvm", [({"Delta_X": "0.000488\t\t0.010000"}, rows)], "X_Value\tTA\tX_Value\tFSR\tComment")
    fast, slow = rtgait.read(path), rtgait.read(path, channels=["FSR"])
    assert (fast.rate_hz, fast.samples.T.tolist(), slow.rate_hz, slow.samples.T.tolist()) == (2048, [A], 100, [B[:15]])


def test_lvm_with_an_empty_channel_a_rounded_interval_or_points_timed_by_software(tmp_path):
    keys = {"Samples": "300\t0", "Delta_X": "0.000488\t1.000000"}
    found, said = inspected(lvm(tmp_path / "a.lvm", [(keys, [f"\t{value}\t" for value in A])]))
    assert list(found["channels"]) == ["TA"] and "2049.18 Hz, comes from a rounded interval" in said
    points = [f"{row / 200}\t{A[row]}\t{B[row]}" for row in range(300)]
    assert rtgait.read(lvm(tmp_path / "a.lvm", [({"Delta_X": "1.000000\t1.000000"}, points)])).rate_hz == 200


def test_noraxon_of_one_signal_and_from_mr3(tmp_path):
    above = [
        "type,name,time_units,begin_time,frequency,count,units",
        "signal,LT TA,s,0,2000.4,400,uV",
        "",
        "time,value",
    ]
    path = written(tmp_path / "a.csv", above + [f"{row / 2000.356:.5f},{A[row]}" for row in range(300)])
    found, said = inspected(path)
    assert (found["rate_hz"], found["channels"]["LT TA"]["unit"]) == (2000.4, "uV") and "may be cut short" in said
    above = [
        "Name,walk",
        "Frequency,1500",
        "",
        '"Time,s","Activities","Activity Names","Markers","Marker Names","TA,uV"',
    ]
    rows = [f"{row / 1500:.5f},,,{'1,go' if row == 150 else ','},{A[row]}" for row in range(300)]
    read = rtgait.read(written(path, above + rows))
    assert (read.channels, read.rate_hz) == (("TA,uV",), 1500) and (0.1, "go") in events(read)


def test_opensignals_with_two_devices_and_a_switch_on_a_digital_input(tmp_path):
    device = {"column": ["nSeq", "DI", "CH1"], "sampling rate": 1000}
    described = {"bb": device | {"position": 1}, "aa": device | {"position": 0}}
    lines = ["# OpenSignals Text File Format. Version 1", f"# {json.dumps(described)}", "# EndOfHeader"]
    lines += [f"{row}\t{row // 100 % 2}\t{A[row]}\t{(row + 65500) % 65536}\t0\t{B[row]}\t" for row in range(300)]
    read = rtgait.read(written(tmp_path / "a.txt", lines), switch="aa DI")
    assert (read.channels, read.samples.T.tolist()) == (("aa CH1", "bb CH1"), [A, B]) and len(runs(read.labels)) == 3


def test_the_oldest_openbci_files_do_not_count_their_channels(tmp_path):
    lines = ["%OpenBCI Raw EEG Data", "%", "%Sample Rate = 250.0 Hz"]
    lines += [f"{row % 256}, " + f"{A[row]}, " * 8 + "0.0, 0.1, 0.9" for row in range(300)]
    assert rtgait.read(written(tmp_path / "a.txt", lines)).samples.T.tolist() == [A] * 8


@pytest.mark.parametrize(
    ("name", "older", "now"),
    [
        ("openbci_old.txt", "ch2", "EXG Channel 0"),
        ("opensignals.txt", "ch6", "A1"),
        ("spike2_export.mat", "walk_Ch2.values", "Soleus"),
        ("delsys_rate_vector.mat", "Data.1", "Sensor 1: EMG 1"),
    ],
)
def test_a_model_that_knows_a_column_by_its_place_still_gets_it(name, older, now):
    read = read_recording(LAB_FILES / name, channels=[older])
    assert read.channels == (older,)
    np.testing.assert_array_equal(read.samples, rtgait.read(LAB_FILES / name, channels=[now]).samples)


def test_deeplabcut_with_two_animals_and_its_training_images(tmp_path):
    lines = ["scorer" + ",net" * 4, "individuals,a,a,b,b", "bodyparts" + ",toe" * 4, "coords,x,y,x,y"]
    path = written(tmp_path / "a.csv", lines + [f"{row},{row},1,2,{A[row]}" for row in range(300)])
    assert rtgait.read(path, rate=100).channels == ("a toe x", "a toe y", "b toe x", "b toe y")
    assert "analysed video" in refusal("inspect", written(path, [*lines, "labeled-data/img1.png,1,2,3,4"]))


def test_acqknowledge_text_does_not_take_its_counts_for_samples(tmp_path):
    lines = ["walk.acq", "0.5 msec/sample", "2 channels", "TA", "mV", "SOL", "Volts", "sec\tCH1\tCH2\t", "\t300\t300\t"]
    read = rtgait.read(
        written(tmp_path / "a.txt", lines + [f"{row / 2000}\t{A[row]}\t{B[row]}\t" for row in range(300)])
    )
    assert (read.rate_hz, read.units, read.samples.T.tolist()) == (2000, {"TA": "mV", "SOL": "Volts"}, [A, B])


def test_a_mistyped_event_is_reported(tmp_path):
    path = edited(tmp_path, "labchart_comments.txt", lambda text: text.replace("heel strike", "heel strke", 1))
    assert "the events 'heel strke' give no label" in inspected(path)[1]


def test_inspect_lists_events_and_its_help_tells_its_own_default(capsys):
    assert re.search(r"RHS.* 2 .*0.05", cli("inspect", LAB_FILES / "c3d_header_events.c3d").out)
    for command, default in ("inspect", "blank"), ("predict", "refuse"):
        with pytest.raises(SystemExit):
            rtgait.cli.main.main([command, "--help"])
        assert f"never decodes them (default: {default})" in " ".join(capsys.readouterr().out.split())
