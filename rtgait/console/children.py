"""Running rtgait's own commands. The console does by them whatever a script would, and stays quick meanwhile."""

import asyncio
import ctypes
import signal
import sys
from asyncio.subprocess import DEVNULL, PIPE, Process
from contextlib import suppress
from pathlib import Path
from typing import IO

from rtgait.errors import require

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl


async def start(folder: Path, *words: str | Path, out: int = PIPE, errors: int | IO[bytes] = PIPE) -> Process:
    """The command ends with the console, even if that is killed. Ctrl-C reaches only the console, which ends it."""
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "rtgait", *words),
        cwd=folder,
        stdin=DEVNULL,
        stdout=out,
        stderr=errors,
        start_new_session=True,
        preexec_fn=lambda: _prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),
    )


def complaint(errors: bytes) -> str:
    """A command that fails says why in its last line."""
    lines = errors.decode(errors="replace").strip().splitlines()
    return lines[-1].removeprefix("rtgait: ") if lines else "it ended without a word; try again"


async def run(folder: Path, *words: str | Path, good: tuple[int, ...] = (0,)) -> str:
    """Returns what the command printed, or raises its complaint. Cancelling ends it."""
    process = await start(folder, *words)
    try:
        out, errors = await process.communicate()
    finally:
        with suppress(ProcessLookupError):
            process.terminate()
        await process.wait()
    require(process.returncode == 0 or (process.returncode in good and out), complaint(errors))
    return out.decode(errors="replace")
