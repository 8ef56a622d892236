"""The Open Ephys GUI, through its ZMQ Interface plugin."""

import re
from collections.abc import Iterator
from typing import Any, ClassVar

from pydantic import Field, field_validator

from firmware_bridge.openephys import protocol
from firmware_bridge.openephys.driver import OpenEphys, address
from rtgait.errors import listing
from rtgait.rig.findings import Finding
from rtgait.rig.sources.network import Host, NetworkSourceKind, Port, Rate
from rtgait.rig.wiring import EMULATOR, Wiring
from rtgait.sources.stream import StreamSource

_TTL_LINE = re.compile(r"TTL([1-9]|[1-5][0-9]|6[0-4])")
"""An event carries its lines in 64 bits."""
_LONGEST_BLOCK_S = 0.015
"""Blocks vary in length, so this lies between those of a 10 ms buffer and those of the GUI's default, 20 ms."""


class OpenEphysStream(StreamSource):
    """Its alarm also tells of TTL events that may be the ones that were wanted."""

    _amplifier: OpenEphys

    def _judge_arrival(self, now_s: float) -> None:
        super()._judge_arrival(now_s)
        self.alarm = self.alarm or self._amplifier.doubt


class OpenEphysKind(NetworkSourceKind):
    """`kind = "openephys"`."""

    inputs: dict[str, Any]
    """Each channel's number from 1, or a line from `"TTL1"` to `"TTL64"`."""
    host: Host
    """The GUI's computer."""
    port: Port = protocol.PORT
    """The plugin's data port. If that is taken, the plugin moves up by 2."""
    rate_hz: Rate | None = None
    """As for `lsl`."""
    ttl_node: int | None = Field(None, ge=1)
    """The processor whose TTL events count, as numbered in its recordings' folder. By default it is 100, the first."""
    stream: ClassVar[type[StreamSource]] = OpenEphysStream

    @field_validator("inputs")
    @classmethod
    def _channels_or_lines(cls, inputs: dict[str, Any]) -> dict[str, Any]:
        for name, wanted in inputs.items():
            is_channel = type(wanted) is int and wanted >= 1
            is_line = type(wanted) is str and _TTL_LINE.fullmatch(wanted)
            if not (is_channel or is_line):
                raise ValueError(f'{name!r} is {wanted!r:.60}; give a channel\'s number from 1, or "TTL1" to "TTL64"')
        if not any(type(wanted) is int for wanted in inputs.values()):
            raise ValueError("there is no channel among them; add one by its number, as in { sciatic = 1 }")
        return inputs

    @property
    def simulated(self) -> bool:
        return self.host == EMULATOR

    @property
    def sender(self) -> str:
        return f"Open Ephys at {self.host}"

    @property
    def expected_hz(self) -> float | None:
        return self.rate_hz

    def driver(self, wiring: Wiring) -> OpenEphys:
        inputs = list(self.inputs.values())
        if not self.simulated:
            return OpenEphys(address(self.host, self.port), inputs, wiring.clock, self.ttl_node)
        from firmware_bridge.openephys.emulator import OpenEphysEmulator

        lines = [name for name, wanted in self.inputs.items() if isinstance(wanted, str)]
        subject = wiring.simulate_subject(self.rate_hz, tuple(self.inputs), lines)
        emulator = OpenEphysEmulator(wiring.clock, subject, inputs, self.rate_hz or subject.nominal_hz, onlookers=1)
        emulator.board_node = self.ttl_node or emulator.board_node
        return OpenEphys(wiring.plug_in_source(emulator).address, inputs, wiring.clock, self.ttl_node)

    def describe(self, driver: OpenEphys) -> Iterator[Finding]:
        yield Finding("Open Ephys", "ok", f"sends {driver.stream!r} at {driver.rate_hz:.7g} Hz")
        if unknown := [name for name, unit in zip(self.inputs, driver.units) if not unit]:
            detail = f"its channels' names do not tell whether {listing(unknown)} are in uV or V"
            yield Finding("Open Ephys units", "warning", detail, "update the plugin, and keep the GUI's own names")
        yield Finding.of(
            "Open Ephys buffer",
            driver.block_s <= _LONGEST_BLOCK_S,
            f"its blocks last up to {1000 * driver.block_s:.3g} ms",
            "set the GUI's buffer size to 10 ms or less",
        )
