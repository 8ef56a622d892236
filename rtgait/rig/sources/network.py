"""What the kinds of source share that are reached through an acquisition program."""

from collections.abc import Iterator
from contextlib import closing
from typing import Annotated, Any, ClassVar, Protocol

from pydantic import Field

from firmware_bridge.amplifier import Amplifier
from firmware_bridge.errors import DeviceError
from rtgait.errors import InputError, require
from rtgait.frames import MAX_RATE_HZ
from rtgait.rig.findings import Finding
from rtgait.rig.source_kind import WiredSourceKind
from rtgait.rig.wiring import Wiring
from rtgait.sources.source import Source
from rtgait.sources.stream import StreamSource

Host = Annotated[str, Field(min_length=1)]
Port = Annotated[int, Field(ge=1, le=65_535)]
_SLOWEST_HZ = 40
"""It lets in a 50 Hz sensor whose clock is slow. Below it, a step would be seen too late to act on."""
Rate = Annotated[float, Field(ge=_SLOWEST_HZ, le=MAX_RATE_HZ)]
_SAME_RATE = 1e-3
"""As a share. It lets 1926 stand for 1925.926."""


class Receiver(Amplifier, Protocol):
    """A driver whose `rate_hz` is 0 until it is open, if only the sender knows it."""

    rate_hz: float
    units: list[str]
    """Of each input, once it is open, and "" if unknown."""


class NetworkSourceKind(WiredSourceKind):
    """An amplifier whose own program sends its samples, from this computer or another."""

    stream: ClassVar[type[StreamSource]] = StreamSource

    @property
    def sender(self) -> str:
        """Names it in messages."""
        raise NotImplementedError

    @property
    def expected_hz(self) -> float | None:
        """The rate that the configuration expects, if it is the sender that sets it."""
        return None

    def driver(self, wiring: Wiring) -> Receiver:
        """With its emulator, if it has one. It is not yet open."""
        raise NotImplementedError

    def describe(self, driver: Any) -> Iterator[Finding]:
        """What `doctor` says of this kind's driver, once that is open."""
        raise NotImplementedError

    def build(self, wiring: Wiring, needed: tuple[str, ...]) -> Source:
        driver = wiring.enter_context(closing(self.driver(wiring)))
        if not driver.rate_hz:
            driver.open()  # The model is checked against the rate before the stimulator opens.
        self._check_rate(driver.rate_hz, wiring.name)
        source = self.stream(driver, self.sender, driver.rate_hz, tuple(self.inputs), wiring.clock)
        source.units = tuple(driver.units) or source.units
        return source

    def _check_rate(self, rate_hz: float, name: str) -> None:
        has = f"{name}: {self.sender} has a rate of {rate_hz:.7g} Hz"
        require(_SLOWEST_HZ <= rate_hz <= MAX_RATE_HZ, f"{has}; set it to {_SLOWEST_HZ} to {MAX_RATE_HZ:,} Hz")
        expected_hz = self.expected_hz or rate_hz
        require(
            abs(rate_hz / expected_hz - 1) <= _SAME_RATE,
            f"{has} but rate_hz is {expected_hz:.7g}; change the one or the other",
        )

    def findings(self, wiring: Wiring) -> Iterator[Finding]:
        try:
            with closing(self.driver(wiring)) as driver:
                driver.open()
                yield from self.describe(driver)
        except (DeviceError, InputError) as error:
            yield Finding.from_error("source", error)
