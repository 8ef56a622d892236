"""One frame: decide, ramp, gate, fire."""

from collections.abc import Callable, Mapping
from typing import Any

from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from rtgait.control.guard import StimulatorGuard
from rtgait.control.pipeline import Decided, Pipeline
from rtgait.frames import frame_start
from rtgait.messages.fault import Fault, Refused
from rtgait.messages.frame_record import FrameRecord
from rtgait.policy.blocks import NO_BLOCK, BlockSequence
from rtgait.policy.output_stage import OutputStage
from rtgait.safety.gate import Offer
from rtgait.signals.placed_pulse import PlacedPulse
from rtgait.signals.recent import WithheldWatch
from rtgait.sources.source import Frame


class Loop:
    """Joins the pipeline, the output stage and the stimulator. Every command and every fault goes through it."""

    def __init__(
        self, pipeline: Pipeline, stage: OutputStage, blocks: BlockSequence, guard: StimulatorGuard, clock: Clock
    ) -> None:
        self._guard, self._clock = guard, clock
        self.frames = 0
        self.pulse_place = 0.0
        """Where in the samples the newest slot's pulses were commanded."""
        self.on_event: Callable[[dict[str, Any]], None] = lambda event: None
        self.use(pipeline, stage, blocks)

    def use(self, pipeline: Pipeline, stage: OutputStage, blocks: BlockSequence) -> None:
        self.pipeline, self.stage, self.blocks = pipeline, stage, blocks
        self._withheld = WithheldWatch(stage.pulse_hz)

    @property
    def alarms(self) -> list[Fault]:
        return [*self.pipeline.alarms, *filter(None, [self._withheld.alarm])]

    def command(self, command: Mapping[str, Any], *, after_pulse: bool = False) -> None:
        """Carry out a command and tell of it, with the first frame that it bears on."""
        now_s = self._clock.now()
        if command["command"] == "arm":
            self._before_arming(bool(command.get("force")))
        self.stage.command(command, now_s)
        if not self.stage.gate.armed:
            self._withheld.forget()
        if command["command"] == "reset":
            self.pipeline.forget_faults()
        self.on_event({**command, "frame": self.frames + after_pulse, "clock_s": now_s})

    def _before_arming(self, force: bool) -> None:
        if self.blocks.finished:
            raise Refused("every block has run; use `rtgait ctl new-session` to run them again")
        if self.pipeline.fit and not self.stage.gate.fault:
            self.pipeline.fit.before_arming(force)

    def trip(self, fault: Fault, *, after_pulse: bool = False) -> None:
        """Latch a fault, and shut the stimulator until a reset opens it again."""
        if not self.stage.gate.fault:
            self.command({"command": "fault", **fault._asdict()}, after_pulse=after_pulse)
        self._guard.shut()

    def step(self, frame: Frame) -> FrameRecord:
        stage, slot = self.stage, frame.number + self._guard.frames_ahead
        decided = self._decide(frame)
        decided_at_s = self._clock.now()
        offer = self._offer(slot, decided, decided_at_s - frame.ready_s, decided_at_s)
        block = stage.block if stage.gate.armed else NO_BLOCK
        sent = self._fire(offer, frame)
        written_at_s = self._guard.sent_at_s if self._guard.sent_at_s >= decided_at_s else self._clock.now()
        # The pulses have left. All the rest can take its time.
        stage.commit(slot, sent, decided_at_s)
        self._tell_pipeline(frame, sent, written_at_s)
        self._review(offer, sent)
        self._heartbeat(pulse_under_way=any(sent))
        self.frames += 1
        decoder, before_due_s = self.pipeline.decoder, frame.wait_s + self.pipeline.link_s
        return FrameRecord(
            number=frame.number,
            samples=frame.samples,
            blanked=decided.blanked,
            missing=frame.missing,
            code=decided.code,
            outputs=tuple(decoder.outputs.tolist()) if decoder else (),
            offered_ua=stage.currents_ua(offer.steps),
            sent_ua=stage.currents_ua(sent),
            clock_s=decided_at_s,
            decided_s=decided_at_s - frame.ready_s,
            latency_s=written_at_s - frame.ready_s + before_due_s,
            measured_ua=self._guard.measured_ua(),
            progress=decided.progress,
            block=block,
            sham_ua=stage.currents_ua(stage.sham_steps) if any(stage.sham_steps) else (),
            cleaned=decided.cleaned,
            before_due_s=before_due_s,
        )

    def _decide(self, frame: Frame) -> Decided:
        if frame.trouble:
            self.trip(Fault(frame.trouble.fault, frame.trouble.message))
        decided = self.pipeline.decide(frame)
        if decided.fault:
            self.trip(decided.fault)
        if next_block := self.blocks.advance(decided.code, self.stage.gate.armed):
            self.command(next_block)
            if self.blocks.finished:
                self.command({"command": "disarm"})
        return decided

    def _review(self, offer: Offer, sent: tuple[int, ...]) -> None:
        armed = self.stage.gate.armed
        if (fault := self.pipeline.review(armed)) or (
            armed and any(offer.steps) and (fault := self._withheld.check(not any(sent)))
        ):
            self.trip(fault, after_pulse=True)

    def _heartbeat(self, pulse_under_way: bool) -> None:
        """The last pulse of a test burst leaves as the gate disarms, and the relay must not cut it short."""
        gate = self.stage.gate
        try:
            closed = self._guard.heartbeat(gate.state in ("armed", "testing") or pulse_under_way)
        except DeviceError as error:
            self.trip(Fault(error.fault, error.message), after_pulse=True)
            closed = False
        if closed == gate.held:
            self.command({"command": "relay", "closed": closed}, after_pulse=True)

    def _tell_pipeline(self, frame: Frame, sent: tuple[int, ...], written_at_s: float) -> None:
        stage, rate_hz, ahead = self.stage, self.pipeline.rate_hz, self._guard.frames_ahead
        samples_ahead = frame_start(frame.number + ahead, rate_hz) - frame_start(frame.number + 1, rate_hz)
        time_s = frame.ready_s + samples_ahead / rate_hz if samples_ahead else written_at_s
        sham = any(stage.sham_steps)
        levels = stage.levels(stage.sham_steps if sham else sent)
        self.pulse_place = self.pipeline.place_of(time_s)
        self.pipeline.commanded([PlacedPulse(time_s, at, level, sham) for at, level in enumerate(levels) if level])

    def _offer(self, slot: int, decided: Decided, late_s: float, now_s: float) -> Offer:
        gate = self.stage.gate
        known = gate.fault
        offer = self.stage.offer(slot, decided.code, late_s, now_s, decided.progress, decided.remaining_s)
        if gate.fault and not known:  # The gate tripped by itself.
            self.command({"command": "fault", **gate.fault._asdict()})
            self._guard.shut()
        return offer

    def _fire(self, offer: Offer, frame: Frame) -> tuple[int, ...]:
        """Returns the steps that really left."""
        nothing = self.stage.gate.nothing
        mostly_lost = frame.missing is not None and frame.missing.mean() >= 0.5  # Its decision is an old one.
        steps = offer.steps if offer.in_time and not mostly_lost else nothing
        try:
            return steps if self._guard.fire(steps, frame) else nothing
        except DeviceError as error:
            self.trip(Fault(error.fault, error.message), after_pulse=True)
            if error.fault.startswith("source"):
                raise
        self._guard.fire(nothing, frame)  # A card's lines must go on, though the stimulator is shut.
        return nothing
