"""The running daemon: frames in turn, and between them the recorder, the operator and systemd."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from firmware_bridge.clock import VirtualClock
from firmware_bridge.errors import DeviceError
from rtgait.control.tally import Summary
from rtgait.errors import require
from rtgait.files import PathLike
from rtgait.frames import FRAME_HZ
from rtgait.messages.client import claim
from rtgait.messages.commands import Arm
from rtgait.messages.fault import Fault
from rtgait.messages.frame_record import FrameRecord
from rtgait.messages.status import Status
from rtgait.rig.config import load_config
from rtgait.rig.rig import Rig, rig_for
from rtgait.safety.gate import BEHIND_S
from rtgait.service.acquisition import AcquisitionThread
from rtgait.service.marker import driving
from rtgait.service.notify import Notifier
from rtgait.service.operator.control_path import ControlPath
from rtgait.service.realtime import raise_thread, real_time
from rtgait.service.run_state import RunState, model_texts
from rtgait.service.status import status_of
from rtgait.sources.source import Frame, Overdue

log = logging.getLogger(__name__)

SHARED_FRAMES = 6
"""Frames go to the other processes six at a time, which costs far less and is still ten times a second."""
POLL_S = 0.1
"""While no frame comes, commands are still heard this often."""
FIRST_FRAME_S = 3.0
STOPPING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)
"""Ctrl-Z is among them: a suspended daemon would leave its stimulator loaded and unwatched."""
_BEHIND = Fault("behind", "no frame was finished for 250 ms; take load off the machine")
_STALLED = Fault("source_stalled", "no frame has come for 250 ms; check the source, and the machine's load")
_STUCK = Fault("behind", "the on_frame callback has not returned for 250 ms; hand slow work to another thread")


class Daemon:
    """Runs a rig until its source ends, a signal comes, or a fault has nobody to reset it."""

    def __init__(
        self,
        rig: Rig,
        on_frame: Callable[[FrameRecord], None] | None = None,
        tap: Callable[[Frame], None] | None = None,
    ) -> None:
        """`tap` is given each frame before the loop is, so that a bench can note it, change it or hold it up."""
        self.rig, self._loop, self._on_frame, self._tap = rig, rig.loop, on_frame, tap
        self.state = RunState(rig)
        self.stopping = False
        """Set it, from any thread or a signal handler, to end the run within a frame."""
        self._control: ControlPath | None = None
        self._turn = threading.Lock()
        """Whichever thread holds it may use the loop. Neither holds it while it waits."""
        self._frames_wanted: int | None = None
        self._due_s = 0.0
        self._in_callback = False
        self._told_systemd = "STATUS=disarmed"

    def run(self, *, arm: bool = False, seconds: float | None = None) -> Summary:
        rig, state = self.rig, self.state
        require(seconds is None or 0 < seconds < 1e9, f"--seconds must be a positive number, not {seconds}")
        require(rig.plan.model or not arm, f"{rig.config.name}: has no model, so --arm has nothing to do; drop it")
        if not (rig.plan.model or state.sessions.recording):
            log.warning("there is no model and no daemon.record_to, so this run keeps nothing")
        for warning in state.warnings:
            log.warning("WARNING: %s", warning)
        # The devices close first, so that the outputs are at zero before anything that may take time.
        with ExitStack() as helpers, ExitStack() as devices:
            self._start_helpers(helpers)
            self._start_devices(devices)
            if arm:
                state.command(Arm())
            self._notifier.say("READY=1")
            state.journal.say(logging.INFO, f"running, {self._loop.gate.state}")
            self._frames_wanted = None if seconds is None else max(1, round(seconds * FRAME_HZ))
            self._due_s = rig.clock.now() + FIRST_FRAME_S
            if isinstance(rig.clock, VirtualClock):  # Nothing else can run while a virtual clock waits.
                self._run_frames()
            else:
                self._run_in_real_time(devices)
        return state.summary()

    def status(self) -> Status:
        return status_of(self.state)

    def _start_helpers(self, stack: ExitStack) -> None:
        config, state = self.rig.config, self.state
        stack.enter_context(self._stopping_on_signals())
        stack.enter_context(state.journal)
        self._notifier = Notifier()
        stack.callback(self._notifier.close)
        if switch := config.stimulator.off_switch(config.tables.model_dump(), config.folder, self.rig.clock):
            stack.enter_context(driving(switch.identity))
        if config.socket:
            self._control = ControlPath(state, stack.enter_context(claim(config.socket)).fileno(), config.socket)
            stack.callback(self._control.close)
        stack.callback(state.rules.close)
        stack.callback(state.outlet.close)
        stack.callback(state.sessions.close)
        stack.callback(state.end_session)
        state.sessions.prepare()
        state.outlet.start()
        state.rules.start()

    def _start_devices(self, stack: ExitStack) -> None:
        rig, sessions = self.rig, self.state.sessions
        stack.enter_context(rig.opened())
        if self._control:
            stack.callback(self._control.close)
            self._control.confirm()
        sessions.begin(model_texts(rig.plan), self.state.rules.sources)
        sessions.confirm()

    def _run_in_real_time(self, stack: ExitStack) -> None:
        """This thread only watches. It acts when no frame comes."""
        settings, clock = self.rig.config.tables.daemon, self.rig.clock
        stack.enter_context(real_time(settings.priority, settings.cpu))
        self._due_s = clock.now() + FIRST_FRAME_S

        def work() -> None:
            raise_thread(settings.priority, settings.cpu)
            self._run_frames()

        thread = stack.enter_context(AcquisitionThread(work, lambda: self._in_callback))
        stack.callback(self._end_frames)
        frames_seen = -1
        while not self._over() and not thread.ended(self._patience_s()):
            with self._turn:
                if self._loop.frames == frames_seen or clock.now() > self._due_s:
                    self._without_a_frame()
                frames_seen = self._loop.frames
        self._end_frames()
        self._tell_systemd()
        thread.ended(POLL_S)  # What the last frame raised must not be lost.

    def _patience_s(self) -> float:
        until_due_s = self._due_s - self.rig.clock.now()
        return until_due_s if 0 < until_due_s < POLL_S else POLL_S

    def _end_frames(self) -> None:
        """The outputs go to zero at once, even if the source keeps its thread waiting."""
        with self._turn:
            self.stopping = True
            self.rig.guard.shut()

    def _over(self) -> bool:
        nobody_can_reset = self._control is None or not self._control.alive
        stuck_in_a_fault = self._loop.gate.fault is not None and nobody_can_reset
        return self.stopping or stuck_in_a_fault or self._loop.frames == self._frames_wanted

    def _run_frames(self) -> None:
        try:
            self.rig.start()
            while not self._over():
                try:
                    frame = self.rig.pacer.read()
                except Overdue as error:
                    self._trip_on(error)
                    continue
                with self._turn:
                    if frame is None or self._over():
                        return
                    record = self._finish(frame)
                if self._on_frame:  # Not in the turn: if it sticks, the other thread must still be able to stop.
                    self._in_callback = True
                    self._on_frame(record)
                    self._in_callback = False
        except DeviceError as error:  # A source that has failed cannot keep its place in time.
            self._trip_on(error)

    def _trip_on(self, error: DeviceError) -> None:
        with self._turn:
            if not self.stopping:
                self.state.trip(Fault(error.fault, error.message))
                self._tell_systemd()

    def _finish(self, frame: Frame) -> FrameRecord:
        loop, clock = self._loop, self.rig.clock
        if self._tap:
            self._tap(frame)
        self._hear_commands()
        if clock.now() > self._due_s:
            loop.trip(_BEHIND)
        record = loop.step(frame)
        self._finished(record)
        self._due_s = clock.now() + BEHIND_S
        return record

    def _without_a_frame(self) -> None:
        if self.rig.clock.now() > self._due_s:
            self._loop.trip(_STUCK if self._in_callback else _STALLED)
        self._hear_commands()
        self._share()

    def _hear_commands(self) -> None:
        if self._control:
            self._control.poll()

    def _finished(self, record: FrameRecord) -> None:
        self.state.add(record)
        self._notifier.frame_finished(record.clock_s)
        if self._control:
            self._control.frame_finished(record)
        if len(self.state.unshared) == SHARED_FRAMES:
            self._share()

    def _share(self) -> None:
        records = self.state.share()
        self._tell_systemd()
        if self._control:
            self._control.show(records)

    def _tell_systemd(self) -> None:
        gate = self._loop.gate
        line = f"STATUS={gate.state} {gate.fault.name if gate.fault else ''}".strip()
        if line != self._told_systemd:
            self._told_systemd = line
            self._notifier.say(line)

    @contextmanager
    def _stopping_on_signals(self) -> Iterator[None]:
        """A signal only sets a flag. An exception could land between the two halves of a command to the device."""
        with ExitStack() as undo:
            if threading.current_thread() is threading.main_thread():
                for number in STOPPING_SIGNALS:
                    before = signal.signal(number, lambda *_: setattr(self, "stopping", True))
                    undo.callback(signal.signal, number, before)
                # Otherwise a line of the log, from a job in the background, can suspend the daemon.
                undo.callback(signal.signal, signal.SIGTTOU, signal.signal(signal.SIGTTOU, signal.SIG_IGN))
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
