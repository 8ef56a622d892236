"""`rtgait monitor`: the live view alone, on loopback. It needs no token, as all that it can do is to stop."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from rtgait.console.link import Link
from rtgait.console.live import LiveView
from rtgait.console.site import LOOPBACK, Site


async def serve_monitor(socket: Path, port: int, on_ready: Callable[[str], None]) -> None:
    """Serves until it is cancelled. `on_ready` is given the page's address."""
    site = Site(LOOPBACK, port, token=None)
    await site.open(LiveView(Link(socket), "monitor").routes())
    try:
        on_ready(site.url)
        await asyncio.Event().wait()
    finally:
        await site.close()
