"""The SpikerBox stream. Bytes only.

A sample is two bytes of 7 bits, high part first. Only a frame's first byte has its top bit set.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from firmware_bridge.amplifier import Row

TEXT_START, TEXT_END = b"\xff\xff\x01\x01\x80\xff", b"\xff\xff\x01\x01\x81\xff"
ASK_TYPE, START, STOP = b"b:;", b"start:;", b"h:;"
_LONGEST_TEXT = 128
_FRAMES_TO_LOCK = 3


class Board(NamedTuple):
    types: tuple[str, ...]
    bits: int
    rates_hz: dict[int, int]
    """By the number of channels in a frame."""
    baud: int = 230_400


BOARDS = {
    "pro": Board(("MSBPCDC", "NSBPCDC"), 10, {2: 10_000, 3: 5000, 4: 5000}),
    "human": Board(("HUMANSB",), 14, {2: 5000, 3: 5000, 4: 5000}),
    "shield": Board(("MUSCLESS",), 10, {count: round(10_000 / count) for count in range(1, 7)}),
    "station": Board(("UNIBOX",), 14, {2: 42_660}),
}


def encode(codes: Sequence[int]) -> bytes:
    frame = bytearray(part for code in codes for part in (code >> 7, code & 127))
    frame[0] |= 0x80
    return bytes(frame)


class Parser:
    """There is no counter and no checksum. A damaged stretch counts as the frames that its bytes would fill."""

    def __init__(self, channels: int, bits: int) -> None:
        self._size, self._limit = 2 * channels, 1 << bits
        self._raw = self._open = b""
        self._held: list[Row] = []
        self._junk = 0
        self._locked = self._started = False
        self.texts: list[bytes] = []
        """The device's newest messages."""

    def _without_text(self, data: bytes) -> bytes:
        raw, plain = self._raw + data, b""
        while (start := raw.find(TEXT_START)) >= 0:
            end = raw.find(TEXT_END, start + 6, start + _LONGEST_TEXT)
            if end >= 0:
                self.texts = [*self.texts[-7:], raw[start + 6 : end]]
                plain, raw = plain + raw[:start], raw[end + 6 :]
            elif len(raw) >= start + _LONGEST_TEXT:  # Its end was lost.
                plain, raw = plain + raw[: start + 1], raw[start + 1 :]
            else:
                break
        if start < 0:
            start = len(raw) - next((count for count in range(5, 0, -1) if raw.endswith(TEXT_START[:count])), 0)
        self._raw = raw[start:]
        return plain + raw[:start]

    def feed(self, data: bytes) -> list[Row]:
        # A frame is known to be whole only once the next has begun.
        *pieces, self._open = re.split(rb"(?=[\x80-\xff])", self._open + self._without_text(data))
        self._junk += max(0, len(self._open) - 2 * self._size)
        self._open = self._open[: 2 * self._size]
        rows: list[Row] = []
        for piece in filter(None, pieces):
            row = tuple((high & 127) << 7 | low for high, low in zip(piece[::2], piece[1::2]))
            if len(piece) != self._size or piece[0] < 0x80 or max(row) >= self._limit:
                self._junk += len(piece) + len(self._held) * self._size
                self._held, self._locked = [], False
            elif self._locked:
                rows.append(row)
            else:
                self._held.append(row)
                if len(self._held) == _FRAMES_TO_LOCK:
                    rows += [None] * (self._started * max(1, round(self._junk / self._size)))
                    rows += self._held
                    self._held, self._junk, self._locked, self._started = [], 0, True, True
        return rows
