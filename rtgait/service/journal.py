"""The daemon's log. Writing a log can block, so another thread does it."""

import logging
import queue
import threading
from typing import Self

log = logging.getLogger(__name__)


class Journal:
    """Takes lines from the loop without waiting."""

    def __init__(self) -> None:
        self._lines: queue.SimpleQueue[tuple[int, str] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)

    def say(self, level: int, text: str) -> None:
        self._lines.put((level, text))

    def _write(self) -> None:
        while line := self._lines.get():
            log.log(line[0], "%s", line[1])

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._lines.put(None)
        self._thread.join(1.0)
