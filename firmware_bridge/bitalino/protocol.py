"""BITalino frames. Bytes only.

A frame is one little-endian integer. From the top: counter (4 bits), CRC (4), I1, I2, O1, O2, then the channels.
"""

from collections.abc import Sequence

from firmware_bridge.amplifier import Row

STOP, VERSION = b"\xff", b"\x07"
RATES = {1: b"\x03", 10: b"\x43", 100: b"\x83", 1000: b"\xc3"}
MILLIVOLTS_FULL_SCALE = 3300 / 1009
_BITS = (10, 10, 10, 10, 6, 6)
_FRAMES_TO_LOCK = 5


def start(channels: Sequence[int]) -> bytes:
    """Channels count from 0."""
    return bytes([1 + 4 * sum(1 << channel for channel in channels)])


def bits(count: int) -> tuple[int, ...]:
    return _BITS[:count]


def frame_size(count: int) -> int:
    return -(-(12 + sum(bits(count))) // 8)


def _remainder(value: int) -> int:
    for shift in range(value.bit_length() - 5, -1, -1):
        if value >> (shift + 4) & 1:
            value ^= 0b10011 << shift
    return value


_CRC_STEP = [_remainder(value) for value in range(1 << 12)]


def crc(frame: bytes | bytearray) -> int:
    """The remainder modulo x^4 + x + 1 of the bytes in wire order, with the CRC's own bits zero."""
    value = 0
    for byte in frame[:-1]:
        value = _CRC_STEP[value << 8 | byte]
    return _CRC_STEP[value << 8 | frame[-1] & 0xF0]


def encode(counter: int, digital: int, codes: Sequence[int]) -> bytes:
    """`digital` holds I1, I2, O1 and O2, with I1 as its highest bit."""
    value, size = (counter % 16) << 8 | digital, frame_size(len(codes))
    for code, width in zip(codes, _BITS):
        value = value << width | code
    frame = bytearray((value << (8 * size - 12 - sum(bits(len(codes))))).to_bytes(size, "little"))
    frame[-1] |= crc(frame)
    return bytes(frame)


class Parser:
    """Gives the channels' codes and then I1 and I2.

    There is no sync byte, and one wrong alignment in 16 passes the CRC, so it locks only on several frames whose
    counters follow each other. The counter shows how many were lost, modulo 16.
    """

    def __init__(self, count: int) -> None:
        self._bits, self._size = bits(count), frame_size(count)
        self._buffer = bytearray()
        self._locked = False
        self._expected = self._skipped = 0

    def _follows(self, place: int, counter: int) -> bool:
        frame = self._buffer[place : place + self._size]
        return frame[-1] >> 4 == counter % 16 and frame[-1] & 15 == crc(frame)

    def _row(self, place: int) -> Row:
        value = int.from_bytes(self._buffer[place : place + self._size], "little")
        shift = top = 8 * self._size - 12
        codes = [value >> (shift := shift - width) & (1 << width) - 1 for width in self._bits]
        return (*codes, value >> top + 3 & 1, value >> top + 2 & 1)

    def feed(self, data: bytes) -> list[Row]:
        self._buffer += data
        size, place = self._size, 0
        rows: list[Row] = []
        while len(self._buffer) - place >= size * (1 if self._locked else _FRAMES_TO_LOCK):
            if self._locked:
                self._locked = self._follows(place, self._expected)
                if self._locked:
                    rows.append(self._row(place))
                    place, self._expected = place + size, self._expected + 1
                continue
            counter = self._buffer[place + size - 1] >> 4
            self._locked = all(self._follows(place + k * size, counter + k) for k in range(_FRAMES_TO_LOCK))
            if not self._locked:
                place, self._skipped = place + 1, self._skipped + 1
                continue
            lost = (counter - self._expected) % 16
            if self._skipped % (16 * size) == lost * size:  # Whole frames were damaged, perhaps 16 or more.
                lost = self._skipped // size
            rows += [None] * lost
            self._expected, self._skipped = counter, 0
        del self._buffer[:place]
        return rows
