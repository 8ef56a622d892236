"""Stimjim. It has no watchdog and no checksum, so every pulse takes four steps:

1. The host stores a train of exactly one pulse for each output.
2. The device prints what it stored, and the host compares that with what it sent.
3. The host triggers it, if the frame's deadline has not passed.
4. The device reports the current that it measured. Nothing more is sent until that report has come.
"""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress

from firmware_bridge.capabilities import Capabilities, Output
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.link import SILENCE_S, Link
from firmware_bridge.stimjim import protocol
from firmware_bridge.stimjim.electrodes import ElectrodeWatch, Measurement, measurements
from firmware_bridge.stimjim.protocol import EMPTY, Echo, Reply, Report, Started
from firmware_bridge.stimulator import Stimulator

CAPABILITIES = Capabilities(protocol.OUTPUTS, 1.0, protocol.MAX_UA, 1, (protocol.SHORTEST_STAGE_US, 2000))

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


class Stimjim(Stimulator):
    """A step is 1 uA. Outputs 1 and 2 are the channels marked 0 and 1."""

    def __init__(self, port: str, outputs: Sequence[Output], clock: Clock, *, exclusive: bool = True) -> None:
        self._port, self._outputs, self._clock, self._exclusive = port, outputs, clock, exclusive
        self._link: Link | None = None
        self._forget()

    def _forget(self) -> None:
        self._parser = protocol.Parser()
        self._watch = ElectrodeWatch()
        self._owed: deque[Echo | Started | type[Report]] = deque()
        self._asked_at = 0.0
        self._fired = EMPTY
        self._skipped = 0
        self.measured: list[Measurement] = []
        """What the device reported during the last `send`. It is about the pulses of an earlier one."""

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

    def send(self, steps: Sequence[int], deadline: float) -> bool:
        self.measured = []
        train = protocol.one_pulse_each(self._outputs, steps)
        if not self._answered(deadline if any(steps) else 0.0):
            return False
        self._store(SLOT, train)  # With no pulse this empties the slot, and its echo shows that the device lives.
        if not any(steps):
            return True
        if not self._answered(deadline):
            return False
        if self._clock.now() > deadline:
            return False
        self._fired, self._parser.stages = train, len(train.stages)
        self._ask(protocol.trigger(SLOT), Started(SLOT), Report)
        return True

    def _store(self, slot: int, train: protocol.Train) -> None:
        self._ask(protocol.store(slot, train), Echo(slot, train))

    def _ask(self, line: bytes, *replies: Echo | Started | type[Report]) -> None:
        assert self._link
        self._link.write(line)
        self._owed.extend(replies)
        self._asked_at = self._clock.now()

    def _answered(self, until: float) -> bool:
        """Collect and check the replies that are owed. False if some are still to come."""
        assert self._link
        give_up_s = max(until, self._clock.now() + _COLLECTING_S)
        while data := self._link.read(until if self._owed else 0.0):
            for reply in self._parser.feed(data):
                self._check(reply)
            if not self._owed or self._clock.now() >= give_up_s:
                break
        if self._owed and self._clock.now() - self._asked_at > SILENCE_S:
            raise self._silence()
        return not self._owed

    def _check(self, reply: Reply) -> None:
        expected = self._owed.popleft() if self._owed else None
        if expected is Report and isinstance(reply, Report):
            self._check_report(reply)
        elif isinstance(expected, Echo) and isinstance(reply, Echo) and reply != expected:
            raise self._error("stored another pulse than was sent, which was not fired; check its cable")
        elif reply != expected:
            raise self._error(f"sent {str(reply)[:60]!a}, which was not asked for; check its cable and restart it")

    def _check_report(self, report: Report) -> None:
        if report.pulses > 1:
            raise self._error(f"gave {report.pulses} pulses for one trigger; check its firmware")
        self._skipped = 0 if report.pulses else self._skipped + 1
        if self._skipped >= SKIPPED_TRAINS:
            raise self._error(f"gave no pulse for {self._skipped} triggers in a row; restart it")
        self.measured = measurements(self._fired, report)
        if report.pulses:
            for pulse in self.measured:
                self._watch.check(pulse)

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
