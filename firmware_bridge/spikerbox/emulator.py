"""A SpikerBox behind a pty.

It takes a command only once its line has ended. A shield restarts when its port opens, samples a little faster than its
nominal rate and is the only board whose channel count the host can set. All but the Pro models stream unasked.
"""

from collections.abc import Sequence

import numpy as np

from firmware_bridge.amplifier import Signal, StreamingDevice
from firmware_bridge.clock import Clock
from firmware_bridge.spikerbox import protocol
from firmware_bridge.spikerbox.driver import frame_channels

_RESTART_S = 2.0
_AT_REST_EVERY_S = 0.01


class SpikerBoxEmulator(StreamingDevice):
    """Set `channels` to attach or remove an expansion board, or `nameless` for a sketch that never gives its type."""

    def __init__(self, clock: Clock, signal: Signal, board: str, inputs: Sequence[int]) -> None:
        """The signal's columns, from -1 to 1, are wired to these inputs. They are at rest until the host starts."""
        super().__init__(clock, signal)
        self._board, self._wired = protocol.BOARDS[board], [each - 1 for each in inputs]
        self.channels = 1 if self._board.is_shield else frame_channels(board, inputs)
        self.nameless = False
        self._text = b""
        self._awake_at = self._rest_at = clock.now() + _RESTART_S * self._board.is_shield

    def receive(self, data: bytes, now: float) -> None:
        if now < self._awake_at:
            return
        *lines, self._text = (self._text + data).split(b"\n")
        for line in lines:
            self._handle(line + b"\n", now)

    def _handle(self, command: bytes, now: float) -> None:
        counts = {protocol.set_channels(count): count for count in self._board.rates_hz}
        if command == protocol.ASK_TYPE and not self.nameless:
            self.reply(protocol.TEXT_START + b"HWT:%s;" % self._board.types[0].encode() + protocol.TEXT_END)
        elif command in counts and self._board.is_shield:
            self.channels = counts[command]
        elif command == protocol.START:
            self.stream(now, self._board.true_rate_hz(self.channels))
        elif command == protocol.STOP:
            self.stream(now, 0)

    def advance(self, now: float) -> float:
        if self.streaming or not self._board.streams_unasked:
            return super().advance(now)
        if now >= self._rest_at:
            self._rest_at = now + _AT_REST_EVERY_S
            frames = round(_AT_REST_EVERY_S * self._board.true_rate_hz(self.channels))
            self.reply(frames * self.encode(0, np.zeros((1, len(self._wired)))))
        return self._rest_at

    def encode(self, first: int, samples: np.ndarray) -> bytes:
        pins = np.zeros((len(samples), 6))
        pins[:, self._wired] = samples
        half = 2 ** (self._board.bits - 1)
        codes = np.clip(np.round((pins[:, : self.channels] + 1) * half), 0, 2 * half - 1).astype(int)
        return b"".join(map(protocol.encode, codes.tolist()))
