"""Our own binary readers against ezc3d, c3d and pyEDFlib, and on the oddities of real writers."""

import struct
import warnings
from pathlib import Path

import c3d
import ezc3d
import numpy as np
import pyedflib
import pytest

import rtgait
from tests.recordings.lab import COUNTS, LAB_FILES, events, inspected
from tests.support import real, refusal

INTEL, DEC, MIPS = 84, 85, 86


def write_c3d(path, processor=INTEL, floats=False, frames=100, header=(), leave_out=(), stored=None, **changed):
    """One marker, unseen in its third frame, and two channels at 1 kHz. The first frame is 11."""
    order = ">" if processor == MIPS else "<"

    def words(*values):
        return np.array(values).astype(f"{order}i2").tobytes()

    def reals(*values):
        if processor == DEC:
            return (4 * np.array(values, "<f4")).view("<u2").reshape(-1, 2)[:, ::-1].tobytes()
        return np.array(values, f"{order}f4").tobytes()

    scale = -0.5 if floats else 0.5
    parameters = {"POINT_USED": [1], "POINT_SCALE": [scale], "POINT_RATE": [100.0], "POINT_DATA_START": [4]}
    parameters |= {"POINT_FRAMES": [min(frames, 65535)], "POINT_LABELS": ["S:toe"], "ANALOG_USED": [2]}
    parameters |= {"ANALOG_RATE": [1000.0], "ANALOG_LABELS": ["TA ", "SOL"], "ANALOG_OFFSET": [10, -20]}
    parameters |= {"ANALOG_SCALE": [2.0, 4.0], "ANALOG_GEN_SCALE": [0.25]} | changed
    section = bytes([1, 80, 2, processor])
    for number, group in enumerate(["POINT", "ANALOG"], 1):
        section += struct.pack("bb", len(group), -number) + group.encode() + words(3) + b"\0"
        for key, values in parameters.items():
            if key.startswith(group) and key not in leave_out:
                if isinstance(values[0], str):
                    body = bytes([255, 2, len(values[0]), len(values)]) + "".join(values).encode()
                else:
                    data = reals(*values) if isinstance(values[0], float) else words(*values)
                    body = bytes([len(data) // len(values), *([1, len(values)] if len(values) > 1 else [0])]) + data
                name = key.partition("_")[2].encode()
                section += bytes([len(name), number]) + name + words(len(body) + 3) + body + b"\0"
    head = bytearray(
        b"\2\x50" + words(1, 20, 11, min(frames + 10, 65535), 0) + reals(scale) + words(4, 10) + reals(100)
    )
    for word, value in header:
        head[2 * word : 2 * word + 2] = words(value)
    point = np.tile([2, 4, 6, 0] if not floats else [1, 2, 3, 0], (frames, 1))
    point[2, 3] = -1
    analog = np.resize(COUNTS if stored is None else stored, (frames, 20))
    data = (reals if floats else words)(*np.hstack([point, analog]).ravel())
    path.write_bytes(head.ljust(512, b"\0") + section.ljust(1024, b"\0") + data + bytes(-len(data) % 512))
    return path


ANALOG = (COUNTS[:1000] - [10, -20]) * [0.5, 1]


@pytest.mark.parametrize("floats", [False, True])
@pytest.mark.parametrize("processor", [INTEL, DEC, MIPS])
def test_each_number_format_reads_as_the_c3d_library_reads_it(processor, floats, tmp_path):
    path = write_c3d(tmp_path / "a.c3d", processor, floats)
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        frames = list(c3d.Reader(file).read_frames())
    read = rtgait.read(path)
    assert (read.channels, read.rate_hz, read.times[0]) == (("TA", "SOL"), 1000, 0.1)
    assert read.samples.tolist() == np.hstack([analog for _, _, analog in frames]).T.tolist() == ANALOG.tolist()
    markers = rtgait.read(path, stream="markers", gaps="blank")
    assert markers.samples[0].tolist() == frames[0][1][0, :3].tolist() == [1, 2, 3]
    assert np.flatnonzero(markers.missing).tolist() == [2]


@pytest.mark.parametrize(
    "oddity",
    [
        {"POINT_USED": [2]},
        {"header": [(1, 3)]},
        {"header": [(9, 0)]},
        {"header": [(4, 111)]},
        {"POINT_FRAMES": [100.0], "floats": True},
        {"POINT_FRAMES": [0], "POINT_DATA_START": [0]},
        {"leave_out": ["POINT_RATE", "POINT_SCALE", "POINT_USED", "POINT_FRAMES", "ANALOG_USED", "ANALOG_RATE"]},
        {"ANALOG_LABELS": ["TA"], "ANALOG_LABELS2": ["SOL"]},
        {"ANALOG_OFFSET": [32768 + 10, 32768 - 20], "stored": COUNTS.astype(int) + 32768},
        {"ANALOG_OFFSET": [40010, 39980], "ANALOG_FORMAT": ["UNSIGNED"], "stored": COUNTS.astype(int) + 40000},
    ],
    ids=lambda oddity: " ".join(oddity),
)
def test_a_header_and_parameters_that_disagree_are_settled_by_the_files_size(oddity, tmp_path):
    read = rtgait.read(write_c3d(tmp_path / "a.c3d", **oddity))
    assert (read.channels, read.rate_hz, read.samples.tolist()) == (("TA", "SOL"), 1000, ANALOG.tolist())


def test_c3d_that_is_long_cut_short_or_states_two_rates(tmp_path):
    path = write_c3d(tmp_path / "a.c3d", frames=66_000)
    assert len(rtgait.read(path)) == 660_000
    assert "its frames give 1000 Hz" in inspected(write_c3d(path, ANALOG_RATE=[1080.0]))[1]
    path.write_bytes(path.read_bytes()[:-600])
    assert "cut short" in refusal("inspect", path)


def test_real_c3d_reads_as_ezc3d_reads_it():
    for path in real("emg-human-c3d/*.c3d")[:4]:
        theirs, ours = ezc3d.c3d(str(path)), rtgait.read(path, side="right")
        np.testing.assert_allclose(ours.samples.T, theirs["data"]["analogs"][0], rtol=1e-6)
        times = np.sort([60, 1] @ theirs["parameters"]["EVENT"]["TIMES"]["value"])
        assert [event.time_s for event in ours.events] == pytest.approx(times.tolist(), abs=1e-6)


@pytest.mark.parametrize("path", sorted(Path(pyedflib.__file__).parent.rglob("*.[eb]df")), ids=lambda path: path.name)
def test_edf_reads_as_pyedflib_reads_its_own_examples(path):
    with pyedflib.EdfReader(str(path)) as file:
        onsets_s, _, texts = file.readAnnotations()
        for index, name in enumerate(file.getSignalLabels()):
            if name == "EDF Annotations":  # Without the mark of EDF+, pyEDFlib takes them for a signal.
                return
            read = rtgait.read(path, channels=[name])
            np.testing.assert_allclose(read.samples[:, 0], file.readSignal(index), rtol=1e-6, atol=1e-9)
            assert read.rate_hz == pytest.approx(file.getSampleFrequency(index))
    assert sorted(events(read)) == sorted((round(time, 6), text) for time, text in zip(onsets_s, texts))


def patched(folder, name, old, new):
    content = (LAB_FILES / name).read_bytes()
    assert old in content and len(old) == len(new)
    (folder / name).write_bytes(content.replace(old, new, 1))
    return folder / name


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"2       1       3 ", b"-1      1       3 "),
        (b"2       1       3 ", b"2\0\0\0\0\0\0\0001,0     3 "),
        (b"uV", b"\xb5V"),
        (b"01.01.2012.00.00", b"1/1/20  12:00:00"),
        (b"X X X X", "Jörg ".encode().ljust(7)),
    ],
)
def test_a_header_that_strays_from_the_standard_is_read(old, new, tmp_path):
    name = "edf_plus_d_contiguous.edf"
    read = rtgait.read(patched(tmp_path, name, old, new))
    assert read.rate_hz == 200 and read.samples.tolist() == rtgait.read(LAB_FILES / name).samples.tolist()


def test_a_pause_in_discontinuous_edf_is_a_gap(tmp_path):
    path = patched(tmp_path, "edf_plus_d_contiguous.edf", b"+1\x14", b"+3\x14")
    with pytest.raises(rtgait.InputError, match="2000 ms of samples are missing"):
        rtgait.read(path)
    assert np.flatnonzero(rtgait.read(path, gaps="blank").missing).tolist() == list(range(200, 600))


def test_biosemi_triggers_are_events_and_no_channel():
    read = rtgait.read(LAB_FILES / "bdf_status_codes.bdf")
    assert read.channels == ("Tibialis",) and sorted(name for _, name in events(read)) == ["1", "2", "4"]
