"""The control socket's two ends: claiming it, and talking to it. A request and its reply are each one line of JSON."""

import fcntl
import json
import os
import socket
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from firmware_bridge.errors import DeviceError
from rtgait.errors import InputError, require
from rtgait.files import PathLike
from rtgait.messages.commands import LONGEST_NOTE, NOTE_TOO_LONG

_START_S = 120.0
"""A daemon's first start on a machine compiles its decoder."""
_ASK_EVERY_S = 0.25


class NoDaemon(InputError):
    """Nothing answers at the socket."""


@contextmanager
def _address(path: Path) -> Iterator[str]:
    """An address holds 107 bytes, so a longer path is reached through its open folder."""
    if len(os.fsencode(path)) < 100:
        yield str(path)
        return
    folder = os.open(path.parent, os.O_PATH)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)


@contextmanager
def claim(path: Path) -> Iterator[socket.socket]:
    """Listen, for the owner and the group alone. The lock dies with its process, so a stale socket is no obstacle."""
    with ExitStack() as stack:
        try:
            lock = stack.enter_context(open(f"{path}.lock", "a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            with suppress(FileNotFoundError):
                require(
                    stat.S_ISSOCK(path.lstat().st_mode),
                    f"{path}: exists and is no socket; choose another daemon.socket",
                )
                path.unlink()
            listener = stack.enter_context(socket.socket(socket.AF_UNIX))
            with _address(path) as address:
                listener.bind(address)
            stack.callback(path.unlink, missing_ok=True)
            path.chmod(0o660)
            listener.listen(64)  # Nobody could connect before this.
        except BlockingIOError:
            raise InputError(f"{path}: another rtgait is already running on this rig; stop it first") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be made ({error.strerror or error}); correct daemon.socket") from None
        yield listener


def connect(path: Path, timeout_s: float) -> socket.socket:
    client = socket.socket(socket.AF_UNIX)
    client.settimeout(timeout_s)
    try:
        with _address(path) as address:
            client.connect(address)
    except PermissionError:
        client.close()
        raise InputError(f"{path}: permission is denied; join the service's group and log in again") from None
    except OSError:
        client.close()
        raise NoDaemon(f"{path}: no daemon is listening; start `rtgait run`, or name its socket") from None
    return client


def request(path: Path, command: str, /, timeout_s: float = 5.0, **arguments: Any) -> dict[str, Any]:
    """Send one command. Returns the daemon's status after it, or raises InputError with its refusal.

    A burst that began and was not delivered whole raises DeviceError.
    """
    require(len(str(arguments.get("text", ""))) <= LONGEST_NOTE, f"{command}: {NOTE_TOO_LONG}")
    try:
        with connect(path, timeout_s) as client, client.makefile("rb") as lines:
            client.sendall(json.dumps({"command": command, **arguments}).encode() + b"\n")
            reply = json.loads(lines.readline())
    except InputError:
        raise
    except (OSError, ValueError):
        raise NoDaemon(f"{path}: the daemon does not answer; use `rtgait off` or the stimulator's own switch") from None
    if "fault" in reply:
        raise DeviceError(reply["fault"], reply["error"])
    require(reply.get("ok"), f"{command}: {reply.get('error')}")
    return dict(reply["status"])


def wait_until_idle(find: Callable[[], Path]) -> dict[str, Any]:
    """Returns the status once the daemon is disarmed or in a fault. `find` gives its socket, once there is one."""
    give_up_s, answered = time.monotonic() + _START_S, False
    while True:
        try:
            status, answered = request(find(), "status"), True
            if status["frames"] and status["state"] in ("disarmed", "fault"):
                return status
        except NoDaemon:
            if answered or time.monotonic() > give_up_s:
                raise
        time.sleep(_ASK_EVERY_S)


def socket_in(config: PathLike) -> Path:
    """The socket that a configuration names. A mistake elsewhere in the file must not stand in the way of a disarm."""
    from rtgait.settings import path_in, read_toml

    table = read_toml(config).get("daemon")
    name = table.get("socket") if isinstance(table, dict) else None
    require(isinstance(name, str), f'{config}: has no control socket; add socket = "control.sock" under [daemon]')
    return path_in(Path(config).parent, str(name))


def find_socket(config: PathLike | None) -> Path:
    if config:
        return socket_in(config)
    here = Path("control.sock")
    return Path(os.environ.get("RTGAIT_SOCKET") or (here if here.is_socket() else "/run/rtgait/control.sock"))
