"""Somebody at the console, who knows its buttons and nothing else."""

import json
import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

import pyxdf
import tomlkit
from playwright.sync_api import expect

from rtgait.messages.client import request
from tests.console.browser import assert_laid_out, fetch, origin_of, serving

SLOW_MS = 180_000  # A first start compiles the decoder.


def edit(path, change):
    values = tomlkit.parse(path.read_text())
    change(values)
    path.write_text(tomlkit.dumps(values))


def copy_of(template, folder):
    return shutil.copytree(template, folder / "my rig")


@contextmanager
def console(folder, page):
    with serving("console", folder, "--no-browser") as server:
        page.goto(server.url)
        yield Operator(page, server, folder)


class Operator:
    def __init__(self, page, server, folder):
        self.page, self.server, self.url, self.folder = page, server, server.url, folder

    def ask_daemon(self, command="status", **arguments):
        return request(self.folder / "control.sock", command, **arguments)

    def events(self, command):
        """From every session, as another program reads them."""
        found = []
        for file in sorted(self.folder.glob("sessions/*.xdf"), key=lambda file: file.stat().st_mtime_ns):
            streams, _ = pyxdf.load_xdf(file, select_streams=[{"name": "events"}], synchronize_clocks=False)
            found += [json.loads(text) for (text,) in streams[0]["time_series"]]
        return [event for event in found if event["command"] == command]

    def post(self, action, **values):
        """As the page's script would send it."""
        path = f"/do/{action}?{urlsplit(self.url).query}"
        return fetch(self.url, "POST", path, json.dumps(values), Origin=origin_of(self.url))

    def button(self, name):
        return self.page.get_by_role("button", name=name).filter(visible=True)

    def press(self, name):
        self.button(name).click()

    def open(self, step):
        self.page.click(f"#steps [data-step={step}]")

    def sees(self, state):
        expect(self.page.locator("#state")).to_have_text(state)

    def go_on(self, name):
        """Once the work is done and the step looks right. If the console complains instead, that is the failure."""
        problem = self.page.locator("#problem").filter(visible=True)
        expect(self.button(name).or_(problem).first).to_be_visible(timeout=SLOW_MS)
        assert not problem.count(), self.page.inner_text("#panel")
        assert_laid_out(self.page)
        self.press(name)

    def start(self):
        self.open("devices")
        self.press("Check and start")
        self.go_on("Next: subject")

    def begin(self, subject):
        self.page.fill("#subject", subject)
        self.press("Begin visit")
        self.go_on("Next: calibrate")

    def confirm_the_offers(self):
        expect(self.page.locator(".channel").first).to_be_visible()
        for channel in self.page.locator(".channel").all():
            channel.get_by_role("button", name="Fill in").click()
            channel.get_by_role("button", name="Confirm").click()
            expect(channel.locator(".verdict")).to_have_text("✓ Confirmed")
        self.go_on("Next: walk")

    def get_ready(self, subject="P01"):
        """The shortest way from a running rig to one that can be armed."""
        self.open("subject")
        self.begin(subject)
        self.press("Skip, and use")
        self.go_on("Next: amplitudes")
        self.confirm_the_offers()

    def begin_series(self, highest):
        self.open("amplitudes")
        self.page.get_by_text("rising series").first.click()
        self.page.get_by_label("Watch the input").first.select_option("tibialis")
        self.page.get_by_label("Go no higher than").first.fill(highest)
        self.button("Give the series").first.click()

    def arm(self):
        self.open("walk")
        self.go_on("Arm…")
        self.go_on("Yes, arm")
        self.sees("ARMED")

    def stop(self):
        self.page.click("#stop")
        self.sees("DISARMED")

    def note(self, text):
        self.page.fill("#note", text)
        self.press("Add note")
        expect(self.page.locator("#note-result")).to_have_text(f"Recorded: {text}")
