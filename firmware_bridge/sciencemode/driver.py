"""RehaMove3 and P24 in low-level mode: the host times and asks for each pulse, so a dead host means silence.

The device queues commands, fires its outputs one after another, and answers each pulse after delivering it.
A backlog would leave as a burst, so nothing new is asked for until all that went before has been answered.

The devices' own trains are not used, because they run on for 2 s without the host.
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
from firmware_bridge.serial_stimulator import REPLY_WAIT_S, InTurnStimulator
from firmware_bridge.stimulator import TimedPulse

_KEEP_ALIVE_S = 0.03  # Between pulses, every second frame asks for the status.
_ANSWER_S = 1.0  # For a reply while opening.
_CLOSING_S = 0.1  # The high voltage takes about 40 ms to go off.


def capabilities(kind: str) -> Capabilities:
    outputs, widths_us = 8 if kind == "p24" else 4, (protocol.LEAST_PHASE_US[kind], 2000)
    return Capabilities(
        outputs, protocol.UA_PER_COUNT, protocol.MAX_COUNTS, 1, widths_us, ScienceMode.rest_s, in_turn=True
    )


class ScienceMode(InTurnStimulator):
    """Sends one command for each pulse when it is due, and checks the reply to each."""

    rest_s = protocol.COMMAND_TO_PULSE_S

    def __init__(self, port: str, outputs: Sequence[Output], clock: Clock, *, exclusive: bool = True) -> None:
        super().__init__(port, outputs, clock, exclusive=exclusive)
        self.link: Link | None = None
        self._number = 0
        self._steady_delay_s = protocol.COMMAND_TO_PULSE_S
        """Every pulse is delayed by this much, so it brings no two closer. No reply has shown a shorter delay."""
        self._forget()

    def _forget(self) -> None:
        self._parser = protocol.Parser()
        self._unanswered: dict[int, int] = {}  # Commands by their packet numbers.
        self._asked_at_s = -math.inf
        self._failure = None
        self._unconfirmed: Sequence[TimedPulse] = ()  # The last batch, until all of it is answered.
        self._withheld: set[int] = set()  # The packet numbers of those of its pulses that the device did not give.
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

    def _keep_alive(self) -> None:
        if self._ready(-math.inf) and self._clock.now() - self._asked_at_s > _KEEP_ALIVE_S:
            self._ask([(Command.STATUS, b"")])

    def _give(self, batch: list[TimedPulse]) -> Sequence[float | None]:
        commands, turns_s = [(Command.PULSE, self._request(pulse)) for pulse in batch], self._turns_s(batch)
        if not self._ready(batch[0].deadline_s) or not self._wait_until_due(batch, turns_s):
            return [None] * len(batch)
        self._ask(commands)
        numbers, sent_s = list(self._unanswered), self._asked_at_s
        self._unconfirmed, self._withheld = batch, set()
        try:
            # Only replies that are seen as they come tell when the pulses were, and so when the next may be.
            self._answered(sent_s + turns_s[-1] + REPLY_WAIT_S)
        except DeviceError as error:
            self._failure = error
        return [None if number in self._withheld else sent_s + turn_s for number, turn_s in zip(numbers, turns_s)]

    def _request(self, pulse: TimedPulse) -> bytes:
        number = self._outputs[pulse.channel].number
        return protocol.pulse(0, number - 1, pulse.counts, pulse.width_us, pulse.gap_us).data

    def _ready(self, until: float) -> bool:
        if not self._answered(until):
            return False
        if not self._status.startswith(protocol.LOW_LEVEL_MODE):
            raise self._error("has restarted; give it a stronger USB port or charge it")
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
        """Take in replies, waiting no longer than `until`, and say whether all are in.

        A bad result is raised only after that, since the other replies tell which pulses were given.
        """
        assert self.link
        self._take(self.link.read())
        while self._unanswered and (data := self.link.read(until)):
            self._take(data)
        if self._failure:
            raise self._failure
        if self._unanswered and self._clock.now() - self._asked_at_s > SILENCE_S:
            raise self._silence()
        return not self._unanswered

    def _take(self, data: bytes) -> None:
        for reply in self._parser.feed(data):
            self._check(reply)
        if self._parser.junk:
            raise self._error("sent bytes that are no packet; check the cable")
        if self._unconfirmed and not self._unanswered:
            began_by_s = self._clock.now() - self._turns_s(self._unconfirmed)[-1]
            self._steady_delay_s = max(0.0, min(self._steady_delay_s, began_by_s - self._asked_at_s))
            self._note_start(self._unconfirmed, began_by_s)
            self._unconfirmed = ()

    def _allowed_s(self, pulse: TimedPulse) -> float:
        return super()._allowed_s(pulse) - self._steady_delay_s

    def _check(self, reply: Packet) -> None:
        if not reply.data:
            raise self._error("sent a reply with no result; restart the stimulator")
        result, was_asked = reply.data[0], self._unanswered.pop(reply.number, None) == reply.command - 1
        if not was_asked:
            raise self._bad(result) if result else self._error("sent a reply that nothing asked for; restart it")
        if result in protocol.WITHHELD_RESULTS:
            self._withheld.add(reply.number)
        if result:
            self._failure = self._failure or self._bad(result)
        elif reply.command == Command.STATUS + 1:
            self._status = reply.data[1:3]

    def _bad(self, result: int) -> DeviceError:
        cause = protocol.RESULTS.get(result, f"result {result}")
        if result in protocol.ELECTRODE_RESULTS:
            return DeviceError("electrode_error", f"{self._port} reports {cause}; check the electrodes")
        return self._error(f"reports {cause}; restart the stimulator")

    def _error(self, what: str) -> DeviceError:
        return DeviceError("stimulator_error", f"{self._port} {what}")

    def _silence(self) -> DeviceError:
        return DeviceError("stimulator_silent", f"{self._port} does not answer; check its cable and that it is on")
