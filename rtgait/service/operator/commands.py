"""Carrying out the operator's commands between frames. Whatever is slow happens in another thread, while disarmed."""

import gc
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.errors import DeviceError
from rtgait.decoding.model_file import dumps, load_model
from rtgait.errors import InputError, require
from rtgait.frames import FRAME_HZ, frame_start
from rtgait.messages.fault import Refused
from rtgait.messages.frame_record import FrameRecord
from rtgait.rig.plan import Plan
from rtgait.service.operator.delivery import Delivery
from rtgait.service.operator.measurement import measure
from rtgait.service.run_state import RunState

STALE_S = 1.0
"""After this long the operator may have given up, and have a hand on the electrodes."""
NEVER_STALE = ("disarm", "status", "mark")
"""These start nothing, and are better late than never."""
NEED_A_MODEL = ("arm", "test", "measure", "set")

Reply = Callable[[dict[str, Any]], None]
Finish = Callable[[], dict[str, Any] | None]
"""It may return more keys for the status in the reply."""


class _Job(NamedTuple):
    """Slow work in the other thread. Its result is what the loop's thread must then do."""

    future: Future[Finish]
    reply: Reply
    on_whole_second: bool


class Operator:
    """Every command gets one reply: at once, or when its burst or its slow work is over."""

    def __init__(self, state: RunState) -> None:
        self._state, self._loop = state, state.rig.loop
        self._worker = ThreadPoolExecutor(1, "operator")
        self._worker.submit(int).result()  # Started now, the thread keeps ordinary priority.
        self._job: _Job | None = None
        self._burst: tuple[Delivery, Reply] | None = None

    def handle(self, request: dict[str, Any], age_s: float, reply: Reply) -> None:
        """`age_s` is the longest that can have passed since the request was sent."""
        try:
            self._check(request["command"], age_s)
            done = self._begin(request, reply)
        except (InputError, Refused, DeviceError) as error:
            reply({"ok": False, "error": str(error)})
        else:
            if done:
                reply({"ok": True, "status": self._state.status()})

    def _check(self, name: str, age_s: float) -> None:
        if name in NEVER_STALE:
            return
        require(age_s < STALE_S, "it waited too long to be trusted; send it again")
        require(not (self._job or self._burst), "another command is still under way; send it again in a moment")
        require(
            self._state.rig.plan.model or name not in NEED_A_MODEL,
            "this run has no model and only records; name one in the configuration",
        )

    def _begin(self, request: dict[str, Any], reply: Reply) -> bool:
        """Returns whether the command is already done."""
        gate, recording = self._loop.stage.gate, self._state.sessions.recording
        match request["command"]:
            case "status":
                return True
            case "mark":
                require(recording, "there is no session to hold the note; set daemon.record_to")
            case "disarm" if self._burst:
                self._burst[0].stop()
            case "test" | "measure":
                disarms = self._state.disarms
                require(
                    request.get("disarms") in (None, disarms), "a disarm came after it; send it again if you mean it"
                )
                require(
                    request["command"] == "test" or self._loop.pipeline.response,
                    "this source cannot show a response; measure with live ENG or EMG and a stimulator",
                )
                self._loop.command(request)
                self._burst = Delivery(request, self._loop.stage), reply
                return False
            case "reset":
                if gate.fault:
                    self._job = _Job(self._worker.submit(self._reconnect), reply, on_whole_second=False)
                return not gate.fault
            case "model" | "new-session" as name:
                require(gate.state in ("disarmed", "fault"), "stimulation is on; disarm first")
                require(name == "model" or recording, "nothing is being recorded; set daemon.record_to")
                # The pattern of frames starts on a whole second, and so must a session.
                self._job = _Job(self._worker.submit(self._renew, request.get("path")), reply, on_whole_second=True)
                return False
        self._loop.command(request)
        return True

    def frame_finished(self, record: FrameRecord) -> None:
        if self._burst:
            self._burst[0].add(record, self._loop.pulse_place)

    def poll(self) -> None:
        """Reply to what has ended. Call it between frames, and while none comes."""
        if self._burst and self._burst[0].over:
            (delivery, reply), self._burst = self._burst, None
            self._delivered(delivery, reply)
        job = self._job
        if job and job.future.done() and not (job.on_whole_second and self._loop.frames % FRAME_HZ):
            self._job = None
            try:
                added = job.future.result()() or {}
            except (InputError, Refused, DeviceError) as error:
                job.reply({"ok": False, "error": str(error)})
            else:
                job.reply({"ok": True, "status": self._state.status() | added})

    def _delivered(self, delivery: Delivery, reply: Reply) -> None:
        if shortfall := delivery.shortfall():
            reply({"ok": False, "error": shortfall, "fault": "burst_incomplete", "burst": delivery.report()})
        elif delivery.request["command"] == "measure":
            self._job = _Job(self._worker.submit(self._measure, delivery), reply, on_whole_second=False)
        else:
            reply({"ok": True, "status": self._state.status() | {"burst": delivery.report()}})

    def _measure(self, delivery: Delivery) -> Finish:
        source, columns, records = self._state.rig.source, self._state.columns, delivery.records
        samples = np.concatenate(
            [
                each.samples if each.missing is None else np.where(each.missing[:, None], np.nan, each.samples)
                for each in records
            ]
        )
        places = [place - frame_start(records[0].number, source.nominal_hz) for place in delivery.places]
        names, link_s = [source.channels[column] for column in columns], self._loop.pipeline.blanker.link_s
        result = measure(samples[:, columns], places, source.nominal_hz, names, link_s)
        return lambda: {"burst": delivery.report(), "measurement": result}

    def _reconnect(self) -> Finish:
        guard = self._state.rig.guard
        guard.connect()

        def finish() -> None:
            guard.put_in_service()
            self._loop.command({"command": "reset"})

        return finish

    def _renew(self, path: str | None) -> Finish:
        """A session holds one model and starts from a fresh decoder, so that it can be replayed alone."""
        plan = self._state.rig.plan
        if path is not None:
            require(Path(path).is_file(), f"{path}: no such file for the daemon; put it where the service can read it")
            before, plan = plan, Plan.of(plan.config, load_model(path), plan.source)
            same_lines = (plan.timing.blank, plan.timing.pulse_hz) == (before.timing.blank, before.timing.pulse_hz)
            require(
                same_lines or not plan.config.stimulator.card_timed,
                "the card's blanking line is set for the old model; restart rtgait",
            )
        stage, pipeline, text = plan.stage(), plan.pipeline(), dumps(plan.model) if plan.model else None
        self._state.sessions.prepare()
        gc.collect()
        return lambda: self._state.renew(plan, pipeline, stage, text)

    def close(self) -> None:
        """Call it before the devices close: a reset may be opening one."""
        self._worker.shutdown(cancel_futures=True)
