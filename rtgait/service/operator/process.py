"""The process that talks to clients, so that a slow or malformed one never reaches the loop.

The loop gets one command at a time. A disarm goes past the queue, and cancels whatever waits there to stimulate.
"""

import asyncio
import itertools
import json
import socket
import time
from contextlib import suppress
from typing import Any

from rtgait.service.child import Line
from rtgait.service.operator.live_view import frames_view

COMMANDS: dict[str, dict[str, tuple[type, ...]]] = {
    "status": {},
    "arm": {},
    "disarm": {},
    "reset": {},
    "set": {"channel": (str,), "threshold_ua": (int, float, type(None)), "maximum_ua": (int, float, type(None))},
    "test": {"channel": (str,), "current_ua": (int, float), "seconds": (int, float)},
    "mark": {"text": (str,)},
    "model": {"path": (str,)},
    "new-session": {},
    "watch": {},
}
_LONGEST_REQUEST = 2**14
_PATIENCE_S = 5.0
_MOST_UNREAD = 2**19


def _checked(line: bytes) -> dict[str, Any]:
    request = json.loads(line)
    if (
        not isinstance(request, dict)
        or not isinstance(request.get("command"), str)
        or request["command"] not in COMMANDS
    ):
        raise ValueError(f"send an object whose command is one of {', '.join(COMMANDS)}")
    fields = COMMANDS[request["command"]]
    for key in {*fields, *request} - {"command"}:
        if type(request.get(key)) not in fields.get(key, ()):
            raise ValueError(f"{key!r} is missing, unknown or of the wrong type")
    return request


class Server:
    def __init__(self, line: Line) -> None:
        self._line = line
        self._replies: dict[int, asyncio.Future[dict[str, Any]]] = {}
        self._tickets = itertools.count()
        self._turn, self._disarm_turn = asyncio.Lock(), asyncio.Lock()
        self._disarms = 0
        self._watchers: set[asyncio.StreamWriter] = set()
        self.ended = asyncio.Event()

    def hear(self) -> None:
        for kind, *arguments in self._line.receive():
            if kind == "reply" and not (future := self._replies.pop(arguments[0])).done():
                future.set_result(arguments[1])
            elif kind == "frames" and self._watchers:
                status, records, columns = arguments
                update = json.dumps({"status": status, "frames": frames_view(records, columns)}).encode() + b"\n"
                for watcher in self._watchers:
                    if not watcher.is_closing() and watcher.transport.get_write_buffer_size() < _MOST_UNREAD:
                        watcher.write(update)
        if not self._line.alive:
            self.ended.set()

    async def _ask(self, request: dict[str, Any]) -> dict[str, Any]:
        disarms, asked_at, disarm = self._disarms, time.monotonic(), request["command"] == "disarm"
        self._disarms += disarm
        async with self._disarm_turn if disarm else self._turn:
            if request["command"] in ("arm", "test") and self._disarms != disarms:
                return {"ok": False, "error": "a disarm came after it; send it again if you mean it"}
            ticket = next(self._tickets)
            self._replies[ticket] = asyncio.get_running_loop().create_future()
            self._line.send("command", ticket, request, asked_at)
            return await self._replies[ticket]

    async def _watch(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._watchers.add(writer)
        self._line.send("watched", True)
        try:
            await reader.read(1)
        finally:
            self._watchers.discard(writer)
            self._line.send("watched", bool(self._watchers))

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, asyncio.CancelledError):
            try:
                request = _checked(await asyncio.wait_for(reader.readline(), _PATIENCE_S))
                if request["command"] == "watch":
                    await self._watch(reader, writer)
                else:
                    writer.write(json.dumps(await self._ask(request)).encode() + b"\n")
            except (ValueError, RecursionError) as error:
                writer.write(json.dumps({"ok": False, "error": f"bad request: {error}"}).encode() + b"\n")
        writer.close()


async def _run(line: Line, listener: socket.socket) -> None:
    server = Server(line)
    asyncio.get_running_loop().add_reader(line.socket, server.hear)
    await asyncio.start_unix_server(server.serve, sock=listener, limit=_LONGEST_REQUEST)
    line.send("listening")
    await server.ended.wait()
    asyncio.get_running_loop().remove_reader(line.socket)


def main(line: Line, listener: int) -> None:
    asyncio.run(_run(line, socket.socket(fileno=listener)))
