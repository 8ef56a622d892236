"""The servers of the pages, started as a user starts them, and a browser to look at them."""

import http.client
import os
import shutil
import subprocess
import sys
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import expect, sync_playwright

from tests.support import unavailable

expect.set_options(timeout=30_000)

DESKTOP, PHONE = {"width": 1366, "height": 768}, {"width": 390, "height": 844}
MARKUP = "<img src=x onerror=alert(1)>"


def command(*words):
    """In a process of its own, because Playwright keeps this one's event loop."""
    return subprocess.run([sys.executable, "-m", "rtgait", *map(str, words)], capture_output=True, text=True)


def refusal(*words):
    done = command(*words)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1), done
    return done.stderr


@contextmanager
def serving(*words):
    """Gives the process of `rtgait WORDS`, with the address that it printed as its `url`."""
    with subprocess.Popen(
        [sys.executable, "-m", "rtgait", *map(str, words)], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            process.url = process.stdout.readline().strip()
            assert process.url.startswith("http://127.0.0.1:")
            yield process
        finally:
            process.terminate()


def monitor(socket):
    return serving("monitor", "--socket", socket, "--port", 0)


def fetch(url, method, path, body=None, **headers):
    """The status and the text of one request to the server at `url`."""
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)) as connection:
        connection.request(method, path, body, headers)
        reply = connection.getresponse()
        return reply.status, reply.read().decode()


def origin_of(url):
    return f"http://{urlsplit(url).netloc}"


@contextmanager
def chromium():
    path = shutil.which("chromium") or unavailable("Chromium")
    with sync_playwright() as playwright:
        launch = playwright.chromium.launch
        with launch(executable_path=path, args=["--disable-quic"], chromium_sandbox=os.geteuid() != 0) as browser:
            yield browser


@contextmanager
def page_in(browser, size=DESKTOP):
    """No script of its window may fail, and nothing may be fetched from beyond this computer."""
    errors, fetched = [], []
    with browser.new_context(viewport=size, has_touch=size == PHONE) as window:
        window.on("weberror", lambda event: errors.append(event.error))
        window.on("request", lambda request: fetched.append(request.url))
        yield window.new_page()
    assert not errors
    assert all(url.startswith(("http://127.0.0.1:", "file:", "data:", "blob:")) for url in fetched)


@contextmanager
def chromium_page():
    with chromium() as browser, page_in(browser) as page:
        yield page


def assert_laid_out(page):
    """Nothing is wider than the screen or cut short, and STOP is in view and on top, however far down one scrolls."""
    spilling = """[...document.querySelectorAll("html, header *, main *:not(input, select)")]
        .filter(node => node.clientWidth && node.scrollWidth > node.clientWidth + 1)
        .map(node => node.outerHTML.slice(0, 200))"""
    assert not (spilt := page.evaluate(spilling)), spilt
    page.evaluate("scrollTo(0, 1e6)")
    expect(page.locator("#stop")).to_be_in_viewport(ratio=1)
    box = page.locator("#stop").bounding_box()
    assert page.evaluate("box => document.elementFromPoint(box.x + 20, box.y + 20).closest('button').id", box) == "stop"
    page.evaluate("scrollTo(0, 0)")
