"""Low-level mode: the host asks for each pulse, so a dead host means silence."""

from collections.abc import Sequence
from contextlib import suppress

from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.link import SILENCE_S, Link
from firmware_bridge.sciencemode import protocol
from firmware_bridge.sciencemode.protocol import Command, Packet
from firmware_bridge.stimulator import Capabilities, Output, Stimulator

_KEEP_ALIVE_S = 0.03
_LOW_LEVEL = 1


def capabilities(kind: str) -> Capabilities:
    return Capabilities(8 if kind == "p24" else 4, protocol.STEP_UA, protocol.MAX_STEPS, 1, (10, 2000))


class ScienceMode(Stimulator):
    def __init__(self, port: str, outputs: Sequence[Output], clock: Clock, *, exclusive: bool = True) -> None:
        self._port, self._outputs, self._clock, self._exclusive = port, outputs, clock, exclusive
        self.link: Link | None = None
        self._parser = protocol.Parser()
        self._unanswered: dict[int, int] = {}
        self._number = self._mode = 0
        self._asked_at = 0.0

    def open(self, *, high_voltage: bool = True) -> None:
        framing = {"baudrate": 3_000_000, "stopbits": 2, "rtscts": True}
        self.link = Link(self._port, "stimulator", self._clock, exclusive=self._exclusive, **framing)
        self._parser, self._unanswered = protocol.Parser(), {}
        self.link.drain()
        self._exchange(Command.STATUS)
        if self._mode:
            self._exchange(Command.STOP if self._mode == _LOW_LEVEL else Command.MID_STOP)
        if high_voltage:
            self._exchange(Command.INIT, b"\0")
            self._mode = _LOW_LEVEL

    def _exchange(self, command: Command, data: bytes = b"") -> None:
        self._ask([Packet(0, command, data)])
        if not self._answered(self._clock.now() + 1.0):
            raise self._silence()

    def _silence(self) -> DeviceError:
        return DeviceError("stimulator_silent", f"{self._port} does not answer; check its cable and that it is on")

    def _ask(self, packets: Sequence[Packet]) -> None:
        assert self.link
        data = b""
        for packet in packets:
            data += protocol.encode(Packet(self._number, packet.command, packet.data))
            self._unanswered[self._number] = packet.command
            self._number = (self._number + 1) % 64
        self.link.write(data)
        self._asked_at = self._clock.now()

    def _answered(self, until: float) -> bool:
        assert self.link
        while data := self.link.read(until if self._unanswered else 0.0):
            for reply in self._parser.feed(data):
                self._check(reply)
            if self._parser.junk:
                raise DeviceError("stimulator_error", f"{self._port} sent bytes that are no packet; check the cable")
            if not self._unanswered:
                break
        if self._unanswered and self._clock.now() - self._asked_at > SILENCE_S:
            raise self._silence()
        return not self._unanswered

    def _check(self, reply: Packet) -> None:
        result = reply.data[0] if reply.data else 1
        if result in (10, 28):
            raise DeviceError(
                "electrode_error", f"{self._port} reports {protocol.RESULTS[result]}; check the electrodes"
            )
        if result or self._unanswered.pop(reply.number, None) != reply.command - 1:
            cause = protocol.RESULTS.get(result, f"result {result} of command {reply.command}, unasked or unknown")
            raise DeviceError("stimulator_error", f"{self._port} reports {cause}; restart the stimulator")
        if reply.command == Command.STATUS + 1:
            self._mode = reply.data[1] if len(reply.data) > 1 else 0

    def send(self, steps: Sequence[int], deadline: float) -> bool:
        # The device queues commands, so a backlog would leave as a burst. At most one frame's may be unanswered.
        if not self._answered(deadline if any(steps) else 0.0):
            return False
        if self._mode != _LOW_LEVEL:
            raise DeviceError(
                "stimulator_error", f"{self._port} has restarted; give it a stronger USB port or charge it"
            )
        if not any(steps):
            if self._clock.now() - self._asked_at > _KEEP_ALIVE_S:
                self._ask([Packet(0, Command.STATUS)])
            return True
        packets = [
            protocol.pulse(0, output.number - 1, each, output.phase_width_us, output.gap_us)
            for output, each in zip(self._outputs, steps)
            if each
        ]
        if self._clock.now() > deadline:
            return False
        self._ask(packets)
        return True

    def close(self) -> None:
        link, self.link = self.link, None
        if link is None:
            return
        with suppress(DeviceError):
            if self._mode == _LOW_LEVEL:
                link.write(protocol.encode(Packet(self._number, Command.STOP)))
                link.read_through(protocol.encode(Packet(self._number, Command.STOP + 1, b"\0")), 0.1)
        self._mode = 0
        link.close()
