"""What the page makes of each key of the status. The updates are the test's own, so no daemon runs."""

import pytest
from playwright.sync_api import expect

from tests.console.browser import chromium_page, serving

pytestmark = pytest.mark.xdist_group("processes")

MARKUP = "<img src=x onerror=alert(1)>"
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
STAND_IN = """
window.EventSource = class {
  constructor() { setInterval(() => window.update && this.onmessage({ data: JSON.stringify(window.update) }), 50); }
  close() {}
};
"""


@pytest.fixture(scope="module")
def show(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("page") / "none.sock") as server, chromium_page() as page:
        page.add_init_script(STAND_IN)
        page.goto(server.url)

        def show(status, **frame):
            frames = [FRAME | {"frame": number, "ua": [200, 30]} | frame for number in range(120)]
            page.evaluate("update => window.update = update", {"status": STATUS | status, "frames": frames})
            return page

        yield show


def test_a_status_without_the_optional_keys_claims_nothing_about_them(show):
    page = show({})
    expect(page.locator("#outputs")).to_have_text("peroneal200 of 300tibial30 of 300")
    for part in ("#context", "#fit", "#unfit", "#alarm", "#warnings"):
        expect(page.locator(part)).to_be_empty()


def test_the_measured_current_stands_under_the_one_asked_for(show):
    expect(show({}, measured=[137.5, None]).locator("#outputs .minor")).to_have_text(
        ["measured138", "measuredno pulse"]
    )
    expect(show({}, measured=[0, 29]).locator("#outputs .minor")).to_have_text(["measured0", "measured29"])


@pytest.mark.parametrize(
    ("state", "words"),
    [("not checked", "is not checked"), ("still checking", "Still"), ("fits", "signal fits"), ("unfit", "NOT fit")],
)
def test_only_an_unfit_signal_gets_a_banner_with_its_causes(show, state, words):
    page = show({"fit": {"state": state, "causes": [MARKUP]}})
    expect(page.locator("#fit")).to_contain_text(words)
    assert (MARKUP in page.locator("#unfit").inner_text()) == (state == "unfit") and not page.locator("img").count()


def test_the_block_the_interlock_alarms_and_warnings_are_shown_as_text(show):
    alarms = [{"name": "samples_lost", "message": MARKUP}]
    page = show({"block": MARKUP, "interlock": "relay closed", "alarms": alarms, "warnings": ["a REAL stimulator"]})
    expect(page.locator("#context")).to_have_text(f"Block: {MARKUP} · Interlock: relay closed")
    expect(page.locator("#alarm")).to_have_text(f"samples_lost: {MARKUP}.")
    expect(page.locator("#warnings")).to_have_text("Warning: a REAL stimulator.")
    assert not page.locator("img").count()


def test_the_place_among_the_blocks_is_shown_even_when_blinded(show):
    blocks = {"number": 2, "of": 6, "finished": False}
    expect(show({"hidden": True, "blocks": blocks}).locator("#context")).to_have_text("Blinded · 2 of 6")
    expect(show({"blocks": blocks | {"finished": True}}).locator("#context")).to_have_text("All blocks have run")


def test_a_frame_is_late_only_past_the_delay_and_the_budget(show):
    expect(show({"delay_ms": 70}, ms=78).locator("#latency")).to_have_text("median78.00worst in 2 s78.00")
    expect(show({"delay_ms": 70}, ms=79).locator("#latency")).to_contain_text("79.00 LATE")
    expect(show({"delay_ms": 70}, ms=91, held_ms=90).locator("#latency")).to_have_text("median91.00worst in 2 s91.00")


@pytest.mark.parametrize("state", ["armed", "testing"])
def test_a_blinded_page_looks_the_same_in_a_sham_block_and_says_that_it_may_be_stimulating(show, state):
    real = {"block": "on"}, {"measured": [199, 30]}
    bare = [{"name": "peroneal"}, {"name": "tibial"}]
    sham = {"pulses": 0, "channels": bare}, {"ua": None, "blank": [False] * 8, "ms": 0.2, "high": [[0.1] * 8]}
    looks = []
    for status, frame in (real, sham):
        expect(show({}).locator("#outputs")).to_contain_text("200")
        page = show(status | {"hidden": True, "state": state}, **frame)
        expect(page.locator("#outputs")).to_have_text("peronealhiddentibialhidden")
        expect(page.locator("#state")).to_contain_text("may be stimulating")
        expect(page.locator("#stop")).to_be_visible()
        looks.append((page.locator("body").inner_text(), page.evaluate("element('signal').toDataURL()")))
    assert looks[0] == looks[1]


def test_blinding_hides_no_fault_and_a_disarmed_rig_is_not_said_to_stimulate(show):
    fault = {"name": "electrode_error", "message": "too little current"}
    page = show({"hidden": True, "state": "fault", "fault": fault})
    expect(page.locator("#state")).to_have_text("FAULT: electrode_error")
    expect(page.locator("#advice")).to_contain_text("too little current")
    expect(show({"hidden": True, "state": "disarmed"}).locator("#state")).to_have_text("DISARMED")
