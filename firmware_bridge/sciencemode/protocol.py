"""ScienceMode 3 and 4 packets. Bytes only; every field is big-endian."""

import binascii
import re
import struct
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

START, END, ESCAPE = 0xF0, 0x0F, 0x81
UA_PER_COUNT = 500.0
MAX_COUNTS = 260
LEAST_PHASE_US = {"rehamove3": 20, "p24": 10}
COMMAND_TO_PULSE_S = 0.001
PACKET_NUMBERS = 64
DEFAULT_VOLTAGE = b"\0"
# A status is two bytes: the mode, and the level of the high voltage.
ALL_OFF = b"\0\1"
LOW_LEVEL_MODE = b"\1"
MID_LEVEL_MODES = (b"\2", b"\3")
_ZERO = 300
_HEADER = 9
_LONGEST = 1200
# The same few packets come round again, and working them out lies between a decision and its pulse.
_REMEMBERED = 4096

RESULTS = {
    1: "a damaged packet",
    2: "a bad parameter",
    3: "a protocol error or time-out",
    4: "a stimulation time-out",
    7: "that low-level mode is not initialised",
    10: "an electrode error",
    11: "an unknown command",
    16: "a pulse time-out",
    28: "too low a current",
}
ELECTRODE_RESULTS = (10, 28)
WITHHELD_RESULTS = (1, 2, 7, 10, 11)
"""A pulse that is answered with one of these was not given. After any other, some of it may have been."""


class Command(IntEnum):
    """A reply has the next number."""

    INIT = 0
    PULSE = 2
    STOP = 4
    MID_STOP = 34
    STATUS = 62
    GENERAL_ERROR = 66
    UNKNOWN = 67


class Packet(NamedTuple):
    number: int
    command: int
    data: bytes = b""


@lru_cache(_REMEMBERED)
def encode(packet: Packet) -> bytes:
    body = struct.pack(">H", packet.number << 10 | packet.command) + packet.data
    body = re.sub(rb"[\xf0\x0f\x81]", lambda byte: bytes((ESCAPE, byte[0][0] ^ 0x55)), body)
    header = struct.pack(">HH", len(body) + _HEADER + 1, binascii.crc_hqx(body, 0))
    return bytes([START, *(part for byte in header for part in (ESCAPE, byte ^ 0x55)), *body, END])


def points(shape: Sequence[tuple[int, int]]) -> bytes:
    """Each point is a duration in microseconds and a current in signed counts."""
    if any(not 0 <= us < 4096 or abs(counts) > MAX_COUNTS for us, counts in shape):
        raise ValueError(f"{shape} is outside the device's rating")
    return b"".join(struct.pack(">I", us << 20 | (_ZERO + counts) << 10) for us, counts in shape)


@lru_cache(_REMEMBERED)
def pulse(number: int, channel: int, counts: int, phase_width_us: int, gap_us: int) -> Packet:
    """One biphasic pulse. Channels count from 0; 4 to 7 are on the P24's second connector."""
    shape = [(phase_width_us, counts), *([(gap_us, 0)] if gap_us else []), (phase_width_us, -counts)]
    return Packet(
        number, Command.PULSE, bytes([0x80 | channel % 4 << 5 | channel // 4 << 4 | len(shape) - 1]) + points(shape)
    )


def read_pulse(data: bytes) -> tuple[int, list[tuple[int, int]]]:
    """The channel and points of a pulse request."""
    words = struct.unpack(f">{(data[0] & 15) + 1}I", data[1:])
    return (data[0] >> 5 & 3) + 4 * (data[0] >> 4 & 1), [(word >> 20, (word >> 10 & 1023) - _ZERO) for word in words]


@lru_cache(_REMEMBERED)
def _length(header: bytes) -> int | None:
    """Of the packet that starts so, or None if none does. A header that is not whole yet asks for the rest."""
    if header[0] != START or any(byte != ESCAPE for byte in header[1::2]):
        return None
    if len(header) < _HEADER:
        return _HEADER
    length = (header[2] ^ 0x55) << 8 | header[4] ^ 0x55
    return length if _HEADER + 3 <= length <= _LONGEST else None


@lru_cache(_REMEMBERED)
def _decode(wire: bytes) -> Packet | None:
    escaped, crc = wire[_HEADER:-1], (wire[6] ^ 0x55) << 8 | wire[8] ^ 0x55
    body = re.sub(rb"\x81(.)", lambda pair: bytes([pair[1][0] ^ 0x55]), escaped, flags=re.DOTALL)
    if wire[-1] != END or binascii.crc_hqx(escaped, 0) != crc or len(body) < 2:
        return None
    return Packet(body[0] >> 2, (body[0] & 3) << 8 | body[1], body[2:])


class Parser:
    """The header can hold a raw delimiter, so its length is trusted and the stream is never split on one."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self.junk = 0
        """Bytes that belonged to no packet."""

    def feed(self, data: bytes) -> list[Packet]:
        buffer, packets = self._buffer, []
        buffer += data
        while buffer:
            length = _length(bytes(buffer[:_HEADER]))
            if length and len(buffer) < length:
                break
            if length and (packet := _decode(bytes(buffer[:length]))):
                packets.append(packet)
                del buffer[:length]
            else:
                self.junk += 1
                del buffer[0]
        return packets
