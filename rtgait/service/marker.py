"""How `rtgait off` finds a daemon that holds its stimulator and does not answer."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def _name(device: str) -> str:
    return f"rtgait-drives-{hashlib.sha256(os.fsencode(device)).hexdigest()[:16]}"


@contextmanager
def driving(device: str) -> Iterator[None]:
    """Mark this process with an open, empty file in memory. The mark dies with it, so it is never stale."""
    descriptor = os.memfd_create(_name(device))
    try:
        yield
    finally:
        os.close(descriptor)


def daemons_driving(device: str) -> set[int]:
    """The other processes with that mark, among those that this user may look at and signal."""
    found, mark = set(), f"/memfd:{_name(device)}"
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            for descriptor in os.listdir(process / "fd"):
                with suppress(OSError):
                    if os.readlink(process / "fd" / descriptor).startswith(mark):
                        found.add(int(process.name))
    return found - {os.getpid()}
