"""The messages of Pulse Pal 2, firmware 2.0.1. Bytes only."""

import struct
from collections.abc import Sequence
from enum import IntEnum

from firmware_bridge.stimulator import Output

START = 0xD5
ACK = 0x01
HELLO = 0x4B
TICK_US = 50
ZERO = 0x8000
VOLTS_PER_STEP = 10 / 32768
OUTPUTS = 4


class Op(IntEnum):
    HANDSHAKE = 0x48
    PROGRAM = 0x49
    SET = 0x4A
    TRIGGER = 0x4D
    ABORT = 0x50
    DISCONNECT = 0x51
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
    for output in range(1, OUTPUTS + 1)
    for key in keys
] + [(Key.TRIGGER_MODE, 1), (Key.TRIGGER_MODE, 2)]


def value_format(key: int) -> str:
    return "H" if key in (2, 3, 17) else "I" if 4 <= key <= 11 else "B"


PROGRAM = struct.Struct("<" + "".join(value_format(key) for key, _ in PROGRAM_ORDER))


def message(op: Op, arguments: bytes = b"") -> bytes:
    return bytes((START, op)) + arguments


def set_one(key: Key, output: int, value: int) -> bytes:
    return struct.pack("<BBBB" + value_format(key), START, Op.SET, key, output, value)


def amplitude(output: int, steps: int) -> bytes:
    """Two messages: the cathodic phase and its mirror."""
    if not 0 <= steps < ZERO:
        raise ValueError(f"{steps} steps are outside the converter's range")
    return set_one(Key.VOLTAGE_1, output, ZERO - steps) + set_one(Key.VOLTAGE_2, output, ZERO + steps)


def trigger(outputs: Sequence[int]) -> bytes:
    return message(Op.TRIGGER, bytes([sum(1 << (output - 1) for output in outputs)]))


def train_ticks(output: Output) -> int:
    """Longer than the pulse, since the end of a train cuts it, and shorter than pulse and pause together."""
    return (2 * output.phase_width_us + output.gap_us) // TICK_US + 4


def quiet_program(outputs: Sequence[Output]) -> bytes:
    """Every parameter in one message: one pulse for each trigger, 0 V everywhere, and no trigger input linked."""
    values: dict[tuple[Key, int], int] = {}
    for number in range(1, OUTPUTS + 1):
        output = next((each for each in outputs if each.number == number), Output(number, TICK_US))
        width = output.phase_width_us // TICK_US
        chosen = {Key.BIPHASIC: 1, Key.VOLTAGE_1: ZERO, Key.VOLTAGE_2: ZERO, Key.REST: ZERO, Key.PAUSE: 300}
        chosen |= {Key.PHASE_1: width, Key.GAP: output.gap_us // TICK_US, Key.PHASE_2: width}
        values |= {(key, number): value for key, value in (chosen | {Key.TRAIN: train_ticks(output)}).items()}
    return message(Op.PROGRAM, PROGRAM.pack(*(values.get(place, 0) for place in PROGRAM_ORDER)))
