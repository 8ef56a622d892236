"""Stimjim. It has no watchdog and no checksum, so every pulse takes four steps:

1. The host stores a train of exactly one pulse for each output that is due.
2. The device prints what it stored, and the host compares that with what it sent.
3. The host triggers it when it is due, unless that is too late.
4. The device reports the current that it measured. Nothing more is stored until that report has come.

The device's own trains could time only equal pulses, and only from the first on. They would also give one mark and one
mean measurement for all of them. So the host times each pulse.

The device holds back the end of each reply for up to 5 ms, until a USB packet is full. Harmless lines (`S999`) are
sent, whose refusals fill the packet.
"""

import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

from firmware_bridge.capabilities import Capabilities, Output
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.link import SILENCE_S, Link
from firmware_bridge.serial_stimulator import REPLY_WAIT_S, InTurnStimulator
from firmware_bridge.stimjim import protocol
from firmware_bridge.stimjim.electrodes import CurrentCheck, Measurement, measurements
from firmware_bridge.stimjim.protocol import EMPTY, Echo, Ended, Reply, Report, Started
from firmware_bridge.stimulator import TimedPulse

_REST_S = protocol.REST_US * 1e-6 + 0.001
"""The train must end, and the next be stored and echoed."""
CAPABILITIES = Capabilities(
    outputs=protocol.OUTPUTS,
    ua_per_count=1.0,
    max_counts=protocol.MAX_UA,
    width_tick_us=1,
    width_range_us=(protocol.SHORTEST_STAGE_US, 2000),
    rest_s=_REST_S,
    in_turn=True,
    least_gap_us=protocol.SHORTEST_STAGE_US,
)

SLOT = 1
"""Slot 0 stays empty, because any stray line that starts with T fires it."""
SKIPPED_TRAINS = 3
"""A busy device can let a trigger expire. So many in a row are a fault."""
_SLOTS_AT_ONCE = 10
"""Their echoes fit a serial port's buffer."""
_COLLECTING_S = 0.001
"""Replies that have already come may be handed over in pieces. They get this long, even with no time to wait."""
_OPENING_S = 1.0
_CLOSING_S = 0.05

_CHANNELS = range(protocol.OUTPUTS)
_QUIET = b"".join(
    [protocol.END_LINE, *map(protocol.detach, _CHANNELS), protocol.STOP_TRAINS, *map(protocol.ground, _CHANNELS)]
)
_QUIET_REPLIES = (
    b"Detaching interrupt to IN0",
    b"Detaching interrupt to IN1",
    b"Forcing T train to stop",
    b"Forcing U train to stop",
    b"Set channel 0 to mode 3\r\n",
    b"Set channel 1 to mode 3\r\n",
)


_Owed = Echo | Started | type[Ended] | type[Report]


class Stimjim(InTurnStimulator):
    """A count is 1 uA. Outputs 1 and 2 are the channels marked 0 and 1."""

    rest_s = _REST_S

    def __init__(self, port: str, outputs: Sequence[Output], clock: Clock, *, exclusive: bool = True) -> None:
        super().__init__(port, outputs, clock, exclusive=exclusive)
        self._link: Link | None = None
        self._forget()

    def _forget(self) -> None:
        self._parser = protocol.Parser()
        self._currents = CurrentCheck()
        self._owed: deque[_Owed] = deque()
        self._asked_at = 0.0
        self._failure = None
        self._fired = EMPTY
        self._fired_batch: Sequence[TimedPulse] = ()
        self._skipped = 0
        self.measured: list[Measurement] = []
        """What the device reported during the last `play`. It is mostly about the pulses of an earlier one."""

    def open(self) -> None:
        """Triggers, trains and slots outlive the program that set them, so all are cleared, and that is confirmed."""
        self._forget()
        self._link = link = Link(self._port, "stimulator", self._clock, exclusive=self._exclusive, baudrate=115_200)
        link.drain()
        link.write(_QUIET)
        answer = link.read_through(_QUIET_REPLIES[-1], _OPENING_S)
        if not all(reply in answer for reply in _QUIET_REPLIES):
            raise DeviceError(
                "stimulator_error" if answer else "stimulator_silent",
                f"{self._port} does not answer as a Stimjim; check the port, and that it runs stimjimPulser",
            )
        for first in range(0, protocol.SLOTS, _SLOTS_AT_ONCE):
            for slot in range(first, first + _SLOTS_AT_ONCE):
                self._store(slot, EMPTY)
            if not self._answered(self._clock.now() + _OPENING_S):
                raise self._silence()

    def play(self, pulses: Sequence[TimedPulse]) -> list[float | None]:
        self.measured = []
        return super().play(pulses)

    def _keep_alive(self) -> None:
        if self._answered(-math.inf):
            self._store(SLOT, EMPTY)  # Its echo shows that the device lives.

    def _give(self, batch: list[TimedPulse]) -> Sequence[float | None]:
        train, turns_s = protocol.one_pulse_each(self._outputs, batch), self._turns_s(batch)
        deadline_s, nothing = batch[0].deadline_s, [None] * len(batch)
        if not self._answered(deadline_s):
            return nothing
        self._store(SLOT, train)
        if not self._answered(deadline_s) or not self._wait_until_due(batch, turns_s):
            return nothing
        self._ask(protocol.trigger(SLOT), Started(SLOT), Ended, Report)
        sent_s = self._asked_at
        self._fired, self._fired_batch, self._parser.stages = train, batch, len(train.stages)
        try:
            # Only an end that is seen as it comes tells when the pulses were, and so when the next may be.
            self._answered(sent_s + turns_s[-1] + REPLY_WAIT_S, but_for=1)
        except DeviceError as error:
            self._failure = error
        expired = self._skipped and Ended not in self._owed
        return nothing if expired else [sent_s + turn_s for turn_s in turns_s[:-1]]

    def _store(self, slot: int, train: protocol.StoredTrain) -> None:
        self._ask(protocol.store(slot, train) + protocol.PUSH, Echo(slot, train))

    def _ask(self, line: bytes, *replies: _Owed) -> None:
        assert self._link
        self._link.write(line)
        self._owed.extend(replies)
        self._asked_at = self._clock.now()

    def _answered(self, until: float, but_for: int = 0) -> bool:
        """Collect and check the replies that are owed. False if more than `but_for` are still to come."""
        assert self._link
        give_up_s = max(until, self._clock.now() + _COLLECTING_S)
        while data := self._link.read(until if self._owed else 0.0):
            for reply in self._parser.feed(data):
                self._check(reply)
            if len(self._owed) <= but_for or self._clock.now() >= give_up_s:
                break
        if self._owed and self._clock.now() - self._asked_at > SILENCE_S:
            raise self._silence()
        return len(self._owed) <= but_for

    def _check(self, reply: Reply) -> None:
        expected = self._owed[0] if self._owed else None
        if isinstance(expected, Echo) and isinstance(reply, Echo) and reply != expected:
            raise self._error("stored another pulse than was sent, which was not fired; check its cable")
        if expected not in (reply, type(reply)):
            raise self._error(f"sent {str(reply)[:60]!a}, which was not asked for; check its cable and restart it")
        self._owed.popleft()
        if isinstance(reply, Ended):
            self._check_end(reply)
        elif isinstance(reply, Report):
            self._check_report(reply)

    def _check_end(self, ended: Ended) -> None:
        self._skipped = 0 if ended.pulses else self._skipped + 1
        if ended.pulses:
            triggered_by_s = self._clock.now() - self._fired.period_us * 1e-6
            self._note_start(self._fired_batch, triggered_by_s + protocol.DURATION_US * 1e-6)
        if ended.pulses > 1:
            raise self._error(f"gave {ended.pulses} pulses for one trigger; check its firmware")
        if self._skipped >= SKIPPED_TRAINS:
            raise self._error(f"gave no pulse for {self._skipped} triggers in a row; restart it")
        self._ask(protocol.PUSH)  # Not sooner, or the report could be printed into the middle of a refusal.

    def _check_report(self, report: Report) -> None:
        measured = measurements(self._fired, report)
        self.measured += measured
        if report.pulses:
            for pulse in measured:
                self._currents.check(pulse)

    def _error(self, cause: str) -> DeviceError:
        return DeviceError("stimulator_error", f"{self._port} {cause}")

    def _silence(self) -> DeviceError:
        return DeviceError("stimulator_silent", f"{self._port} has stopped answering; check its cable and power")

    def switch_off(self) -> None:
        """Opening leaves the device unable to deliver, and confirms it."""
        with self:
            pass

    def close(self) -> None:
        link, self._link = self._link, None
        if link is None:
            return
        with suppress(DeviceError):
            # The firmware reads no command during a pulse, so stopping cannot cut one short.
            link.write(protocol.END_LINE + protocol.STOP_TRAINS + protocol.store(SLOT, EMPTY) + _QUIET)
            link.read_through(_QUIET_REPLIES[-1], _CLOSING_S)
        link.close()
