"""A Pulse Pal behind a pty, with its firmware's traps.

- It powers up with the dangerous default program.
- It handles one message each tick, in order, and messages wait while its menu stalls it.
- An incomplete message eats later bytes as its missing arguments, and then halts the device.
- The Continuous flag outlives a new program, an abort and the defaults.
- Up to firmware 21 it remembers a software trigger that comes during a train.
- Firmware 22 answers 00 to a value that it refuses, and model 3 is deaf after power-up.

On a virtual clock, where arrival times are exact, a message during a pulse also stretches, changes or cuts it.
"""

import math
import struct
from collections import deque
from dataclasses import dataclass

from firmware_bridge.clock import Clock, VirtualClock
from firmware_bridge.pulsepal import protocol
from firmware_bridge.pulsepal.protocol import ACK, OUTPUT_NUMBERS, REFUSED, TICK_S, TICK_US, ZERO, Key, Op
from firmware_bridge.stimulator import DeliveredPulse
from firmware_bridge.wire import StimulatorDevice

_MODEL_3_DEAF_S = 5.0
_START_TICKS = 0.5  # Within a tick, the message is handled before the outputs change.
_LENGTHS: dict[int, int] = {Op.PROGRAM: protocol.PROGRAM.size, Op.TRIGGER: 1, Op.CONTINUOUS: 2, Op.CLIENT: 6}
_DEFAULTS = {Key.VOLTAGE_1: 0xC000, Key.VOLTAGE_2: 0x4000, Key.REST: ZERO, Key.PHASE_1: 20, Key.GAP: 20}
_DEFAULTS |= {Key.PHASE_2: 20, Key.PAUSE: 200, Key.TRAIN: 20_000}


@dataclass
class _Train:
    next_pulse: float
    end: float
    remembered: bool = False


class PulsePalEmulator(StimulatorDevice):
    """Further faults: add outputs to `continuous`, as the menu does, or set `refusing`."""

    def __init__(self, clock: Clock, isolator_ua_per_volt: float = 100.0, firmware: int = 21, model: int = 2) -> None:
        super().__init__(clock)
        self._ua_per_count, self._firmware = protocol.VOLTS_PER_COUNT * isolator_ua_per_volt, firmware
        self._old_firmware = firmware <= 21
        self._exact = isinstance(clock, VirtualClock)
        self.continuous: set[int] = set()
        self.refusing = False
        self._trains: dict[int, _Train] = {}
        self._edges: list[tuple[float, int]] = []
        self._buffer = bytearray()
        self._waiting_since = 0.0
        self._messages: deque[tuple[float, int, bytes]] = deque()
        self._scheduled: list[int] = []  # Triggered by software, to start in the next tick.
        self._next_tick = -math.inf
        self.click_joystick()
        if model == 3:
            self.stall(_MODEL_3_DEAF_S)

    def click_joystick(self) -> None:
        """Recover from a halt, which loads the defaults."""
        self.halted = False
        self._buffer.clear()
        defaults = _DEFAULTS | {Key.LINK_1: int(self._old_firmware)}
        self.values: dict[tuple[int, int], int] = {place: defaults.get(place[0], 0) for place in protocol.PROGRAM_ORDER}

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

    def receive(self, data: bytes, now: float) -> None:
        if self.halted:
            return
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
            self._messages.append((now, op, bytes(buffer[2 : 2 + length])))
            del buffer[: 2 + length]
            self._waiting_since = now

    def advance(self, now: float) -> float:
        while (at := self._next_tick_at()) <= now:
            self._tick(at)
        self._run_until(now)
        timeout_s = 0.5 if self._old_firmware else 0.1
        self.halted |= bool(self._buffer) and now - self._waiting_since > timeout_s
        trains = [self._next_change_at(output) for output in self._trains]
        return min([self._next_tick_at(), *trains, *(at for at, _ in self._edges)])

    def _next_tick_at(self) -> float:
        """Of the next tick that has something to do."""
        if not (self._scheduled or self._messages):
            return math.inf
        arrived = -math.inf if self._scheduled else self._messages[0][0]
        return max(arrived, self._next_tick, self.stalled_until)

    def _tick(self, now: float) -> None:
        self._run_until(now)
        self._next_tick = now + TICK_S * self._exact  # A thread cannot keep ticks.
        triggered, self._scheduled = self._scheduled, []
        if self._messages and self._messages[0][0] <= now:
            self._handle(*self._messages.popleft()[1:], now)
        if triggered:
            self._trigger(triggered, now)

    # Messages

    def _handle(self, op: int, arguments: bytes, now: float) -> None:
        for place in self._under_way(now):
            self.pulses[place] = self.pulses[place]._replace(first_us=self.pulses[place].first_us + TICK_US)
        if op == Op.HANDSHAKE:
            self.reply(bytes([protocol.HELLO]) + self._firmware.to_bytes(4, "little"))
        elif op == Op.PROGRAM:
            self._store(dict(zip(protocol.PROGRAM_ORDER, protocol.PROGRAM.unpack(arguments))), now)
        elif op == Op.SET:
            self._store({(arguments[0], arguments[1]): int.from_bytes(arguments[2:], "little")}, now)
        elif op == Op.CONTINUOUS:
            self._set_continuous(arguments[0], bool(arguments[1]), now)
        elif op == Op.TRIGGER:
            self._scheduled = [output for output in OUTPUT_NUMBERS if arguments[0] >> (output - 1) & 1]
        elif op in (Op.ABORT, Op.DISCONNECT):
            for output in OUTPUT_NUMBERS:
                self._stop(output, now)

    def _store(self, values: dict[tuple[int, int], int], now: float) -> None:
        no_phase = any(key in (Key.PHASE_1, Key.PHASE_2) and not value for (key, _), value in values.items())
        if self.refusing or (no_phase and not self._old_firmware):
            self.reply(bytes([REFUSED]))
            return
        self.values |= values
        for place in self._under_way(now):
            pulse = self.pulses[place]
            if now < pulse.time_s + (pulse.first_us + pulse.gap_us) * 1e-6:
                self.pulses[place] = pulse._replace(second_ua=self._current_ua(Key.VOLTAGE_2, pulse.output))
        self.reply(bytes([ACK]))

    def _set_continuous(self, output: int, on: bool, now: float) -> None:
        if on:
            self.continuous.add(output)
            self._scheduled = [output]
        else:
            self.continuous.discard(output)
            self._stop(output, now)
        self.reply(bytes([ACK]))

    def _trigger(self, outputs: list[int], now: float) -> None:
        for output in outputs:
            if output in self._trains:
                self._trains[output].remembered = self._old_firmware
            else:
                self._start(output, now)
        if not self._exact and now > self.stalled_until + 0.01:
            # A thread that runs late reads at once what was sent apart. That is no stall of the device.
            self._play(now + (1 + protocol.LEAST_DELAY_TICKS) * TICK_S)

    # Trains

    def _start(self, output: int, at: float) -> None:
        if not self.halted:
            first = at + (_START_TICKS + self.values[Key.DELAY, output]) * TICK_S
            self._trains[output] = _Train(first, first + self.values[Key.TRAIN, output] * TICK_S)

    def _stop(self, output: int, now: float) -> None:
        for place in self._under_way(now):
            if self.pulses[place].output == output:
                self.pulses[place] = _cut(self.pulses[place], now)
        train = self._trains.pop(output, None)
        if train and train.remembered:
            self._start(output, now)

    def _end_of(self, output: int) -> float:
        return math.inf if output in self.continuous else self._trains[output].end

    def _next_change_at(self, output: int) -> float:
        return min(self._trains[output].next_pulse, self._end_of(output))

    def _run_until(self, now: float) -> None:
        while self._edges and self._edges[0][0] <= now:
            at, trigger_input = self._edges.pop(0)
            self._play(at)
            for output in OUTPUT_NUMBERS:
                linked = self.values[Key.LINK_1 + trigger_input - 1, output]
                if linked and output not in self._trains and at >= self.stalled_until:
                    self._start(output, at)
        self._play(now)

    def _play(self, now: float) -> None:
        for output in list(self._trains):
            while output in self._trains and self._next_change_at(output) <= now:
                train = self._trains[output]
                if train.next_pulse < self._end_of(output):
                    train.next_pulse += self._pulse(output, train.next_pulse)
                    continue
                del self._trains[output]
                if train.remembered:
                    self._start(output, train.end)

    def _current_ua(self, key: Key, output: int) -> float:
        return (self.values[key, output] - ZERO) * self._ua_per_count

    def _pulse(self, output: int, at: float) -> float:
        """Deliver one pulse and return its period."""
        biphasic = bool(self.values[Key.BIPHASIC, output])
        first, gap, second, pause = (self.values[key, output] for key in (Key.PHASE_1, Key.GAP, Key.PHASE_2, Key.PAUSE))
        gap, second = gap * biphasic, second * biphasic
        first_ua = self._current_ua(Key.VOLTAGE_1, output)
        second_ua = self._current_ua(Key.VOLTAGE_2, output) * biphasic
        if first_ua or second_ua:
            whole = DeliveredPulse(at, output, first_ua, second_ua, first * TICK_US, gap * TICK_US, second * TICK_US)
            self.deliver(_cut(whole, min(self._end_of(output), at + whole.seconds)))
        return max(1, first + gap + second + pause) * TICK_S

    def _under_way(self, now: float) -> list[int]:
        """The places in `pulses` of those that have not ended."""
        if not self._exact:
            return []
        recent = range(max(0, len(self.pulses) - protocol.OUTPUTS), len(self.pulses))
        return [place for place in recent if now < self.pulses[place].time_s + self.pulses[place].seconds]


def _cut(pulse: DeliveredPulse, at: float) -> DeliveredPulse:
    """What is left of a pulse whose train ends at this time."""
    room_us = round((at - pulse.time_s) * 1e6)
    second_us = min(max(room_us - pulse.first_us - pulse.gap_us, 0), pulse.second_us)
    return pulse._replace(first_us=min(pulse.first_us, room_us), second_us=second_us)
