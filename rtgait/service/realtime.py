"""Real-time scheduling, locked memory and a still collector, as far as the process is allowed them."""

import ctypes
import gc
import logging
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

log = logging.getLogger(__name__)

_CURRENT, _FUTURE, _ON_FAULT = 1, 2, 4


def raise_thread(priority: int, cpu: int | None) -> list[str]:
    """For the calling thread alone. Returns what was refused."""
    refused = []
    try:
        if priority:
            os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority))
    except OSError:
        refused.append("SCHED_FIFO")
    try:
        if cpu is not None:
            os.sched_setaffinity(0, {cpu})
        elif priority and not refused:
            # On one core, a frame passes from thread to thread without another core having to wake.
            os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    except (OSError, OverflowError):
        refused.append(f"CPU {cpu}")
    return refused


def may_lock_memory() -> bool:
    """Under a finite limit, locking would make some later allocation fail."""
    if resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] == resource.RLIM_INFINITY:
        return True
    with open("/proc/self/status") as status:
        return any(line.startswith("CapEff:") and int(line.split()[1], 16) >> 14 & 1 for line in status)  # CAP_IPC_LOCK


@contextmanager
def real_time(priority: int, cpu: int | None) -> Iterator[None]:
    """Raise the calling thread for the block. A priority of 0 leaves scheduling and memory alone."""
    with ExitStack() as undo:
        undo.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(0.0002)  # Any other thread must hand the interpreter back at once.
        if gc.isenabled():
            undo.callback(gc.enable)
        gc.disable()
        gc.freeze()
        undo.callback(gc.unfreeze)
        policy, before, cpus = os.sched_getscheduler(0), os.sched_getparam(0), os.sched_getaffinity(0)
        refused = raise_thread(priority, cpu)
        undo.callback(os.sched_setaffinity, 0, cpus)
        if os.sched_getscheduler(0) != policy:
            undo.callback(os.sched_setscheduler, 0, policy | os.SCHED_RESET_ON_FORK, before)
        libc = ctypes.CDLL(None)
        # Locking pages as they are touched keeps the libraries' unused parts out of memory.
        if priority and may_lock_memory() and libc.mlockall(_CURRENT | _FUTURE | _ON_FAULT) == 0:
            undo.callback(libc.munlockall)
        elif priority:
            refused.append("locked memory")
        if refused:
            log.warning(
                "running without %s, so frames may be late under load; `rtgait doctor` says what to do",
                " and ".join(refused),
            )
        yield
