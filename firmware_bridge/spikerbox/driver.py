"""A SpikerBox over its serial link. Samples run from -1 to 1 over the converter's range."""

from collections.abc import Sequence
from contextlib import suppress

from firmware_bridge.amplifier import Received, Row, received_of
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.link import Link
from firmware_bridge.spikerbox import protocol

# An Arduino restarts when its port opens, and is deaf for two seconds.
_ATTEMPTS, _ATTEMPT_S = 8, 0.5
_MOST_UNREAD_BYTES = 4096


def frame_channels(board: str, inputs: Sequence[int]) -> int:
    """How many channels the board must send for these inputs, which count from 1."""
    return max(*inputs, min(protocol.BOARDS[board].rates_hz))


class SpikerBox:
    """Takes the number of channels from the first frames, and refuses a number that would change the rate."""

    def __init__(self, port: str, board: str, inputs: Sequence[int], clock: Clock, baud: int | None = None) -> None:
        self._port, self._name, self._clock = port, board, clock
        self._board = protocol.BOARDS[board]
        self._baud = baud or self._board.baud
        self._needed, self._columns = frame_channels(board, inputs), [each - 1 for each in inputs]
        self.rate_hz = self._board.true_rate_hz(self._needed)
        """A shield's is 0.5 % over the nominal rate."""
        self._count = self._needed
        self._first_bytes = b""
        self._parser: protocol.Parser | None = None
        self._link: Link | None = None

    def open(self) -> None:
        self._link = link = Link(self._port, "source", self._clock, baudrate=self._baud)
        for _ in range(_ATTEMPTS):
            link.write(protocol.ASK_TYPE)
            answer = link.read_through(protocol.TEXT_END, _ATTEMPT_S)
            if named := protocol.type_in(answer):
                break
        if named:
            self._check_type(named)
        elif not (self._board.is_shield and protocol.channels_in(answer)):  # Some sketches stream but never answer.
            raise DeviceError(
                "source_silent",
                f"{self._port} does not answer as a SpikerBox {self._name!r}; check port, board and baud",
            )
        if self._board.is_shield:
            link.write(protocol.set_channels(self._needed))
            self._clock.sleep_until(self._clock.now() + _ATTEMPT_S)  # Frames of the old length must pass.

    def _check_type(self, named: str) -> None:
        if named in self._board.types:
            return
        fitting = [name for name, board in protocol.BOARDS.items() if named in board.types]
        advice = f'set board = "{fitting[0]}"' if fitting else "rtgait does not support it"
        raise DeviceError("source_error", f"{self._port} is a {named}, not a SpikerBox {self._name!r}; {advice}")

    def start(self) -> None:
        assert self._link
        self._first_bytes, self._parser = b"", None
        self._link.read()
        self._link.write(protocol.START)

    def receive(self, wanted: int, until: float) -> Received:
        assert self._link
        data = self._link.read_at_least((wanted - 1) * 2 * self._count + 1, until)
        rows = self._parser.feed(data) if self._parser else self._first_rows(data)
        codes, lost = received_of(rows, self._count)
        return Received(codes[:, self._columns] / 2 ** (self._board.bits - 1) - 1, lost)

    def _first_rows(self, data: bytes) -> list[Row]:
        self._first_bytes = self._first_bytes[-_MOST_UNREAD_BYTES:] + data
        count = protocol.channels_in(self._first_bytes)
        if count is None:
            return []
        self._check_channels(count)
        self._count, self._parser = count, protocol.Parser(count, self._board.bits)
        return self._parser.feed(self._first_bytes)

    def _check_channels(self, count: int) -> None:
        part = "sketch" if self._board.is_shield else "expansion board"
        rate_hz, expected_hz = self._board.rates_hz.get(count), self._board.rates_hz[self._needed]
        if count < self._needed:
            cause = f"so it has no input {self._needed}; check its {part}"
        elif rate_hz is None:
            cause = f"which a SpikerBox {self._name!r} is not known to do; check its {part}"
        elif rate_hz != expected_hz:
            cause = f"at {rate_hz} Hz, but these inputs need {expected_hz} Hz; change its {part}, or use input {count}"
        else:
            return
        raise DeviceError("source_error", f"{self._port} sends {count} channels, {cause}")

    def close(self) -> None:
        link, self._link = self._link, None
        if link:
            with suppress(DeviceError):
                link.write(protocol.STOP)
            link.close()
