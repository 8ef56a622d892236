"""Kinds of flaw and habit that any writer may have: in headers, names, numbers, events and the end of a file."""

import numpy as np
import pandas as pd
import pytest
import scipy.io

import rtgait
from tests.recordings.lab import LAB_FILES, inspected, written
from tests.recordings.test_formats_and_labels import WRITERS
from tests.support import refusal

VALUES = np.random.default_rng(0).normal(0, 30, (400, 3)).round(2)


def rows(separator=",", values=VALUES, first=None):
    """Lines of numbers. `first` gives each row's first cell from its index."""
    return [separator.join(map(str, [first(i), *row] if first else row)) for i, row in enumerate(values.tolist())]


@pytest.fixture
def read(tmp_path):
    return lambda lines, **options: rtgait.read(written(tmp_path / "a.txt", lines), **options)


def holds(recording, values=VALUES):
    return recording.samples.shape == values.shape and np.allclose(recording.samples, values)


@pytest.mark.parametrize(
    "line",
    [
        "// Update Rate: 2000.0Hz",
        "OutputRate:,2000Hz",
        "# Sampling Rate (Hz):= 2000.00",
        "Sampling frequency,2 kHz",
        "Sample rate [Hz],2000,",
        '"Sample Rate: 2,000 Hz"',
        "fs=2000",
        "# sample_rate_hz: 2000",
        "SamplingFrequency 2000",
        "Sampling interval: 0.5 ms",
        "Frequency,2000",
        "Recorded at 2000 Hz",
        "2000 samples/sec",
        '# {"subject": "r7", "sampling_rate": 2000, "gain": 24}',
    ],
)
def test_a_rate_above_the_rows_is_used(line, read):
    recording = read([line, "Low-pass filter: 450 Hz", "ta,sol,gm", *rows()])
    assert (recording.rate_hz, recording.channels) == (2000, ("ta", "sol", "gm")) and holds(recording)


@pytest.mark.parametrize(
    "lines",
    [["Stimulation frequency: 30 Hz"], ["Heart rate: 70"], ["Filtered at 450 Hz"], ["fs: 100", "fs: 200"]],
    ids=str,
)
def test_another_rate_is_not_taken_for_the_samples(lines, read):
    with pytest.raises(rtgait.InputError, match="states no rate"):
        read([*lines, "ta,sol,gm", *rows()])


@pytest.mark.parametrize(("ticks", "rate_hz"), [(16667, 60), (100, 100)])
def test_xsens_ticks_give_the_rate_across_their_wrap(ticks, rate_hz, read):
    recording = read(["SampleTimeFine,x,y,z", *rows(first=lambda i: (ticks * (i - 100)) % 2**32)])
    assert recording.rate_hz == rate_hz and holds(recording)


@pytest.mark.parametrize(
    "fields",
    [
        lambda emg, force: {"fsEMG": 1000, "fsForce": 100, "EMG": emg, "Force": force},
        lambda emg, force: {"EMG_rate": 1000, "Force_rate": 100, "EMG": emg, "Force": force},
        lambda emg, force: {"fs": {"EMG": 1000, "Force": 100}, "EMG": emg, "Force": force},
        lambda emg, force: {"info": {"samplingRate": 1000, "stimRate": 30}, "EMG": emg},
    ],
)
def test_a_mat_file_may_state_a_rate_for_each_group(fields, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"trial": fields({"ta": VALUES[:, 0]}, VALUES[:40, 1])})
    recording = rtgait.read(tmp_path / "a.mat")
    assert (recording.rate_hz, recording.channels) == (1000, ("trial.EMG.ta",))


@pytest.mark.parametrize(
    "units",
    [
        ("no_units", "mV", "m/(s^2)"),
        ("[uV]", "[uV]", "[N]"),
        ("deg/s", "kOhms", "g"),
        ("mV", "deg", "furlongs"),
        ("m s-2", "lbf", "px"),
    ],
)
def test_a_row_of_units_is_not_the_names(units, read):
    recording = read(["ta\tsol\tgm", "\t".join(units), *rows("\t")], rate=100)
    assert recording.channels == ("ta", "sol", "gm") and recording.units["gm"] == units[2] and holds(recording)


@pytest.mark.parametrize("units", [[], ["ms,mV,mV,mV"]], ids=str)
def test_a_time_since_1970_gives_the_rate(units, read):
    recording = read(["S_Timestamp_Unix_CAL,a,b,c", *units, *rows(first=lambda i: 1.6e12 + i * 1000 / 512)])
    assert recording.rate_hz == 512 and holds(recording)


def test_a_devices_clock_that_jumps_is_reported_though_the_counter_goes_on(read, caplog):
    lines = rows(first=lambda i: f"{i},{16667 * (i + 5 * (i >= 300))}")
    read(["OutputRate:,60Hz", "PacketCounter,SampleTimeFine,a,b,c", *lines])
    assert "'SampleTimeFine' is out of step in 1 places, first at line 303" in caplog.text


def test_shimmers_four_rows_give_names_units_and_time(read):
    header = ["S1,S1,S1,S1", "Timestamp,EMG_CH1,EMG_CH2,Gyro_X", "CAL,CAL,CAL,CAL", "ms,mV,mV,deg/s"]
    recording = read([*header, *rows(first=lambda i: 2 * i)])
    assert (recording.rate_hz, recording.units) == (500, {"EMG_CH1": "mV", "EMG_CH2": "mV", "Gyro_X": "deg/s"})


def test_a_line_for_each_column_gives_its_name_and_a_ragged_end_is_cut(read):
    header = [
        f"Channel {i + 1}: '{name}', 400 values, engineering units: mV, no filters." for i, name in enumerate("abc")
    ]
    recording = read([*header, "", *rows("\t"), *["\t\t1.5"] * 19], rate=1000)
    assert recording.units == dict.fromkeys("abc", "mV") and holds(recording)


@pytest.mark.parametrize(
    ("header", "channels"),
    [
        (["Fz,Fz,ta"], ("Fz", "Fz#2", "ta")),
        (["fz,Fz,ta"], ("fz", "Fz#2", "ta")),
        (["ta,,gm"], ("ta", "unnamed2", "gm")),
        (["left,right,right", "x,x,y"], ("left x", "right x", "right y")),
        (["knee,,toe", "x,y,x"], ("knee x", "knee y", "toe x")),
    ],
    ids=str,
)
def test_names_that_repeat_or_are_blank_are_told_apart(header, channels, read):
    recording = read([*header, *rows()], rate=100)
    assert recording.channels == channels and holds(recording)


@pytest.mark.parametrize("index", [None, "time"])
def test_two_levels_of_names_as_pandas_writes_them(index, read):
    names = pd.MultiIndex.from_tuples([("left", "x"), ("right", "x"), ("left", "y")], names=["sensor", "axis"])
    table = pd.DataFrame(VALUES, pd.Index(np.arange(400) / (100 if index else 1), name=index), names)
    recording = read(table.to_csv().splitlines(), rate=100)
    assert recording.channels == ("left x", "right x", "left y") and holds(recording)


def test_a_model_is_never_given_one_of_two_namesakes_by_chance(tmp_path):
    from rtgait.recordings.options import ReadOptions
    from rtgait.recordings.reading import read_file

    with pytest.raises(rtgait.InputError, match="two columns 'ta'"):
        read_file(written(tmp_path / "a.csv", ["ta,ta,gm", *rows()]), ReadOptions(rate=100), channels=["ta"])


@pytest.mark.parametrize("header", [[], ["EMG"], ["EMG, mV"]], ids=str)
def test_one_column_of_decimal_commas_is_one_channel(header, read):
    lines = [*header, *(f"{value:.2f}".replace(".", ",") for value in VALUES[:, 0])]
    assert holds(read(lines, rate=100), VALUES[:, :1])


def test_two_columns_of_whole_numbers_stay_two_and_doubt_is_refused(read):
    counts = np.abs(VALUES[:, :2] * 10).astype(int)
    assert holds(read(["ta,gm", *rows(values=counts)], rate=100), counts)
    with pytest.raises(rtgait.InputError, match="--decimal comma"):
        read([f"{abs(value):.1f}".replace(".", ",") for value in VALUES[:, 0]], rate=100)


@pytest.mark.parametrize("form", ["({})", "{}-", "\u2212{}"])
@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ",")])
def test_negative_numbers_as_spreadsheets_write_them(form, separator, mark, read):
    cells = [[(form if value < 0 else "{}").format(abs(value)) for value in row] for row in VALUES.tolist()]
    assert holds(read([separator.join(row).replace(".", mark) for row in cells], rate=100))


WALKED = np.arange(400) / 100
RISING = {
    "a hip along a walkway": 1200 * WALKED + 15 * np.sin(12 * WALKED),
    "a toe that rests in stance": np.cumsum(np.maximum(np.sin(6 * WALKED), 0)),
    "whole millimetres": np.round(1200 * WALKED + 15 * np.sin(12 * WALKED)),
    "a belt": 0.837 * WALKED,
}


@pytest.mark.parametrize("channels", [[], ["Hip*"]], ids=str)
@pytest.mark.parametrize("kind", RISING)
def test_a_signal_that_rises_is_a_channel(kind, channels, read):
    values = np.column_stack([RISING[kind], VALUES[:, 0]])
    assert holds(read(["Time,HipX,HipY", *rows(values=values, first=lambda i: i / 100)], channels=channels), values)


def test_a_counter_that_a_wildcard_leaves_out_is_reported(read, caplog):
    assert holds(read(["c0,c1,c2,c3", *rows(first=lambda i: i % 256)], rate=100, channels=["c*"]))
    assert "'c0' count or tick" in caplog.text


@pytest.mark.parametrize("header", [[], ["a,b,c"]], ids=str)
@pytest.mark.parametrize("cell", ["#DIV/0!", "about 87.4"])
def test_a_first_row_with_a_bad_number_is_not_the_names(cell, header, read):
    with pytest.raises(rtgait.InputError, match=f"line {len(header) + 1}: '{cell}' is not a number"):
        read([*header, f"1.5,{cell},-2.5", *rows()], rate=100)


@pytest.mark.parametrize("width", [1, 3])
def test_rows_of_nan_keep_their_place_where_no_column_tells_the_time(width, read):
    values = VALUES[:, :width].copy()
    values[[0, 1, 200, 399]] = np.nan
    recording = read(["a,b,c"[: 2 * width - 1], *rows(values=values)], rate=100, gaps="blank")
    assert np.flatnonzero(recording.missing).tolist() == [0, 1, 200] and holds(recording, np.nan_to_num(values[:-1]))


def test_a_row_of_totals_is_no_sample(read, caplog):
    assert holds(read(["frame,a,b,c", *rows(first=int), "Total,1,2,3", ",,,,,,,,,"], rate=100))
    assert "line 402 begins with 'Total'" in caplog.text


def test_a_slower_sensor_may_add_cells_to_some_rows(read):
    lines = [line + ",0.01,0.98,0.02" * (i % 10 == 8) for i, line in enumerate(rows())]
    assert holds(read(lines, rate=250))


@pytest.mark.parametrize("end", ["4.0,1.5", "4.0,1.5,2.5,-", "\0" * 50], ids=repr)
def test_text_that_ends_in_mid_line_is_read_up_to_there(end, tmp_path, caplog):
    (tmp_path / "a.csv").write_text("\n".join(["time,a,b,c", *rows(first=lambda i: i / 100), end]))
    assert holds(rtgait.read(tmp_path / "a.csv")) and "cut short" in caplog.text


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.wav", "a.tdms", "intan.rhd", "c3d_analog_only.c3d"])
def test_a_binary_file_whose_end_is_cut_gives_its_whole_records(name, tmp_path, caplog):
    path = tmp_path / name
    WRITERS.get(name, lambda path: path.write_bytes((LAB_FILES / name).read_bytes()))(path)
    whole = rtgait.read(path)
    path.write_bytes(path.read_bytes()[:-600])
    cut = rtgait.read(path)
    assert len(whole) / 2 <= len(cut) < len(whole) and holds(cut, whole.samples[: len(cut)])
    assert "is cut short" in caplog.text
    path.write_bytes(path.read_bytes()[:300])
    assert name in refusal("inspect", path)


def test_a_block_that_intan_lost_is_a_gap(tmp_path):
    from neo.rawio.intanrawio import read_rhd

    _, _, fields, header_bytes, block_samples, _ = read_rhd(LAB_FILES / "intan.rhd", "header-attached")
    content, block_bytes = (LAB_FILES / "intan.rhd").read_bytes(), np.dtype(fields).itemsize
    (tmp_path / "a.rhd").write_bytes(content[: header_bytes + block_bytes] + content[header_bytes + 2 * block_bytes :])
    whole, gappy = rtgait.read(LAB_FILES / "intan.rhd"), rtgait.read(tmp_path / "a.rhd", gaps="blank")
    assert np.flatnonzero(gappy.missing).tolist() == list(range(block_samples, 2 * block_samples))
    assert (gappy.samples == whole.samples)[~gappy.missing].all()


ONE_FOOT = [(stride + at, name) for stride in range(4) for at, name in ((0.05, "heel strike"), (0.65, "toe off"))]
BOTH_FEET = sorted([*ONE_FOOT, *((time + 0.5, name) for time, name in ONE_FOOT[:-1])])


@pytest.mark.parametrize(
    ("marks", "warning"),
    [
        (ONE_FOOT, ""),
        (BOTH_FEET, "both feet's events"),
        ([(time + 3.5, name) for time, name in ONE_FOOT], "another clock"),
        ([((time - 0.05) * 1000, name) for time, name in ONE_FOOT], "may not be in seconds"),
    ],
)
def test_events_that_cannot_be_right_are_reported(marks, warning, tmp_path):
    written(tmp_path / "events.csv", ["time,event", *(f"{time},{name}" for time, name in marks)])
    path = written(tmp_path / "a.csv", ["time,a,b,c", *rows(first=lambda i: i / 100)])
    _, said = inspected(path, "--label-file", "events.csv")
    assert warning in said and bool(said) == bool(warning)
