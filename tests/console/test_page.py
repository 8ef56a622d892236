"""What the live view makes of each key of the status, and what STOP sends. The daemon is a script."""

import itertools
import json
import time
import urllib.request

import pytest
from playwright.sync_api import expect

from tests.console.browser import DESKTOP, MARKUP, PHONE, assert_laid_out, fetch, monitor, origin_of, page_in
from tests.console.scripted_daemon import scripted_daemon
from tests.support import until

pytestmark = pytest.mark.xdist_group("browser")

STATUS = {
    "state": "armed",
    "fault": None,
    "classes": ["stance", "swing"],
    "frames": 900,
    "missed_deadlines": 0,
    "pulses": 1234,
    "withheld_pulses": 5,
    "lost_samples": 0,
    "session": None,
    "signal": {"sciatic": "ok"},
    "channels": [{"name": name, "limit_ua": 300, "resting": False} for name in ("peroneal", "tibial")],
}
FRAME = {"low": [[-1] * 8], "high": [[1] * 8], "blank": [True] + [False] * 7, "code": 1, "p": [0.1, 0.9], "ms": 1.5}


def update(status, **frame):
    frames = [FRAME | {"frame": number, "ua": [200, 30]} | frame for number in range(12)]
    return {"status": STATUS | status, "frames": frames}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    socket = tmp_path_factory.mktemp("page") / "control.sock"
    with scripted_daemon(socket) as daemon, monitor(socket) as server:
        daemon.url = server.url
        yield daemon


@pytest.fixture(scope="module")
def show(daemon, browser):
    """Returns the page once it has drawn that update."""
    serial = itertools.count(1000)
    with page_in(browser) as page:
        page.goto(daemon.url)

        def show(status, **frame):
            session = f"{next(serial)}.xdf"
            daemon.update = update(status | {"session": session}, **frame)
            expect(page.locator("#recording")).to_have_text(session)
            return page

        yield show


def test_a_status_without_the_optional_keys_claims_nothing_about_them(show):
    page = show({})
    expect(page.locator("#outputs .figure")).to_have_text(["200 µA", "30 µA"])
    expect(page.locator("#alarms li")).to_have_text(["No alarms."])
    expect(page.locator("#context")).to_be_empty()
    expect(page.locator("#fit")).to_be_empty()


def test_the_measured_current_stands_under_the_one_asked_for(show):
    expect(show({}, measured=[137.5, None]).locator("#outputs .under")).to_have_text(
        ["measured 138 µA", "limit 300 µA"]
    )
    expect(show({}, measured=[0, 29]).locator("#outputs .under")).to_have_text(["measured 0 µA", "measured 29 µA"])


@pytest.mark.parametrize(
    ("status", "word"),
    [
        ({"signal": {"a": "ok", "heel": "two-level"}}, "Good"),
        ({"signal": {"a": "ok", "b": "unchecked"}}, "Wait"),
        ({"signal": {"a": "ok", "b": "flat"}}, "Check"),
        ({"fit": {"state": "unfit", "causes": ["swapped"]}}, "Check"),
        ({"alarms": [{"name": "samples_lost", "message": "lost"}]}, "Check"),
    ],
)
def test_the_signal_is_good_only_if_all_was_checked_and_nothing_speaks_against_it(show, status, word):
    page = show(status)
    expect(page.locator("#health")).to_have_text(word)
    assert "two-level" not in page.inner_text("body").lower()


def test_each_trouble_is_shown_once_and_as_text(show):
    alarms = [
        {"name": "signal_unfit", "message": f"unfit: {MARKUP}"},
        *[{"name": "samples_lost", "message": "lost"}] * 2,
    ]
    unfit = {"state": "unfit", "causes": [MARKUP]}
    page = show({"alarms": alarms, "fit": unfit, "warnings": ["a REAL stimulator"], "interlock": "relay closed"})
    rows = [f"unfit: {MARKUP}. (signal_unfit)", "lost. (samples_lost)", "a REAL stimulator."]
    expect(page.locator("#alarms li")).to_have_text(rows, ignore_case=True)
    expect(page.locator("#context")).to_have_text("Interlock: relay closed")
    assert not page.locator("img").count()


@pytest.mark.parametrize(
    ("status", "advice"),
    [
        ({}, "rtgait ctl arm"),
        ({"channels": []}, "only records"),
        ({"fit": {"state": "unfit", "causes": ["swapped"]}}, "must fit"),
        ({"blocks": {"number": 6, "of": 6, "finished": True}}, "rtgait ctl new-session"),
        ({"state": "fault", "fault": {"name": "source_lost", "message": "gone"}}, "rtgait ctl reset"),
    ],
)
def test_arming_is_advised_only_where_it_would_work(show, status, advice):
    said = show({"state": "disarmed"} | status).inner_text("#advice")
    assert advice in said and ("ctl arm" in said) == (not status)


def test_the_place_among_the_blocks_is_shown_even_when_blinded(show):
    running = {"block": MARKUP, "blocks": {"number": 2, "of": 6, "finished": False}}
    expect(show(running).locator("#context")).to_have_text(f"Block 2 of 6: {MARKUP}")
    expect(show(running | {"hidden": True}).locator("#context")).to_have_text("Block 2 of 6: blinded")


def test_each_leg_has_a_phase_which_is_its_backups_while_that_is_in_use(show):
    def decoder(name, phase, **more):
        return {"name": name, "classes": ["stance", "swing"], "phase": phase} | more

    left = decoder("left", "stance", backup="left_foot")
    others = [decoder("left_foot", "swing"), decoder("right", None, fit={"state": "unfit", "causes": []})]
    page = show({"decoders": [left, *others], "fit": {"state": "fits"}})
    expect(page.locator(".phase")).to_have_text(["Phase: left stance", "Phase: right \N{EN DASH}"])
    expect(page.locator("#health-tile")).to_have_text("Signal Check does not fit")
    show({"decoders": [left | {"backup_in_use": True}, *others], "hidden": True})
    expect(page.locator(".phase").first).to_have_text("Phase: left swing by its backup")


def test_a_frame_is_late_only_past_the_delay_and_the_budget(show):
    expect(show({"delay_ms": 70}, ms=78).locator("#latency")).to_have_text("78.0 ms, at worst 78.0")
    expect(show({"delay_ms": 70}, ms=79).locator("#latency")).to_have_text("79.0 ms, at worst 79.0: late")
    expect(show({"delay_ms": 70}, ms=91, held_ms=90).locator("#latency")).to_have_text("91.0 ms, at worst 91.0")


def test_in_a_blinded_block_the_server_sends_the_same_for_a_sham_whatever_the_daemon_tells_it(daemon):
    sham_channels = [channel | {"resting": True} for channel in STATUS["channels"]]
    real = update({"hidden": True, "block": "on", "a_later_key": 1}, measured=[199, 30])
    sham = update({"hidden": True, "block": "off", "a_later_key": 2, "pulses": 0, "channels": sham_channels})
    for frame in sham["frames"]:
        frame.update(ua=[0, 0], measured=[0, 0], blank=[False] * 8, ms=0.2, high=[[0.1] * 8])
    sent = []
    for daemon.update in real, sham:
        with urllib.request.urlopen(f"{daemon.url}events") as events:
            event = next(line for line in events if line.startswith(b"data: "))
        sent.append((event, fetch(daemon.url, "POST", "/stop", Origin=origin_of(daemon.url))))
    assert sent[0] == sent[1] and json.loads(sent[0][0].removeprefix(b"data: "))["status"]["state"] == "armed"


def test_blinding_hides_no_fault_and_only_an_armed_rig_is_said_to_stimulate(show):
    page = show({"hidden": True})
    expect(page.locator("#advice")).to_contain_text("may be stimulating")
    expect(page.locator("#outputs .figure")).to_have_text(["? µA"] * 2)
    show({"hidden": True, "state": "fault", "fault": {"name": "electrode_error", "message": "too little current"}})
    expect(page.locator("#alarms")).to_have_text("Too little current. (electrode_error)")
    expect(show({"hidden": True, "state": "disarmed"}).locator("#advice")).to_contain_text("No pulses")


@pytest.mark.parametrize("size", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_long_names_are_whole_the_figures_are_large_and_nothing_jumps(show, size):
    channels = [{"name": f"{side}_tibialis_anterior_proximal", "limit_ua": 130_000} for side in ("left", "right")]
    boxes = """[...document.querySelectorAll("#stop, .tile, .figure, #traces, #facts")]
        .map(node => JSON.stringify(node.getBoundingClientRect()))"""
    page = show({"channels": channels, "state": "disarmed"}, ua=[0, 0], code=0)
    page.set_viewport_size(size)
    before = page.evaluate(boxes)
    show({"channels": channels}, ua=[128_500, 9000], measured=[128_000, None], p=[0, 1])
    assert page.evaluate(boxes) == before
    assert_laid_out(page)
    least_px = 60 if size == DESKTOP else 30  # On a monitor, capitals of 11 mm: easily read from two metres.
    for figure in page.locator("#state, .figure").all():
        assert figure.evaluate("node => parseFloat(getComputedStyle(node).fontSize)") >= least_px
    page.set_viewport_size(DESKTOP)


def test_each_way_of_pressing_stop_sends_one_disarm(daemon, browser):
    daemon.update = update({})
    with page_in(browser, PHONE) as page:
        page.goto(daemon.url)
        expect(page.locator("#state")).to_have_text("ARMED")
        stop = page.locator("#stop")
        presses = [stop.click, stop.tap, *(lambda key=key: stop.press(key) for key in ("Escape", "Space", "Enter"))]
        daemon.commands.clear()
        for press in presses:
            press()
        page.wait_for_timeout(1700)  # Longer than the page waits before it tries another way.
        assert daemon.commands == ["disarm"] * len(presses)


def test_stop_does_not_wait_when_every_connection_of_the_browser_is_taken(daemon, page):
    daemon.update = update({})
    page.goto(daemon.url)
    expect(page.locator("#state")).to_have_text("ARMED")
    page.evaluate("Promise.all([1, 2, 3, 4, 5, 6].map(async n => (window[`held${n}`] = await fetch(`events?${n}`))))")
    daemon.commands.clear()
    page.click("#stop")
    pressed_s = time.monotonic()
    assert until(lambda: daemon.commands, 5) == ["disarm"] and time.monotonic() - pressed_s < 1
