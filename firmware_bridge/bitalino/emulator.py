"""A BITalino behind a pty."""

from collections.abc import Sequence

import numpy as np

from firmware_bridge.amplifier import Signal, StreamingDevice
from firmware_bridge.bitalino import protocol
from firmware_bridge.bitalino.driver import INPUTS
from firmware_bridge.clock import Clock


class BitalinoEmulator(StreamingDevice):
    def __init__(self, clock: Clock, signal: Signal, inputs: Sequence[str], connect_s: float = 0.0) -> None:
        """The signal's columns, in millivolts, are wired to these inputs. The radio link is up after `connect_s`."""
        super().__init__(clock, signal)
        self._wired = [INPUTS.index(name) for name in inputs]
        self._chosen_hz = 1000
        self._channels = [0]
        self._connected_at = clock.now() + connect_s

    def receive(self, data: bytes, now: float) -> None:
        if now < self._connected_at:
            return
        for byte in data:
            rate_hz = next((rate for rate, command in protocol.RATES.items() if command[0] == byte), 0)
            if self.streaming:  # Anything else sets the digital outputs.
                if byte in (0x00, 0xFF):
                    self.stream(now, 0)
            elif byte == protocol.VERSION[0]:
                self.reply(b"BITalino_v5.2\n")
            elif rate_hz:
                self._chosen_hz = rate_hz
            elif byte & 3 in (1, 2):
                self._channels = [channel for channel in range(6) if byte >> (2 + channel) & 1]
                self.stream(now, self._chosen_hz)

    def encode(self, first: int, samples: np.ndarray) -> bytes:
        pins = np.zeros((len(samples), len(INPUTS)))
        pins[:, 6:] = 1  # The digital inputs have pull-ups.
        pins[:, self._wired] = samples
        levels = 2 ** np.array(protocol.bits(len(self._channels)))
        shares = pins[:, self._channels] / protocol.MILLIVOLTS_FULL_SCALE + 0.5
        codes = np.clip(np.round(shares * levels), 0, levels - 1).astype(int).tolist()
        digital = ((np.abs(pins[:, 6:]) > 0.5) @ [8, 4]).tolist()
        return b"".join(protocol.encode(first + i, digital[i], row) for i, row in enumerate(codes))
