"""One page's WebSocket: updates go down it, and STOP comes up.

A browser gives one server six ordinary connections, and further requests queue. WebSockets are not among those six, so
STOP has a line of its own however many windows are open.
"""

import asyncio
import json
import time
from collections import deque
from collections.abc import Callable
from contextlib import aclosing, suppress
from typing import Any

from aiohttp import WSMsgType, web

from rtgait.console.blinding import shown_update
from rtgait.console.link import Link, Status
from rtgait.errors import InputError

_KEPT_FRAMES = 180
_PING_S = 0.5


class Feed:
    """The page asks for each update, so a slow page skips some and never shows a backlog as the present."""

    def __init__(
        self, line: web.WebSocketResponse, link: Link, about: Callable[[], Any], on_heard: Callable[[], None]
    ) -> None:
        """`about` gives the console's own state. `on_heard` is called at each sign that the page is alive."""
        self._line, self._link, self._about, self._on_heard = line, link, about, on_heard
        self._status: Status | None = None
        self._frames: deque[dict[str, Any]] = deque(maxlen=_KEPT_FRAMES)
        self._fresh, self._wanted = asyncio.Event(), asyncio.Event()
        self._tab_hidden = False

    async def run(self) -> None:
        """Until the page leaves."""
        tasks = [asyncio.create_task(work) for work in (self._collect(), self._send(), self._ping())]
        try:
            await self._listen()
        finally:
            for task in tasks:
                task.cancel()

    async def _listen(self) -> None:
        async for message in self._line:
            if message.type == WSMsgType.PING:
                await self._line.pong(message.data)
            elif message.type == WSMsgType.PONG and self._tab_hidden:
                # A browser may freeze a hidden tab's script, but still answers pings. A page in view must speak.
                self._on_heard()
            elif message.data == "stop":
                await self._stop()
            elif message.data in ("shown", "hidden"):
                self._tab_hidden = message.data == "hidden"
                self._on_heard()
                self._wanted.set()

    async def _stop(self) -> None:
        try:
            await self._link.stop()
        except InputError:
            confirmed = False
        else:
            confirmed = True
        with suppress(ConnectionError):
            await self._line.send_json({"stopped": confirmed})

    async def _collect(self) -> None:
        async with aclosing(self._link.follow()) as updates:
            async for update in updates:
                shown = shown_update(update)
                self._status = shown["status"]
                self._frames.extend(shown["frames"])
                self._fresh.set()

    async def _send(self) -> None:
        told = None
        with suppress(ConnectionError):
            while True:
                await self._wanted.wait()
                await self._fresh.wait()
                self._wanted.clear()
                self._fresh.clear()
                frames = [] if self._tab_hidden else list(self._frames)
                self._frames.clear()
                update = shown_update({"status": self._status, "frames": frames}) | {"now_s": time.monotonic()}
                if (about := self._about()) != told:
                    update["console"] = told = about
                await self._line.send_str(json.dumps(update))

    async def _ping(self) -> None:
        with suppress(ConnectionError):
            while True:
                await asyncio.sleep(_PING_S)
                await self._line.ping()
