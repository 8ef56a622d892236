"""The loop's side of the LSL outlet. Nothing here waits for the network, or loads liblsl."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

from firmware_bridge.errors import DeviceError
from firmware_bridge.lsl.library import load_pylsl
from firmware_bridge.lsl.outlet import decisions_header, events_header, pulses_header
from rtgait.errors import InputError
from rtgait.frames import frame_start
from rtgait.messages.fault import Fault
from rtgait.messages.frame_record import FrameRecord
from rtgait.rig.findings import Finding
from rtgait.rig.rig import Rig
from rtgait.service.child import Child
from rtgait.service.outlet.process import Sample
from rtgait.sessions.events import describe
from rtgait.sources.card import TRIGGER_LEAD_S

_START_S = 30.0
_STALLED_S = 2.0
_MOST_BACKLOG = 2**20


class Outlet:
    """Passes frames and events to the outlet's process. Without a name, every method does nothing."""

    def __init__(self, rig: Rig, name: str | None) -> None:
        self._rig, self._name = rig, name
        self._child: Child | None = None
        self._error: str | None = None
        self._unanswered_since_s: float | None = None

    def start(self) -> None:
        """Before any device opens: start the process, and wait until its streams can be found."""
        if not self._name:
            return
        self._child = child = Child("rtgait.service.outlet.process")
        self.announce()
        give_up_s = time.monotonic() + _START_S
        while child.alive and self._unanswered_since_s and time.monotonic() < give_up_s:
            self._listen(child, 0.05)
        if self._error or self._unanswered_since_s:
            cause = self._error or "its process did not start; see its message above"
            raise InputError(f"{self._rig.config.name}: daemon.lsl_outlet: {cause}")

    def announce(self) -> None:
        """Call it again when a model has changed. A stream stays unless its phases differ."""
        model, channels = self._rig.plan.model, self._rig.plan.protocol.channels
        headers = [decisions_header(f"{self._name}-decisions", model.classes if model else ())]
        if channels:
            headers.append(pulses_header(f"{self._name}-pulses", [channel.name for channel in channels]))
        self._send("open", [*headers, events_header(f"{self._name}-events")])

    def frames(self, records: Sequence[FrameRecord]) -> None:
        if self._child and records and self._child.backlog < _MOST_BACKLOG:
            self._send("push", [sample for record in records for sample in self._samples(record)])

    def _samples(self, record: FrameRecord) -> Iterator[Sample]:
        source, ahead = self._rig.source, self._rig.guard.frames_ahead
        ended_s = record.clock_s - record.decided_s - record.before_due_s
        pulsed_s = ended_s + record.latency_s
        if self._rig.config.stimulator.card_timed:
            first, stop = (frame_start(record.number + frames, source.nominal_hz) for frames in (1, ahead))
            pulsed_s = ended_s + (stop - first) / source.rate_hz + TRIGGER_LEAD_S
        yield Sample(f"{self._name}-decisions", ended_s, [record.code])
        if any(record.sent_ua):
            yield Sample(f"{self._name}-pulses", pulsed_s, record.sent_ua)

    def event(self, event: dict[str, Any]) -> None:
        if self._child:
            time_s = event.get("clock_s", self._rig.clock.now())
            self._send("push", [Sample(f"{self._name}-events", time_s, [describe(event)])])

    def _send(self, *message: Any) -> None:
        if self._child:
            self._child.send(*message)
            self._unanswered_since_s = self._unanswered_since_s or time.monotonic()

    def _listen(self, child: Child, wait_s: float = 0.0) -> None:
        child.flush()
        for (error,) in child.receive(wait_s):
            self._error, self._unanswered_since_s = error, None

    def alarms(self) -> list[Fault]:
        """An outlet in trouble stops no stimulation."""
        if self._child is None:
            return []
        self._listen(self._child)
        message = self._error
        if not self._child.alive:
            message = "the LSL outlet's process has died, so its streams have ended; start rtgait again"
        elif self._unanswered_since_s and time.monotonic() - self._unanswered_since_s > _STALLED_S:
            message = "the LSL outlet has stalled, and its streams will have a gap if it goes on; check the load"
        return [Fault("outlet_failed", message)] if message else []

    def close(self) -> None:
        if self._child:
            self._child.close(2.0)
            self._child = None


def outlet_findings(name: str | None) -> Iterator[Finding]:
    """For `doctor`. No stream is sent."""
    if not name:
        return
    try:
        load_pylsl()
    except DeviceError as error:
        yield Finding.from_error("LSL outlet", error)
    else:
        yield Finding("LSL outlet", "ok", f"liblsl loads; the streams' names will begin with {name + '-'!r}")
