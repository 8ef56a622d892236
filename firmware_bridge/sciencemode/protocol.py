"""ScienceMode 3 and 4 packets. Bytes only; every field is big-endian."""

import binascii
import re
import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

START, END, ESCAPE = 0xF0, 0x0F, 0x81
STEP_UA = 500.0
MAX_STEPS = 260
_ZERO = 300
_HEADER = 9
_LONGEST = 1200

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


def encode(packet: Packet) -> bytes:
    body = struct.pack(">H", packet.number << 10 | packet.command) + packet.data
    body = re.sub(rb"[\xf0\x0f\x81]", lambda byte: bytes((ESCAPE, byte[0][0] ^ 0x55)), body)
    header = struct.pack(">HH", len(body) + _HEADER + 1, binascii.crc_hqx(body, 0))
    return bytes([START, *(part for byte in header for part in (ESCAPE, byte ^ 0x55)), *body, END])


def points(shape: Sequence[tuple[int, int]]) -> bytes:
    """Each point is a duration in microseconds and a current in signed steps."""
    if any(not 0 <= us < 4096 or abs(steps) > MAX_STEPS for us, steps in shape):
        raise ValueError(f"{shape} is outside the device's rating")
    return b"".join(struct.pack(">I", us << 20 | (_ZERO + steps) << 10) for us, steps in shape)


def pulse(number: int, channel: int, steps: int, phase_width_us: int, gap_us: int) -> Packet:
    """One biphasic pulse. Channels count from 0; 4 to 7 are on the P24's second connector."""
    shape = [(phase_width_us, steps), *([(gap_us, 0)] if gap_us else []), (phase_width_us, -steps)]
    return Packet(
        number, Command.PULSE, bytes([0x80 | channel % 4 << 5 | channel // 4 << 4 | len(shape) - 1]) + points(shape)
    )


def read_pulse(data: bytes) -> tuple[int, list[tuple[int, int]]]:
    """The channel and points of a pulse request."""
    words = struct.unpack(f">{(data[0] & 15) + 1}I", data[1:])
    return (data[0] >> 5 & 3) + 4 * (data[0] >> 4 & 1), [(word >> 20, (word >> 10 & 1023) - _ZERO) for word in words]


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
            fits = buffer[0] == START and all(byte == ESCAPE for byte in buffer[1:_HEADER:2])
            if fits and len(buffer) < _HEADER:
                break
            if fits:
                length, crc = struct.unpack(">HH", bytes(byte ^ 0x55 for byte in buffer[2:_HEADER:2]))
                fits = _HEADER + 3 <= length <= _LONGEST
                if fits and len(buffer) < length:
                    break
                escaped = bytes(buffer[_HEADER : length - 1])
                body = re.sub(rb"\x81(.)", lambda pair: bytes([pair[1][0] ^ 0x55]), escaped, flags=re.DOTALL)
                if fits and buffer[length - 1] == END and binascii.crc_hqx(escaped, 0) == crc and len(body) >= 2:
                    packets.append(Packet(body[0] >> 2, (body[0] & 3) << 8 | body[1], body[2:]))
                    del buffer[:length]
                    continue
            self.junk += 1
            del buffer[0]
        return packets
