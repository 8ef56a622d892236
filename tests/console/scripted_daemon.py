"""A control socket that says what a test tells it to, and keeps the commands that it is sent."""

import json
import socketserver
import threading
import time
from contextlib import contextmanager, suppress


class _Client(socketserver.StreamRequestHandler):
    def handle(self):
        with suppress(OSError):
            command = json.loads(self.rfile.readline())["command"]
            while command == "watch":
                self.wfile.write(json.dumps(self.server.update).encode() + b"\n")
                time.sleep(0.05)
            self.server.commands.append(command)
            self.wfile.write(json.dumps({"ok": True, "status": self.server.update["status"]}).encode() + b"\n")


@contextmanager
def scripted_daemon(socket):
    """Set its `update`, and read its `commands`."""
    with socketserver.ThreadingUnixStreamServer(str(socket), _Client) as server:
        server.daemon_threads, server.update, server.commands = True, {"status": None, "frames": []}, []
        server.socket.listen(64)
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
