"""One frame: blank, watch, decode, ramp, gate, fire."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from rtgait.control.blanker import Blanker
from rtgait.control.output_stage import OutputStage
from rtgait.decoding.model import REJECTED, Decoder
from rtgait.recordings.frame_record import FrameRecord
from rtgait.safety.fault import Fault
from rtgait.safety.guard import StimulatorGuard
from rtgait.safety.signal_watch import SignalWatch
from rtgait.sources.source import Frame


class Pipeline:
    """All that depends on the model."""

    def __init__(
        self, decoder: Decoder | None, columns: list[int] | None, blanker: Blanker, watch: SignalWatch
    ) -> None:
        self.decoder, self.blanker, self.watch = decoder, blanker, watch
        self._columns = None if columns is None else np.array(columns)

    def decide(self, frame: Frame) -> tuple[np.ndarray, int, Fault | None]:
        """The samples that a pulse touched, the decision, and what is wrong with the signal."""
        signal = frame.samples if self._columns is None else frame.samples.take(self._columns, axis=1)
        pulsed = self.blanker.mask(frame, signal)
        hidden = pulsed if frame.missing is None else pulsed | frame.missing
        fault = self.watch.check(signal, hidden, len(hidden) == 0 or not hidden.all())
        if self.decoder is None:
            return pulsed, REJECTED, None
        return pulsed, self.decoder.advance(signal, hidden), fault


class Loop:
    def __init__(self, pipeline: Pipeline, stage: OutputStage, guard: StimulatorGuard, clock: Clock) -> None:
        self.pipeline, self.stage, self._guard, self._clock = pipeline, stage, guard, clock
        self.frames = 0
        self.on_event: Callable[[dict[str, Any]], None] = lambda event: None

    def command(self, command: Mapping[str, Any], *, after_pulse: bool = False) -> None:
        """Carry out a command and tell of it, with the first frame that it bears on."""
        now_s = self._clock.now()
        self.stage.command(command, now_s)
        self.on_event({**command, "frame": self.frames + after_pulse, "clock_s": now_s})

    def trip(self, fault: Fault, *, after_pulse: bool = False) -> None:
        """Latch a fault, and shut the stimulator until a reset opens it again."""
        if not self.stage.gate.fault:
            self.command({"command": "fault", **fault._asdict()}, after_pulse=after_pulse)
        self._guard.shut()

    def step(self, frame: Frame) -> FrameRecord:
        gate, slot = self.stage.gate, frame.number + self._guard.frames_ahead
        pulsed, code, fault = self.pipeline.decide(frame)
        if fault:
            self.trip(fault)
        now_s, known = self._clock.now(), gate.fault
        late_s = now_s - frame.ready_s
        offer = self.stage.offer(slot, code, late_s, now_s)
        if gate.fault and not known:
            self.on_event({"command": "fault", **gate.fault._asdict(), "frame": self.frames, "clock_s": now_s})
            self._guard.shut()
        # A decision on mostly lost samples is an old one.
        sound = frame.missing is None or 2 * frame.missing.sum() < len(frame.missing)
        sent = self._fire(offer.steps if offer.in_time and sound else gate.nothing, frame)
        done_s = self._clock.now()
        self.stage.commit(slot, sent, now_s)
        if any(sent) and self._guard.frames_ahead == 1:
            self.pipeline.blanker.commanded(done_s - frame.ready_s)
        self.frames += 1
        decoder = self.pipeline.decoder
        return FrameRecord(
            frame.number,
            frame.samples,
            pulsed,
            frame.missing,
            code,
            tuple(decoder.outputs.tolist()) if decoder else (),
            self.stage.currents_ua(offer.steps),
            self.stage.currents_ua(sent),
            now_s,
            late_s,
            done_s - frame.ready_s,
        )

    def _fire(self, steps: tuple[int, ...], frame: Frame) -> tuple[int, ...]:
        try:
            if self._guard.fire(steps, frame):
                return steps
        except DeviceError as error:
            self.trip(Fault(error.fault, error.message), after_pulse=True)
            if error.fault.startswith("source"):
                raise
            self._guard.fire(self.stage.gate.nothing, frame)
        return self.stage.gate.nothing
