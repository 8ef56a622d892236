"""Says that kernels are being compiled, so that a first start does not look like a hang."""

import logging
import time
from collections.abc import Callable

from numba.core import event

log = logging.getLogger("rtgait.compiling")

_QUIET_S = 1.0
"""A kernel or two are compiled before anyone wonders."""
_EVERY_S = 5.0


class CompileProgress(event.Listener):
    """Hears of each function that is not in the cache. How many there will be is known only when it is over."""

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self._now = now
        self._under_way = self._done = 0
        self._heard_at_s = self._spent_s = 0.0
        self._say_after_s = _QUIET_S

    def on_start(self, _: event.Event) -> None:
        self._count_time()
        self._under_way += 1  # A kernel's compiling includes that of the kernels which it calls.

    def on_end(self, _: event.Event) -> None:
        self._done += 1
        self._count_time()
        self._under_way -= 1

    def _count_time(self) -> None:
        before_s, self._heard_at_s = self._heard_at_s, self._now()
        if self._under_way:
            self._spent_s += self._heard_at_s - before_s
        if self._spent_s < self._say_after_s:
            return
        if self._say_after_s == _QUIET_S:
            log.info("compiling for this computer, which can take a minute; the result is kept for later starts")
        else:
            log.info("compiling: %d functions done in %.0f s", self._done, self._spent_s)
        self._say_after_s = self._spent_s + _EVERY_S
