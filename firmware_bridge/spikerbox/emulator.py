"""A SpikerBox behind a pty."""

from collections.abc import Sequence

import numpy as np

from firmware_bridge.amplifier import Signal, StreamingDevice
from firmware_bridge.clock import Clock
from firmware_bridge.spikerbox import protocol


class SpikerBoxEmulator(StreamingDevice):
    def __init__(self, clock: Clock, signal: Signal, board: str, inputs: Sequence[int]) -> None:
        """The signal's columns, from -1 to 1, are wired to these inputs."""
        super().__init__(clock, signal)
        self._board, self._wired = protocol.BOARDS[board], [each - 1 for each in inputs]
        self._count = min(self._board.rates_hz)
        self._text = b""

    def receive(self, data: bytes, now: float) -> None:
        *commands, self._text = (self._text + data).split(b";")
        for command in commands:
            if command + b";" == protocol.ASK_TYPE:
                self.reply(protocol.TEXT_START + b"HWT:%s;" % self._board.types[0].encode() + protocol.TEXT_END)
            elif command.startswith(b"c:") and command[2:].isdigit() and int(command[2:]) in self._board.rates_hz:
                self._count = int(command[2:])
            elif command + b";" in (protocol.START, protocol.STOP):
                self.stream(now, self._board.rates_hz[self._count] * (command + b";" == protocol.START))

    def encode(self, first: int, samples: np.ndarray) -> bytes:
        pins = np.zeros((len(samples), 6))
        pins[:, self._wired] = samples
        half = 2 ** (self._board.bits - 1)
        codes = np.clip(np.round((pins[:, : self._count] + 1) * half), 0, 2 * half - 1).astype(int)
        return b"".join(map(protocol.encode, codes.tolist()))
