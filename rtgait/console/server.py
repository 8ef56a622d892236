"""Serves the page on loopback, relays the daemon's view to it, and passes on STOP. It cannot arm."""

import json
import sys
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from pathlib import Path
from socketserver import TCPServer
from typing import Any

from rtgait.errors import InputError, require
from rtgait.messages.client import connect, request

_FILES = {
    "/": ("page.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}
_POLICY = "default-src 'self'; frame-ancestors 'none'"


class Monitor(ThreadingHTTPServer):
    def __init__(self, control: Path, port: int) -> None:
        require(0 <= port < 65_536, f"--port must be 0 to 65535, not {port}")
        self.control = control
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(f"port {port} cannot be used ({error.strerror}); choose another with --port") from None
        self.hosts = {f"{name}:{self.server_address[1]}" for name in ("127.0.0.1", "localhost")}
        self.url = f"http://127.0.0.1:{self.server_address[1]}/"

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's own looks the host's name up, which needs a network.

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # A browser may leave at any moment.
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: Monitor
    timeout = 5.0
    disable_nagle_algorithm = True

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _begin(self, status: HTTPStatus, kind: str = "text/plain", body: bytes | None = None) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(status.phrase.encode() if body is None else body)

    def _from_own_page(self, *, needs_origin: bool) -> bool:
        """Host stops a name that was rebound to loopback, and Origin stops another site's page."""
        host, origin = self.headers.get("Host"), self.headers.get("Origin")
        if host in self.server.hosts and (origin == f"http://{host}" or (origin is None and not needs_origin)):
            return True
        self._begin(HTTPStatus.FORBIDDEN)
        return False

    def do_GET(self) -> None:
        if not self._from_own_page(needs_origin=False):
            return
        if self.path == "/events":
            self._relay()
        elif self.path in _FILES:
            name, kind = _FILES[self.path]
            self._begin(HTTPStatus.OK, kind, files("rtgait.console").joinpath(name).read_bytes())
        else:
            self._begin(HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        if not self._from_own_page(needs_origin=True):
            return
        if self.path != "/stop":
            self._begin(HTTPStatus.NOT_FOUND)
            return
        try:
            self._begin(
                HTTPStatus.OK, "application/json", json.dumps(request(self.server.control, "disarm", 1.0)).encode()
            )
        except InputError as error:
            self._begin(HTTPStatus.SERVICE_UNAVAILABLE, body=str(error).encode(errors="replace"))

    def _relay(self) -> None:
        """It ends when the daemon falls silent. The browser then asks again by itself."""
        self._begin(HTTPStatus.OK, "text/event-stream", b"retry: 300\n\n")
        with suppress(InputError, OSError), connect(self.server.control, 1.0) as daemon, daemon.makefile("rb") as lines:
            daemon.sendall(b'{"command": "watch"}\n')
            for line in lines:
                self.wfile.write(b"data: " + line + b"\n")
