"""The running daemon: frames in turn, and between them the recorder, the operator and systemd."""

import logging
import queue
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from firmware_bridge.clock import VirtualClock
from firmware_bridge.errors import DeviceError
from rtgait.control.acquisition import Acquisition, AcquisitionThread
from rtgait.control.tally import Summary
from rtgait.decoding.model_file import dumps
from rtgait.errors import require
from rtgait.files import PathLike
from rtgait.frames import FRAME_HZ
from rtgait.recordings.export import describe
from rtgait.recordings.frame_record import FrameRecord
from rtgait.rig.config import load_config
from rtgait.rig.rig import Rig, rig_for
from rtgait.safety.fault import Fault
from rtgait.safety.gate import BEHIND_S
from rtgait.service.notify import Notifier
from rtgait.service.operator.client import claim
from rtgait.service.operator.commands import Operator
from rtgait.service.realtime import raise_thread, real_time
from rtgait.service.run_state import RunState

log = logging.getLogger(__name__)

_BATCH = 3
_POLL_S = 0.05
_FIRST_FRAME_S = 2.0


class Daemon:
    """Runs a rig until its source ends, a signal comes, or a fault has nobody to reset it."""

    def __init__(self, rig: Rig, on_frame: Callable[[FrameRecord], None] | None = None) -> None:
        self.rig, self._loop, self._on_frame = rig, rig.loop, on_frame
        self.state = RunState(rig)
        self.stopping = False
        """Set it, from any thread or a signal handler, to end the run within a frame."""
        self._operator: Operator | None = None

    def run(self, *, arm: bool = False, seconds: float | None = None) -> Summary:
        rig, settings = self.rig, self.rig.config.tables.daemon
        require(seconds is None or 0 < seconds < 1e9, f"--seconds must be a positive number, not {seconds}")
        require(rig.plan.model or not arm, f"{rig.config.name}: has no model, so --arm has nothing to do; drop it")
        if not (rig.plan.model or settings.record_to):
            log.warning("there is no model and no daemon.record_to, so this run keeps nothing")
        sessions = self.state.sessions
        with ExitStack() as stack, ExitStack() as devices:
            stack.enter_context(self._stopping_on_signals())
            stack.enter_context(self.state.journal)
            self._notifier = Notifier()
            stack.callback(self._notifier.close)
            if rig.config.socket:
                self._operator = Operator(self.state, stack.enter_context(claim(rig.config.socket)).fileno())
                stack.callback(self._operator.close)
            stack.callback(sessions.close)
            stack.callback(self.state.end_session)
            sessions.prepare()
            devices.enter_context(rig.opened())
            if self._operator:
                devices.callback(self._operator.close)
                self._operator.confirm()
            sessions.begin(dumps(rig.plan.model) if rig.plan.model else None)
            sessions.confirm()

            self._loop.on_event = self._event
            acquisition = Acquisition(rig.source)
            if not isinstance(rig.clock, VirtualClock):
                devices.enter_context(real_time(settings.priority, settings.cpu))
                acquisition = AcquisitionThread(rig.source, lambda: raise_thread(settings.priority, settings.cpu))
            devices.callback(acquisition.stop)
            devices.callback(rig.guard.shut)  # The outputs go to zero before anything that may take time.
            if arm:
                self._loop.command({"command": "arm"})
            acquisition.start()
            self._notifier.say("READY=1")
            self.state.journal.say(logging.INFO, f"running, {self._loop.stage.gate.state}")
            self._serve(acquisition, None if seconds is None else max(1, round(seconds * FRAME_HZ)))
        return self.state.tally.summary(self._loop.stage.gate.fault)

    def _serve(self, acquisition: Acquisition, frames: int | None) -> None:
        loop, clock = self._loop, self.rig.clock
        due_s = clock.now() + _FIRST_FRAME_S
        # With nobody to reset it, a fault ends the run.
        while not self.stopping and loop.frames != frames and (not loop.stage.gate.fault or self._can_reset()):
            try:
                frame = acquisition.next(_POLL_S)
                if frame is None:
                    return
                if self._operator:
                    self._operator.poll()
                if clock.now() > due_s:
                    loop.trip(Fault("behind", "no frame was finished for 250 ms; take load off the machine"))
                self._finished(loop.step(frame))
                due_s = clock.now() + BEHIND_S
            except queue.Empty:
                if clock.now() > due_s:
                    loop.trip(
                        Fault(
                            "source_stalled", "no frame has come for 250 ms; check the source, and the machine's load"
                        )
                    )
                if self._operator:
                    self._operator.poll()
                self._share()
            except DeviceError as error:  # A source that has failed cannot keep its place in time.
                loop.trip(Fault(error.fault, error.message))
                return

    def _can_reset(self) -> bool:
        return self._operator is not None and self._operator.line.alive

    def _finished(self, record: FrameRecord) -> None:
        self.state.add(record)
        self._notifier.frame_finished(record.clock_s)
        if len(self.state.unshared) == _BATCH:
            self._share()
        if self._on_frame:
            self._on_frame(record)

    def _share(self) -> None:
        records = self.state.share()
        if self._operator:
            self._operator.line.flush()
            if self._operator.watched and not self._operator.line.backlog:
                self._operator.line.send("frames", self.status(), records, self.state.columns)

    def _event(self, event: dict[str, Any]) -> None:
        self.state.sessions.event(event)
        self.state.journal.say(logging.ERROR if event["command"] == "fault" else logging.INFO, describe(event))
        gate = self._loop.stage.gate
        self._notifier.say(f"STATUS={gate.state} {gate.fault.name if gate.fault else ''}".strip())

    def status(self) -> dict[str, Any]:
        return self.state.status()

    @contextmanager
    def _stopping_on_signals(self) -> Iterator[None]:
        """A signal only sets a flag. An exception could land between the two halves of a command to the device."""
        with ExitStack() as undo:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
                    before = signal.signal(number, lambda *_: setattr(self, "stopping", True))
                    undo.callback(signal.signal, number, before)
            yield


def run(
    config: PathLike,
    *,
    arm: bool = False,
    seconds: float | None = None,
    on_frame: Callable[[FrameRecord], None] | None = None,
) -> Summary:
    """Run a configuration until its source, `seconds`, a signal or a fault ends it.

    `on_frame` is called in the loop's own thread, so it must not take more than a moment.
    """
    with rig_for(load_config(config)) as rig:
        return Daemon(rig, on_frame).run(arm=arm, seconds=seconds)
