"""The host's worst stalls against what a rig can bear, for `rtgait doctor`."""

from itertools import pairwise

import numpy as np

from firmware_bridge.interlock import protocol
from rtgait.frames import BUDGET_S, FRAME_S
from rtgait.rig.findings import Finding
from rtgait.safety.gate import BEHIND_S

_LONG_ENOUGH_S = 600
"""The stalls that matter can be many minutes apart."""
_SHOWN = 3
_MEND = "run as the systemd service, close other programs, and use no virtual machine"
_OPENS_RELAY_S = protocol.TIMEOUT_S - FRAME_S
_FAULT_S = min(BEHIND_S, protocol.LONG_STALL_S) - FRAME_S
"""Both are how late a frame may be. The limits themselves count from the frame before."""


def _interlock_latches(woke_s: np.ndarray) -> bool:
    """Whether heartbeats at these times break the firmware's rule."""
    began_s: list[float] = []
    steady_at_s = -np.inf
    for gap in np.flatnonzero(np.diff(woke_s) >= protocol.TIMEOUT_S):
        last_s, next_s = woke_s[gap : gap + 2]
        if last_s + protocol.TIMEOUT_S >= steady_at_s:
            began_s.append(last_s)
        if next_s - began_s[-1] >= protocol.LONG_STALL_S:
            return True
        steady_at_s = next_s + protocol.STEADY_S
    seconds = [later - first < protocol.SECOND_STALL_S for first, later in pairwise(began_s)]
    thirds = [later - first < protocol.THIRD_STALL_S for first, later in zip(began_s, began_s[2:])]
    return any(seconds + thirds)


def stall_finding(late_s: np.ndarray, *, interlock: bool, real_stimulator: bool) -> Finding:
    """`late_s` is how late an empty loop woke for each frame. A fault is a problem only where it drops a subject."""
    late_s = np.concatenate([[0.0], late_s])
    stalls_s = late_s[1:] - np.maximum(0.0, late_s[:-1] - FRAME_S)  # Frames that only catch up are no stalls.
    worst_s, watched_s = np.sort(stalls_s)[::-1][:_SHOWN], len(stalls_s) * FRAME_S
    detail = f"in {watched_s:g} s the worst were {', '.join(f'{1000 * each:.1f}' for each in worst_s)} ms"
    detail += f"; {1000 * BUDGET_S:.0f} ms costs a pulse, "
    if interlock:
        detail += f"{1000 * _OPENS_RELAY_S:.0f} ms opens the relay and is a fault if it comes again soon, "
    detail += f"and {1000 * _FAULT_S:.0f} ms is a fault"
    woke_s = FRAME_S * np.arange(len(late_s)) + late_s
    if worst_s[0] >= _FAULT_S or late_s.max() >= BEHIND_S or (interlock and _interlock_latches(woke_s)):
        detail += "; a run would have ended in a fault"
        return Finding("stalls", "problem" if real_stimulator else "warning", detail, _MEND)
    if watched_s < _LONG_ENOUGH_S:
        detail += f"; rare stalls show only with --seconds {_LONG_ENOUGH_S} or more"
    return Finding.of("stalls", worst_s[0] <= BUDGET_S, detail, _MEND)
