"""Time as drivers and emulators see it: the machine's, or a virtual one that runs as fast as it can."""

import select
import time
from collections.abc import Callable


class Clock:
    """The monotonic clock. A jump of the wall clock does not reach it."""

    def now(self) -> float:
        return time.monotonic()

    def sleep_until(self, moment: float) -> None:
        time.sleep(max(0.0, moment - self.now()))

    def wait_readable(self, fd: int, until: float) -> bool:
        return bool(select.select([fd], [], [], max(0.0, until - self.now()))[0])


class VirtualClock(Clock):
    """Time passes only when someone waits, and emulators run then, in the caller's thread.

    A run on it gives the same result on any machine under any load.
    """

    def __init__(self) -> None:
        self._now = 0.0
        self.devices: list[Callable[[float], float]] = []
        """Each takes the time, does what is due and returns when it next has something to do."""

    def now(self) -> float:
        return self._now

    def sleep_until(self, moment: float) -> None:
        self._run(moment, lambda: False)

    def wait_readable(self, fd: int, until: float) -> bool:
        return self._run(until, lambda: bool(select.select([fd], [], [], 0)[0]))

    def _run(self, until: float, done: Callable[[], bool]) -> bool:
        while True:
            due = min([until, *(service(self._now) for service in self.devices)])
            if done():
                return True
            if self._now >= until:
                return False
            self._now = max(due, self._now + 1e-9)
