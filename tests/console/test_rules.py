"""The rules that a page which can arm must keep. Most share one console, whose rig is ready to be armed."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from rtgait.bench.daemon import children_of
from rtgait.console.arming import EXPIRES_S, LOST_S
from rtgait.safety.gate import REST_BEFORE_TEST_S
from tests.console.at_the_console import console, copy_of, edit
from tests.console.browser import MARKUP, PHONE, assert_laid_out, fetch, origin_of, page_in, refusal
from tests.support import until

pytestmark = pytest.mark.xdist_group("browser")

SECRET_BLOCKS = [{"name": "secret-off", "kind": "sham", "seconds": 2}, {"name": "secret-on", "seconds": 2}]


def blind(rig):
    rig.update(block=SECRET_BLOCKS, experiment={"hidden": True})


@pytest.fixture(scope="module")
def ready(template, browser, tmp_path_factory):
    folder = copy_of(template("drop-foot"), tmp_path_factory.mktemp("rules"))
    edit(folder / "rig.toml", blind)
    with page_in(browser) as page, console(folder, page) as operator:
        operator.start()
        operator.get_ready()
        yield operator


@pytest.fixture
def operator(ready):
    """With a fresh page, and disarmed afterwards."""
    ready.page.goto(ready.url)
    ready.sees("DISARMED")
    yield ready
    ready.ask_daemon("disarm")


def state(operator):
    return operator.ask_daemon()["state"]


def held_back(operator, action):
    """The page's requests for this action stay in the returned list until the test lets them go."""
    held = []
    operator.page.route(f"**/do/{action}?*", lambda route: held.append(route), times=1)
    return held


def test_each_request_needs_the_token_the_host_and_the_origin(operator):
    url, token, own = operator.url, urlsplit(operator.url).query, origin_of(operator.url)
    assert fetch(url, "GET", f"/?{token}")[0] == 200
    for path in "/", "/events", "/live", "/files/wrong/page.js", "/?token=wrong", "/?token=%C3%A9", "/reports/a/b":
        assert fetch(url, "GET", path)[0] == 403
    assert fetch(url, "GET", f"/?{token}", Host="rebound.example")[0] == 403
    for path, headers in ("", {"Origin": own}), (token, {}), (token, {"Origin": "http://other.example"}):
        assert fetch(url, "POST", f"/do/note?{path}", '{"text": "no"}', **headers)[0] == 403
    listening = [line.split()[1] for line in Path("/proc/net/tcp").read_text().splitlines() if line.split()[3] == "0A"]
    assert [each for each in listening if each.endswith(f":{urlsplit(url).port:04X}")] == [
        f"0100007F:{urlsplit(url).port:04X}"
    ]
    assert (operator.folder / "console.html").stat().st_mode & 0o077 == 0


def test_a_second_console_on_the_folder_is_refused(operator):
    assert "open on it already" in refusal("console", operator.folder, "--no-browser")


def test_the_limits_cannot_be_widened(operator):
    before = operator.ask_daemon()["channels"]
    operator.open("amplitudes")
    operator.page.get_by_label("Maximum").first.fill("41")
    operator.press("Confirm")
    expect(operator.page.locator("#problem")).to_contain_text("40000")
    operator.page.get_by_label("Test current", exact=True).fill("41")
    operator.press("Test burst")
    expect(operator.page.locator(".result")).to_contain_text("No whole burst")
    assert operator.post("start", limits={"max_current_ua": 99_000})[0] == 409
    assert operator.ask_daemon()["channels"] == before


def test_a_double_click_does_not_arm_and_stop_withdraws_the_question(operator):
    operator.open("walk")
    operator.button("Arm…").dblclick()
    expect(operator.page.locator("#arm-question")).to_contain_text("dorsiflexors: 0 to 28 mA")
    expect(operator.button("Yes, arm")).to_be_enabled()
    assert state(operator) == "disarmed"
    operator.page.keyboard.press("Escape")
    expect(operator.page.locator("#arm-question")).to_be_hidden()


@pytest.mark.parametrize("meanwhile", ["expired", "STOP came after it"])
def test_an_arm_that_is_late_or_that_stop_overtook_is_not_carried_out(operator, meanwhile):
    held = held_back(operator, "arm")
    operator.open("walk")
    operator.press("Arm…")
    operator.press("Yes, arm")
    if meanwhile == "expired":
        operator.page.wait_for_timeout(1000 * EXPIRES_S)
    else:
        disarms = operator.ask_daemon()["disarms"]
        operator.page.keyboard.press("Escape")
        until(lambda: operator.ask_daemon()["disarms"] > disarms)
    held[0].continue_()
    expect(operator.page.locator("#problem")).to_contain_text(meanwhile)
    assert state(operator) == "disarmed"


def test_a_reload_and_a_hidden_frozen_tab_stay_armed_and_a_lost_page_disarms(operator):
    page = operator.page
    operator.arm()
    page.reload()
    operator.sees("ARMED")
    # A headless window is never hidden, so the page is told that it is. Its script is then really frozen.
    page.evaluate("Object.defineProperty(document, 'hidden', {value: true})")
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    debugger = page.context.new_cdp_session(page)
    debugger.send("Debugger.enable")
    debugger.send("Debugger.pause")
    time.sleep(LOST_S + 1)
    debugger.detach()
    assert state(operator) == "armed"

    onlooker = page.context.new_page()
    onlooker.goto(operator.url)
    page.goto("about:blank")
    until(lambda: state(operator) == "disarmed", LOST_S + 2)
    expect(onlooker.locator("#notices")).to_contain_text("the page that armed was closed")
    onlooker.close()
    until(lambda: any("page that armed" in event.get("cause", "") for event in operator.events("disarm")))


def test_the_daemon_disarms_by_itself_if_the_console_hangs(operator):
    operator.arm()
    operator.server.send_signal(signal.SIGSTOP)
    try:
        until(lambda: state(operator) != "armed", 4)
        operator.sees("STATE UNKNOWN")
    finally:
        operator.server.send_signal(signal.SIGCONT)
    operator.sees("DISARMED")


@pytest.mark.parametrize("button", ["STOP", "Cancel"])
def test_a_rising_series_can_be_ended_and_then_proposes_nothing(operator, button):
    operator.begin_series("36")
    expect(operator.page.locator("#job")).to_contain_text("burst 2 of 16")
    operator.press(button)
    expect(operator.page.locator("#job")).to_be_hidden()
    pulses = operator.ask_daemon()["pulses"]
    time.sleep(2 * REST_BEFORE_TEST_S)
    assert operator.ask_daemon()["pulses"] == pulses and state(operator) == "disarmed"
    expect(operator.page.locator(".offer")).to_be_hidden()


def test_a_paired_phone_watches_stops_and_takes_notes_and_nothing_else(operator, browser):
    operator.arm()
    operator.page.click("#pairing-title")
    operator.page.select_option("#network", "127.0.0.1")
    operator.press("Pair")
    expect(operator.page.locator("#pairing-code")).to_be_visible()
    url = operator.page.inner_text("#pairing-url")
    token = urlsplit(url).query
    with page_in(browser, PHONE) as phone:
        phone.goto(url)
        expect(phone.locator("#state")).to_have_text("ARMED")
        assert phone.get_by_role("button").all_inner_texts() == ["STOP", "Add note"]
        assert_laid_out(phone)
        phone.fill("#note", MARKUP)
        phone.tap("text=Add note")
        expect(operator.page.locator("#walk-notes")).to_contain_text(MARKUP)
        phone.tap("#stop")
        operator.sees("DISARMED")
        for action in "arm", "test", "amplitudes", "reset", "pair", "end":
            assert fetch(url, "POST", f"/do/{action}?{token}", "{}", Origin=origin_of(url))[0] == 404
        assert fetch(operator.url, "GET", f"/?{token}")[0] == fetch(url, "GET", "/")[0] == 403
        operator.press("End pairing")
        expect(phone.locator("#state")).to_have_text("STATE UNKNOWN")
    with pytest.raises(ConnectionRefusedError):
        fetch(url, "GET", f"/?{token}")


def test_nothing_that_is_sent_tells_a_blinded_sham_from_stimulation(operator):
    page, sent = operator.page, []
    page.once("websocket", lambda line: line.on("framereceived", lambda text: sent.append(text)))
    page.reload()
    operator.open("walk")
    operator.press("Blocks")
    expect(page.locator("#context")).to_contain_text("2 blocks to run")
    operator.arm()
    expect(page.locator("#outputs")).to_contain_text("blinded")
    assert "blinded" in fetch(operator.url, "GET", f"/reports/any/walk-1.html?{urlsplit(operator.url).query}")[1]
    expect(page.locator("#context")).to_contain_text("All blocks have run")
    operator.press("Free walk")
    expect(operator.button("Arm…")).to_be_visible()

    assert not any("secret" in text for text in sent)
    by_block = {1: set(), 2: set()}
    for update in map(json.loads, sent):
        assert not any(any(frame.get("ua") or []) for frame in update["frames"])  # Nor just after the last block.
        if (status := update["status"]) and status["armed"] and status["blocks"]["number"]:
            # What is left out here follows the clock and the subject's own steps.
            moving = dict.fromkeys(["frames", "phase", "blocks", "decoders", "fit", "signal"])
            frames = {json.dumps(frame | {"frame": 0, "code": 0}) for frame in update["frames"]}
            by_block[status["blocks"]["number"]] |= {json.dumps(status | moving), *frames}
    assert by_block[1] == by_block[2] != set()


def test_a_killed_daemon_is_not_called_safe_until_the_stimulator_is_off_and_the_visit_goes_on(operator):
    operator.arm()
    (daemon,) = children_of(operator.server.pid)
    os.kill(daemon, signal.SIGKILL)
    operator.sees("STATE UNKNOWN")
    expect(operator.page.locator("#problem")).to_contain_text("it was killed")
    operator.sees("NOT RUNNING")
    operator.start()
    operator.press("Continue this visit")
    operator.go_on("Next: calibrate")
    operator.go_on("Next: amplitudes")
    assert state(operator) == "disarmed"


def test_a_running_daemon_is_joined_and_left_running_and_no_link_leads_out_of_the_folder(template, page, tmp_path):
    folder, outside = copy_of(template("drop-foot"), tmp_path), tmp_path / "outside"
    outside.mkdir()
    (folder / "visits").symlink_to(outside)
    command = [sys.executable, "-m", "rtgait", "run", "my rig/rig.toml"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) as daemon:
        try:
            with console(folder, page) as operator:
                operator.sees("DISARMED")
                operator.open("subject")
                page.fill("#subject", "P01")
                operator.press("Begin visit")
                expect(page.locator("#problem")).to_contain_text("lies outside")
                assert not list(outside.iterdir())
                (folder / "visits").unlink()
                operator.get_ready()
                operator.arm()
            assert state(operator) == "disarmed" and daemon.poll() is None
        finally:
            daemon.terminate()
