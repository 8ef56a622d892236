from functools import cache

import pytest

from tests.console.browser import chromium, command, page_in


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with page_in(browser) as page:
        yield page


@pytest.fixture(scope="session")
def template(tmp_path_factory):
    """Gives what `rtgait new` makes of a template. Copy it before changing it."""

    @cache
    def made(name):
        folder = tmp_path_factory.mktemp("new") / name
        done = command("new", name, folder)
        assert (done.returncode, done.stderr) == (0, "")
        return folder

    return made
