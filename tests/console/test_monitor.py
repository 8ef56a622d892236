"""The live view of a real daemon."""

import signal
import threading
import time

import pytest
from playwright.sync_api import expect

import rtgait
from rtgait import demonstration
from tests.console.browser import MARKUP, fetch, monitor, origin_of
from tests.hil.processes import Running
from tests.support import model, rig, until

pytestmark = pytest.mark.xdist_group("browser")


def test_a_browser_watches_the_demo_and_stop_ends_the_pulses(page, tmp_path, monkeypatch):
    daemons, said, make = [], tmp_path / "status", demonstration.Daemon
    monkeypatch.setattr(demonstration, "Daemon", lambda *arguments: daemons.append(make(*arguments)) or daemons[0])
    monkeypatch.setattr(demonstration, "train", lambda *_: model("wpt-gmm"))
    with said.open("w") as status:
        demo = threading.Thread(target=rtgait.demo, args=(300, tmp_path, 0, status))
        demo.start()
        try:
            page.goto(until(lambda: said.read_text().partition("Open ")[2].partition(";")[0]))
            expect(page.locator("#state")).to_have_text("ARMED")
            expect(page.locator("#outputs")).to_contain_text("limit 300 µA")
            pulses, tally = daemons[0].rig.wiring.stimulator_emulator.pulses, daemons[0].state.tally
            page.click("#stop")
            expect(page.locator("#state")).to_have_text("DISARMED")
            delivered, frames = len(pulses), tally.frames
            until(lambda: tally.frames > frames + 30)
            assert len(pulses) == delivered > 0
        finally:
            until(lambda: daemons)[0].stopping = True
            demo.join()
    expect(page.locator("#state")).to_have_text("STATE UNKNOWN")


def test_the_page_keeps_names_as_text_stops_on_a_key_shows_a_fault_and_reconnects(page, tmp_path):
    channels = [rig()["channel"][0] | {"name": MARKUP}]
    with Running(tmp_path, channel=channels) as daemon, monitor(daemon.socket) as server:
        page.goto(server.url)
        expect(page.locator("#outputs")).to_contain_text(MARKUP)
        assert page.locator("img").count() == 0
        daemon.assert_stimulating()
        page.keyboard.press("Escape")
        expect(page.locator("#state")).to_have_text("DISARMED")
        daemon.assert_silent()

        daemon.process.send_signal(signal.SIGSTOP)
        expect(page.locator("#state")).to_have_text("STATE UNKNOWN")
        expect(page.locator("#advice")).to_contain_text("Pulses may still be going out")
        expect(page.locator(".phase .figure")).to_have_text("\N{EN DASH}")
        page.click("#stop")
        expect(page.locator("#stop-failure")).to_contain_text("not confirmed")
        time.sleep(0.3)
        daemon.process.send_signal(signal.SIGCONT)
        expect(page.locator("#state")).to_have_text("FAULT")
        expect(page.locator("#advice")).to_contain_text("rtgait ctl reset")
        daemon.end()
        daemon.start()
        expect(page.locator("#state")).to_have_text("DISARMED")


def test_only_the_page_itself_is_served_and_may_stop_and_nothing_can_arm(tmp_path):
    with monitor(tmp_path / "none.sock") as server:
        own = origin_of(server.url)

        def status(method, path, **headers):
            return fetch(server.url, method, path, **headers)[0]

        assert [status("GET", path) for path in ("/", "/page.js", "/page.css", "/events")] == [200] * 4
        assert status("GET", "/events", Host="rebound.example") == 403
        assert status("GET", "/events", Origin="http://other.example") == 403
        assert status("POST", "/stop") == status("POST", "/stop", Origin="http://other.example") == 403
        assert status("POST", "/stop", Origin=own) == 503
        assert status("POST", "/arm", Origin=own) == status("POST", "/do/arm", Origin=own) == 404
        assert status("GET", "/../server.py") == 404
