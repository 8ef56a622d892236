"""The messages of Pulse Pal 2 and 3, from firmware 20 on. Bytes only."""

import struct
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache

from firmware_bridge.capabilities import Output

START = 0xD5
ACK = 0x01
REFUSED = 0x00
HELLO = 0x4B
TICK_US = 50
TICK_S = TICK_US * 1e-6
ZERO = 0x8000
VOLTS_PER_COUNT = 10 / 32768
OUTPUTS = 4
OUTPUT_NUMBERS = range(1, OUTPUTS + 1)

# The device handles one message a tick. Two that follow a trigger are handled before its pulse begins.
LEAST_DELAY_TICKS = 2
# The end of a train cuts a pulse, so the train is this much longer.
_SPARE_TICKS = 4
# An hour. Should the Continuous flag keep a train from ending after the host has died, this is its period.
_PAUSE_TICKS = 3600 * 1_000_000 // TICK_US
_UNUSED_WIDTH_US = 100  # A phase of no length would never end.
# The same few messages come round again, and working them out lies between a decision and its pulse.
_REMEMBERED = 4096


class Op(IntEnum):
    HANDSHAKE = 0x48
    PROGRAM = 0x49
    SET = 0x4A
    TRIGGER = 0x4D
    ABORT = 0x50
    DISCONNECT = 0x51
    CONTINUOUS = 0x52
    CLIENT = 0x59


class Key(IntEnum):
    BIPHASIC = 1
    VOLTAGE_1 = 2
    VOLTAGE_2 = 3
    PHASE_1 = 4
    GAP = 5
    PHASE_2 = 6
    PAUSE = 7
    BURST = 8
    BURST_PAUSE = 9
    TRAIN = 10
    DELAY = 11
    LINK_1 = 12
    LINK_2 = 13
    CUSTOM = 14
    CUSTOM_TARGET = 15
    CUSTOM_LOOP = 16
    REST = 17
    TRIGGER_MODE = 128


PROGRAM_ORDER = [
    (Key(key), output)
    for keys in (range(4, 12), (2, 3, 17), (1, 14, 15, 16), (12,), (13,))
    for output in OUTPUT_NUMBERS
    for key in keys
] + [(Key.TRIGGER_MODE, 1), (Key.TRIGGER_MODE, 2)]


def value_format(key: int) -> str:
    return "H" if key in (2, 3, 17) else "I" if 4 <= key <= 11 else "B"


PROGRAM = struct.Struct("<" + "".join(value_format(key) for key, _ in PROGRAM_ORDER))


def message(op: Op, arguments: bytes = b"") -> bytes:
    return bytes((START, op)) + arguments


def set_one(key: Key, output: int, value: int) -> bytes:
    return struct.pack("<BBBB" + value_format(key), START, Op.SET, key, output, value)


def firmware_in(answer: bytes) -> int | None:
    """The number in a reply to the handshake, or None if these bytes are no such reply."""
    if len(answer) != 5 or answer[0] != HELLO:
        return None
    return int.from_bytes(answer[1:], "little")


@lru_cache(_REMEMBERED)
def phase_voltages(output: int, counts: int) -> tuple[bytes, bytes]:
    """Two messages: the cathodic phase and its mirror."""
    if not 0 <= counts < ZERO:
        raise ValueError(f"{counts} counts are outside the converter's range")
    return set_one(Key.VOLTAGE_1, output, ZERO - counts), set_one(Key.VOLTAGE_2, output, ZERO + counts)


@lru_cache(_REMEMBERED)
def shape(output: int, width_us: int, gap_us: int) -> tuple[bytes, ...]:
    """Four messages: both phases, the gap, and a train that is long enough for them."""
    return tuple(set_one(key, output, ticks) for key, ticks in _shape_ticks(width_us, gap_us).items())


def delay(output: int, ticks: int) -> bytes:
    """The pulse begins this many ticks later than it could."""
    return set_one(Key.DELAY, output, LEAST_DELAY_TICKS + ticks)


@lru_cache(_REMEMBERED)
def continuous_off(output: int) -> bytes:
    """Clears the flag that keeps a train from ending, which nothing else clears, and stops the output."""
    return message(Op.CONTINUOUS, bytes((output, 0)))


def trigger(outputs: Sequence[int]) -> bytes:
    return _trigger(tuple(outputs))


@lru_cache(_REMEMBERED)
def _trigger(outputs: tuple[int, ...]) -> bytes:
    return message(Op.TRIGGER, bytes([sum(1 << (output - 1) for output in outputs)]))


def _shape_ticks(width_us: int, gap_us: int) -> dict[Key, int]:
    if width_us < TICK_US:
        raise ValueError(f"a phase of {width_us} us is under one tick, and would never end")
    width, gap = width_us // TICK_US, gap_us // TICK_US
    return {Key.PHASE_1: width, Key.GAP: gap, Key.PHASE_2: width, Key.TRAIN: 2 * width + gap + _SPARE_TICKS}


def trigger_to_end_s(width_us: int, gap_us: int) -> float:
    """Of a pulse with the least delay."""
    return (LEAST_DELAY_TICKS + _SPARE_TICKS) * TICK_S + (2 * width_us + gap_us) * 1e-6


def quiet_program(outputs: Sequence[Output]) -> bytes:
    """Every parameter in one message: one pulse for each trigger, 0 V everywhere, and no trigger input linked."""
    by_number = {output.number: output for output in outputs}
    values: dict[tuple[Key, int], int] = {}
    for number in OUTPUT_NUMBERS:
        output = by_number.get(number, Output(number, _UNUSED_WIDTH_US))
        chosen = {
            Key.BIPHASIC: 1,
            Key.VOLTAGE_1: ZERO,
            Key.VOLTAGE_2: ZERO,
            Key.REST: ZERO,
            **_shape_ticks(output.phase_width_us, output.gap_us),
            Key.PAUSE: _PAUSE_TICKS,
            Key.DELAY: LEAST_DELAY_TICKS,
        }
        values |= {(key, number): value for key, value in chosen.items()}
    return message(Op.PROGRAM, PROGRAM.pack(*(values.get(place, 0) for place in PROGRAM_ORDER)))
