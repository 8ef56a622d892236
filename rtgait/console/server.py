"""`rtgait console`: the live view and the actions of a visit, on loopback and behind a token."""

import asyncio
import fcntl
import inspect
import os
import signal
from collections.abc import Awaitable, Callable, Iterator
from contextlib import AsyncExitStack, contextmanager
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

from aiohttp import web
from pydantic import create_model

from rtgait.console.actions import Action, Console
from rtgait.console.folder import Folder
from rtgait.console.link import Link
from rtgait.console.live import LiveView
from rtgait.console.pairing import Pairing
from rtgait.console.site import LOOPBACK, Site, new_token
from rtgait.errors import InputError, require
from rtgait.files import PathLike
from rtgait.messages.client import socket_in
from rtgait.settings import Settings

_REPORT_POLICY = "sandbox allow-scripts; frame-ancestors 'none'"
"""A report brings a policy of its own. This one also keeps its script away from the console's origin."""


async def _bound(action: Action, request: web.Request) -> Callable[[], Awaitable[Any]]:
    """The action with the request's JSON as its arguments, which must be exactly those that it declares."""
    try:
        values = await request.json()
    except (ValueError, LookupError, RecursionError):
        values = None
    require(isinstance(values, dict), "send one JSON object")
    fields: dict[str, Any] = {
        name: (each.annotation, ...) for name, each in inspect.signature(action).parameters.items()
    }
    arguments = create_model("Arguments", __base__=Settings, **fields).parse(values, "bad request", strict=True)
    return partial(action, **dict(arguments))


async def _quick(action: Action, request: web.Request) -> web.Response:
    work = await _bound(action, request)
    return web.json_response(await work())


async def _long(console: Console, name: str, action: Action, request: web.Request) -> web.Response:
    await console.start_job(name, await _bound(action, request))
    return web.json_response(None)


async def _report(console: Console, request: web.Request) -> web.StreamResponse:
    console.ending.require_readable()
    visit, name = console.ending.ended(request.match_info["visit"]), request.match_info["name"]
    if name not in visit.reports:
        raise web.HTTPNotFound
    return web.FileResponse(console.folder.file_of(visit, name), headers={"Content-Security-Policy": _REPORT_POLICY})


def _console_routes(console: Console, link: Link) -> list[web.RouteDef]:
    return [
        *LiveView(link, "console", console.shown, console.arming.heard).routes(),
        *(web.post(f"/do/{name}", partial(_quick, each)) for name, each in console.quick_actions().items()),
        *(
            web.post(f"/do/{name}", partial(_long, console, name, each))
            for name, each in console.long_actions().items()
        ),
        web.get("/reports/{visit}/{name}", partial(_report, console)),
    ]


def _phone_routes(console: Console, link: Link) -> list[web.RouteDef]:
    return [*LiveView(link, "phone").routes(), web.post("/do/note", partial(_quick, console.quick_actions()["note"]))]


@contextmanager
def _only_console(folder: Folder) -> Iterator[None]:
    """Two would overwrite each other's records."""
    handle = os.open(folder.root, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder.root}: a console is open on it already; open console.html there") from None
        yield
    finally:
        os.close(handle)


@contextmanager
def _shortcut(folder: Folder, url: str) -> Iterator[Path]:
    """A file that leads to the page, for its owner alone. Any user could read a token on a browser's command line."""
    path = folder.root / "console.html"
    try:
        path.unlink(missing_ok=True)
        with open(path, "x", opener=partial(os.open, mode=0o600)) as file:
            file.write(f'<!doctype html><meta http-equiv="refresh" content="0; url={escape(url)}">\n')
    except OSError as error:
        raise InputError(f"{folder.root}: cannot be written ({error.strerror}); use a folder of your own") from None
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)


async def serve_console(root: PathLike, on_ready: Callable[[str, Path], None]) -> None:
    """Serves until a signal comes. `on_ready` is given the page's address, and a file that leads there."""
    folder, ended = Folder(root), asyncio.Event()
    link = Link(socket_in(folder.rig))
    console: Console = Console(folder, link, Pairing(lambda: _phone_routes(console, link)))
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, ended.set)
    async with AsyncExitStack() as stack:
        stack.enter_context(_only_console(folder))
        site = Site(LOOPBACK, 0, new_token())
        await site.open(_console_routes(console, link))
        stack.push_async_callback(site.close)
        stack.callback(asyncio.create_task(console.follow_the_daemon()).cancel)
        stack.push_async_callback(console.close)  # First of all at the end, while STOP still works.
        on_ready(site.url, stack.enter_context(_shortcut(folder, site.url)))
        await ended.wait()
