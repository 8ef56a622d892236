"""The interlock's messages. Bytes only; every field is little-endian.

    host to board    A5, command, number (2), clock (4), CRC (2)
    board to host    5A, version, cause, flags, number (2), clock (4), CRC (2)      every 5 ms

The board accepts a message only if its number is ahead of the last one accepted, and its clock repeats that of a report
from the last 54 ms. So a message that was recorded or held up does nothing. A report gives the last number accepted.
The CRC is CRC-16/CCITT-FALSE, over all that comes before it.
"""

import binascii
import struct
from enum import IntEnum, IntFlag
from typing import NamedTuple

VERSION = 2
FIRST_VERSION = 1
"""It has the same messages, and latches at every stall."""
BAUD = 115_200
TIMEOUT_S = 0.054
"""A longer gap between heartbeats is a stall, and opens the relay."""
STEADY_S = 0.1
"""After a stall, the relay closes again once heartbeats have been back for this long."""
LONG_STALL_S = 0.25
SECOND_STALL_S, THIRD_STALL_S = 2.0, 30.0
"""A long stall latches, and so do two or three that begin within these times."""
NUMBERS = 2**16

_MESSAGE_START, _REPORT_START = 0xA5, 0x5A
_MESSAGE, _REPORT = struct.Struct("<BBHI"), struct.Struct("<BBBBHI")
MESSAGE_BYTES, REPORT_BYTES = _MESSAGE.size + 2, _REPORT.size + 2


class Command(IntEnum):
    IDLE = 1
    HEARTBEAT = 2
    RESET = 3


class Cause(IntEnum):
    """The fault that the board has latched."""

    NONE = 0
    STARTED = 1
    WATCHDOG = 2
    STOP = 3
    TIMEOUT = 4
    WELDED = 5
    NOT_CLOSING = 6
    REPEATED_STALLS = 7


class Flag(IntFlag):
    RUNNING = 1
    STOP_LOOP_CLOSED = 2
    HOLD_PRESSED = 4
    RELAY_RELEASED = 8
    RELAY_CLOSED = 16
    STALLED = 32


class Message(NamedTuple):
    command: int
    number: int
    clock: int


class Report(NamedTuple):
    version: int
    cause: int
    flags: int
    number: int
    clock: int


def is_ahead(number: int, other: int) -> bool:
    """Numbers wrap round, so the half of them that follow `other` count as ahead of it."""
    return 0 < (number - other) % NUMBERS < NUMBERS // 2


def _with_crc(body: bytes) -> bytes:
    return body + binascii.crc_hqx(body, 0xFFFF).to_bytes(2, "little")


def encode_message(message: Message) -> bytes:
    return _with_crc(_MESSAGE.pack(_MESSAGE_START, *message))


def encode_report(report: Report) -> bytes:
    return _with_crc(_REPORT.pack(_REPORT_START, *report))


def decode_message(data: bytes) -> Message | None:
    if len(data) != MESSAGE_BYTES or data[0] != _MESSAGE_START or data != _with_crc(data[:-2]):
        return None
    return Message(*_MESSAGE.unpack_from(data)[1:])


def newest_report(stream: bytes) -> Report | None:
    """The last whole report in these bytes. Faults latch, so earlier reports add nothing to it."""
    start = max(0, len(stream) - REPORT_BYTES + 1)
    while (start := stream.rfind(_REPORT_START, 0, start)) >= 0:
        data = stream[start : start + REPORT_BYTES]
        if data == _with_crc(data[:-2]):
            return Report(*_REPORT.unpack_from(data)[1:])
    return None
