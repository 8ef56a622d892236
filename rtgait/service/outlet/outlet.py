"""The loop's side of the LSL outlet. Nothing here waits for the network, or loads liblsl."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

from firmware_bridge.errors import DeviceError
from firmware_bridge.lsl.library import load_pylsl
from firmware_bridge.lsl.outlet import decisions_header, events_header, pulses_header
from rtgait.errors import InputError
from rtgait.messages.fault import Fault
from rtgait.messages.frame_record import FrameRecord
from rtgait.messages.pulses import Fate
from rtgait.rig.findings import Finding
from rtgait.rig.rig import Rig
from rtgait.service.child import Child
from rtgait.service.outlet.process import Sample
from rtgait.sessions.events import describe
from rtgait.sources.card import TRIGGER_LEAD_S

_START_S = 30.0
_STALLED_S = 2.0
_MOST_BACKLOG = 2**20
_TOGETHER_S = 0.001
"""Pulses of several channels that begin within this time share one sample."""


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
        plan = self._rig.plan
        phases: dict[str | None, Sequence[str]] = {name: model.classes for name, model in plan.models.items()} or {
            None: ()
        }
        headers = [decisions_header(self._decisions_of(decoder), classes) for decoder, classes in phases.items()]
        if channels := plan.protocol.channels:
            headers.append(pulses_header(f"{self._name}-pulses", [channel.name for channel in channels]))
        self._send("open", [*headers, events_header(f"{self._name}-events")])

    def frames(self, records: Sequence[FrameRecord]) -> None:
        if self._child and records and self._child.backlog < _MOST_BACKLOG:
            self._send("push", [sample for record in records for sample in self._samples(record)])

    def _decisions_of(self, decoder: str | None) -> str:
        """The first decoder's stream has the name that it would have alone."""
        return f"{self._name}-decisions" + ("" if decoder in (None, *self._rig.plan.decoders[:1]) else f"-{decoder}")

    def _samples(self, record: FrameRecord) -> Iterator[Sample]:
        ended_s = record.clock_s - record.decided_s - record.before_due_s
        first, *others = self._rig.plan.tracks
        if first.decoder or not self._rig.plan.decoders:
            yield Sample(self._decisions_of(first.decoder), ended_s, [record.code])
        for planned, track in zip(others, record.tracks):
            if planned.decoder and len(track.samples):
                yield Sample(self._decisions_of(planned.decoder), ended_s - track.behind_s, [track.code])
        lead_s = TRIGGER_LEAD_S if self._rig.config.stimulator.card_timed else 0.0
        for after_s, currents_ua in _volleys(record):
            yield Sample(f"{self._name}-pulses", ended_s + lead_s + after_s, currents_ua)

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


def _volleys(record: FrameRecord) -> list[tuple[float, list[float]]]:
    """When pulses were sent, after the frame's end, and each channel's current then."""
    volleys: list[tuple[float, list[float]]] = []
    sent = sorted((each.after_s, each.channel, each.allowed_ua) for each in record.pulses if each.fate == Fate.SENT)
    for after_s, channel, current_ua in sent:
        if not volleys or after_s - volleys[-1][0] > _TOGETHER_S:
            volleys.append((after_s, [0.0] * len(record.sent_ua)))
        volleys[-1][1][channel] = current_ua
    return volleys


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
