"""When a page may make the rig stimulate, and what follows when that page is lost."""

import asyncio
import time
from contextlib import suppress
from typing import Any

from rtgait.console.link import Link, Status
from rtgait.errors import InputError, require
from rtgait.messages.client import NoDaemon
from rtgait.settings import Settings

EXPIRES_S = 1.5
"""From what the operator saw to the command being carried out. Later, a hand may be on the electrodes."""
LOST_S = 4.0
"""A page that has been silent for this long is lost. A reload on a busy machine must fit in."""
LEASE_S = 2.0
"""If the console itself is killed or hangs, the daemon disarms after this long."""
_RENEW_S = 0.25
_PAGE_LOST = "the page that armed was closed or stopped answering"


class Press(Settings):
    """Which page a command comes from, and the server's time in the last update that this page had got."""

    page: str
    seen_s: float


class Arming:
    """Keeps the daemon's lease alive for as long as the page that armed is there."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._heard_at_s: dict[str, float] = {}
        self._disarms: int | None = None
        self._disarmed_at_s = 0.0
        self._holding: asyncio.Task[None] | None = None
        self.notice: str | None = None
        """Why the rig was disarmed, if nobody asked for it."""

    def heard(self, page: str) -> None:
        self._heard_at_s[page] = time.monotonic()

    def is_lost(self, page: str) -> bool:
        return page not in self._heard_at_s or time.monotonic() - self._heard_at_s[page] > LOST_S

    def hear(self, status: Status | None) -> None:
        if status and status["disarms"] != self._disarms:
            self._disarms, self._disarmed_at_s = status["disarms"], time.monotonic()

    def permit(self, press: Press) -> dict[str, Any]:
        """Refuses a press that may no longer be meant. Returns the keys with which the daemon will do the same."""
        age_s = time.monotonic() - press.seen_s
        stopped_at_s = max(self._link.stopped_at_s, self._disarmed_at_s)
        require(not self.is_lost(press.page), "this page has no live view, so it may not stimulate; reload it")
        require(press.seen_s > stopped_at_s, "STOP came after it; press again if you mean it")
        require(0 <= age_s < EXPIRES_S, "the command came late, so it has expired; press again if you mean it")
        return {"expires_s": press.seen_s + EXPIRES_S, "disarms": self._disarms}

    async def arm(self, press: Press) -> None:
        status = await self._link.ask("arm", lease_s=LEASE_S, **self.permit(press))
        self.notice = None
        if self._holding:
            self._holding.cancel()
        self._holding = asyncio.create_task(self._hold(press.page, status["disarms"]))

    async def _hold(self, page: str, disarms: int) -> None:
        """Until this arming is over. One that somebody else begins later is none of this page's business."""
        while True:
            try:
                status = await self._link.ask("renew", LEASE_S)
            except NoDaemon:
                status = None  # It may only be slow. If it has not heard, the lease runs out by itself.
            except InputError:
                return
            if status and (status["state"] != "armed" or status["disarms"] != disarms):
                return
            if self.is_lost(page):
                await self._disarm(_PAGE_LOST)
                return
            await asyncio.sleep(_RENEW_S)

    async def _disarm(self, cause: str) -> None:
        self.notice = f"The console disarmed, because {cause}."
        with suppress(InputError):
            await self._link.stop(cause)

    async def close(self) -> None:
        if self._holding and not self._holding.done():
            self._holding.cancel()
            await self._disarm("the console was closed")
