"""A helper process, and a line to it on which the loop never waits."""

import os
import pickle
import select
import signal
import socket
import struct
import subprocess
import sys
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any


class Line:
    """Pickled messages over a private socket pair. Both ends are this program's own."""

    def __init__(self, end: socket.socket) -> None:
        end.setblocking(False)
        self.socket = end
        self.alive = True
        self.backlog = 0
        """Bytes that the other end has not yet had room for."""
        self._waiting: deque[memoryview] = deque()
        self._inbox = bytearray()
        self._readable = select.poll()  # The loop asks before every frame, and this is the cheapest way.
        self._readable.register(end, select.POLLIN)

    def send(self, *message: Any) -> None:
        if self.alive:
            data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
            self._waiting.append(memoryview(struct.pack("<I", len(data)) + data))
            self.backlog += len(data) + 4
            self.flush()

    def flush(self) -> None:
        try:
            while self._waiting:
                count = self.socket.send(self._waiting[0])
                rest = self._waiting.popleft()[count:]
                self.backlog -= count
                if rest:
                    self._waiting.appendleft(rest)
                    return
        except BlockingIOError:
            pass
        except OSError:
            self._waiting.clear()  # What the other end sent before it went is still to be read.
            self.backlog = 0

    def receive(self, timeout_s: float = 0.0) -> list[Any]:
        if not self.alive or not self._readable.poll(1000 * timeout_s):
            return []
        try:
            data = self.socket.recv(2**16)
        except OSError:
            data = b""
        self.alive = bool(data)
        inbox, messages = self._inbox, []
        inbox += data
        while len(inbox) >= 4 and len(inbox) >= (end := 4 + struct.unpack_from("<I", inbox)[0]):
            messages.append(pickle.loads(inbox[4:end]))
            del inbox[:end]
        return messages


class Child(Line):
    """Runs `main(line, *descriptors)` of a module. The child ends when the line does, so it outlives no daemon."""

    def __init__(self, module: str, descriptors: Sequence[int] = ()) -> None:
        ours, theirs = socket.socketpair()
        super().__init__(ours)
        passed = [theirs.fileno(), *descriptors]
        code = f"import sys; sys.path.append(sys.argv[1]); from {__name__} import serve; serve({module!r})"
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", code, str(Path(__file__).parents[2]), *map(str, passed)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=passed,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )

    def close(self, patience_s: float = 5.0) -> None:
        until = time.monotonic() + patience_s
        while self.backlog and time.monotonic() < until:
            select.select([], [self.socket], [], 0.05)
            self.flush()
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_WR)
        try:
            self.process.wait(max(0.1, until - time.monotonic()))
        except subprocess.TimeoutExpired:
            self.process.kill()
            with suppress(subprocess.TimeoutExpired):  # Not even a kill ends a write to a dead disk.
                self.process.wait(1.0)
        self.socket.close()
        self.alive = False
        self.flush()  # It drops what still waits.


def serve(module: str) -> None:
    # A terminal or systemd signals every process. The daemon must stop first, and its last words be kept.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP):
        signal.signal(number, signal.SIG_IGN)
    first, *others = map(int, sys.argv[2:])
    __import__(module, fromlist=["main"]).main(Line(socket.socket(fileno=first)), *others)
