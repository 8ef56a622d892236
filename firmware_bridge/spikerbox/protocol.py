"""The SpikerBox stream. Bytes only.

A sample is two bytes of 7 bits, high part first. Only a frame's first byte has its top bit set.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from firmware_bridge.amplifier import Row

TEXT_START, TEXT_END = b"\xff\xff\x01\x01\x80\xff", b"\xff\xff\x01\x01\x81\xff"
# Most shields take no command until its line has ended.
ASK_TYPE, START, STOP = b"b:;\n", b"start:;\n", b"h:;\n"
_SHIELD_TIMER_HZ = 2_000_000 / 199
_FRAMES_TO_COUNT = 8
_LONGEST_TEXT = 128
_FRAMES_TO_LOCK = 3


class Board(NamedTuple):
    """One family of boards. The number of channels is set by the expansion board, or on a shield by the host."""

    types: tuple[str, ...]
    bits: int
    rates_hz: dict[int, int]
    """The nominal rates, by the number of channels in a frame."""
    baud: int = 230_400
    streams_unasked: bool = False
    is_shield: bool = False

    def true_rate_hz(self, channels: int) -> float:
        return _SHIELD_TIMER_HZ / channels if self.is_shield else self.rates_hz[channels]


BOARDS = {
    "pro": Board(("MSBPCDC", "NSBPCDC"), 10, {2: 10_000, 3: 5000, 4: 5000}),
    "neuron-pro": Board(("NRNSBPRO",), 14, {2: 10_000, 3: 10_000}, baud=500_000),
    "human": Board(("HUMANSB",), 14, {2: 5000, 3: 5000, 4: 5000}, streams_unasked=True),
    "shield": Board(
        ("MUSCLESS",), 10, {count: round(10_000 / count) for count in range(1, 7)}, streams_unasked=True, is_shield=True
    ),
    "station": Board(("UNIBOX",), 14, {2: 42_660}, streams_unasked=True),
}


def set_channels(count: int) -> bytes:
    return b"c:%d;\n" % count


def type_in(stream: bytes) -> str | None:
    """The type that the board has named, if it has."""
    found = re.search(rb"HWT:(\w+);", stream)
    return found[1].decode() if found else None


def channels_in(stream: bytes) -> int | None:
    """The number of channels in the newest run of frames that all have one length, if there is such a run."""
    lengths = [len(frame) for frame in re.findall(rb"[\x80-\xff][\x00-\x7f]*(?=[\x80-\xff])", stream)]
    for end in range(len(lengths), _FRAMES_TO_COUNT - 1, -1):
        run = lengths[end - _FRAMES_TO_COUNT : end]
        if len(set(run)) == 1 and run[0] % 2 == 0:
            return run[0] // 2
    return None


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
