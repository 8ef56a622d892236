"""An LSL stream that rtgait sends, for LabRecorder to align with other recordings."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from firmware_bridge.errors import DeviceError
from firmware_bridge.lsl.library import load_pylsl

_FAULT = "outlet_unavailable"
_BUFFER_S = 30


class Header(NamedTuple):
    """All that a reader is told of a stream. It cannot change while the stream lasts."""

    name: str
    kind: str
    number_format: str
    labels: tuple[str, ...]
    unit: str
    phases: tuple[str, ...] = ()

    @property
    def source_id(self) -> str:
        """LabRecorder joins a new stream that has the same id, and keeps the old header. So the id stands for all."""
        return f"{self.name}-{hashlib.sha256(ascii(tuple(self)).encode()).hexdigest()[:8]}"


def decisions_header(name: str, phases: Sequence[str]) -> Header:
    """A sample is a place in `phases`, from 0, or -1 for no decision."""
    return Header(name, "Gait", "int32", ("phase",), "index", tuple(phases))


def pulses_header(name: str, channels: Sequence[str]) -> Header:
    return Header(name, "Stimulation", "float32", tuple(channels), "microamperes")


def events_header(name: str) -> Header:
    return Header(name, "Markers", "string", ("event",), "text")


class LslOutlet:
    """One stream. Times are `time.monotonic()`, which is LSL's clock."""

    def __init__(self, header: Header) -> None:
        self.header, pylsl = header, load_pylsl(_FAULT)
        # It is irregular: LabRecorder's readers would otherwise move the stamps onto an even grid.
        info = pylsl.StreamInfo(
            header.name, header.kind, len(header.labels), pylsl.IRREGULAR_RATE, header.number_format, header.source_id
        )
        info.set_channel_labels(list(header.labels))
        info.set_channel_units(header.unit)
        if header.phases:
            listed = info.desc().append_child("phases")
            for phase in header.phases:
                listed.append_child_value("phase", phase)
        try:
            self._outlet: Any = pylsl.StreamOutlet(info, max_buffered=_BUFFER_S)
        except RuntimeError as error:
            cause = f"the LSL stream {header.name!r} cannot be sent ({error}); check the network"
            raise DeviceError(_FAULT, cause) from None

    def push(self, time_s: float, values: Sequence[float] | Sequence[str]) -> None:
        # A file's name may hold bytes that are no UTF-8.
        sample = [each.encode(errors="backslashreplace").decode() if isinstance(each, str) else each for each in values]
        self._outlet.push_sample(sample, time_s)

    def close(self) -> None:
        """pylsl ends a stream when its outlet is dropped."""
        self._outlet = None
