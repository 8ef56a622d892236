"""The formats that are read through libraries, and what happens when a library fails."""

import datetime
import os
import shutil
import signal
import sys
import time

import numpy as np
import openpyxl
import pytest
import scipy.io

import rtgait
from rtgait.recordings.formats.isolation import Allowance, isolated
from rtgait.recordings.recording import runs
from tests.recordings import ephys_files
from tests.recordings.lab import COUNTS, LAB_FILES, events, inspected
from tests.support import refusal

RIGS = {
    "spike2": [(0.05, "toe off")],
    "axon": [(0.05, "toe off")],
    "blackrock": [],
    "open_ephys": [(0.05, "TTL 1"), (0.06, "TTL 1 end")],
    "older_open_ephys": [],
    "tdt": [(0.05, "Tick 3")],
    "biopac": [(0.05, "toe off")],
}


@pytest.mark.parametrize("rig", RIGS)
def test_a_rigs_file_keeps_its_samples_units_and_events(rig, tmp_path):
    path = getattr(ephys_files, rig)(tmp_path)
    read = rtgait.read(path)
    assert (read.rate_hz, read.times[0], events(read)) == (10_000, 0, RIGS[rig]) and len(read) >= len(COUNTS) - 1
    np.testing.assert_allclose(read.samples, COUNTS[: len(read)], rtol=1e-6)
    assert read.units == {"TA": "mV", "SOL": "mV"} or rig in ("tdt", "older_open_ephys")
    if path.is_file():
        path.write_bytes(path.read_bytes()[:700])
        assert path.name in refusal("inspect", path)


def test_a_slower_spike2_channel_is_a_foot_switch(tmp_path):
    read = rtgait.read(ephys_files.spike2(tmp_path), switch="FSR")
    assert runs(read.labels) == [(0, 1000, 1), (1000, 2000, 0), (2000, 2047, -1)]


def test_sweeps_and_false_starts_are_blocks(tmp_path):
    path = ephys_files.axon(tmp_path, sweeps=2)
    assert "number 1 was read; choose another with --block" in inspected(path)[1]
    second = rtgait.read(path, block=2)
    assert second.samples.tolist() == COUNTS[1024:].tolist() and not second.events
    assert "2 blocks, of 10, 2048 samples; number 2 was read" in inspected(ephys_files.blackrock(tmp_path))[1]


def test_samples_that_open_ephys_lost_are_not_passed_over(tmp_path):
    assert "64 samples were lost" in inspected(ephys_files.open_ephys(tmp_path / "new", lost=64))[1]
    (tmp_path / "old").mkdir()
    assert inspected(ephys_files.older_open_ephys(tmp_path / "old", lost=1024))[0]["missing_samples"] >= 1024


def test_of_a_large_file_only_the_named_channels_are_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr("rtgait.recordings.formats.ephys._MANY_VALUES", 100)
    monkeypatch.setattr("rtgait.recordings.formats.ephys.MAX_VALUES", 3000)
    path = ephys_files.spike2(tmp_path)
    assert "choose with --channels" in refusal("inspect", path)
    assert rtgait.read(path, channels=["calf=SOL"], switch="FSR").samples[:, 0] == pytest.approx(COUNTS[:-1, 1])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_wfdb_with_two_rates_annotations_and_a_lost_signal_file(tmp_path):
    import wfdb

    signals = [COUNTS[:, 0].astype(int), COUNTS[:1024, 1].astype(int)]
    about = {"fmt": ["16"] * 2, "adc_gain": [10.0] * 2, "baseline": [0, 0], "write_dir": str(tmp_path)}
    wfdb.wrsamp("a", 500, ["mV", "N"], ["TA", "FSR"], e_d_signal=signals, samps_per_frame=[2, 1], **about)
    wfdb.wrann("a", "atr", np.array([100]), ['"'], aux_note=["toe off"], write_dir=str(tmp_path))
    read = rtgait.read(tmp_path / "a.dat")
    assert (read.rate_hz, read.units, events(read)) == (1000, {"TA": "mV"}, [(0.2, "toe off")])
    np.testing.assert_allclose(read.samples[:, 0], COUNTS[:, 0] / 10, rtol=1e-6)
    (tmp_path / "a.dat").unlink()
    assert "needs a.dat beside it" in refusal("inspect", tmp_path / "a.hea")


def test_nwb_streams_conversions_and_intervals(tmp_path):
    import pynwb

    content = pynwb.NWBFile("walk", "1", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    group = content.create_electrode_group("cuff", "a cuff", "nerve", content.create_device("amplifier"))
    content.add_electrode_column("label", "its name")
    for label in ("unused", "tibial", "sural"):
        content.add_electrode(group=group, location="nerve", label=label)
    electrodes = content.create_electrode_table_region([1, 2], "the cuff")
    scales = {"conversion": 1e-3, "channel_conversion": [1.0, 2.0], "offset": 0.5}
    content.add_acquisition(
        pynwb.ecephys.ElectricalSeries(name="eng", data=COUNTS, electrodes=electrodes, rate=1000.0, **scales)
    )
    times = np.arange(200) / 100
    content.add_acquisition(pynwb.TimeSeries(name="contact", data=times // 1, unit="N", timestamps=times))
    content.add_epoch(0.25, 0.75, ["trot"])
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as file:
        file.write(content)
    read = rtgait.read(tmp_path / "a.nwb", switch="contact")
    assert read.units == {"tibial": "volts", "sural": "volts"} and events(read) == [(0.25, "trot"), (0.75, "trot end")]
    np.testing.assert_allclose(read.samples, COUNTS * [1e-3, 2e-3] + 0.5, atol=1e-6)
    assert runs(read.labels)[:2] == [(0, 1000, 1), (1000, 2000, 0)]
    assert "the stream 'eng' was read; choose among the others, 'contact'," in inspected(tmp_path / "a.nwb")[1]
    assert rtgait.read(tmp_path / "a.nwb", stream="contact").rate_hz == 100


def test_a_workbooks_sheets_are_blocks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on rat 7"])
    sheet = book.create_sheet("walk")
    for row in [["time", "TA"], *([row / 1000, value] for row, value in enumerate(COUNTS[:200, 0].tolist()))]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    found, said = inspected(tmp_path / "a.xlsx")
    assert found["samples"] == 200 and "2 sheets, 'Sheet', 'walk', of 1, 201 rows; number 2 was read" in said
    assert "archive" in refusal("inspect", shutil.make_archive(tmp_path / "b", "zip", tmp_path, "a.xlsx"))


def test_labchart_mat_with_blocks_scales_and_comments(tmp_path):
    content = {"data": COUNTS[:700, 0], "titles": ["TA ", "SOL"], "tickrate": [[2000.0], [1000.0]]}
    content |= {"datastart": [[1, 401], [-1, 551]], "dataend": [[400, 550], [-1, 700]]}
    content |= {
        "samplerate": [[2000, 1000], [0, 1000]],
        "scaleunits": [[1, 2], [0, 3]],
        "scaleoffset": [[0, 1], [0, 0]],
    }
    content |= {"unittext": ["V", "N"], "unittextmap": [[1, 1], [-1, 2]]}
    content |= {"com": [[-1, 1, 10, 1, 1], [-1, 2, 50, 1, 2]], "comtext": ["first  ", "toe off"]}
    scipy.io.savemat(tmp_path / "a.mat", content, format="4")
    assert rtgait.read(tmp_path / "a.mat").channels == ("TA",)
    read = rtgait.read(tmp_path / "a.mat", block=2)
    assert (read.rate_hz, read.units, events(read)) == (1000, {"TA": "V", "SOL": "N"}, [(0.05, "toe off")])
    assert read.samples.T.tolist() == [(2 * (COUNTS[400:550, 0] + 1)).tolist(), (3 * COUNTS[550:700, 0]).tolist()]


def test_spike2_acqknowledge_and_unexplained_rates_in_mat(tmp_path):
    path = tmp_path / "a.mat"
    wave = {"title": "TA", "interval": 2e-4, "scale": 0.5, "offset": 1.0, "start": 1e-4, "values": COUNTS[:, 0]}
    keys = {"title": "Keyboard", "times": [0.1, 0.2], "codes": np.array([[97, 0, 0, 0], [98, 0, 0, 0]], np.uint8)}
    scipy.io.savemat(path, {"Ch1": wave, "Ch31": keys, "Ch4": {"title": "toe off", "times": 0.3}})
    read = rtgait.read(path)
    assert (read.rate_hz, read.samples[:, 0].tolist()) == (5000, (COUNTS[:, 0] / 2 + 1).tolist())
    assert events(read) == [(0.1, "Keyboard 97"), (0.2, "Keyboard 98"), (0.3, "toe off")]
    scipy.io.savemat(
        path, {"data": COUNTS, "isi": 0.5, "isi_units": "ms", "labels": ["TA ", "SOL"], "units": ["V", "N"]}
    )
    read = rtgait.read(path)
    assert (read.rate_hz, read.units, read.samples.tolist()) == (2000, {"TA": "V", "SOL": "N"}, COUNTS.tolist())
    scipy.io.savemat(path, {"signals": COUNTS, "fs": [1000, 100]})
    assert "holds the rates 100, 1000" in refusal("inspect", path, "--rate", 1000)


@pytest.mark.parametrize(
    ("name", "module", "library", "extra"),
    [
        ("intan.rhd", "ephys", "neo", "ephys"),
        ("wfdb_record.hea", "wfdb", "wfdb", "ephys"),
        ("workbook.xlsx", "workbook", "openpyxl", "formats"),
        ("opensignals.h5", "opensignals_h5", "h5py", "formats"),
    ],
)
def test_a_missing_library_gives_the_install_command(name, module, library, extra, monkeypatch):
    monkeypatch.delitem(sys.modules, f"rtgait.recordings.formats.{module}", raising=False)
    monkeypatch.setitem(sys.modules, library, None)
    assert f"needs {library}; run `pip install 'rtgait[{extra}]'`" in refusal("inspect", LAB_FILES / name)


def spin():
    while True:
        pass


def wait_for_ever():
    signal.alarm(1)  # In place of the long allowance for waiting.
    time.sleep(60)


@pytest.mark.parametrize(
    ("reader", "cause"),
    [
        (lambda: [bytearray(2**24) for _ in range(64)], "needed over 64 MiB of memory"),
        (spin, "did not finish in 1 s"),
        (wait_for_ever, "did not finish in 1 s"),
        (os.abort, "crashed"),
    ],
)
def test_a_library_that_balloons_hangs_or_crashes_is_a_refusal(reader, cause):
    with pytest.raises(rtgait.InputError, match=f"a.mat: its reader {cause}"):
        isolated(reader, "a.mat", Allowance(64 * 2**20, 1))
