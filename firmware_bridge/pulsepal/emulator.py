"""Pulse Pal 2 behind a pty, with the firmware's traps.

It powers up with the dangerous default program, halts on an incomplete message, eats later bytes as missing
arguments, and remembers a software trigger that comes during a train. On a virtual clock, where arrival times are
exact, traffic also stretches a pulse and an abort cuts one.
"""

import math
import struct
from dataclasses import dataclass

from firmware_bridge.clock import Clock, VirtualClock
from firmware_bridge.pulsepal import protocol
from firmware_bridge.pulsepal.protocol import TICK_US, ZERO, Key, Op
from firmware_bridge.stimulator import Pulse
from firmware_bridge.wire import StimulatorDevice

_TICK_S = TICK_US * 1e-6
_HALT_AFTER_S = 0.5
_LENGTHS: dict[int, int] = {Op.PROGRAM: protocol.PROGRAM.size, Op.TRIGGER: 1, Op.CLIENT: 6}
_DEFAULTS = {Key.VOLTAGE_1: 0xC000, Key.VOLTAGE_2: 0x4000, Key.REST: ZERO, Key.PHASE_1: 20, Key.GAP: 20}
_DEFAULTS |= {Key.PHASE_2: 20, Key.PAUSE: 200, Key.TRAIN: 20_000, Key.LINK_1: 1}


@dataclass
class _Train:
    next_pulse: float
    end: float
    remembered: bool = False


class PulsePalEmulator(StimulatorDevice):
    def __init__(self, clock: Clock, isolator_ua_per_volt: float = 100.0, firmware: int = 21) -> None:
        super().__init__(clock)
        self._step_ua, self._firmware = protocol.VOLTS_PER_STEP * isolator_ua_per_volt, firmware
        self._trains: dict[int, _Train] = {}
        self._edges: list[tuple[float, int]] = []
        self._buffer = bytearray()
        self._waiting_since = 0.0
        self.click_joystick()

    def click_joystick(self) -> None:
        """Recover from a halt, which loads the defaults."""
        self.halted = False
        self._buffer.clear()
        self.values: dict[tuple[int, int], int] = {
            place: _DEFAULTS.get(place[0], 0) for place in protocol.PROGRAM_ORDER
        }

    @property
    def safe(self) -> bool:
        volts = [value for (key, _), value in self.values.items() if key in (Key.VOLTAGE_1, Key.VOLTAGE_2, Key.REST)]
        return set(volts) == {ZERO}

    def edge(self, at: float, trigger_input: int = 2) -> None:
        """A rising edge will reach a trigger input."""
        with self.lock:
            self._edges.append((at, trigger_input))

    def cancel_edges(self, after: float) -> None:
        with self.lock:
            self._edges = [edge for edge in self._edges if edge[0] <= after]

    def advance(self, now: float) -> float:
        while self._edges and self._edges[0][0] <= now:
            at, trigger_input = self._edges.pop(0)
            self._play(at)
            for output in range(1, protocol.OUTPUTS + 1):
                if self.values[Key.LINK_1 + trigger_input - 1, output] and output not in self._trains:
                    self._start(output, at)
        self._play(now)
        self.halted |= bool(self._buffer) and now - self._waiting_since > _HALT_AFTER_S
        due = [min(train.next_pulse, train.end) for train in self._trains.values()]
        return min([math.inf, *due, *(at for at, _ in self._edges)])

    def _start(self, output: int, at: float) -> None:
        if not self.halted:
            first = at + (2 + self.values[Key.DELAY, output]) * _TICK_S
            self._trains[output] = _Train(first, first + self.values[Key.TRAIN, output] * _TICK_S)

    def _play(self, now: float) -> None:
        for output in list(self._trains):
            while (train := self._trains.get(output)) and min(train.next_pulse, train.end) <= now:
                if train.next_pulse < train.end:
                    train.next_pulse += self._pulse(output, train)
                    continue
                del self._trains[output]
                if train.remembered:
                    self._start(output, train.end)

    def _pulse(self, output: int, train: _Train) -> float:
        """Deliver one pulse and return its period."""
        biphasic = bool(self.values[Key.BIPHASIC, output])
        first, gap, second, pause = (self.values[key, output] for key in (Key.PHASE_1, Key.GAP, Key.PHASE_2, Key.PAUSE))
        gap, second = gap * biphasic, second * biphasic
        one, two = ((self.values[key, output] - ZERO) * self._step_ua for key in (Key.VOLTAGE_1, Key.VOLTAGE_2))
        if one or (two and biphasic):
            whole = Pulse(
                train.next_pulse, output, one, two * biphasic, first * TICK_US, gap * TICK_US, second * TICK_US
            )
            self.deliver(_cut(whole, train.end))
        return max(1, first + gap + second + pause) * _TICK_S

    def _under_way(self, now: float) -> list[int]:
        """The places in `pulses` of those that have not ended."""
        recent = range(max(0, len(self.pulses) - protocol.OUTPUTS), len(self.pulses))
        exact = isinstance(self.clock, VirtualClock)
        return [place for place in recent if exact and now < self.pulses[place].time_s + self.pulses[place].seconds]

    def receive(self, data: bytes, now: float) -> None:
        if self.halted:
            return
        for place in self._under_way(now):
            self.pulses[place] = self.pulses[place]._replace(first_us=self.pulses[place].first_us + TICK_US)
        buffer = self._buffer
        if not buffer:
            self._waiting_since = now
        buffer += data
        while buffer:
            if buffer[0] != protocol.START:
                del buffer[0]
                continue
            if len(buffer) < 2 or (buffer[1] == Op.SET and len(buffer) < 3):
                return
            op = buffer[1]
            length = 2 + struct.calcsize(protocol.value_format(buffer[2])) if op == Op.SET else _LENGTHS.get(op, 0)
            if len(buffer) < 2 + length:
                return
            arguments = bytes(buffer[2 : 2 + length])
            del buffer[: 2 + length]
            self._waiting_since = now
            self._obey(op, arguments, now)

    def _obey(self, op: int, arguments: bytes, now: float) -> None:
        if op == Op.HANDSHAKE:
            self.reply(bytes([protocol.HELLO]) + self._firmware.to_bytes(4, "little"))
        elif op == Op.PROGRAM:
            self.values = dict(zip(protocol.PROGRAM_ORDER, protocol.PROGRAM.unpack(arguments)))
            self.reply(bytes([protocol.ACK]))
        elif op == Op.SET:
            self.values[arguments[0], arguments[1]] = int.from_bytes(arguments[2:], "little")
            self.reply(bytes([protocol.ACK]))
        elif op == Op.TRIGGER:
            for output in range(1, protocol.OUTPUTS + 1):
                if arguments[0] >> (output - 1) & 1:
                    if output in self._trains:
                        self._trains[output].remembered = True
                    else:
                        self._start(output, now)
            if not isinstance(self.clock, VirtualClock):
                # A thread that runs late reads two frames' messages at once, though they were sent apart.
                self._play(now + 2.5 * _TICK_S)
        elif op in (Op.ABORT, Op.DISCONNECT):
            for place in self._under_way(now):
                self.pulses[place] = _cut(self.pulses[place], now)
            for train in self._trains.values():
                train.end, train.next_pulse = now, math.inf


def _cut(pulse: Pulse, at: float) -> Pulse:
    """What is left of a pulse whose train ends at this time."""
    room_us = round((at - pulse.time_s) * 1e6)
    second_us = min(max(room_us - pulse.first_us - pulse.gap_us, 0), pulse.second_us)
    return pulse._replace(first_us=min(pulse.first_us, room_us), second_us=second_us)
