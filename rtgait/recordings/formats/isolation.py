"""Running a reader in a process of its own, so that a library that hangs, crashes or balloons costs one refusal."""

import faulthandler
import logging
import os
import pickle
import resource
import signal
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from rtgait.errors import InputError
from rtgait.recordings.table import Table

_FREE_BYTES = 768 * 2**20
_BYTES_PER_BYTE = 64
"""A file may be packed, and its 16-bit samples become 64-bit numbers, which a library then copies."""
_FREE_CPU_S = 5
_WAITING = 20
"""The time on the wall may be this many times the processor's, on a busy machine or a slow disk."""
_MOST_LIBRARY_NOTICES = 3


@dataclass(frozen=True)
class Allowance:
    """The memory and the processor time that reading one file may take."""

    memory_bytes: int
    cpu_s: int

    @classmethod
    def for_file(cls, size_bytes: int, cpu_s_per_mb: float) -> "Allowance":
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        # A file that is mapped counts against the limit without taking memory.
        memory = min(_FREE_BYTES + _BYTES_PER_BYTE * size_bytes, installed // 2 + size_bytes)
        return cls(memory, _FREE_CPU_S + int(cpu_s_per_mb * size_bytes / 1e6))


def isolated(read: Callable[[], Table], name: str, allowance: Allowance) -> Table:
    """What `read` returns, or its InputError, from a child process."""
    receiver, sender = os.pipe()
    with warnings.catch_warnings():
        # A fork starts in milliseconds. Should another thread hold a lock that the child needs, its alarm ends it.
        warnings.simplefilter("ignore", DeprecationWarning)
        child = os.fork()
    if not child:
        os.close(receiver)
        _serve(read, sender, allowance)
    os.close(sender)
    try:
        with os.fdopen(receiver, "rb") as pipe:
            result = pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        result = None
    except BaseException:
        os.kill(child, signal.SIGKILL)
        raise
    finally:
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if isinstance(result, Table):
        return result
    if isinstance(result, InputError):
        raise result
    if isinstance(result, MemoryError):
        cause = f"needed over {allowance.memory_bytes >> 20} MiB of memory"
    elif -status in (signal.SIGXCPU, signal.SIGALRM):
        cause = f"did not finish in {allowance.cpu_s} s"
    else:
        cause = "crashed"
    raise InputError(f"{name}: its reader {cause}, so it may be damaged; export it again, or in shorter parts")


class _Notices(logging.Handler):
    """Keeps what a library says of the file, such as that it skipped a damaged part."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.texts: dict[str, None] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if len(self.texts) < _MOST_LIBRARY_NOTICES:
            self.texts[f"{record.name.partition('.')[0]} says: {' '.join(record.getMessage().split())[:200]}"] = None


def _serve(read: Callable[[], Table], sender: int, allowance: Allowance) -> NoReturn:
    try:
        _silence()
        _limit(allowance)
        notices = _Notices()
        logging.getLogger().handlers = [notices]
        result: Table | Exception
        try:
            result = read()
            for text in notices.texts:
                result.notice(text)
        except InputError as error:
            result = InputError(str(error))
        except MemoryError:
            result = MemoryError()
        with os.fdopen(sender, "wb") as pipe:
            pickle.dump(result, pipe, pickle.HIGHEST_PROTOCOL)
    finally:
        os._exit(0)  # The parent's buffers and exit handlers are not the child's to run.


def _silence() -> None:
    """Libraries print where results go, and warn of what is no concern here."""
    warnings.simplefilter("ignore")
    faulthandler.disable()
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    os.dup2(nowhere, 2)


def _limit(allowance: Allowance) -> None:
    used_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    limits = {
        resource.RLIMIT_AS: used_bytes + allowance.memory_bytes,
        resource.RLIMIT_CPU: allowance.cpu_s,
        resource.RLIMIT_CORE: 0,
    }
    for kind, wanted in limits.items():
        soft, hard = resource.getrlimit(kind)
        resource.setrlimit(kind, (wanted if soft == resource.RLIM_INFINITY else min(wanted, soft), hard))
    signal.set_wakeup_fd(-1)
    for number in (signal.SIGALRM, signal.SIGXCPU, signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.SIG_DFL)
    signal.alarm(_WAITING * allowance.cpu_s)
