"""The loop's end of the line to the control process. If nobody could disarm, nothing may be armed."""

import select
import socket
import time
from functools import partial
from pathlib import Path

from rtgait.errors import require
from rtgait.messages.fault import Fault
from rtgait.messages.frame_record import FrameRecord
from rtgait.service.child import Child
from rtgait.service.operator.commands import Operator
from rtgait.service.run_state import RunState
from rtgait.service.status import input_places, status_of

DEAF_S = 1.0
"""Ten of the control process's heartbeats, so that a busy machine gives no false fault."""
_START_S = 30.0
_LOST = Fault("control_lost", "the control process or its socket has gone, so nobody could disarm; start rtgait again")
_DEAF = Fault(
    "control_deaf", "the control process did not listen for a second, so nobody could disarm; check the machine's load"
)


class ControlPath:
    """Passes commands to the operator and frames to the monitor, and watches that the process is listening."""

    def __init__(self, state: RunState, listener: int, path: Path) -> None:
        self._state, self._loop = state, state.rig.loop
        self._line = Child("rtgait.service.operator.process", [listener])
        self._line.send("socket", path, time.monotonic())
        self._operator = Operator(state)
        self._watched = False
        self._listening_at_s = 0.0

    @property
    def alive(self) -> bool:
        return self._line.alive

    def confirm(self) -> None:
        """Wait for its first word without reading it: an early client's command may lie right behind."""
        line = self._line.socket
        spoke = select.select([line], [], [], _START_S)[0] and line.recv(1, socket.MSG_PEEK)
        require(spoke, "the control process did not start; see its message above")

    def poll(self) -> None:
        """Call it before each frame. Both processes read one monotonic clock."""
        for kind, *arguments in self._line.receive():
            if kind == "listening":
                self._listening_at_s = arguments[0]
            elif kind == "watched":
                self._watched = arguments[0]
            elif kind == "command":
                ticket, request, sent_after_s = arguments
                reply = partial(self._line.send, "reply", ticket)
                self._operator.handle(request, time.monotonic() - sent_after_s, reply)
            elif kind == "client left":
                self._operator.client_left()
        self._operator.poll()
        if not self._line.alive:
            self._state.trip(_LOST)
        elif self._loop.gate.state in ("armed", "testing") and time.monotonic() - self._listening_at_s > DEAF_S:
            self._state.trip(_DEAF)

    def frame_finished(self, record: FrameRecord) -> None:
        self._operator.frame_finished(record)

    def show(self, records: list[FrameRecord]) -> None:
        self._line.flush()
        if self._watched and not self._line.backlog:
            parts = self._loop.parts
            # When the last hidden block ends, some of its frames are still to be shown.
            blinded = parts.blocks.hidden or (parts.blocks.secret and any(each.block >= 0 for each in records))
            places = list(input_places(parts.tracks).values())
            self._line.send("frames", status_of(self._state), records, places, blinded)

    def close(self) -> None:
        self._operator.close()
        self._line.close(1.0)
