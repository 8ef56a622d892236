"""BITalino over its serial link. Analog inputs come in millivolts of the EMG sensor, digital ones as 0 or 1.

Its counter cannot show a loss of 16 samples or a multiple of it. Such a loss shows as a shortfall of data.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from firmware_bridge.amplifier import Received, received_of
from firmware_bridge.bitalino import protocol
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.link import Link

INPUTS = ("A1", "A2", "A3", "A4", "A5", "A6", "I1", "I2")
_BETWEEN_COMMANDS_S = 0.1
_CONNECT_S = 10.0  # A Bluetooth port opens at once, but its radio link can take seconds.
_ANSWER_S = 1.0


class Bitalino:
    def __init__(self, port: str, inputs: Sequence[str], rate_hz: int, clock: Clock) -> None:
        self._port, self._rate_hz, self._clock = port, rate_hz, clock
        # It cannot stream without an analog channel, so for switches alone A1 is sent and dropped.
        self._analog = sorted(INPUTS.index(name) for name in inputs if name.startswith("A")) or [0]
        sent = [*(INPUTS[channel] for channel in self._analog), "I1", "I2"]
        self._columns = [sent.index(name) for name in inputs]
        full = protocol.MILLIVOLTS_FULL_SCALE
        self._scale = np.array([*(full / 2**width for width in protocol.bits(len(self._analog))), 1, 1], np.float32)
        self._zero = np.array([full / 2] * len(self._analog) + [0, 0], np.float32)
        self._parser = protocol.Parser(len(self._analog))
        self._link: Link | None = None

    def open(self) -> None:
        self._link = link = Link(self._port, "source", self._clock, baudrate=115_200)
        give_up = self._clock.now() + _CONNECT_S
        while not self._answers(link):
            if self._clock.now() > give_up:
                raise DeviceError(
                    "source_silent", f"{self._port} does not answer as a BITalino; check that it is on and paired"
                )
        link.write(protocol.RATES[self._rate_hz])
        link.drain(_BETWEEN_COMMANDS_S)  # Earlier attempts may be answered yet.

    def _answers(self, link: Link) -> bool:
        link.write(protocol.STOP)  # A device left streaming would take the next command for another.
        link.drain(_BETWEEN_COMMANDS_S)
        link.write(protocol.VERSION)
        return b"BITalino" in link.read_through(b"\n", _ANSWER_S)

    def start(self) -> None:
        assert self._link
        self._link.write(protocol.start(self._analog))

    def receive(self, wanted: int, until: float) -> Received:
        assert self._link
        data = self._link.read_at_least((wanted - 1) * protocol.frame_size(len(self._analog)) + 1, until)
        codes, lost = received_of(self._parser.feed(data), len(self._scale))
        return Received((codes * self._scale - self._zero)[:, self._columns], lost)

    def close(self) -> None:
        link, self._link = self._link, None
        if link:
            with suppress(DeviceError):
                link.write(protocol.STOP)
            link.close()
