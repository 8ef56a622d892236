"""Pulse Pal 2. It has no watchdog, so it is never left running: each pulse takes one trigger."""

import math
from collections.abc import Sequence
from contextlib import suppress

from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.link import SILENCE_S, Link
from firmware_bridge.pulsepal import protocol
from firmware_bridge.pulsepal.protocol import Key, Op
from firmware_bridge.stimulator import Capabilities, Output, Stimulator

_USB_S = 0.001
_OLDEST_FIRMWARE = 20
_KEEP_ALIVE = protocol.set_one(Key.REST, 1, protocol.ZERO)


def capabilities(isolator_ua_per_volt: float) -> Capabilities:
    step_ua = protocol.VOLTS_PER_STEP * isolator_ua_per_volt
    return Capabilities(protocol.OUTPUTS, step_ua, protocol.ZERO - 1, protocol.TICK_US, (50, 2000))


class PulsePal(Stimulator):
    def __init__(self, port: str, outputs: Sequence[Output], clock: Clock, *, exclusive: bool = True) -> None:
        self._port, self._outputs, self._clock, self._exclusive = port, outputs, clock, exclusive
        self._link: Link | None = None
        self._train_s = max(map(protocol.train_ticks, outputs), default=0) * protocol.TICK_US * 1e-6
        self._owed = 0
        self._loaded: tuple[int, ...] = ()
        self._asked_at = 0.0
        self._train = (-math.inf, -math.inf)
        self._linked = self._recognised = False
        self.firmware = 0

    def open(self) -> None:
        self._link = link = Link(self._port, "stimulator", self._clock, exclusive=self._exclusive, baudrate=115_200)
        self._owed, self._loaded, self._linked, self._recognised = 0, (), False, False
        link.drain()
        link.write(protocol.message(Op.HANDSHAKE))
        answer, until = b"", self._clock.now() + 1.0
        while len(answer) < 5 and self._clock.now() < until:
            answer += link.read(until)
        if len(answer) != 5 or answer[0] != protocol.HELLO:
            raise DeviceError(
                "stimulator_error" if answer else "stimulator_silent",
                f"{self._port} does not answer as a Pulse Pal; check the port, and click the joystick if it has halted",
            )
        self.firmware = int.from_bytes(answer[1:], "little")
        if self.firmware < _OLDEST_FIRMWARE:
            raise DeviceError("stimulator_error", f"{self._port} is a Pulse Pal 1, which is not supported; use model 2")
        self._recognised = True
        # Zero first: the abort fires any trigger that the device remembers.
        self._ask(protocol.quiet_program(self._outputs) + protocol.message(Op.ABORT), 1)
        if not self._answered(self._clock.now() + 1.0):
            raise self._silence()

    def _silence(self) -> DeviceError:
        return DeviceError("stimulator_silent", f"{self._port} has stopped answering; check its cable and its screen")

    def _ask(self, messages: bytes, replies: int) -> None:
        assert self._link
        self._link.write(messages)
        self._owed += replies
        self._asked_at = self._clock.now()

    def _answered(self, until: float) -> bool:
        """Collect the replies that are owed. Any other byte is a fault."""
        assert self._link
        while data := self._link.read(until if self._owed else 0.0):
            if len(data) > self._owed or data.count(protocol.ACK) != len(data):
                raise DeviceError("stimulator_error", f"{self._port} sent {data[:8].hex(' ')}, no reply; restart it")
            self._owed -= len(data)
            if not self._owed:
                break
        if self._owed and self._clock.now() - self._asked_at > SILENCE_S:
            raise self._silence()
        return not self._owed

    def _wait_out_train(self) -> None:
        """Traffic during a pulse can stretch one of its phases."""
        start, end = self._train
        if start <= self._clock.now() < end:
            self._clock.sleep_until(end)

    def load(self, steps: Sequence[int], deadline: float, *, link: bool = False) -> bool:
        """Set the amplitudes and have them confirmed. With `link`, trigger input 2 will fire the outputs."""
        if not self._answered(deadline if any(steps) else 0.0):
            return False
        self._wait_out_train()
        messages = b"".join(protocol.amplitude(output.number, each) for output, each in zip(self._outputs, steps))
        replies = 2 * len(self._outputs)
        if link and not self._linked:
            messages += b"".join(protocol.set_one(Key.LINK_2, output.number, 1) for output in self._outputs)
            replies, self._linked = replies + len(self._outputs), True
        self._ask(messages, replies)
        self._loaded = tuple(steps)
        return not any(steps) or (self._answered(deadline) and self._clock.now() <= deadline)

    def expect_train(self, at: float) -> None:
        """Say when a trigger comes, so that nothing is sent during its pulse."""
        self._train = (at - 2 * _USB_S, at + self._train_s + _USB_S)

    def send(self, steps: Sequence[int], deadline: float) -> bool:
        if not any(steps):
            return self.load(steps, deadline)
        trigger = protocol.trigger([output.number for output, each in zip(self._outputs, steps) if each])
        if tuple(steps) == self._loaded:
            # The amplitudes stand, so the pulse need not wait for a reply. The next one waits for this keep-alive's.
            self._wait_out_train()
            if not self._answered(deadline) or self._clock.now() > deadline:
                return False
            self._ask(_KEEP_ALIVE + trigger, 1)
        elif self.load(steps, deadline):
            self._ask(trigger, 0)
        else:
            return False
        self.expect_train(self._asked_at)
        return True

    def close(self) -> None:
        link, self._link = self._link, None
        if link is None:
            return
        with suppress(DeviceError):
            if self._recognised:
                self._wait_out_train()
                numbers = range(1, protocol.OUTPUTS + 1)
                unlink = [protocol.set_one(key, each, 0) for each in numbers for key in (Key.LINK_1, Key.LINK_2)]
                zero = [protocol.amplitude(each, 0) for each in numbers]
                link.write(b"".join([*unlink, *zero, protocol.message(Op.ABORT)]))
                link.read_through(bytes([protocol.ACK]) * 4 * protocol.OUTPUTS, 0.05)
        link.close()
