"""The daemon's messages, for a server that must not wait."""

import asyncio
import json
import time
from collections.abc import AsyncGenerator
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from rtgait.errors import InputError
from rtgait.messages.client import connect, request

Status = dict[str, Any]
Update = dict[str, Any]
"""A `status`, and the `frames` since the last update."""

SILENCE_S = 0.6
"""Six updates missed. After that, the last one is no longer taken for the daemon's state."""
_RETRY_S = 0.25
_STOP_TIMEOUT_S = 1.0
_LONGEST_UPDATE = 2**22


class Link:
    """Commands to one daemon, and updates from it."""

    def __init__(self, socket: Path) -> None:
        self.socket = socket
        self.stopped_at_s = 0.0
        """When STOP was last pressed on any page, on the monotonic clock."""

    async def ask(self, command: str, timeout_s: float = 5.0, **arguments: Any) -> Status:
        """Each command has a thread and a connection of its own, so none waits behind another."""
        thread = ThreadPoolExecutor(1)
        reply = thread.submit(partial(request, self.socket, command, timeout_s, **arguments))
        thread.shutdown(wait=False)
        return await asyncio.wrap_future(reply)

    async def stop(self, cause: str | None = None) -> Status:
        """The session keeps the `cause`, which is for a stop that no person asked for."""
        self.stopped_at_s = time.monotonic()
        return await self.ask("disarm", _STOP_TIMEOUT_S, **({"cause": cause} if cause else {}))

    async def updates(self) -> AsyncGenerator[Update]:
        """Ten a second, until the daemon falls silent. None at all if there is no daemon."""
        with suppress(InputError, OSError, ValueError):
            connection = connect(self.socket, SILENCE_S)
            reader, writer = await asyncio.open_unix_connection(sock=connection, limit=_LONGEST_UPDATE)
            with closing(writer):
                writer.write(b'{"command": "watch"}\n')
                while True:
                    async with asyncio.timeout(SILENCE_S):
                        line = await reader.readline()
                    yield json.loads(line)

    async def follow(self) -> AsyncGenerator[Update]:
        """For ever. While no daemon answers, the updates have no status."""
        while True:
            async with aclosing(self.updates()) as updates:
                async for update in updates:
                    yield update
            yield {"status": None, "frames": []}
            await asyncio.sleep(_RETRY_S)
