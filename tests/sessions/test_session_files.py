"""Format 2 on the disk: what it keeps, its parts, and what is left of it after damage."""

import logging
import os
import shutil

import numpy as np
import pytest
import pyxdf

import rtgait
from rtgait.service.recorder.session_file import SessionFile
from rtgait.sessions import reader as session_module
from rtgait.sessions.layout import BATCH_START
from rtgait.sessions.parts import one_for_each_session
from rtgait.sessions.piece import BY_FRAME
from rtgait.sessions.reader import SessionReader, read_session
from tests.support import cli, refusal
from tests.synthetic_sessions import about, block_events, unpacked, walk, write

FRAMES = 900
RECORDS, EVENTS = walk(FRAMES), block_events(FRAMES)
SAMPLES = np.vstack([each.samples for each in RECORDS])


@pytest.fixture
def single(tmp_path):
    return write(tmp_path / "single", about(), RECORDS, EVENTS)[0]


@pytest.fixture
def parts(tmp_path):
    return write(tmp_path / "parts", about(max_file_minutes=4 / 60), RECORDS, EVENTS, together=7)


def assert_same_where_stored(found, whole):
    for key in BY_FRAME:
        np.testing.assert_array_equal(getattr(found, key), getattr(whole, key)[found.frames])
    first = round(found.recording.time_of(np.arange(1))[0] * 1000)
    kept = np.flatnonzero(~found.missing)
    np.testing.assert_array_equal(found.recording.samples[kept], whole.recording.samples[first + kept])
    np.testing.assert_array_equal(found.seen.samples[kept], whole.seen.samples[first + kept])


def test_every_field_of_a_frame_comes_back(single):
    session = read_session(single)
    np.testing.assert_array_equal(session.recording.samples, SAMPLES)
    seen = np.vstack([each.samples[:, :1] if each.cleaned is None else each.cleaned for each in RECORDS])
    np.testing.assert_array_equal(session.seen.samples, np.hstack([seen, SAMPLES[:, 1:]]))
    np.testing.assert_array_equal(rtgait.read(single).samples, session.seen.samples)
    np.testing.assert_array_equal(session.measured_ua, [each.measured_ua for each in RECORDS])
    assert session.sham_ua.tolist() == [list(each.sham_ua or [0]) for each in RECORDS]
    assert session.progress.tolist() == [each.progress for each in RECORDS]
    assert session.blocks.tolist() == [each.block for each in RECORDS]
    assert (session.events, session.closed, session.damage) == (EVENTS, True, [])


@pytest.mark.parametrize("rate_hz", [25, 1000, 2222])
def test_the_size_of_the_pieces_changes_nothing(rate_hz, tmp_path, monkeypatch):
    records = walk(400, rate_hz)
    [path] = write(tmp_path, about(rate_hz), records[:100] + records[250:], EVENTS[:3], together=2)
    whole = read_session(path)
    monkeypatch.setattr(session_module, "PIECE_BYTES", 9000)
    assert len(list(SessionReader(path).pieces())) > 15
    pieced = read_session(path)
    for key in BY_FRAME:
        np.testing.assert_array_equal(getattr(pieced, key), getattr(whole, key))
    np.testing.assert_array_equal(pieced.seen.samples, whole.seen.samples)
    assert len(whole.recording) == sum(len(each.samples) for each in records)
    assert whole.missing.sum() == sum(len(each.samples) for each in records[100:250])
    assert pieced.events == whole.events and {"command": "gap", "frame": 100, "frames": 150} in whole.events
    assert (pieced.frames_not_stored, pieced.damage) == (150, [])


def test_pyxdf_reads_each_part_quietly_and_agrees_with_its_footers(parts, caplog):
    signals, times = [], []
    for path in parts:
        with caplog.at_level(logging.WARNING):
            streams = {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(str(path))[0]}
        for stream in streams.values():
            footer, stamps = stream["footer"]["info"], stream["time_stamps"]
            assert int(footer["sample_count"][0]) == len(stamps)
            ends = [float(footer[key][0]) for key in ("first_timestamp", "last_timestamp")]
            assert not len(stamps) or ends == pytest.approx([stamps[0], stamps[-1]])
        signals.append(streams["signal"]["time_series"])
        times.append(streams["signal"]["time_stamps"])
        cleaned = streams["cleaned"]
        rows = np.round(1000 * cleaned["time_stamps"]).astype(int)
        np.testing.assert_array_equal(cleaned["time_series"][:, 0], SAMPLES[rows, 0] / 2)
    np.testing.assert_array_equal(np.vstack(signals), SAMPLES)
    np.testing.assert_allclose(np.concatenate(times), np.arange(len(SAMPLES)) / 1000, atol=1e-9)
    assert not caplog.records


def test_pyxdf_finds_its_way_past_damage_by_the_boundary_chunks(single):
    data = bytearray(single.read_bytes())
    place = data.index(BATCH_START, len(data) // 2)
    data[place : place + 200] = bytes(200)
    single.write_bytes(data)
    [signal] = [each for each in pyxdf.load_xdf(str(single))[0] if each["info"]["name"] == ["signal"]]
    assert len(signal["time_stamps"]) == len(SAMPLES) - 100


def test_any_part_opens_the_whole_session_even_renamed(parts, single):
    whole = read_session(single)
    assert len(parts) == 4 and parts == sorted(parts)
    parts[2] = parts[2].rename(parts[2].with_name("another name.xdf"))
    for path in parts:
        session = read_session(path)
        assert_same_where_stored(session, whole)
        assert (len(session.frames), session.events, session.closed, session.damage) == (FRAMES, EVENTS, True, [])
    assert one_for_each_session([*parts, single, "absent.csv"]) == [parts[0], single, "absent.csv"]
    assert "2 sessions" in refusal("export", *parts, single, "-o", single.with_name("a.csv"))


def test_no_file_grows_past_its_size(tmp_path):
    files = write(tmp_path, about(max_file_mb=0.1), RECORDS, EVENTS)
    assert len(files) > 3 and all(40_000 < path.stat().st_size <= 100_000 for path in files[:-1])
    np.testing.assert_array_equal(read_session(files[0]).recording.samples, SAMPLES)


def test_a_part_that_cannot_be_made_loses_nothing_and_raises_an_alarm(tmp_path):
    file = SessionFile(tmp_path, about(max_file_minutes=2 / 60))
    (in_the_way := file.path.with_name(f"{file.path.stem}_part002.xdf")).mkdir()
    file.frames(RECORDS[:200])
    assert "cannot be made" in file.error
    in_the_way.rmdir()
    file.frames(RECORDS[200:300])
    assert (file.error, file.path) == (None, in_the_way)
    file.close(300)
    assert read_session(in_the_way).frames.tolist() == list(range(300))


@pytest.mark.parametrize(
    ("gone", "stored", "told"),
    [
        (0, range(240, 900), "part 1, up to 4.00 s"),
        (3, range(720), "part 4, from 12.00 s"),
        (1, [*range(240), *range(480, 900)], "part 2, up to 8.00 s"),
    ],
)
def test_a_missing_part_is_named(gone, stored, told, parts, single):
    parts.pop(gone).unlink()
    session = read_session(parts[0])
    assert session.frames.tolist() == list(stored) and told in session.damage[0]
    assert_same_where_stored(session, read_session(single))
    for ending in ("csv", "edf"):
        result = cli("export", parts[0], "-o", single.with_name(f"a.{ending}"))
        assert result.status == 1 and told in result.err and single.with_name(f"a.{ending}").exists()


def test_a_session_that_is_still_being_written_reads_the_same_in_every_pass(tmp_path):
    file = SessionFile(tmp_path, about(max_file_minutes=2 / 60))
    file.frames(RECORDS[:100])
    reader = SessionReader(file.path)
    file.frames(RECORDS[100:300])
    assert sum(len(piece.frames) for piece in reader.pieces()) == 100 and not reader.closed and not reader.damage
    file.close(300)


def spoilt(data, random):
    """One kind of damage at one place: a flipped bit, zeros, noise, or bytes taken out or put in."""
    place, size = int(random.integers(len(data))), int(random.choice([1, 16, 512, 4096]))
    flipped = bytes([data[place] ^ 1 << int(random.integers(8))])
    new, removed = [
        (flipped, 1),
        (bytes(size), size),
        (random.bytes(size), size),
        (b"", size),
        (random.bytes(size), 0),
    ][random.integers(5)]
    return data[:place] + new + data[place + removed :]


def test_damage_anywhere_costs_only_its_own_frames_and_is_told(single):
    whole, data, random, told = read_session(single), single.read_bytes(), np.random.default_rng(1), 0
    heads = [bytes(size) + data[size:] for size in (3, 4096)] + [
        data.replace(b'"rate_hz": 1000', b'"rate_hz": 2000', 1)
    ]
    for damaged in heads + [spoilt(data, random) for _ in range(80)]:
        single.write_bytes(damaged)
        session = read_session(single)
        assert_same_where_stored(session, whole)
        assert len(session.frames) >= FRAMES - 18 and session.about == whole.about
        assert all(event in EVENTS for event in session.events)
        if len(session.frames) < FRAMES or damaged in heads:
            assert "is damaged from byte" in session.damage[0]
        assert len(session.events) == len(EVENTS) or "commands, faults and notes were lost" in session.damage[-1]
        told += bool(session.damage)
    assert told > 75


def test_the_times_that_damage_cost_are_given(single):
    data = single.read_bytes()
    single.write_bytes(data.replace(RECORDS[601].samples[3].tobytes(), bytes(12)).replace(b'"arm"', b'"axm"'))
    *_, frames, events = read_session(single).damage
    assert frames.endswith("10.00 s to 10.10 s is lost") and events.startswith("1 of the commands")


@pytest.mark.parametrize("zeros", [0, 5000])
def test_an_end_that_a_kill_or_a_power_cut_left_is_no_damage(zeros, single, tmp_path):
    for path in single, unpacked("v1/session.xdf", tmp_path):
        data = path.read_bytes()
        for length in range(len(data) - 7000, len(data) - 1500, 173):
            path.write_bytes(data[:length] + bytes(zeros))
            session = read_session(path)
            assert not session.closed and not session.damage


def test_format_1_gives_up_only_the_writes_that_damage_touched(tmp_path):
    path = unpacked("v1/session.xdf", tmp_path)
    whole, data, random = read_session(path), path.read_bytes(), np.random.default_rng(2)
    first = data.index(whole.recording.samples[60].tobytes())
    for place in random.integers(first, len(data) - 4000, 60):
        path.write_bytes(data[:place] + random.bytes(300) + data[place + 300 :])
        session = read_session(path)
        assert_same_where_stored(session, whole)
        assert 90 - 6 <= len(session.frames) < 90 and "is lost" in session.damage[0]


def test_a_file_with_no_sound_header_is_refused_in_one_line(single):
    os.truncate(single, 900)
    assert "header is damaged or cut short" in refusal("replay", single)


def test_a_later_format_asks_for_an_upgrade(single):
    single.write_bytes(single.read_bytes().replace(b"<rtgait_session>3", b"<rtgait_session>4"))
    assert "upgrade rtgait" in refusal("replay", single)


def test_a_copy_of_a_part_is_not_read_twice(parts):
    shutil.copy(parts[1], parts[1].with_name("a copy.xdf"))
    session = read_session(parts[0])
    assert (len(session.frames), session.damage) == (FRAMES, [])
