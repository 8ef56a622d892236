"""Carrying out the operator's commands between frames. Whatever is slow happens in another thread, while disarmed."""

import gc
import select
import socket
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from firmware_bridge.errors import DeviceError
from rtgait.decoding.model_file import dumps, load_model
from rtgait.errors import InputError, require
from rtgait.frames import FRAME_HZ
from rtgait.rig.plan import Plan
from rtgait.safety.fault import Fault, Refused
from rtgait.service.child import Child
from rtgait.service.run_state import RunState

_STALE_S = 1.0
Finish = Callable[[], None]


class Operator:
    def __init__(self, state: RunState, listener: int) -> None:
        self._state, self._loop = state, state.rig.loop
        self.line = Child("rtgait.service.operator.process", [listener])
        self.watched = False
        self._worker = ThreadPoolExecutor(1, "operator")
        self._worker.submit(int).result()  # Started now, the thread keeps ordinary priority.
        self._job: tuple[int, bool, Future[Finish]] | None = None

    def confirm(self) -> None:
        """Wait for its first word without reading it: an early client's command may lie right behind."""
        spoke = select.select([self.line.socket], [], [], 30.0)[0] and self.line.socket.recv(1, socket.MSG_PEEK)
        require(spoke, "the control process did not start; see its message above")

    def poll(self) -> None:
        for kind, *arguments in self.line.receive():
            if kind == "watched":
                self.watched = arguments[0]
            elif kind == "command":
                self._answer(arguments[0], lambda: self._begin(*arguments))  # noqa: B023
        if not self.line.alive:
            self._loop.trip(
                Fault("control_lost", "the control process has died, so nobody could disarm; start rtgait again")
            )
        # A new session starts on a whole second, where the pattern of frames does.
        if self._job and self._job[2].done() and not (self._job[1] and self._loop.frames % FRAME_HZ):
            (ticket, _, future), self._job = self._job, None
            self._answer(ticket, lambda: future.result()())

    def _answer(self, ticket: int, action: Callable[[], object]) -> None:
        try:
            action()
        except (InputError, Refused, DeviceError) as error:
            self.line.send("reply", ticket, {"ok": False, "error": str(error)})
        else:
            if not (self._job and self._job[0] == ticket):
                self.line.send("reply", ticket, {"ok": True, "status": self._state.status()})

    def _begin(self, ticket: int, request: dict[str, Any], asked_at: float) -> None:
        name = request["command"]
        if name in ("arm", "test", "set"):
            require(time.monotonic() - asked_at < _STALE_S, "it waited too long to be trusted; send it again")
            require(self._state.rig.plan.model, "this run has no model and only records; name one in the configuration")
        if name == "mark":
            require(self._state.sessions.recording, "there is no session to hold the note; set daemon.record_to")
        if name == "reset" and self._loop.stage.gate.fault:
            self._job = ticket, False, self._worker.submit(self._reopen)
        elif name in ("model", "new-session"):
            require(self._loop.stage.gate.state in ("disarmed", "fault"), "stimulation is on; disarm first")
            require(
                name == "model" or self._state.sessions.recording, "nothing is being recorded; set daemon.record_to"
            )
            self._job = ticket, True, self._worker.submit(self._renew, request.get("path"))
        elif name not in ("status", "reset"):
            self._loop.command(request)

    def _reopen(self) -> Finish:
        guard = self._state.rig.guard
        guard.connect()

        def finish() -> None:
            guard.put_in_service()
            self._loop.command({"command": "reset"})

        return finish

    def _renew(self, path: str | None) -> Finish:
        """A session holds one model and starts from a fresh state, so that it can be replayed alone."""
        plan = self._state.rig.plan
        if path is not None:
            require(Path(path).is_file(), f"{path}: no such file for the daemon; put it where the service can read it")
            before, plan = plan, Plan.of(plan.config, load_model(path), plan.source)
            same_lines = (plan.timing.blank, plan.timing.pulse_hz) == (before.timing.blank, before.timing.pulse_hz)
            require(
                same_lines or not plan.config.stimulator.card_timed,
                "the card's blanking line is set for the old model; restart rtgait",
            )
        stage = plan.stage([drive.channel for drive in self._loop.stage.drives])
        pipeline, text = plan.pipeline(), dumps(plan.model) if plan.model else None
        self._state.sessions.prepare()
        gc.collect()
        return lambda: self._state.renew(plan, pipeline, stage, text)

    def close(self) -> None:
        """Call it before the devices close: a reset may be opening one."""
        self._worker.shutdown(cancel_futures=True)
        self.line.close(1.0)
