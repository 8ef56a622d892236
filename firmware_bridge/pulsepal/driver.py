"""Pulse Pal 2 and 3. It has no watchdog, so it is never left running: each pulse takes one trigger.

The device handles messages strictly in order, and its joystick menu can hold them up for any time. So:

- Nothing new is asked for until all that went before has been confirmed.
- Before every pulse the Continuous flag is cleared, since the menu can set it at any moment.
- Nothing is written during a pulse, since a message there can stretch or cut one phase.
- A trigger that the device has not reached by the next frame is withdrawn: a zero program is written behind it.
"""

import math
from collections.abc import Sequence
from contextlib import suppress

from firmware_bridge.capabilities import Capabilities, Output
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.link import SILENCE_S, Link
from firmware_bridge.pulsepal import protocol
from firmware_bridge.pulsepal.protocol import Key, Op
from firmware_bridge.stimulator import REPLY_WAIT_S, PulseSpacing, Stimulator

_OLDEST_FIRMWARE = 20  # Anything older is a model 1, whose messages differ.
_POWER_UP_S = 6.0  # Model 3 is deaf for 5 s.
_ANSWER_S = 1.0  # For a reply while opening.
_QUIET_S = 0.02  # Longer than any pulse that an earlier host left waiting.
_CLOSING_S = 0.05
_USB_S = 0.001  # The longest that a message is on its way.
_OVERDUE_S = 0.01  # By now a trigger has either given its whole pulse or is held up in the device.

# A trigger has no reply. This message changes nothing, and its reply shows that the trigger before it was reached.
_RECEIPT = protocol.set_one(Key.LINK_1, 1, 0)


def capabilities(isolator_ua_per_volt: float) -> Capabilities:
    ua_per_count = protocol.VOLTS_PER_STEP * isolator_ua_per_volt
    return Capabilities(protocol.OUTPUTS, ua_per_count, protocol.ZERO - 1, protocol.TICK_US, (50, 2000))


class PulsePal(Stimulator):
    """Fires by software with `send`, or with `load` prepares the pulse that an edge on trigger input 2 will fire."""

    def __init__(self, port: str, outputs: Sequence[Output], clock: Clock, *, exclusive: bool = True) -> None:
        self._port, self._outputs, self._clock, self._exclusive = port, outputs, clock, exclusive
        self._link: Link | None = None
        self._zero_program = protocol.quiet_program(outputs)
        self._train_s = max(map(protocol.trigger_to_end_s, outputs), default=0.0)
        self._spacing = PulseSpacing(clock)
        self.firmware = 0
        self._forget()

    def _forget(self) -> None:
        self._recognised = False
        self._loaded: tuple[int, ...] | None = None
        self._replies_owed = 0
        self._owed_since_s = -math.inf
        self._failure: DeviceError | None = None
        self._unconfirmed: list[int] = []  # The outputs of a trigger whose receipt has not come.
        self._withdraw_at_s = math.inf
        self._skip_next_pulse = False
        self._quiet_from_s = self._quiet_until_s = -math.inf

    # Opening and closing

    def open(self) -> None:
        self._link = Link(self._port, "stimulator", self._clock, exclusive=self._exclusive, baudrate=115_200)
        self._forget()
        self.firmware = self._handshake(self._link)
        if self.firmware < _OLDEST_FIRMWARE:
            raise DeviceError("stimulator_error", f"{self._port} is a Pulse Pal 1; use model 2 or 3")
        self._recognised = True
        self._ask_for_zero()
        if not self._answered(self._clock.now() + _ANSWER_S):
            raise self._silence()

    def _handshake(self, link: Link) -> int:
        """The firmware's number. Replies to an earlier host may come first, so only the last five bytes count."""
        link.drain()
        link.write(protocol.message(Op.HANDSHAKE))
        patience_s = _ANSWER_S if self.firmware else _POWER_UP_S
        answer = link.read(self._clock.now() + patience_s) + link.drain(_QUIET_S)
        firmware = protocol.firmware_in(answer[-5:])
        if firmware is None:
            raise DeviceError(
                "stimulator_error" if answer else "stimulator_silent",
                f"{self._port} does not answer as a Pulse Pal; check the port, and what the device's screen shows",
            )
        return firmware

    def _ask_for_zero(self) -> None:
        """The program goes first: stopping an output fires any trigger that the device remembers."""
        self._ask([self._zero_program, *map(protocol.continuous_off, protocol.OUTPUT_NUMBERS)])

    def switch_off(self) -> None:
        with self:
            pass  # Opening sets everything to zero, and raises unless the device confirms it.

    def close(self) -> None:
        if self._link is None:
            return
        if self._recognised:
            with suppress(DeviceError):
                self._answered()  # A receipt that has only just come means that a pulse is under way.
            with suppress(DeviceError):
                self._wait_out_train()
                self._ask_for_zero()
                self._answered(self._clock.now() + _CLOSING_S)
        self._link.close()
        self._link = None

    # One frame

    def send(self, steps: Sequence[int], deadline: float) -> bool:
        firing = [output.number for output, each in zip(self._outputs, steps) if each]
        if self._unconfirmed and not self._answered():
            self._withdraw_overdue_trigger()
        if not firing:
            return self.load(steps, deadline)
        if self._skip_next_pulse:
            self._skip_next_pulse = False
            return False
        if not self._answered(deadline):
            return False
        self._wait_out_train()
        if not self._spacing.wait(dict.fromkeys(firing, 0.0), deadline):
            return False
        messages = [protocol.continuous_off(number) for number in firing]
        if tuple(steps) != self._loaded:  # Each message delays the pulse by a tick.
            messages += self._amplitudes(steps)
        messages.append(protocol.trigger(firing) + _RECEIPT)
        if self._clock.now() > deadline:
            return False
        self._ask(messages)
        self.sent_at_s = self._clock.now()
        self._loaded = tuple(steps)
        self._unconfirmed = firing
        self._withdraw_at_s = self.sent_at_s + _OVERDUE_S
        self._await_receipt()
        return True

    def load(self, steps: Sequence[int], deadline: float, *, link: bool = False) -> bool:
        """Set the amplitudes and have them confirmed. With `link`, trigger input 2 will fire the outputs."""
        if not self._answered(deadline if any(steps) else -math.inf):
            return False
        self._wait_out_train()
        messages = [protocol.continuous_off(output.number) for output in self._outputs]
        messages += self._amplitudes(steps)
        if link:
            messages += [protocol.set_one(Key.LINK_2, output.number, 1) for output in self._outputs]
        self._ask(messages)
        self._loaded = tuple(steps)
        if not any(steps):
            return True
        return self._answered(deadline) and self._clock.now() <= deadline

    def expect_train(self, at: float) -> None:
        """Say when a trigger comes, so that nothing is sent during its pulse."""
        self._quiet_from_s = at - 2 * _USB_S
        self._quiet_until_s = at + self._train_s + _USB_S

    def _wait_out_train(self) -> None:
        if self._quiet_from_s <= self._clock.now() < self._quiet_until_s:
            self._clock.sleep_until(self._quiet_until_s)

    def _amplitudes(self, steps: Sequence[int]) -> list[bytes]:
        messages: list[bytes] = []
        for output, each in zip(self._outputs, steps):
            messages += protocol.phase_voltages(output.number, each)
        return messages

    def _await_receipt(self) -> None:
        """Only a receipt that is seen as it comes tells when the pulse was, and so when the next may be."""
        try:
            self._answered(self._clock.now() + REPLY_WAIT_S)
        except DeviceError as error:
            self._failure = error  # The pulse has left and must be counted, so the next call reports this.
            self.expect_train(self._clock.now())

    def _withdraw_overdue_trigger(self) -> None:
        """The trigger, its receipt and the zero program are all handled before the pulse would begin."""
        if self._clock.now() < self._withdraw_at_s:
            return
        self._ask([self._zero_program])
        self._loaded = None
        self._withdraw_at_s = math.inf
        # The caller counted that pulse as given. Refusing it the next keeps it from rising further from there.
        self._skip_next_pulse = True

    # Replies

    def _ask(self, messages: Sequence[bytes]) -> None:
        """Each of these gets one reply. They go in one write, since an incomplete message halts the device."""
        assert self._link
        self._link.write(b"".join(messages))
        if not self._replies_owed:
            self._owed_since_s = self._clock.now()
        self._replies_owed += len(messages)

    def _answered(self, until: float = -math.inf) -> bool:
        """Take in replies, waiting no longer than `until`, and say whether all are in."""
        assert self._link
        if self._failure:
            raise self._failure
        self._count(self._link.read())
        while self._replies_owed and (replies := self._link.read(until)):
            self._count(replies)
        if self._replies_owed and self._clock.now() - self._owed_since_s > SILENCE_S:
            raise self._silence()
        return not self._replies_owed

    def _count(self, replies: bytes) -> None:
        if len(replies) > self._replies_owed or not set(replies) <= {protocol.ACK, protocol.REFUSED}:
            raise DeviceError("stimulator_error", f"{self._port} sent {replies[:8].hex(' ')} unasked; restart it")
        if protocol.REFUSED in replies:
            raise DeviceError("stimulator_error", f"{self._port} refused a setting; restart it and check its firmware")
        self._replies_owed -= len(replies)
        if self._unconfirmed and not self._replies_owed:
            self._spacing.began_by(dict.fromkeys(self._unconfirmed, self._clock.now()))
            self.expect_train(self._clock.now())
            self._unconfirmed = []
            self._withdraw_at_s = math.inf

    def _silence(self) -> DeviceError:
        return DeviceError("stimulator_silent", f"{self._port} has stopped answering; check its cable and its screen")
