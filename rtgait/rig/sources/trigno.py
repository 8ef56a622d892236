"""Delsys Trigno sensors, through the Trigno Control Utility."""

from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar

from pydantic import field_validator

from firmware_bridge.trigno import protocol
from firmware_bridge.trigno.driver import BASE_DELAY_S, Trigno
from firmware_bridge.trigno.utility import Utility
from rtgait.rig.findings import Finding
from rtgait.rig.sources.network import Host, NetworkSourceKind, Port
from rtgait.rig.wiring import EMULATOR, Wiring
from rtgait.sources.sample_clock import SampleClock
from rtgait.sources.stream import StreamSource


class TrignoStream(StreamSource):
    """A base keeps sending while a sensor is out of range, so frames keep coming, with that as their trouble."""

    _amplifier: Trigno

    def open(self) -> None:
        super().open()
        self.units = tuple(self._amplifier.units)

    def start(self) -> None:
        super().start()
        # The driver's `start` returns only once rows have come, so the link's delay must count from earlier.
        self.sample_clock = SampleClock(self.rate_hz, self._amplifier.first_sample_s, self.drift_ppm)

    def _judge_arrival(self, now_s: float) -> None:
        super()._judge_arrival(now_s)
        self._trouble = self._trouble or self._amplifier.unheard


class TrignoKind(NetworkSourceKind):
    """`kind = "trigno"`."""

    inputs: dict[str, Any]
    """Each channel's sensor, 1 to 16, for its first EMG channel; or an IMU axis such as `"3.gyro_x"` or
    `"3.accel_z"`."""
    host: Host
    """The computer that runs the Trigno Control Utility."""
    upsample: bool = True
    """Take EMG at 2,000 Hz. Otherwise it is 1,111.111 Hz, or 1,925.926 Hz with `legacy`."""
    legacy: bool = False
    """The sensors are older than the Avanti."""
    command_port: Port = protocol.COMMAND_PORT
    """As set in the utility."""
    data_port: Port | None = None
    """By default 50043, or 50041 with `legacy`, or 50044 for IMUs."""
    stream: ClassVar[type[StreamSource]] = TrignoStream

    @field_validator("inputs")
    @classmethod
    def _sensors_or_axes(cls, inputs: dict[str, Any]) -> dict[str, Any]:
        for name, wanted in inputs.items():
            is_sensor = type(wanted) is int and 1 <= wanted <= protocol.SENSORS
            is_axis = type(wanted) is str and protocol.axis_of(wanted)
            if not (is_sensor or is_axis):
                raise ValueError(
                    f"{name!r} is {wanted!r:.60}; give a sensor's number from 1 to {protocol.SENSORS} for its EMG, "
                    'or an axis of its IMU, such as "3.gyro_x" or "3.accel_z"'
                )
        if len(set(map(type, inputs.values()))) > 1:
            raise ValueError("EMG and IMU come at different rates; give each a [sources.NAME] table with the same host")
        return inputs

    @property
    def rate_hz(self) -> float:
        if protocol.axes_of(list(self.inputs.values())):
            return protocol.AUX_RATE_HZ
        return protocol.rate_hz(upsample=self.upsample, legacy=self.legacy)

    @property
    def simulated(self) -> bool:
        return self.host == EMULATOR

    @property
    def sender(self) -> str:
        return f"the Trigno Control Utility at {self.host}"

    def driver(self, wiring: Wiring) -> Trigno:
        inputs = list(self.inputs.values())
        driver = partial(Trigno, self.host, inputs, wiring.clock, upsample=self.upsample, legacy=self.legacy)
        if self.simulated:
            return driver(utility=self._emulated_utility(wiring, inputs))
        utility = Utility(self.host, wiring.clock, self.command_port)
        shared = wiring.shared.setdefault((Utility, self.host.lower(), self.command_port), utility)
        return driver(utility=shared, data_port=self.data_port)

    def _emulated_utility(self, wiring: Wiring, inputs: list[protocol.Input]) -> Utility:
        from firmware_bridge.trigno.emulator import TrignoEmulator

        subject = wiring.simulate_subject(self.rate_hz, tuple(self.inputs))
        if TrignoEmulator in wiring.shared:
            wiring.source_emulator, utility = wiring.shared[TrignoEmulator]
            wiring.source_emulator.wire(subject, inputs, legacy=self.legacy)
        else:
            emulator = wiring.plug_in_source(TrignoEmulator(wiring.clock, subject, inputs, legacy=self.legacy))
            utility = Utility(self.host, wiring.clock, connect=emulator.connect)
            wiring.shared[TrignoEmulator] = emulator, utility
        return utility

    def describe(self, driver: Trigno) -> Iterator[Finding]:
        inputs = ", ".join(map(str, self.inputs.values()))
        detail = f"version {driver.utility.version}, set to {driver.rate_hz:.7g} Hz; paired and active: {inputs}"
        yield Finding("Trigno", "ok", detail)
        yield Finding(
            "Trigno's delay",
            "warning",
            f"the base is said to delay its samples by {1000 * BASE_DELAY_S:g} ms, which arrival times cannot show",
            "measure it with `rtgait ctl measure`, and allow for it in delay_ms",
        )
