"""RehaMove3 and P24 in low-level mode: the host asks for each pulse, so a dead host means silence.

The device queues commands, fires its outputs one after another, and answers each pulse after delivering it.
A backlog would leave as a burst, so nothing new is asked for until all that went before has been answered.
"""

import math
from collections.abc import Sequence
from contextlib import suppress

from firmware_bridge.capabilities import Capabilities, Output
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.link import SILENCE_S, Link
from firmware_bridge.sciencemode import protocol
from firmware_bridge.sciencemode.protocol import Command, Packet
from firmware_bridge.stimulator import REPLY_WAIT_S, PulseSpacing, Stimulator

_KEEP_ALIVE_S = 0.03  # Between pulses, every second frame asks for the status.
_ANSWER_S = 1.0  # For a reply while opening.
_CLOSING_S = 0.1  # The high voltage takes about 40 ms to go off.


def capabilities(kind: str) -> Capabilities:
    return Capabilities(8 if kind == "p24" else 4, protocol.STEP_UA, protocol.MAX_STEPS, 1, (10, 2000))


class ScienceMode(Stimulator):
    """Sends one command for each pulse, and checks the reply to each."""

    def __init__(self, port: str, outputs: Sequence[Output], clock: Clock, *, exclusive: bool = True) -> None:
        self._port, self._outputs, self._clock, self._exclusive = port, outputs, clock, exclusive
        self.link: Link | None = None
        self._spacing = PulseSpacing(clock)
        self._number = 0
        self._forget()

    def _forget(self) -> None:
        self._parser = protocol.Parser()
        self._unanswered: dict[int, int] = {}  # Commands by their packet numbers.
        self._asked_at_s = -math.inf
        self._failure: DeviceError | None = None
        self._unconfirmed: list[Output] = []  # The last frame's pulses, until all are answered.
        self._switched_on = False
        self._status = b""

    # Opening and closing

    def open(self, *, high_voltage: bool = True) -> None:
        framing = {"baudrate": 3_000_000, "stopbits": 2, "rtscts": True}
        self.link = Link(self._port, "stimulator", self._clock, exclusive=self._exclusive, **framing)
        self._forget()
        self.link.drain()
        self._exchange(Command.STATUS)
        if self._status[:1] in protocol.MID_LEVEL_MODES:
            self._exchange(Command.MID_STOP)
        elif self._status != protocol.ALL_OFF:
            self._exchange(Command.STOP)
        if high_voltage:
            self._switched_on = True  # Before the reply, so that closing undoes it even if none comes.
            self._exchange(Command.INIT, protocol.DEFAULT_VOLTAGE)
            self._status = protocol.LOW_LEVEL_MODE

    def switch_off(self) -> None:
        try:
            self.open(high_voltage=False)
            self._exchange(Command.STATUS)
            if self._status != protocol.ALL_OFF:
                raise self._error("does not report its high voltage as off; switch it off by hand")
        finally:
            self.close()

    def close(self) -> None:
        if self.link is None:
            return
        if self._switched_on:
            with suppress(DeviceError):
                self.link.write(protocol.encode(Packet(self._number, Command.STOP)))
                self.link.read_through(protocol.encode(Packet(self._number, Command.STOP + 1, b"\0")), _CLOSING_S)
        self.link.close()
        self.link = None

    # One frame

    def send(self, steps: Sequence[int], deadline: float) -> bool:
        if not self._answered(deadline if any(steps) else -math.inf):
            return False
        if not self._status.startswith(protocol.LOW_LEVEL_MODE):
            raise self._error("has restarted; give it a stronger USB port or charge it")
        if any(steps):
            return self._fire(steps, deadline)
        if self._clock.now() - self._asked_at_s > _KEEP_ALIVE_S:
            self._ask([(Command.STATUS, b"")])
        return True

    def _fire(self, steps: Sequence[int], deadline: float) -> bool:
        firing, commands = [], []
        for output, each in zip(self._outputs, steps):
            if each:
                firing.append(output)
                pulse = protocol.pulse(0, output.number - 1, each, output.phase_width_us, output.gap_us)
                commands.append((Command.PULSE, pulse.data))
        if not self._spacing.wait(_turns_s(firing, 0.0), deadline):
            return False
        if self._clock.now() > deadline:
            return False
        self._ask(commands)
        self.sent_at_s = self._clock.now()
        self._unconfirmed = firing
        try:
            # Only replies that are seen as they come tell when the pulses were, and so when the next may be.
            self._answered(self.sent_at_s + _total_s(firing) + REPLY_WAIT_S)
        except DeviceError as error:
            self._failure = error  # Pulses have left and must be counted, so the next call reports this.
        return True

    # Replies

    def _exchange(self, command: Command, data: bytes = b"") -> None:
        self._ask([(command, data)])
        if not self._answered(self._clock.now() + _ANSWER_S):
            raise self._silence()

    def _ask(self, commands: Sequence[tuple[Command, bytes]]) -> None:
        assert self.link
        packets = b""
        for command, data in commands:
            packets += protocol.encode(Packet(self._number, command, data))
            self._unanswered[self._number] = command
            self._number = (self._number + 1) % protocol.PACKET_NUMBERS
        self.link.write(packets)
        self._asked_at_s = self._clock.now()

    def _answered(self, until: float) -> bool:
        """Take in replies, waiting no longer than `until`, and say whether all are in."""
        assert self.link
        if self._failure:
            raise self._failure
        self._take(self.link.read())
        while self._unanswered and (data := self.link.read(until)):
            self._take(data)
        if self._unanswered and self._clock.now() - self._asked_at_s > SILENCE_S:
            raise self._silence()
        return not self._unanswered

    def _take(self, data: bytes) -> None:
        for reply in self._parser.feed(data):
            self._check(reply)
        if self._parser.junk:
            raise self._error("sent bytes that are no packet; check the cable")
        if self._unconfirmed and not self._unanswered:
            first_began_by_s = self._clock.now() - _total_s(self._unconfirmed)
            self._spacing.began_by(_turns_s(self._unconfirmed, first_began_by_s))
            self._unconfirmed = []

    def _check(self, reply: Packet) -> None:
        if not reply.data:
            raise self._error("sent a reply with no result; restart the stimulator")
        result = reply.data[0]
        cause = protocol.RESULTS.get(result, f"result {result}")
        if result in protocol.ELECTRODE_RESULTS:
            raise DeviceError("electrode_error", f"{self._port} reports {cause}; check the electrodes")
        if result:
            raise self._error(f"reports {cause}; restart the stimulator")
        if self._unanswered.pop(reply.number, None) != reply.command - 1:
            raise self._error("sent a reply that nothing asked for; restart the stimulator")
        if reply.command == Command.STATUS + 1:
            self._status = reply.data[1:3]

    def _error(self, what: str) -> DeviceError:
        return DeviceError("stimulator_error", f"{self._port} {what}")

    def _silence(self) -> DeviceError:
        return DeviceError("stimulator_silent", f"{self._port} does not answer; check its cable and that it is on")


def _total_s(outputs: Sequence[Output]) -> float:
    return sum(output.seconds for output in outputs)


def _turns_s(outputs: Sequence[Output], first_s: float) -> dict[int, float]:
    """When each output begins, if the first begins at `first_s` and the others follow with no pause."""
    return {output.number: first_s + _total_s(outputs[:place]) for place, output in enumerate(outputs)}
