"""The pages of sessions and studies, as a browser shows them."""

import re

import numpy as np
import pytest
from matplotlib.text import Text
from playwright.sync_api import expect

from rtgait.analysis.anova import two_way_in_words
from rtgait.analysis.replay import Replayed
from rtgait.cli.output import show
from rtgait.reports import drawing
from rtgait.reports.page import Page
from rtgait.reports.session import session_page
from rtgait.sessions.reader import SessionReader
from rtgait.sheet import Sheet
from tests.console.browser import chromium_page
from tests.synthetic_sessions import about, block_events, walk, write

NOTE = " ".join(f"word{number}" for number in range(600))
LATE_FRAME = 450


class SameAgain:
    """In place of a replay, for the synthetic walk has no model."""

    def __init__(self, path):
        self.session = SessionReader(path)
        self.classes = tuple(self.session.about["classes"])

    def pieces(self):
        return (Replayed(each, each.codes, each.sent_ua, each.sham_ua) for each in self.session.pieces())

    def summary(self):
        keys = (
            "frames identical decisions_differing amplitudes_differing first_difference_s frames_not_stored cut_short"
        )
        return dict.fromkeys([*keys.split(), "damage"], 0)


@pytest.fixture(scope="module")
def browser():
    with chromium_page() as page:
        yield page


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Of a session with delay_ms = 40, in volts, with one late frame."""
    folder, records = tmp_path_factory.mktemp("report"), []
    for each in walk(600):
        each.samples[:, 0] *= 1e-7
        decided_s = 0.012 if each.number == LATE_FRAME else 1e-4
        records.append(each._replace(cleaned=None, decided_s=decided_s, latency_s=0.04 + decided_s))
    [path] = write(folder, about(), records, [*block_events(600), {"command": "mark", "text": NOTE, "frame": 120}])
    session_page(SameAgain(path)).save(folder / "report.html")
    return folder / "report.html"


@pytest.fixture
def page(browser, report):
    browser.set_viewport_size({"width": 1100, "height": 800})
    browser.goto(report.as_uri())
    expect(browser.locator("#timeline-view")).to_have_text("0.00 s to 10.00 s")
    return browser


def point_at(page, time_s):
    page.locator("#timeline").hover(position={"x": page.evaluate(f"xOf({time_s})"), "y": 20})
    return page.locator("#timeline-pointer")


def test_only_a_frame_that_was_decided_late_is_painted_late(page):
    red_s = page.evaluate("""() => {
        const lane = data.lanes.findIndex((each) => each.kind === "latency");
        const bottom = data.lanes.slice(0, lane + 1).reduce((sum, each) => sum + HEIGHTS[each.kind] + GAP, 0);
        const row = pen.getImageData(0, bottom - 3, canvas.width, 1).data;
        return [...Array(canvas.width).keys()].filter((x) => row[4 * x] > 200 && row[4 * x + 1] < 60).map(timeOf);
    }""")
    assert red_s and red_s == pytest.approx([LATE_FRAME / 60] * len(red_s), abs=0.03)


def test_the_pointer_reads_every_lane(page):
    shown = point_at(page, 1.4)
    for line in "block: stimulated", "ankle: 30", "phase, live: swing", "peroneal, µA: 200", "stride, ms: 500":
        expect(shown).to_contain_text(line)
    assert re.search(r"nerve: -?0\.0000", shown.inner_text())
    expect(point_at(page, 6.4)).to_contain_text("peroneal, µA: 0 (200 not delivered)")


def test_the_wheel_scrolls_the_page_and_zooms_only_with_ctrl(page):
    point_at(page, 5)
    before = page.evaluate("scrollY")
    page.mouse.wheel(0, 50)
    expect(page.locator("#timeline-pointer")).to_be_hidden()
    assert page.evaluate(f"[scrollY > {before}, to - from]") == [True, 10]
    point_at(page, 5)
    page.keyboard.down("Control")
    page.mouse.wheel(0, -200)
    page.keyboard.up("Control")
    expect(page.locator("#timeline-view")).not_to_have_text("0.00 s to 10.00 s")


def test_a_long_note_is_whole_in_the_table_and_under_the_pointer(page):
    expect(page.locator("td", has_text="word599")).to_have_text(f"mark {NOTE}")
    shown = point_at(page, 2)
    expect(shown).to_contain_text(NOTE)
    assert shown.evaluate("box => box.scrollHeight <= box.clientHeight && box.offsetHeight <= innerHeight")


def test_no_number_is_split_across_lines_on_a_narrow_page(browser, tmp_path):
    row = ["a block with a long name", 123456.7, "-1234 to +5678", "812 ± 33", "8 (lost samples), 12345 (odd length)"]
    Page("Narrow", [Sheet("Table", [], [row * 2, [NOTE.replace(" ", "")]])]).save(tmp_path / "a.html")
    browser.set_viewport_size({"width": 360, "height": 600})
    browser.goto((tmp_path / "a.html").as_uri())
    lines = browser.evaluate("""() => [...document.querySelector("tr").cells].flatMap((cell) =>
        [...cell.textContent.matchAll(/[-+]?[0-9.]+( (to|±) [-+0-9]+)?/g)].map((found) => {
            const range = new Range();
            range.setStart(cell.firstChild, found.index);
            range.setEnd(cell.firstChild, found.index + found[0].length);
            return range.getClientRects().length;
        }))""")
    assert lines == [1] * 10


def test_no_number_is_split_across_lines_in_a_narrow_terminal(capsys, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "40")
    show(
        None,
        [Sheet("Table", ["a long heading"] * 5, [["some words", 123456.0, 654321.0, 0.00012, "-1234 to +5678"]])],
        False,
    )
    assert re.search(r"123456 +654321 +0\.00012 +-1234 to \+5678", capsys.readouterr().out)


def test_no_number_has_an_exponent_in_a_table_or_on_an_axis():
    cells = Sheet("", (), [[1.3e-10, -2.5e-5, 0.004, 3.2e7, np.float32(2e-6), 0.0]]).cells()
    assert cells == [["0", "-0.000025", "0.004", "32000000", "0.000002", "0"]]
    figure, axes = drawing.grid(2)
    axes[0].plot([500.001, 500.002])
    axes[1].plot([1e-7, 3e-7])
    drawing.rendered(figure)
    assert [each.get_text() for each in figure.findobj(Text) if "e" in each.get_text()] == []


def test_a_tiny_p_value_has_no_exponent():
    table = np.array([[0.0], [50.0], [99.0]]) + np.random.default_rng(0).normal(size=(3, 8))
    assert re.fullmatch(r"F = \d{4,}, p < 0.001", two_way_in_words(table))


def test_a_name_that_starts_with_an_underscore_is_in_the_legend():
    figure, [axes] = drawing.grid(1)
    for label in "before.csv", "_after.csv", None:
        axes.plot([0, 1], label=label)
    drawing.legend(axes)
    drawing.figure_legend(figure, axes.lines[:2])
    for legend in axes.get_legend(), figure.legends[0]:
        assert [text.get_text() for text in legend.get_texts()] == ["before.csv", "_after.csv"]
