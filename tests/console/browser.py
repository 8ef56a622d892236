"""The monitor's server on loopback, and a browser to look at it."""

import os
import shutil
import threading
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from rtgait.console.server import Monitor
from tests.support import unavailable

expect.set_options(timeout=30_000)


@contextmanager
def serving(socket):
    with Monitor(socket, 0) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def chromium_page():
    chromium = shutil.which("chromium") or unavailable("Chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-quic"], chromium_sandbox=os.geteuid() != 0
        )
        page, errors = browser.new_page(), []
        page.on("pageerror", errors.append)
        yield page
        browser.close()
    assert not errors
