"""Delsys Trigno sensors, through the Trigno Control Utility."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated, ClassVar

from pydantic import Field

from firmware_bridge.trigno import protocol
from firmware_bridge.trigno.driver import BASE_DELAY_S, Trigno
from rtgait.rig.findings import Finding
from rtgait.rig.sources.network import Host, NetworkSourceKind, Port
from rtgait.rig.wiring import EMULATOR, Wiring
from rtgait.sources.sample_clock import SampleClock
from rtgait.sources.stream import StreamSource


class TrignoStream(StreamSource):
    """The driver's `start` returns only once rows have come, so the link's delay must count from earlier."""

    def start(self) -> None:
        super().start()
        assert isinstance(self._amplifier, Trigno)
        self.sample_clock = SampleClock(self.rate_hz, self._amplifier.first_sample_s, self.drift_ppm)


class TrignoKind(NetworkSourceKind):
    """`kind = "trigno"`."""

    host: Host
    inputs: dict[str, Annotated[int, Field(ge=1, le=protocol.SENSORS)]]
    upsample: bool = True
    legacy: bool = False
    command_port: Port = protocol.COMMAND_PORT
    data_port: Port | None = None
    stream: ClassVar[type[StreamSource]] = TrignoStream

    @property
    def rate_hz(self) -> float:
        return protocol.rate_hz(upsample=self.upsample, legacy=self.legacy)

    @property
    def simulated(self) -> bool:
        return self.host == EMULATOR

    @property
    def sender(self) -> str:
        return f"the Trigno Control Utility at {self.host}"

    def driver(self, wiring: Wiring) -> Trigno:
        sensors = list(self.inputs.values())
        driver = partial(Trigno, self.host, sensors, wiring.clock, upsample=self.upsample, legacy=self.legacy)
        if not self.simulated:
            return driver(command_port=self.command_port, data_port=self.data_port)
        from firmware_bridge.trigno.emulator import TrignoEmulator

        subject = wiring.simulate_subject(self.rate_hz, tuple(self.inputs))
        emulator = wiring.plug_in_source(TrignoEmulator(wiring.clock, subject, sensors, legacy=self.legacy))
        return driver(connect=emulator.connect)

    def describe(self, driver: Trigno) -> Iterator[Finding]:
        sensors = ", ".join(map(str, self.inputs.values()))
        detail = f"version {driver.version}, set to {driver.rate_hz:.7g} Hz; paired and active sensors: {sensors}"
        yield Finding("Trigno", "ok", detail)
        yield Finding(
            "Trigno's delay",
            "warning",
            f"the base is said to delay its samples by {1000 * BASE_DELAY_S:g} ms, which arrival times cannot show",
            "measure it with `rtgait ctl measure`, and allow for it in delay_ms",
        )
