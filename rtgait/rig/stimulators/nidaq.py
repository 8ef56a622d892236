"""The analog outputs of the source's NI card, into linear isolators."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

from firmware_bridge.capabilities import Capabilities, Output
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.nidaq.waveform import RANGE_V
from rtgait.control.card_trigger import AnalogTrigger
from rtgait.control.trigger import Trigger
from rtgait.errors import listing, require
from rtgait.frames import Timing
from rtgait.rig.findings import Finding
from rtgait.rig.source_kind import SourceKind
from rtgait.rig.sources.nidaq import NidaqKind
from rtgait.rig.stimulator_kind import OffSwitch, StimulatorKind
from rtgait.rig.wiring import EMULATOR, Wiring
from rtgait.sources.card import CardSource
from rtgait.sources.source import Source

_MOST_HEADROOM = 10
"""The isolator's full scale, as a multiple of the current limit. Its ranges are usually a decade apart."""


class AnalogOutputKind(StimulatorKind):
    """`kind = "nidaq"`. Output 1 is ao0."""

    trigger: Literal["daq"] = "daq"

    @model_validator(mode="after")
    def _has_a_gain_and_no_port(self) -> Self:
        if self.isolator_ua_per_volt is None:
            raise ValueError("isolator_ua_per_volt is missing and has no default; copy it from the isolator's setting")
        if self.port:
            raise ValueError("the outputs are those of the card that [source] names; remove port")
        return self

    @property
    def _ua_per_volt(self) -> float:
        return self.isolator_ua_per_volt or 0.0

    @property
    def capabilities(self) -> Capabilities:
        from firmware_bridge.nidaq.analog import capabilities

        return capabilities(self._ua_per_volt)

    @property
    def card_timed(self) -> bool:
        return True

    def emulated(self, source: SourceKind) -> bool:
        return source.simulated

    def check(self, source: SourceKind) -> None:
        require(
            isinstance(source, NidaqKind),
            'a stimulator of kind "nidaq" is timed by the card\'s inputs; use a source of kind "nidaq" too',
        )
        assert isinstance(source, NidaqKind)
        require(
            source.trigger_line is None or source.trigger_line != source.blank_line,
            "trigger_line and blank_line are the same line; give each its own, or remove one",
        )

    def build(self, wiring: Wiring, source: Source, outputs: Sequence[Output], timing: Timing) -> Trigger:
        from firmware_bridge.nidaq.analog import AnalogOutputs

        assert isinstance(source, CardSource)
        device, new_task = wiring.source_tables[0]["device"], None
        if device == EMULATOR:
            assert wiring.subject
            card = wiring.source_emulator
            card.analog.isolator_ua_per_volt, card.analog.on_pulse = self._ua_per_volt, wiring.subject.stimulate
            wiring.stimulator_emulator, new_task = card.analog, card.new_task
        analog = AnalogOutputs(device, outputs, wiring.clock, new_task)
        source.drive_outputs(analog)
        if (source.settings.trigger_line, source.settings.blank_line) != (None, None):
            source.drive_lines(timing)
        return AnalogTrigger(analog, source)

    @classmethod
    def off_switch(cls, values: dict[str, Any], folder: Path, clock: Clock) -> OffSwitch | None:
        from firmware_bridge.nidaq.analog import switch_off_card

        sources = values.get("sources")
        source = next(iter(sources.values()), None) if isinstance(sources, dict) else values.get("source")
        device = source.get("device") if isinstance(source, dict) else None
        require(isinstance(device, str) and device, "[source] names no card as its device")
        name = str(device)
        if name == EMULATOR:
            return None
        return OffSwitch(name, f"nidaq:{name.casefold()}", lambda: switch_off_card(name, clock))  # NI ignores case.

    def findings(self, wiring: Wiring) -> Iterator[Finding]:
        tables = wiring.tables
        if tables.limits:
            full_ua, limit_ua = RANGE_V * self._ua_per_volt, tables.limits.max_current_ua
            yield Finding.of(
                "isolator range",
                full_ua <= _MOST_HEADROOM * limit_ua,
                f"by isolator_ua_per_volt, which rtgait cannot check, {RANGE_V:g} V gives {full_ua:g} uA; "
                f"the limit is {limit_ua:g} uA",
                "choose a lower gain on the isolator, so that an offset or a glitch at power-up gives less current",
            )
        device = wiring.source_tables[0].get("device")
        if device and device != EMULATOR:
            yield _outputs_finding(device, [channel.output for channel in tables.channel])


def _outputs_finding(device: str, wanted: Sequence[int]) -> Finding:
    from firmware_bridge.nidaq.analog import outputs_of

    try:
        present = outputs_of(device)
    except DeviceError as error:
        return Finding.from_error("analog outputs", error)
    return Finding.of(
        "analog outputs",
        set(wanted) <= set(present),
        f"{device} has the outputs {listing(present)}, and the channels need {listing(wanted)}",
        "correct each channel's output (1 is ao0), or use another card",
        "problem",
    )
