"""A RehaMove3 or P24 behind a pty. It queues up to ten commands and answers each pulse after delivering it."""

import math
import struct
from collections import deque

from firmware_bridge.clock import Clock
from firmware_bridge.sciencemode import protocol
from firmware_bridge.sciencemode.protocol import Command, Packet
from firmware_bridge.stimulator import DeliveredPulse
from firmware_bridge.wire import StimulatorDevice

_QUEUE = 10
_COMMAND_TO_PULSE_S = 0.001
_HIGH_VOLTAGE_S = 0.04


class ScienceModeEmulator(StimulatorDevice):
    """Further faults: add outputs to `open_electrodes`, set `mode` to 0, or set `stuck_on` to keep the high voltage."""

    def __init__(self, clock: Clock, kind: str = "rehamove3") -> None:
        super().__init__(clock)
        self._p24 = kind == "p24"
        self._least_us = 10 if self._p24 else 20
        self.mode = 0
        self.stuck_on = False
        self.open_electrodes: set[int] = set()
        self._parser = protocol.Parser()
        self._queue: deque[tuple[float, Packet]] = deque()
        self._replies: deque[tuple[float, Packet]] = deque()
        self._free_at = -math.inf

    @property
    def safe(self) -> bool:
        return self.mode == 0 and not self.stuck_on

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.service(self.clock.now())
            self.advance(self.clock.now() + 1.0)
        super().__exit__()

    def receive(self, data: bytes, now: float) -> None:
        junk = self._parser.junk
        for packet in self._parser.feed(data):
            if len(self._queue) < _QUEUE:
                self._queue.append((now + _COMMAND_TO_PULSE_S * (packet.command == Command.PULSE), packet))
        if self._parser.junk > junk:
            self.reply(protocol.encode(Packet(0, Command.GENERAL_ERROR, b"\1")))

    def advance(self, now: float) -> float:
        self._free_at = max(self._free_at, self.stalled_until)
        while self._queue and (at := max(self._queue[0][0], self._free_at)) <= now:
            self._free_at = at
            reply = self._handle(self._queue.popleft()[1])
            self._replies.append((self._free_at, reply))
        while self._replies and self._replies[0][0] <= now:
            self.reply(protocol.encode(self._replies.popleft()[1]))
        waiting = max(self._queue[0][0], self._free_at) if self._queue else math.inf
        return min(waiting, self._replies[0][0] if self._replies else math.inf)

    def _handle(self, packet: Packet) -> Packet:
        data = b"\0"
        if packet.command == Command.STATUS:
            data = bytes([0, self.mode, 1 if self.safe else 6])
        elif packet.command == Command.PULSE:
            data = self._pulse(packet.data)
        elif packet.command == Command.MID_STOP:
            self.mode = self.mode if self.mode == 1 else 0
        elif packet.command in (Command.INIT, Command.STOP):
            self._free_at += _HIGH_VOLTAGE_S
            self.mode, data = (self.mode, b"\7") if self.mode > 1 else (int(packet.command == Command.INIT), data)
        else:
            return Packet(packet.number, Command.UNKNOWN, b"\x0b")
        return Packet(packet.number, packet.command + 1, data)

    def _pulse(self, data: bytes) -> bytes:
        try:
            channel, shape = protocol.read_pulse(data)
        except (struct.error, IndexError):
            channel, shape = 0, []
        result = 0
        if self.mode != 1:
            result = 7
        elif (
            not shape or (channel > 3 and not self._p24) or any(counts and us < self._least_us for us, counts in shape)
        ):
            result = 2
        elif channel + 1 in self.open_electrodes:
            result = 10
        elif data[0] & 0x80:
            (first_us, first), (second_us, second) = shape[0], shape[-1] if len(shape) > 1 else (0, 0)
            currents, gap_us = (
                (first * protocol.UA_PER_COUNT, second * protocol.UA_PER_COUNT),
                sum(us for us, _ in shape[1:-1]),
            )
            self.deliver(DeliveredPulse(self._free_at, channel + 1, *currents, first_us, gap_us, second_us))
            self._free_at += self.pulses[-1].seconds
        if self._p24:
            return bytes([result, channel // 4 << 4 | channel % 4, 0])
        return bytes([result, channel if result else 0])
