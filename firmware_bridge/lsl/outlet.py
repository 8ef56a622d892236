"""Decisions, pulses and events as LSL streams, for LabRecorder to align with other recordings."""

from collections.abc import Sequence
from typing import Any

from firmware_bridge.errors import DeviceError
from firmware_bridge.lsl.library import load_pylsl

_FAULT = "outlet_unavailable"
_BUFFER_S = 30


class LslOutlet:
    """The streams NAME-decisions, NAME-pulses and NAME-events. Times are `time.monotonic()`, which is LSL's clock."""

    def __init__(self, name: str, phases: Sequence[str], channels: Sequence[str]) -> None:
        """`channels` names the stimulation channels. With none, there is no stream of pulses."""
        self._name, self._pylsl = name, load_pylsl(_FAULT)
        self._decisions = self._outlet("decisions", "Gait", "int32", ["phase"], "index", phases)
        self._pulses = self._outlet("pulses", "Stimulation", "float32", channels, "microamperes") if channels else None
        self._events = self._outlet("events", "Markers", "string", ["event"], "text")

    def _outlet(
        self, stream: str, kind: str, number_format: str, labels: Sequence[str], unit: str, phases: Sequence[str] = ()
    ) -> Any:
        # All three are irregular: LabRecorder's readers would otherwise move the stamps onto an even grid.
        name = f"{self._name}-{stream}"
        info = self._pylsl.StreamInfo(name, kind, len(labels), self._pylsl.IRREGULAR_RATE, number_format, name)
        info.set_channel_labels(list(labels))
        info.set_channel_units(unit)
        if phases:
            listed = info.desc().append_child("phases")
            for phase in phases:
                listed.append_child_value("phase", phase)
        try:
            return self._pylsl.StreamOutlet(info, max_buffered=_BUFFER_S)
        except RuntimeError as error:
            raise DeviceError(_FAULT, f"the LSL stream {name!r} cannot be sent ({error}); check the network") from None

    def decision(self, time_s: float, phase: int) -> None:
        """`phase` counts from 0 in the description's list, and is -1 for no decision."""
        self._decisions.push_sample([phase], time_s)

    def pulses(self, time_s: float, currents_ua: Sequence[float]) -> None:
        if self._pulses is not None:
            self._pulses.push_sample(list(currents_ua), time_s)

    def event(self, time_s: float, text: str) -> None:
        # A file's name may hold bytes that are no UTF-8.
        self._events.push_sample([text.encode(errors="backslashreplace").decode()], time_s)

    def close(self) -> None:
        """pylsl ends a stream when its outlet is dropped."""
        self._decisions = self._pulses = self._events = None
