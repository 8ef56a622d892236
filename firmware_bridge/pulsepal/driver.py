"""Pulse Pal 2 and 3. It has no watchdog, so it is never left running: each pulse takes one trigger.

The trigger goes ahead of time, and the device's own delay times the pulse. The device handles messages strictly in
order, and its joystick menu can hold them up for any time. So:

- Nothing new is asked for until all that went before has been confirmed.
- Before every pulse the Continuous flag is cleared, since the menu can set it at any moment.
- Nothing is written during a pulse, since a message there can stretch or cut one phase.
- An output's settings stay as they are from its trigger to the end of its pulse.
- A trigger that the device has not reached by the next frame is withdrawn: a zero program is written behind it.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from firmware_bridge.capabilities import Capabilities, Output
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.link import SILENCE_S, Link
from firmware_bridge.pulsepal import protocol
from firmware_bridge.pulsepal.protocol import TICK_S, Key, Op
from firmware_bridge.serial_stimulator import REPLY_WAIT_S, SerialStimulator
from firmware_bridge.stimulator import TimedPulse

_OLDEST_FIRMWARE = 20  # Anything older is a model 1, whose messages differ.
_POWER_UP_S = 6.0  # Model 3 is deaf for 5 s.
_ANSWER_S = 1.0  # For a reply while opening.
_QUIET_S = 0.04  # Longer than any pulse, with its delay, that an earlier host left waiting.
_CLOSING_S = 0.05
_USB_S = 0.001  # The longest that a message is on its way.
_OVERDUE_S = 0.01  # This long after its delay, a trigger has either given its whole pulse or is held up in the device.
_MESSAGES_PER_OUTPUT = 9  # The most that one write holds for each. The device takes a tick over each.
_UNKNOWN = -1  # In place of an output's counts, so that they are written again.
_NEVER = (-math.inf, -math.inf)

# A trigger has no reply. This message changes nothing, and its reply shows that the trigger before it was reached.
_RECEIPT = protocol.set_one(Key.LINK_1, 1, 0)


def capabilities(isolator_ua_per_volt: float) -> Capabilities:
    ua_per_count = protocol.VOLTS_PER_COUNT * isolator_ua_per_volt
    return Capabilities(
        protocol.OUTPUTS, ua_per_count, protocol.ZERO - 1, protocol.TICK_US, (50, 2000), PulsePal.rest_s
    )


class Setting(NamedTuple):
    """The pulse that an output gives when it is triggered."""

    counts: int
    width_us: int
    gap_us: int
    delay_ticks: int = 0


class PulsePal(SerialStimulator):
    """Fires by software with `play`, or with `load` prepares the pulses that an edge on trigger input 2 will fire."""

    rest_s = _USB_S
    _joins_within_s = 0.003  # A shorter pause between two pulses leaves no room to write a trigger.

    def __init__(self, port: str, outputs: Sequence[Output], clock: Clock, *, exclusive: bool = True) -> None:
        super().__init__(port, outputs, clock, exclusive=exclusive)
        self._link: Link | None = None
        self._zero_program = protocol.quiet_program(outputs)
        self._zeroed = [Setting(0, output.phase_width_us, output.gap_us) for output in outputs]
        self._writing_s = _USB_S + _MESSAGES_PER_OUTPUT * len(outputs) * TICK_S
        self.firmware = 0
        self._forget()

    def _forget(self) -> None:
        self._recognised = False
        self._settings = list(self._zeroed)
        self._replies_owed = 0
        self._owed_since_s = -math.inf
        self._failure = None
        self._unconfirmed: list[int] = []  # The channels of a trigger whose receipt has not come.
        self._withdraw_at_s = math.inf
        self._skip_next_pulse = False
        self._pulse_spans_s = [_NEVER] * len(self._outputs)
        """For each channel, the earliest that its last pulse can begin and the latest that it can end."""
        self._edge_span_s = _NEVER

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
                self._wait_until_idle(range(len(self._outputs)), math.inf)
                self._ask_for_zero()
                self._answered(self._clock.now() + _CLOSING_S)
        self._link.close()
        self._link = None

    # One frame

    def _keep_alive(self) -> None:
        """Every output whose pulse is over is set to zero."""
        self._withdraw_overdue_trigger()
        if self._answered() and self._wait_until_idle((), self._clock.now()):
            self._ask(self._zeroing(self._idle_channels()))

    def _give(self, batch: list[TimedPulse]) -> Sequence[float | None]:
        nothing, deadline_s = [None] * len(batch), max(pulse.deadline_s for pulse in batch)
        self._withdraw_overdue_trigger()
        if self._skip_next_pulse:
            self._skip_next_pulse = False
            return nothing
        if not self._answered(deadline_s) or not self._wait_until_idle([pulse.channel for pulse in batch], deadline_s):
            return nothing
        now_s = self._clock.now()
        timely = [pulse for pulse in batch if max(now_s, self._allowed_s(pulse)) <= pulse.deadline_s]
        if not timely:
            return nothing
        messages = [message for pulse in timely for message in self._shaping(pulse)]
        now_s, delays_s = self._clock.now(), {}
        # The device takes a tick over each message: these, the delays, the trigger and its receipt.
        reached_s = now_s + (len(messages) + len(timely) + 1) * TICK_S
        for pulse in timely:
            delay_s = max(0.0, pulse.due_s - reached_s, self._allowed_s(pulse) - now_s)
            messages += self._delaying(pulse.channel, math.ceil(delay_s / TICK_S))
            delays_s[pulse.channel] = delay_s
        self._trigger(messages, list(delays_s))
        starts_s = {pulse.channel: max(pulse.due_s, self._owed_since_s + delays_s[pulse.channel]) for pulse in timely}
        return [starts_s.get(pulse.channel) for pulse in batch]

    def _trigger(self, messages: Sequence[bytes], channels: list[int]) -> None:
        self._ask([*messages, protocol.trigger([self._outputs[channel].number for channel in channels]) + _RECEIPT])
        self._unconfirmed = channels
        self._expect_pulses(channels, self._owed_since_s, self._owed_since_s)
        self._withdraw_at_s = self._owed_since_s + max(map(self._delay_s, channels)) + _OVERDUE_S
        self._await_receipt()

    def load(self, pulses: Sequence[TimedPulse], edge_s: float) -> bool:
        """Have these pulses follow an edge on trigger input 2 at that time. True once the device has confirmed it."""
        if not pulses:
            self.play(())
            return True
        channels, deadline_s = [pulse.channel for pulse in pulses], min(pulse.deadline_s for pulse in pulses)
        if len(set(channels)) < len(channels):
            raise ValueError("one edge gives each output one pulse")
        if not self._answered(deadline_s) or not self._wait_until_idle(channels, deadline_s):
            return False
        messages = self._zeroing([channel for channel in self._idle_channels() if channel not in channels])
        for pulse in pulses:
            self._settings[pulse.channel] = self._settings[pulse.channel]._replace(counts=_UNKNOWN)
            messages += self._shaping(pulse)
            messages += self._delaying(pulse.channel, round((pulse.due_s - edge_s) / TICK_S))
        for channel, output in enumerate(self._outputs):
            messages.append(protocol.set_one(Key.LINK_2, output.number, channel in channels))
        self._ask(messages)
        return self._answered(deadline_s) and self._clock.now() <= deadline_s

    def expect_edge(self, channels: Sequence[int], edge_s: float) -> None:
        """Say when the edge for these loaded channels comes, so that no write meets it or their pulses."""
        self._edge_span_s = (edge_s, edge_s + _USB_S) if channels else _NEVER
        self._expect_pulses(channels, edge_s, edge_s + _USB_S)

    # The outputs' settings. Only a change is written, since each message delays the trigger by a tick.

    def _shaping(self, pulse: TimedPulse) -> list[bytes]:
        number, old = self._outputs[pulse.channel].number, self._settings[pulse.channel]
        messages = [protocol.continuous_off(number)]
        if pulse.counts != old.counts:
            messages += protocol.phase_voltages(number, pulse.counts)
        if (pulse.width_us, pulse.gap_us) != (old.width_us, old.gap_us):
            messages += protocol.shape(number, pulse.width_us, pulse.gap_us)
        self._settings[pulse.channel] = Setting(pulse.counts, pulse.width_us, pulse.gap_us, old.delay_ticks)
        return messages

    def _delaying(self, channel: int, ticks: int) -> list[bytes]:
        if ticks == self._settings[channel].delay_ticks:
            return []
        self._settings[channel] = self._settings[channel]._replace(delay_ticks=ticks)
        return [protocol.delay(self._outputs[channel].number, ticks)]

    def _zeroing(self, channels: Sequence[int]) -> list[bytes]:
        """These are written every time, because the menu can change a voltage too."""
        messages: list[bytes] = []
        for channel in channels:
            number = self._outputs[channel].number
            messages += [protocol.continuous_off(number), *protocol.phase_voltages(number, 0)]
            self._settings[channel] = self._settings[channel]._replace(counts=0)
        return messages

    def _delay_s(self, channel: int) -> float:
        return self._settings[channel].delay_ticks * TICK_S

    # Pulses that are on their way

    def _expect_pulses(self, channels: Sequence[int], earliest_s: float, latest_s: float) -> None:
        """Their trigger is reached between these two times."""
        for channel in channels:
            setting = self._settings[channel]
            delay_s, train_s = self._delay_s(channel), protocol.trigger_to_end_s(setting.width_us, setting.gap_us)
            self._pulse_spans_s[channel] = (earliest_s + delay_s, latest_s + delay_s + train_s)

    def _idle_channels(self) -> list[int]:
        now_s = self._clock.now()
        return [channel for channel, (_, ends_s) in enumerate(self._pulse_spans_s) if ends_s <= now_s]

    def _wait_until_idle(self, channels: Sequence[int], deadline_s: float) -> bool:
        """Wait until these channels' pulses are over, and a write would meet no other's. False if that is too late."""
        while True:
            now_s = self._clock.now()
            free_s = max([now_s, *(self._pulse_spans_s[channel][1] for channel in channels)])
            for begins_s, ends_s in sorted([*self._pulse_spans_s, self._edge_span_s]):
                if begins_s - self._writing_s <= free_s < ends_s:
                    free_s = ends_s
            if free_s == now_s:
                return True
            if free_s > deadline_s:
                return False
            self._clock.sleep_until(free_s)  # It may oversleep into another pulse, so it looks again.

    def _await_receipt(self) -> None:
        """Only a receipt that is seen as it comes tells when the pulse was, and so when the next may be."""
        try:
            self._answered(self._clock.now() + REPLY_WAIT_S)
        except DeviceError as error:
            self._failure = error
            self._expect_pulses(self._unconfirmed, self._owed_since_s, self._clock.now())

    def _withdraw_overdue_trigger(self) -> None:
        """The trigger, its receipt and the zero program are all handled before the pulse would begin."""
        if not self._unconfirmed or self._answered() or self._clock.now() < self._withdraw_at_s:
            return
        self._ask([self._zero_program])
        self._settings = list(self._zeroed)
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
            now_s = self._clock.now()
            self._expect_pulses(self._unconfirmed, self._owed_since_s, now_s)
            for channel in self._unconfirmed:
                self._began_by_s[channel] = now_s + self._delay_s(channel)
            self._unconfirmed = []
            self._withdraw_at_s = math.inf

    def _silence(self) -> DeviceError:
        return DeviceError("stimulator_silent", f"{self._port} has stopped answering; check its cable and its screen")
