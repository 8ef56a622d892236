import http.client
import signal
import threading
import time
from contextlib import closing

import pytest
from playwright.sync_api import expect

import rtgait
from rtgait import demonstration
from tests.console.browser import chromium_page, serving
from tests.hil.processes import Running
from tests.support import model, rig, until

pytestmark = pytest.mark.xdist_group("processes")


@pytest.fixture
def page():
    with chromium_page() as page:
        yield page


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
            expect(page.locator("#outputs")).to_contain_text("200 of 300")
            pulses, tally = daemons[0].rig.wiring.stimulator_emulator.pulses, daemons[0].state.tally
            page.click("#stop")
            expect(page.locator("#state")).to_have_text("DISARMED")
            delivered, frames = len(pulses), tally.frames
            until(lambda: tally.frames > frames + 30)
            assert len(pulses) == delivered > 0
        finally:
            until(lambda: daemons)[0].stopping = True
            demo.join()
    expect(page.locator("#state")).to_have_text("NO DAEMON")


def test_the_page_keeps_names_as_text_stops_on_a_key_shows_a_fault_and_reconnects(page, tmp_path):
    name = "<img src=x onerror=alert(1)>"
    channels = [rig()["channel"][0] | {"name": name}]
    with Running(tmp_path, channel=channels) as daemon, serving(daemon.socket) as server:
        page.goto(server.url)
        expect(page.locator("#outputs")).to_contain_text(name)
        assert page.locator("img").count() == 0
        page.keyboard.press("Escape")
        expect(page.locator("#state")).to_have_text("DISARMED")
        daemon.assert_silent()
        daemon.frames_pass(130)
        assert page.evaluate("frames.length") <= 120

        daemon.process.send_signal(signal.SIGSTOP)
        expect(page.locator("#state")).to_have_text("NO DAEMON")
        expect(page.locator("main")).to_be_hidden()
        page.click("#stop")
        expect(page.locator("#alarm")).to_contain_text("not confirmed")
        time.sleep(0.3)
        daemon.process.send_signal(signal.SIGCONT)
        expect(page.locator("#state")).to_contain_text("FAULT")
        expect(page.locator("#advice")).to_contain_text("rtgait ctl reset")
        daemon.end()
        daemon.start()
        expect(page.locator("#state")).to_have_text("DISARMED")


def test_only_the_page_itself_is_served_and_may_stop_and_nothing_can_arm(tmp_path):
    with serving(tmp_path / "none.sock") as server:
        own = server.url.removeprefix("http://").rstrip("/")

        def status(method, path, **headers):
            with closing(http.client.HTTPConnection(own)) as connection:
                connection.request(method, path, headers=headers)
                return connection.getresponse().status

        assert server.server_address[0] == "127.0.0.1" and status("GET", "/") == 200
        assert (
            status("GET", "/events", Host="rebound.example")
            == status("GET", "/events", Origin="http://other.example")
            == 403
        )
        assert status("POST", "/stop") == status("POST", "/stop", Origin="http://other.example") == 403
        assert status("POST", "/stop", Origin=f"http://{own}") == 503
        assert status("POST", "/arm", Origin=f"http://{own}") == status("GET", "/../server.py") == 404
