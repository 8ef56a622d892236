"""The running daemon: frames in turn, and between them the recorder, the operator and systemd."""

import logging
import queue
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from typing import Any

from firmware_bridge.clock import VirtualClock
from firmware_bridge.errors import DeviceError
from rtgait.control.acquisition import Acquisition, AcquisitionThread
from rtgait.control.gate import BEHIND_S, Fault
from rtgait.control.loop import Pipeline
from rtgait.control.output_stage import OutputStage
from rtgait.control.signal_watch import QUALITIES
from rtgait.control.tally import Summary, Tally
from rtgait.decoding.model_file import dumps
from rtgait.errors import require
from rtgait.files import PathLike
from rtgait.frames import FRAME_HZ
from rtgait.recordings.export import describe
from rtgait.recordings.frame_record import FrameRecord
from rtgait.service.config import load_config
from rtgait.service.control_socket import claim
from rtgait.service.notify import Notifier
from rtgait.service.operator import Operator
from rtgait.service.plan import Plan
from rtgait.service.realtime import raise_thread, real_time
from rtgait.service.recorder import Recorder
from rtgait.service.rig import Rig, rig_for

log = logging.getLogger(__name__)

_BATCH = 3
_POLL_S = 0.05
_FIRST_FRAME_S = 2.0


class Daemon:
    def __init__(self, rig: Rig, on_frame: Callable[[FrameRecord], None] | None = None) -> None:
        self.rig, self._loop, self._on_frame = rig, rig.loop, on_frame
        self.tally = Tally()
        self.recorder: Recorder | None = None
        self.stopping = False
        """Set it, from any thread or a signal handler, to end the run within a frame."""
        self._operator: Operator | None = None
        self._alarm: str | None = None
        self._batch: list[FrameRecord] = []
        self._code = -1
        self._columns = rig.plan.columns()
        self._stack = ExitStack()
        self._lines: queue.SimpleQueue[tuple[int, str] | None] = queue.SimpleQueue()

    def run(self, *, arm: bool = False, seconds: float | None = None) -> Summary:
        rig, settings = self.rig, self.rig.config.tables.daemon
        require(seconds is None or 0 < seconds < 1e9, f"--seconds must be a positive number, not {seconds}")
        require(rig.plan.model or not arm, f"{rig.config.name}: has no model, so --arm has nothing to do; drop it")
        if not (rig.plan.model or settings.record_to):
            log.warning("there is no model and no daemon.record_to, so this run keeps nothing")
        with self._stack as stack, ExitStack() as devices:
            stack.enter_context(self._stopping_on_signals())
            stack.enter_context(self._logging_aside())
            self._notifier = Notifier()
            stack.callback(self._notifier.close)
            if rig.config.socket:
                self._operator = Operator(self, stack.enter_context(claim(rig.config.socket)).fileno())
                stack.callback(self._operator.close)
            self.recorder = self.new_recorder() if settings.record_to else None
            devices.enter_context(rig.opened())
            if self._operator:
                devices.callback(self._operator.close)
                self._operator.confirm()
            if self.recorder:
                self.recorder.begin(self._about(dumps(rig.plan.model) if rig.plan.model else None))
                self.recorder.confirm()

            self._loop.on_event = self._event
            acquisition = Acquisition(rig.source)
            if not isinstance(rig.clock, VirtualClock):
                devices.enter_context(real_time(settings.priority, settings.cpu))
                acquisition = AcquisitionThread(rig.source, lambda: raise_thread(settings.priority, settings.cpu))
            devices.callback(acquisition.stop)
            devices.callback(self._loop.shut)  # The outputs go to zero before anything that may take time.
            if arm:
                self._loop.obey({"command": "arm"})
            acquisition.start()
            self._notifier.say("READY=1")
            self._say(logging.INFO, f"running, {self._loop.stage.gate.state}")
            self._serve(acquisition, None if seconds is None else max(1, round(seconds * FRAME_HZ)))
        return self.tally.summary(self._loop.stage.gate.fault)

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
        self.tally.add(record)
        self._code = record.code
        self._notifier.frame_finished(record.clock_s)
        self._batch.append(record)
        if len(self._batch) == _BATCH:
            self._share()
        if self._on_frame:
            self._on_frame(record)

    def _share(self) -> None:
        records, self._batch = self._batch, []
        if self.recorder:
            if records:
                self.recorder.frames(records)
            alarm = self.recorder.alarm()
            if alarm != self._alarm:
                self._alarm = alarm
                self._say(logging.WARNING, f"recording alarm: {alarm}" if alarm else "recording goes on")
        if self._operator:
            self._operator.line.flush()
            if self._operator.watched and not self._operator.line.backlog:
                self._operator.line.send("frames", self.status(), records, self._columns)

    def _event(self, event: dict[str, Any]) -> None:
        if self.recorder:
            self.recorder.event(event)
        self._say(logging.ERROR if event["command"] == "fault" else logging.INFO, describe(event))
        gate = self._loop.stage.gate
        self._notifier.say(f"STATUS={gate.state} {gate.fault.name if gate.fault else ''}".strip())

    def status(self) -> dict[str, Any]:
        stage, plan, tally = self._loop.stage, self.rig.plan, self.tally
        classes, limits = plan.model.classes if plan.model else (), plan.config.tables.limits
        qualities = self._loop.pipeline.watch.quality.tolist()
        return {
            "state": stage.gate.state,
            "armed": stage.gate.armed,
            "fault": stage.gate.fault._asdict() if stage.gate.fault else None,
            "phase": classes[self._code] if self._code >= 0 else None,
            "preset": plan.model.preset if plan.model else None,
            "classes": classes,
            "frames": tally.frames,
            "missed_deadlines": tally.missed,
            "pulses": tally.pulses,
            "withheld_pulses": tally.withheld,
            "lost_samples": tally.lost,
            "session": self.recorder.file if self.recorder else None,
            "alarm": self._alarm,
            "signal": {plan.source.channels[column]: QUALITIES[each] for column, each in zip(self._columns, qualities)},
            "channels": [
                {
                    "name": drive.channel.name,
                    "threshold_ua": drive.channel.threshold_ua,
                    "maximum_ua": drive.channel.maximum_ua,
                    "limit_ua": min(limits.max_current_ua, 1000 * limits.max_charge_nc / drive.output.phase_width_us),
                    "resting": resting,
                }
                for drive, resting in zip(stage.drives, stage.gate.resting)
                if limits
            ],
        }

    def new_recorder(self) -> Recorder:
        recorder = Recorder(self.rig.config.path(self.rig.config.tables.daemon.record_to or "."))
        self._stack.callback(recorder.close)
        self._stack.callback(lambda: self._end_session() if recorder is self.recorder else None)
        return recorder

    def _about(self, model_text: str | None) -> dict[str, Any]:
        rig, decoder, stage = self.rig, self._loop.pipeline.decoder, self._loop.stage
        classes = decoder.model.classes if decoder else ()
        channels = [drive.channel.model_dump() for drive in stage.drives]
        return {
            "rtgait": version("rtgait"),
            "first_frame": self._loop.frames,
            "rate_hz": rig.source.rate_hz,
            "nominal_hz": rig.source.nominal_hz,
            "channels": rig.source.channels,
            "marker": rig.config.tables.blanking.marker,
            "classes": classes,
            "outputs": [f"p_{name}" for name in classes] + ["value"] * bool(decoder and decoder.has_value),
            "stimulated": [channel["name"] for channel in channels],
            "pulse_hz": rig.plan.timing.pulse_hz,
            "frames_ahead": self._loop.trigger.ahead,
            "configuration": rig.config.tables.model_dump() | {"channel": channels},
            "model": model_text,
        }

    def _end_session(self) -> None:
        self._share()
        if self.recorder:
            self.recorder.end(self._loop.frames)

    def renew(
        self, plan: Plan, pipeline: Pipeline, stage: OutputStage, model_text: str | None, recorder: Recorder | None
    ) -> None:
        """Go on from a fresh state, in a new session file. A latched fault stays latched."""
        self._end_session()
        fault = self._loop.stage.gate.fault
        self.rig.plan, self._loop.pipeline, self._loop.stage, self.recorder = plan, pipeline, stage, recorder
        self._columns, self._code = plan.columns(), -1
        if recorder:
            recorder.begin(self._about(model_text))
        if fault:
            self._loop.trip(fault)

    def _say(self, level: int, text: str) -> None:
        self._lines.put((level, text))

    @contextmanager
    def _logging_aside(self) -> Iterator[None]:
        """A log can block, so another thread writes it."""

        def write() -> None:
            while line := self._lines.get():
                log.log(line[0], "%s", line[1])

        thread = threading.Thread(target=write, name="log", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._lines.put(None)
            thread.join(1.0)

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
