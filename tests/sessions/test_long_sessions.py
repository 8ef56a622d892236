"""A real run that goes on in new files while it is armed, and all that is then done with its folder."""

import io
import json
import shutil
import tracemalloc

import numpy as np
import pytest

import rtgait
from rtgait.messages.commands import Mark
from rtgait.recordings.options import ReadOptions
from rtgait.sessions import reader as session_module
from rtgait.sessions.as_recordings import read_in_pieces, read_several
from rtgait.sessions.reader import read_session
from rtgait.sessions.reading import read_recording
from tests.bench_rig import settings, stored_model
from tests.support import cli, cli_json, run, unavailable
from tests.synthetic_sessions import about, block_events, unpacked, walk, write

HOSTILE = "</script><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rig")
    values = settings(daemon={"record_to": "."}, session={"subject": HOSTILE, "max_file_minutes": 2 / 60})
    at = {130: lambda made: made.loop.command(Mark(HOSTILE))}
    return run(values, stored_model(), 7, at=at, folder=folder), sorted(folder.glob("*.xdf"))


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(session_module, "PIECE_BYTES", 20_000)


def test_new_files_begin_while_armed_and_replay_as_one_session(recorded, small_pieces):
    live, files = recorded
    session = read_session(files[-1])
    assert len(files) == 4 and session.sent_ua[-60:].any() and not live.summary.alarms
    np.testing.assert_array_equal(session.recording.samples, np.vstack([each.samples for each in live.records]))
    result = cli_json("replay", *files)
    assert (result["frames"], result["identical"], result["cut_short"]) == (420, True, False)


def test_a_damaged_session_replays_what_is_sound_and_does_not_exit_0(recorded, tmp_path):
    files = [shutil.copy(path, tmp_path) for path in recorded[1]]
    data = recorded[1][2].read_bytes()
    (tmp_path / recorded[1][2].name).write_bytes(data.replace(recorded[0].records[300].samples[0].tobytes(), bytes(16)))
    result = cli("replay", files[0], "--json", "--report", tmp_path / "r.html")
    summary = json.loads(result.out)
    assert result.status == 1 and "_part003.xdf is damaged" in result.err
    assert 0 < summary["frames_not_stored"] == 420 - summary["frames"] <= 60
    assert summary["identical"] or summary["first_difference_s"] > 5
    assert "_part003.xdf is damaged" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize("options", [{}, {"start": 1.234, "stop": 4.5}, {"channels": ["nerve=ankle"]}])
def test_pieces_add_up_to_the_whole_recording(options, tmp_path, small_pieces):
    records = walk(400)
    [path] = write(tmp_path, about(), records[:100] + records[130:])
    options = ReadOptions.combine(None, options)
    whole = read_recording(path, options, channels=["nerve"], labelled=False)
    pieces = list(read_in_pieces(path, options, ["nerve"]))
    assert len(pieces) > 4 and whole.times[0] == pytest.approx(options.start or 0)
    for member in ("samples", "times", "blanked", "missing"):
        np.testing.assert_allclose(np.concatenate([getattr(each, member) for each in pieces]), getattr(whole, member))


def test_predict_in_pieces_decides_from_the_cleaned_signal_as_it_does_on_the_whole(tmp_path, small_pieces):
    model, records = stored_model(), walk(400)
    described = about() | {"channels": [*model.channels, "ankle", "foot"], "decoded": model.channels}
    [path] = write(tmp_path, described, records[:100] + records[130:])
    rtgait.save_model(model, tmp_path / "m")
    session, seen, raw = read_session(path), io.StringIO(), io.StringIO()
    rtgait.predict(model, session.seen).write(seen)
    rtgait.predict(model, session.recording).write(raw)
    assert cli("predict", tmp_path / "m", path).out == seen.getvalue() != raw.getvalue()


def test_blocks_that_are_counted_in_strides_hold_whole_strides(tmp_path):
    blocks = [{"name": "on", "strides": 2}, {"name": "off", "kind": "sham", "strides": 2}]
    run(
        settings(daemon={"record_to": "."}, block=blocks, experiment={"repeats": 2}), stored_model(), 7, folder=tmp_path
    )
    on, off = cli_json("blocks", *tmp_path.glob("*.xdf"))["sessions"][0]["blocks"]
    assert (off["times_run"], off["strides"], off["left_out"]) == (2, 4, {})
    assert off["measures"]["peroneal_charge_nc"]["mean"] == 0 < on["measures"]["peroneal_charge_nc"]["interval"][1]


def test_sessions_of_format_2_still_open_whole_and_replay(tmp_path):
    first, _ = (unpacked(f"session-2/{name}.xdf", tmp_path) for name in ("session", "session_part002"))
    session = read_session(first)
    assert (len(session.frames), len(session.events), session.closed, session.damage) == (270, 9, True, [])
    assert (session.about["configuration"]["session"]["subject"], session.events[2]["text"]) == ("R12", "Größe")
    sums = [session.recording.samples.sum(dtype=float), session.sent_ua.sum(), session.sham_ua.sum()]
    assert sums == pytest.approx([-4362.40697, 20516.6626, 20336.6699])
    assert session.blocks[::60].tolist() == [0, 1, 0, 1, -1] and cli_json("replay", first)["identical"]
    fields = read_session(unpacked("session-2/every-field.xdf", tmp_path))
    assert (fields.progress[5], fields.measured_ua[19, 0], fields.sham_ua[20, 0]) == (0.5, 198, 40)
    assert fields.seen.samples[0, 0] == fields.recording.samples[0, 0] / 2


@pytest.mark.slow
def test_memory_does_not_grow_with_a_session(tmp_path, small_pieces):
    peaks, records = [], walk(600, 6000)
    for times in (1, 4):
        longer = [records[number % 600]._replace(number=number) for number in range(600 * times)]
        [path] = write(tmp_path / str(times), about(6000), longer, block_events(600 * times), together=20)
        for _ in range(2 if times == 1 else 1):  # The first round imports.
            tracemalloc.start()
            for words in (["--strides", "-o", tmp_path / "a.csv"], ["-o", tmp_path / "a.edf"]):
                assert cli("export", path, *words).status == 0
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[2] - peaks[1] < path.stat().st_size / 10


def test_sessions_that_give_no_labels_are_left_out_of_a_folder_and_parts_count_once(recorded, tmp_path, caplog):
    labelled = write(tmp_path, about(max_file_minutes=2 / 60), walk(300))
    standing = write(
        tmp_path, about(), [each._replace(samples=each.samples * np.float32([1, 1, 0])) for each in walk(90)]
    )
    empty = write(tmp_path, about(), [])
    options = ReadOptions.combine(None, {"switch": "foot"})
    [recording] = read_several([*recorded[1], *labelled, *standing, *empty], options)
    assert (len(recording), recording.classes) == (5000, ("stance", "swing"))
    assert len([each for each in caplog.messages if each.startswith("left out")]) == 3
    with pytest.raises(rtgait.InputError, match="has no channel 'foot'"):
        read_several([*recorded[1], *standing], options)
    with pytest.raises(rtgait.InputError, match="no such file"):
        read_several([*labelled, tmp_path / "absent.xdf"], options)


def test_the_report_can_be_zoomed_and_keeps_text_as_text(recorded, tmp_path):
    from playwright import sync_api as browsers

    chromium = shutil.which("chromium") or unavailable("Chromium")
    assert cli("replay", recorded[1][0], "--report", tmp_path / "r.html").status == 0
    with browsers.sync_playwright() as playwright:
        page, problems = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("pageerror", problems.append)
        page.on("console", problems.append)
        page.goto((tmp_path / "r.html").as_uri())
        view, canvas = page.locator("#timeline-view"), page.locator("#timeline")
        browsers.expect(view).to_have_text("0.00 s to 7.00 s", timeout=30_000)
        whole = canvas.evaluate("canvas => canvas.toDataURL()")
        page.get_by_text("Zoom in", exact=True).click()
        browsers.expect(view).to_have_text("1.75 s to 5.25 s", timeout=30_000)
        assert canvas.evaluate("canvas => canvas.toDataURL()") != whole
        canvas.hover(position={"x": page.evaluate("xOf(131 / 60)"), "y": 20})
        browsers.expect(page.locator("#timeline-pointer")).to_contain_text(HOSTILE, timeout=30_000)
        assert not problems and page.locator("img[src=x]").count() == 0
