"""Finding a channel's amplitudes by a rising series of bursts, as `rtgait ctl measure` does."""

import asyncio
import time
from contextlib import suppress
from functools import partial
from typing import Any, Literal

from rtgait.console.arming import EXPIRES_S, Arming, Press
from rtgait.console.jobs import Jobs
from rtgait.console.link import Link, Status
from rtgait.console.visiting import Visiting
from rtgait.errors import InputError, require
from rtgait.messages.client import request


def _rising_series(*arguments: Any, **options: Any) -> dict[str, Any]:
    from rtgait.amplitudes.series import rising_series  # Slow to import, so not where STOP would wait for it.

    return rising_series(*arguments, **options)


class Series:
    """It only proposes. STOP, Cancel or the loss of its page ends it."""

    def __init__(self, link: Link, arming: Arming, visiting: Visiting, jobs: Jobs) -> None:
        self._link, self._arming, self._visiting, self._jobs = link, arming, visiting, jobs
        self._found: dict[str, dict[str, Any]] = {}
        """By visit, and then by channel."""

    async def run(
        self, channel: str, signal: str, kind: Literal["m_wave", "movement"], up_to_ua: float, press: Press
    ) -> None:
        found = self._found.setdefault(self._visiting.current().id, {})
        disarms = self._arming.permit(press)["disarms"]
        found.pop(channel, None)

        def send(command: str, timeout_s: float, **fields: Any) -> Status:
            require(not self._arming.is_lost(press.page), "the page that began it was closed or stopped answering")
            require(self._link.stopped_at_s < press.seen_s, "STOP was pressed")
            if "disarms" in fields:
                fields |= {"disarms": disarms, "expires_s": time.monotonic() + EXPIRES_S}
            return request(self._link.socket, command, timeout_s, **fields)

        def progress(done: int, of: int) -> None:
            self._jobs.tell(f"Giving burst {done + 1} of {of}. Press STOP if it hurts")

        work = partial(_rising_series, send, channel, up_to_ua=up_to_ua, progress=progress, **{kind: signal})
        try:
            result = await asyncio.to_thread(work)
        except asyncio.CancelledError:
            with suppress(InputError):
                await self._link.stop("the rising series was cancelled")
            raise
        require(not result["stopped"], " ".join(result["notes"]))
        found[channel] = {"proposal": result["proposal"], "notes": result["notes"]}

    def shown(self) -> dict[str, Any]:
        return dict(self._found.get(self._visiting.open.id, {})) if self._visiting.open else {}
