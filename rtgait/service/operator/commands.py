"""Carrying out the operator's commands between frames. Whatever is slow happens in another thread, while disarmed."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from firmware_bridge.errors import DeviceError
from rtgait.errors import InputError, require
from rtgait.frames import FRAME_HZ
from rtgait.messages.commands import (
    Arm,
    Burst,
    ChangeModel,
    Disarm,
    GetStatus,
    Mark,
    NewSession,
    Renew,
    Request,
    Reset,
    Set,
)
from rtgait.messages.fault import Refused
from rtgait.messages.frame_record import FrameRecord
from rtgait.messages.message import Message
from rtgait.service.operator import renewal
from rtgait.service.operator.delivery import Delivery
from rtgait.service.operator.watched import BEFORE_BURST_FRAMES, Watched
from rtgait.service.run_state import RunState
from rtgait.service.status import status_of

STALE_S = 1.0
"""After this long the operator may have given up, and have a hand on the electrodes."""
NEVER_STALE = (Disarm, GetStatus, Mark)
"""These start nothing, and are better late than never."""
NEED_A_MODEL = (Arm, Burst, Set)
LONGEST_LEASE_S = 60.0
_NOTE_PATIENCE_S = 3.0
"""A client gives up after 5 s, and must hear first that its note is not stored."""

Reply = Callable[[dict[str, Any]], None]
Finish = Callable[[], dict[str, Any] | None]
"""It may return more keys for the status in the reply."""


class _Job(NamedTuple):
    """Slow work in the other thread. Its result is what the loop's thread must then do."""

    future: Future[Finish]
    reply: Reply
    on_whole_second: bool


class _Note(NamedTuple):
    """A note on its way to the disk."""

    is_stored: Callable[[], bool]
    give_up_s: float
    reply: Reply


class _Lease(NamedTuple):
    """An arming that lasts only while its client renews it."""

    seconds: float
    ends_s: float


class Operator:
    """Every command gets one reply: at once, or when its burst or its slow work is over."""

    def __init__(self, state: RunState) -> None:
        self._state, self._loop, self._clock = state, state.rig.loop, state.rig.clock
        self._worker = ThreadPoolExecutor(1, "operator")
        self._worker.submit(int).result()  # Started now, the thread keeps ordinary priority.
        self._job: _Job | None = None
        self._burst: tuple[Delivery, Reply] | None = None
        self._watched: Watched | None = None
        self._recent: deque[FrameRecord] = deque(maxlen=BEFORE_BURST_FRAMES)
        self._notes: list[_Note] = []
        self._lease: _Lease | None = None

    def handle(self, request: Request, age_s: float, reply: Reply) -> None:
        """`age_s` is the longest that can have passed since the request was sent."""
        try:
            self._check(request, age_s)
            self._begin(request.command, reply)
        except (InputError, Refused, DeviceError) as error:
            reply({"ok": False, "error": str(error)})

    def _done(self, reply: Reply, **added: Any) -> None:
        reply({"ok": True, "status": {**status_of(self._state), **{key: each for key, each in added.items() if each}}})

    def _check(self, request: Request, age_s: float) -> None:
        command, expires_s = request
        if isinstance(command, NEVER_STALE):
            return
        expired = expires_s is not None and not self._clock.now() <= expires_s
        require(age_s < STALE_S and not expired, "it waited too long to be trusted; send it again")
        if isinstance(command, Renew):
            return
        require(not (self._job or self._burst), "another command is still under way; send it again in a moment")
        require(
            self._state.rig.plan.model or not isinstance(command, NEED_A_MODEL),
            "this run has no model and only records; name one in the configuration",
        )
        if isinstance(command, Arm | Burst):
            require(
                command.disarms in (None, self._loop.disarms), "a disarm came after it; send it again if you mean it"
            )

    def _begin(self, command: Message, reply: Reply) -> None:
        state, gate = self._state, self._loop.gate
        match command:
            case Arm(lease_s=lease_s):
                require(
                    lease_s is None or 0 < lease_s <= LONGEST_LEASE_S, f"a lease lasts {LONGEST_LEASE_S:g} s at most"
                )
                state.command(command)
                self._lease = _Lease(lease_s, self._clock.now() + lease_s) if lease_s else None
                self._done(reply)
            case Renew():
                if self._lease:
                    self._lease = self._lease._replace(ends_s=self._clock.now() + self._lease.seconds)
                self._done(reply)
            case Disarm():
                self._disarm(command)
                self._done(reply)
            case Set(channel):
                state.command(command)
                self._done(reply, notice=self._loop.parts.policy.lowered_threshold(channel))
            case Mark():
                require(state.sessions.recording, "there is no session to hold the note; set daemon.record_to")
                state.command(command)
                self._notes.append(_Note(state.sessions.receipt(), time.monotonic() + _NOTE_PATIENCE_S, reply))
            case Burst():
                tracks = self._loop.parts.tracks
                self._watched = Watched(command, state.rig.plan, tracks, self._recent) if command.is_measured else None
                state.command(command)
                self._burst = Delivery(command, self._loop.parts), reply
            case Reset() if gate.fault:
                self._job = _Job(self._worker.submit(self._reconnect), reply, on_whole_second=False)
            case ChangeModel() | NewSession():
                require(gate.state in ("disarmed", "fault"), "stimulation is on; disarm first")
                require(
                    isinstance(command, ChangeModel) or state.sessions.recording,
                    "nothing is being recorded; set daemon.record_to",
                )
                # The pattern of frames starts on a whole second, and so must a session.
                self._job = _Job(self._worker.submit(self._renew, command), reply, on_whole_second=True)
            case _:
                self._done(reply)

    def _disarm(self, command: Disarm) -> None:
        if self._burst:
            self._burst[0].stop()
        self._state.command(command)

    def client_left(self) -> None:
        """The one that asked for the burst has gone, as after Ctrl-C, so nobody is watching it."""
        if self._burst and self._loop.gate.state == "testing":
            self._disarm(Disarm("the program that asked for the burst has ended"))

    def frame_finished(self, record: FrameRecord) -> None:
        self._recent.append(record)
        if self._burst:
            self._burst[0].add(record)

    def poll(self) -> None:
        """Reply to what has ended. Call it between frames, and while none comes."""
        if self._lease:
            self._watch_lease(self._lease)
        if self._notes:
            self._confirm_note(self._notes[0])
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
                self._done(job.reply, **added)

    def _watch_lease(self, lease: _Lease) -> None:
        if self._loop.gate.armed and self._clock.now() > lease.ends_s:
            self._disarm(Disarm("the page or program that armed was lost"))
        if not self._loop.gate.armed:
            self._lease = None

    def _confirm_note(self, note: _Note) -> None:
        if note.is_stored():
            self._done(self._notes.pop(0).reply)
        elif time.monotonic() > note.give_up_s:
            cause = next((alarm.message for alarm in self._state.sessions.alarms()), "the disk is slow; check it")
            error = f"the note is NOT stored yet, so write it down: {cause}"
            self._notes.pop(0).reply({"ok": False, "error": error, "fault": "recording_failed"})

    def _delivered(self, delivery: Delivery, reply: Reply) -> None:
        if shortfall := delivery.shortfall():
            reply({"ok": False, "error": shortfall, "fault": "burst_incomplete", "burst": delivery.report()})
        elif self._watched:
            self._job = _Job(self._worker.submit(self._measure, delivery, self._watched), reply, on_whole_second=False)
        else:
            self._done(reply, burst=delivery.report())

    def _measure(self, delivery: Delivery, watched: Watched) -> Finish:
        result = watched.measurement(delivery)
        return lambda: {"burst": delivery.report(), "measurement": result}

    def _reconnect(self) -> Finish:
        guard = self._state.rig.guard
        guard.connect()

        def finish() -> None:
            guard.put_in_service()
            self._state.command(Reset())

        return finish

    def _renew(self, command: ChangeModel | NewSession) -> Finish:
        prepared, notice = renewal.prepare(self._state, command)

        def finish() -> dict[str, Any]:
            self._state.renew(prepared)
            return {"notice": notice}

        return finish

    def close(self) -> None:
        """Call it before the devices close: a reset may be opening one."""
        self._worker.shutdown(cancel_futures=True)
