"""A second listener, for a phone or a tablet. It exists only from when the operator asks until they end it."""

import fcntl
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import segno
from aiohttp import web

from rtgait.console.site import LOOPBACK, Site, new_token
from rtgait.errors import require

_SIOCGIFADDR = 0x8915
_ADDRESS_IN_REPLY = slice(20, 24)


def own_addresses() -> list[dict[str, str]]:
    """This computer's networks, as the kernel lists them, with loopback last. Nothing is sent."""
    found = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        for _, name in socket.if_nameindex():
            with suppress(OSError):  # It has no IPv4 address.
                reply = fcntl.ioctl(probe, _SIOCGIFADDR, struct.pack("256s", name.encode()))
                found.append({"network": name, "address": socket.inet_ntoa(reply[_ADDRESS_IN_REPLY])})
    return sorted(found, key=lambda each: each["address"] == LOOPBACK)


class Pairing:
    """It has its own token and its own routes, so whatever a phone learns opens nothing of the console's."""

    def __init__(self, routes: Callable[[], list[web.RouteDef]]) -> None:
        self._routes = routes
        self._site: Site | None = None
        self._code = ""

    async def pair(self, address: str) -> None:
        require(address in [each["address"] for each in own_addresses()], "this computer has no such address")
        require(self._site is None, "pairing is on already; end it first")
        self._site = site = Site(address, 0, new_token())
        self._code = segno.make(site.url, error="m").svg_data_uri(scale=5, light="#fff")
        await site.open(self._routes())

    async def unpair(self) -> None:
        site, self._site = self._site, None
        if site:
            await site.close()

    def shown(self) -> dict[str, Any] | None:
        return {"url": self._site.url, "code": self._code} if self._site else None
