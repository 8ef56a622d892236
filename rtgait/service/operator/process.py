"""The process that talks to clients, so that a slow or malformed one never reaches the loop.

The loop gets one command at a time. A disarm, a status or a note goes past the queue, and a disarm cancels whatever
waits there to stimulate. A heartbeat tells the loop that this process is listening.
"""

import asyncio
import itertools
import json
import select
import socket
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

from rtgait.messages.commands import (
    LONGEST_NOTE,
    NOTE_TOO_LONG,
    Arm,
    Burst,
    Disarm,
    GetStatus,
    Mark,
    Renew,
    Request,
    Watch,
)
from rtgait.service.child import Line
from rtgait.service.operator.live_view import frames_view

_HEARTBEAT_S = 0.1
_HANG_UP_S = 0.01
"""During a burst, its client is looked for this often."""
_PAUSED_S, _CATCH_UP_BEATS = 0.5, 6
"""After a pause, taking in a client that waited can take several beats. Until then, each is taken to have waited."""
_LONGEST_REQUEST = 12 * LONGEST_NOTE + 100
"""JSON takes up to 12 bytes for a character."""
_PATIENCE_S = 5.0
_MOST_UNREAD = 2**19


def _has_hung_up(writer: asyncio.StreamWriter) -> bool:
    """A client that has only finished writing, as `nc` does, is still there."""
    poll = select.poll()
    poll.register(writer.get_extra_info("socket").fileno(), select.POLLHUP)
    return bool(poll.poll(0))


async def _first_line(reader: asyncio.StreamReader) -> bytes:
    try:
        return await asyncio.wait_for(reader.readline(), _PATIENCE_S)
    except ValueError:
        raise ValueError(NOTE_TOO_LONG) from None


def _inode(path: Path) -> int:
    try:
        return path.stat().st_ino
    except OSError:
        return 0


class Server:
    """Checks each client's request, and passes it to the loop with the earliest time at which it was sent."""

    def __init__(self, line: Line) -> None:
        self._line = line
        self._replies: dict[int, asyncio.Future[dict[str, Any]]] = {}
        self._tickets = itertools.count()
        self._turn = asyncio.Lock()
        self._own_turns: dict[type, asyncio.Lock] = {kind: asyncio.Lock() for kind in (Disarm, GetStatus, Renew, Mark)}
        self._socket: tuple[Path, int] | None = None
        self._beats_s = deque([0.0, 0.0], maxlen=2)
        self._paused_at_s, self._catching_up_beats = 0.0, 0
        self._disarms = 0
        self._watchers: set[asyncio.StreamWriter] = set()
        self.ended = asyncio.Event()

    def hear(self) -> None:
        for kind, *arguments in self._line.receive():
            if kind == "reply" and not (future := self._replies.pop(arguments[0])).done():
                future.set_result(arguments[1])
            elif kind == "socket":
                path, listening_since_s = arguments
                self._socket = path, _inode(path)
                self._beats_s[0] = max(self._beats_s[0], listening_since_s)
            elif kind == "frames" and self._watchers:
                status, *frames = arguments
                update = json.dumps({"status": status, "frames": frames_view(*frames)}).encode() + b"\n"
                for watcher in self._watchers:
                    if not watcher.is_closing() and watcher.transport.get_write_buffer_size() < _MOST_UNREAD:
                        watcher.write(update)
        if not self._line.alive:
            self.ended.set()

    async def beat(self) -> None:
        """Until the daemon ends, or the socket is removed so that no client could reach this process."""
        while not self.ended.is_set() and not (self._socket and _inode(self._socket[0]) != self._socket[1]):
            if self._beats_s[-1] and time.monotonic() - self._beats_s[-1] > _PAUSED_S:
                self._paused_at_s, self._catching_up_beats = self._beats_s[-1], _CATCH_UP_BEATS
            self._catching_up_beats = max(0, self._catching_up_beats - 1)
            self._beats_s.append(time.monotonic())
            self._line.send("listening", self._beats_s[-1])
            await asyncio.sleep(_HEARTBEAT_S)

    async def _ask(self, request: Request, sent_after_s: float, writer: asyncio.StreamWriter) -> dict[str, Any]:
        command, disarms = request.command, self._disarms
        self._disarms += isinstance(command, Disarm)
        async with self._own_turns.get(type(command), self._turn):
            if isinstance(command, Arm | Burst) and self._disarms != disarms:
                return {"ok": False, "error": "a disarm came after it; send it again if you mean it"}
            ticket = next(self._tickets)
            reply = self._replies[ticket] = asyncio.get_running_loop().create_future()
            self._line.send("command", ticket, request, sent_after_s)
            while isinstance(command, Burst) and not reply.done():
                if writer.is_closing() or _has_hung_up(writer):
                    self._line.send("client left")
                    break
                await asyncio.wait([reply], timeout=_HANG_UP_S)
            return await reply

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
                request = Request.of_json(json.loads(await _first_line(reader)))
                # Between two beats every socket is read. If this process was stopped, so were the beats.
                sent_after_s = self._paused_at_s if self._catching_up_beats else self._beats_s[0]
                if isinstance(request.command, Watch):
                    await self._watch(reader, writer)
                else:
                    writer.write(json.dumps(await self._ask(request, sent_after_s, writer)).encode() + b"\n")
            except (ValueError, RecursionError) as error:
                writer.write(json.dumps({"ok": False, "error": f"bad request: {error}"}).encode() + b"\n")
        writer.close()


async def _run(line: Line, listener: socket.socket) -> None:
    server = Server(line)
    asyncio.get_running_loop().add_reader(line.socket, server.hear)
    await asyncio.start_unix_server(server.serve, sock=listener, limit=_LONGEST_REQUEST)
    await server.beat()
    asyncio.get_running_loop().remove_reader(line.socket)


def main(line: Line, listener: int) -> None:
    asyncio.run(_run(line, socket.socket(fileno=listener)))
