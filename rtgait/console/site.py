"""A listening web server, and the checks that every request to it must pass."""

import os
import secrets
import socket
from collections.abc import Iterable

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler

from firmware_bridge.errors import DeviceError
from rtgait.errors import InputError, require
from rtgait.messages.client import NoDaemon

LOOPBACK = "127.0.0.1"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_CLOSING_S = 0.2
"""How long open requests may go on once the server closes. A live view would never end by itself."""


def new_token() -> str:
    return secrets.token_urlsafe(24)


class Site:
    """Serves routes at one address, to its own pages only. With a token, every request must carry that too."""

    def __init__(self, address: str, port: int, token: str | None) -> None:
        require(0 <= port < 65_536, f"--port must be 0 to 65535, not {port}")
        try:
            self._listener = socket.create_server((address, port))
        except OSError as error:
            cause = os.strerror(error.errno or 0)
            raise InputError(f"port {port} of {address} cannot be used ({cause}); choose another with --port") from None
        port = self._listener.getsockname()[1]
        self._token = token
        self._hosts = {f"{address}:{port}", *([f"localhost:{port}"] if address == LOOPBACK else [])}
        self.url = f"http://{address}:{port}/" + (f"?token={token}" if token else "")

    async def open(self, routes: Iterable[web.RouteDef]) -> None:
        application = web.Application(middlewares=[self._guard, _refusals_as_text])
        application.add_routes(routes)
        application.on_response_prepare.append(_add_headers)
        self._runner = web.AppRunner(application, access_log=None, shutdown_timeout=_CLOSING_S)
        await self._runner.setup()
        await web.SockSite(self._runner, self._listener).start()

    async def close(self) -> None:
        await self._runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host, origin = request.headers.get(hdrs.HOST), request.headers.get(hdrs.ORIGIN)
        only_reads = request.method in ("GET", "HEAD") and hdrs.UPGRADE not in request.headers
        if host not in self._hosts:  # Another site's name, rebound to this address.
            raise web.HTTPForbidden(text="This server does not answer to that name.")
        if origin not in (None, f"http://{host}"):
            raise web.HTTPForbidden(text="This server answers its own pages only.")
        if origin is None and not only_reads:
            raise web.HTTPForbidden(text="A request that acts must name its Origin.")
        if not self._has_token(request):
            raise web.HTTPForbidden(text="The token is missing or old. Open the whole address that the console gave.")
        return await handler(request)

    def _has_token(self, request: web.Request) -> bool:
        """It is never kept in a cookie, which a browser would also hand to every other port of this machine."""
        given = request.match_info.get("token") or request.query.get("token", "")
        return self._token is None or (given.isascii() and secrets.compare_digest(given, self._token))


@web.middleware
async def _refusals_as_text(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except (InputError, DeviceError) as error:
        status = 503 if isinstance(error, NoDaemon) else 409
        return web.Response(status=status, body=str(error).encode(errors="replace"), content_type="text/plain")


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
