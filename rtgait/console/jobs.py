"""Long work, one piece at a time. The server keeps its progress, so a page that reloads finds it again."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Any

from firmware_bridge.errors import DeviceError
from rtgait.errors import InputError, require

log = logging.getLogger(__name__)


class Jobs:
    """The job that is running, and why the last one failed."""

    def __init__(self) -> None:
        self._task: asyncio.Task[None] | None = None
        self._name, self._doing = "", ""
        self._begun = 0
        """Tells a job's failure from the same failure of the one before."""
        self._since_s = 0.0
        self._seconds: float | None = None
        self._failure: str | None = None

    @property
    def busy(self) -> bool:
        return self._task is not None and not self._task.done()

    def require_idle(self) -> None:
        require(not self.busy, f"the console is busy ({self._doing.lower()}); wait for that, or cancel it")

    def start(self, name: str, work: Callable[[], Awaitable[None]]) -> None:
        self.require_idle()
        self._name, self._failure = name, None
        self._begun += 1
        self.tell("Working")
        self._task = asyncio.create_task(self._run(work))

    def tell(self, doing: str, seconds: float | None = None) -> None:
        """What the job does now, and how long that will take, if it is known."""
        self._doing, self._seconds, self._since_s = doing, seconds, time.monotonic()

    async def cancel(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _run(self, work: Callable[[], Awaitable[None]]) -> None:
        try:
            await work()
        except (InputError, DeviceError, OSError) as error:
            self._failure = str(error)
        except Exception as error:  # A job that broke must not look as if it were done.
            log.exception("%s failed", self._name)
            self._failure = f"the console itself failed ({error!r}); try again"

    def shown(self) -> dict[str, Any]:
        progress = {"doing": self._doing, "since_s": self._since_s, "seconds": self._seconds}
        running = progress if self.busy else None
        return {"name": self._name, "number": self._begun, "running": running, "failure": self._failure}
