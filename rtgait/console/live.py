"""The routes of the live view, which the monitor, the console and a paired phone all serve. None of them can arm."""

import json
from collections.abc import Callable
from contextlib import aclosing, suppress
from functools import partial
from importlib.resources import files
from string import Template
from typing import Any, Literal

from aiohttp import web

from rtgait.console.blinding import shown_status, shown_update
from rtgait.console.feed import Feed
from rtgait.console.link import Link

_TYPES = {"js": "text/javascript", "css": "text/css"}
_PAGES = {file.name: file for file in files("rtgait.console").joinpath("pages").iterdir()}
_LONGEST_MESSAGE = 1024


class LiveView:
    """The page, its files, its updates and STOP."""

    def __init__(
        self,
        link: Link,
        role: Literal["monitor", "console", "phone"],
        about: Callable[[], Any] = lambda: None,
        on_heard: Callable[[str], None] = lambda page: None,
    ) -> None:
        """`about` and `on_heard` are as for `Feed`. The latter is told which page it was."""
        self._link, self._role, self._about, self._on_heard = link, role, about, on_heard

    def routes(self) -> list[web.RouteDef]:
        # A script imports others by their bare names, so where there is a token, it is part of their folder.
        folder = "/" if self._role == "monitor" else "/files/{token}/"
        return [
            web.get("/", self._page),
            web.get("/live", self._feed),
            web.get("/events", self._events, allow_head=False),
            web.post("/stop", self._stop),
            web.get(folder + r"{name:[a-z-]+\.(?:js|css)}", self._file),
        ]

    async def _page(self, request: web.Request) -> web.Response:
        folder = "" if self._role == "monitor" else f"files/{request.query['token']}/"
        steps = _PAGES["steps.html"].read_text("utf-8") if self._role == "console" else ""
        page = Template(_PAGES["page.html"].read_text("utf-8").replace("$steps", steps))
        return web.Response(text=page.substitute(role=self._role, files=folder), content_type="text/html")

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info["name"]
        if name not in _PAGES:
            raise web.HTTPNotFound
        return web.Response(text=_PAGES[name].read_text("utf-8"), content_type=_TYPES[name.rpartition(".")[2]])

    async def _feed(self, request: web.Request) -> web.WebSocketResponse:
        line = web.WebSocketResponse(autoping=False, compress=False, max_msg_size=_LONGEST_MESSAGE)
        await line.prepare(request)
        await Feed(line, self._link, self._about, partial(self._on_heard, request.query.get("page", ""))).run()
        return line

    async def _events(self, request: web.Request) -> web.StreamResponse:
        """The same updates for other programs, as server-sent events. They end when the daemon falls silent."""
        stream = web.StreamResponse(headers={"Content-Type": "text/event-stream; charset=utf-8"})
        with suppress(ConnectionError):
            await stream.prepare(request)
            await stream.write(b"retry: 300\n\n")
            async with aclosing(self._link.updates()) as updates:
                async for update in updates:
                    await stream.write(f"data: {json.dumps(shown_update(update))}\n\n".encode())
        return stream

    async def _stop(self, request: web.Request) -> web.Response:
        return web.json_response(shown_status(await self._link.stop()))
