"""A SpikerBox over its serial link. Samples run from -1 to 1 over the converter's range."""

from collections.abc import Sequence
from contextlib import suppress

from firmware_bridge.amplifier import Block, block_of
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.link import Link
from firmware_bridge.spikerbox import protocol


def frame_channels(board: str, inputs: Sequence[int]) -> int:
    """How many channels the board must send for these inputs, which count from 1."""
    return max(*inputs, min(protocol.BOARDS[board].rates_hz))


class SpikerBox:
    def __init__(self, port: str, board: str, inputs: Sequence[int], clock: Clock, baud: int | None = None) -> None:
        self._port, self._name, self._clock = port, board, clock
        self._board = protocol.BOARDS[board]
        self._baud = baud or self._board.baud
        self._count, self._columns = frame_channels(board, inputs), [each - 1 for each in inputs]
        self._parser = protocol.Parser(self._count, self._board.bits)
        self._link: Link | None = None

    def open(self) -> None:
        self._link = link = Link(self._port, "source", self._clock, baudrate=self._baud)
        answer = b""
        for _ in range(6):  # An Arduino restarts when its port opens, and is deaf for two seconds.
            link.write(protocol.ASK_TYPE)
            if b"HWT:" in (answer := link.read_through(protocol.TEXT_END, 0.5)):
                break
        if not any(b"HWT:" + kind.encode() in answer for kind in self._board.types):
            raise DeviceError(
                "source_silent",
                f"{self._port} does not answer as a SpikerBox {self._name!r}; check port, board and baud",
            )

    def start(self) -> None:
        assert self._link
        self._link.read()
        self._link.write(b"c:%d;" % self._count + protocol.START)

    def receive(self, wanted: int, until: float) -> Block:
        assert self._link
        data = self._link.read_at_least((wanted - 1) * 2 * self._count + 1, until)
        codes, lost = block_of(self._parser.feed(data), self._count)
        return Block(codes[:, self._columns] / 2 ** (self._board.bits - 1) - 1, lost)

    def close(self) -> None:
        link, self._link = self._link, None
        if link:
            with suppress(DeviceError):
                link.write(protocol.STOP)
            link.close()
