"""The host's side of the interlock."""

import math
import select
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.interlock import protocol
from firmware_bridge.interlock.protocol import Cause, Command, Flag, Message, Report
from firmware_bridge.link import SILENCE_S, Link

_START_S = 3.0  # An Arduino restarts when its port opens, and takes up to two seconds over it.
_RELEASE_S = 0.15  # A relay that an earlier host left closed has opened by now, unless it is welded.
_RETRY_S = 0.05  # Ten reports, so a reset that has had no answer by now was not accepted.
_MOST_READS = 8  # A busy kernel hands a backlog over in parts. The limit keeps a flood from holding the loop up.
_UNANSWERED_BEATS = 10  # Silence takes these as well as time, so that a host that was away does not blame the board.
_JITTER_S = 0.001  # One message can be this much longer on its way than the one before.
_ALARM_S = 0.25  # A stall is told of for this long after it, so that a caller need not look in every frame.
_TAKE_LOAD_OFF = "take load off the machine, and check the source"
_TIMEOUT_MS = round(1000 * protocol.TIMEOUT_S)

_FAULTS: dict[int, tuple[str, str]] = {
    Cause.STARTED: ("interlock_restarted", "has restarted; check its cable and power"),
    Cause.WATCHDOG: ("interlock_watchdog", "hung and was restarted by its watchdog; check its power and wiring"),
    Cause.STOP: ("interlock_stop", "was stopped by its button or a break in the stop loop; close the loop, then reset"),
    Cause.TIMEOUT: (
        "interlock_timeout",
        f"had no steady heartbeat for {1000 * protocol.LONG_STALL_S:.0f} ms; {_TAKE_LOAD_OFF}",
    ),
    Cause.REPEATED_STALLS: (
        "interlock_timeout",
        f"lost its heartbeat twice in {protocol.SECOND_STALL_S:g} s, or three times in {protocol.THIRD_STALL_S:g} s; "
        f"{_TAKE_LOAD_OFF}",
    ),
    Cause.WELDED: (
        "interlock_welded",
        "finds that its relay does not open; disconnect the subject, and check the relay and its wire to D4",
    ),
    Cause.NOT_CLOSING: ("interlock_not_closing", "finds that its relay does not close; check the coil's circuit"),
}
FLASH_AGAIN = f"flash firmware {protocol.VERSION} as docs/interlock.md says, which bears a short stall"


class Interlock:
    """Keeps the board's relay closed. Call `beat` for every finished frame, and give a pulse only while `closed`.

    Only one thread may use it at a time.
    """

    def __init__(self, port: str, clock: Clock) -> None:
        self._port, self._clock = port, clock
        self._link: Link | None = None
        self._tail = b""  # The start of a report, perhaps.
        self._report = Report(protocol.VERSION, Cause.STARTED, 0, 0, 0)
        self._number = 0
        self._unanswered: deque[tuple[int, float]] = deque()  # Each message's number, and when it was sent.
        self._accepted_at_s = -math.inf  # When the last message that the board accepted was sent.
        self._running_since_s = math.inf
        self._beat_at_s = self._stall_seen_at_s = -math.inf
        self._stall_s = 0.0
        self._failure: DeviceError | None = None

    @property
    def closed(self) -> bool:
        """Whether the relay's own contact shows it closed, in answer to a heartbeat that has not yet expired."""
        if self._accepted_at_s < self._running_since_s:
            return False
        if self._clock.now() - self._accepted_at_s >= protocol.TIMEOUT_S:
            return False
        return self._shows(Flag.RELAY_CLOSED)

    @property
    def paused(self) -> bool:
        """Whether hold-to-run is released. That keeps the relay open, and is no fault."""
        return self._link is not None and not self._shows(Flag.HOLD_PRESSED)

    @property
    def bears_stalls(self) -> bool:
        """Whether the firmware that last reported closes the relay again after a short stall."""
        return self._report.version != protocol.FIRST_VERSION

    @property
    def alarm(self) -> DeviceError | None:
        """A stall that has just cost a moment of support, and has latched nothing."""
        if self._failure or self._clock.now() - self._stall_seen_at_s > _ALARM_S:
            return None
        length = f"{1000 * self._stall_s:.0f}" if self._stall_s else f"over {_TIMEOUT_MS}"
        return DeviceError(
            "interlock_stall",
            f"the interlock had no heartbeat for {length} ms, so stimulation paused for a moment; {_TAKE_LOAD_OFF}",
        )

    def open(self) -> None:
        """Wait for the board, and check its version and its relay. A fault that it has latched stays for `beat`."""
        self._connect()
        self._failure = None
        if self._report.cause == Cause.STARTED:
            self._send_reset()

    def beat(self, running: bool) -> None:
        """Take in the reports and send a heartbeat, or if not `running` have the relay opened. It never waits.

        It raises a fault on every call until `reset`.
        """
        try:
            self._listen()
            if self._failure:
                raise DeviceError(self._failure.fault, self._failure.message)
            if self._report.cause != Cause.NONE:
                raise self._fault(self._report.cause)
            if self._is_silent():
                raise self._silence()
            self._note_beat(running)
            self._send(Command.HEARTBEAT if running else Command.IDLE)
        except DeviceError as error:
            self._failure, self._running_since_s = error, math.inf
            raise

    def _note_beat(self, running: bool) -> None:
        now_s = self._clock.now()
        gap_s = now_s - self._beat_at_s if self._running_since_s < math.inf else 0.0
        self._beat_at_s = now_s
        if gap_s >= protocol.TIMEOUT_S:
            self._stall_s, self._stall_seen_at_s = gap_s, now_s
        elif self._shows(Flag.STALLED):
            if now_s - self._stall_seen_at_s > _ALARM_S:  # They left in time, so they were held up on the way.
                self._stall_s = 0.0
            self._stall_seen_at_s = now_s
        if not running:
            self._running_since_s = math.inf
        elif self._running_since_s == math.inf or gap_s >= protocol.TIMEOUT_S - _JITTER_S:
            self._running_since_s = now_s  # Only the answer to this heartbeat can show the relay closed.

    def reset(self) -> None:
        """Clear the latched fault, or raise if its cause is still there. The relay stays open.

        It waits some 10 ms for the board to confirm, and opens the port again if that was lost.
        """
        try:
            self._listen()
        except DeviceError:
            self.close()
            self._connect()
        self._send_reset()
        if not self._wait_for(Flag.RELAY_RELEASED, _RELEASE_S):
            raise self._fault(Cause.WELDED)
        if not self._shows(Flag.STOP_LOOP_CLOSED):
            raise self._fault(Cause.STOP)
        if self._report.cause != Cause.NONE:  # The board refuses while its relay is still on its way.
            self._send_reset()
        if self._report.cause != Cause.NONE:
            raise self._fault(self._report.cause)
        self._failure = None

    def check(self) -> str:
        """Open the port, say what the board shows or raise what is wrong, and close. It writes nothing."""
        try:
            self._connect()
            if not self._shows(Flag.STOP_LOOP_CLOSED):
                raise self._fault(Cause.STOP)
            held = self._wait_for(Flag.HOLD_PRESSED, _RETRY_S)
        finally:
            self._disconnect()
        found = f"firmware {self._report.version}, relay open, stop loop closed"
        found += ", hold-to-run pressed or linked" if held else ", hold-to-run released"
        if self._report.cause in (Cause.NONE, Cause.STARTED):
            return found
        return f"{found}; {self._fault(self._report.cause).fault} is latched and needs a reset"

    def close(self) -> None:
        """Have the relay opened, without latching, and give up the port. It never raises, and can be called again."""
        with suppress(DeviceError):
            self._listen()
            self._send(Command.IDLE)
        self._disconnect()

    def __enter__(self) -> Self:
        try:
            self.open()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _connect(self) -> None:
        self._link = Link(self._port, "interlock", self._clock, baudrate=protocol.BAUD)
        try:
            if not self._wait_until(lambda: True, _START_S):
                raise self._silence()
            if not protocol.FIRST_VERSION <= self._report.version <= protocol.VERSION:
                raise DeviceError(
                    "interlock_version",
                    f"the interlock on {self._port} has firmware {self._report.version}, which this rtgait does not "
                    f"know; flash firmware {protocol.VERSION} as docs/interlock.md says",
                )
            if not self._wait_for(Flag.RELAY_RELEASED, _RELEASE_S):
                raise self._fault(Cause.WELDED)
        except DeviceError:
            self._disconnect()
            raise
        self._number = self._report.number

    def _disconnect(self) -> None:
        if self._link:
            self._link.close()
        self._link, self._running_since_s = None, math.inf
        self._unanswered.clear()

    def _send_reset(self) -> None:
        """Reports that piled up unread are too old to answer, so it can take a second attempt."""
        self._running_since_s = math.inf
        give_up = self._clock.now() + SILENCE_S
        while self._clock.now() < give_up:
            self._unanswered.clear()
            if not protocol.is_ahead(self._number, self._report.number):  # A board that has restarted counts afresh.
                self._number = self._report.number
            self._send(Command.RESET)
            if self._wait_until(lambda: not self._unanswered, _RETRY_S):
                return
        raise self._silence()

    def _send(self, command: Command) -> None:
        assert self._link
        self._number = (self._number + 1) % protocol.NUMBERS
        self._unanswered.append((self._number, self._clock.now()))
        # A full port would make the loop wait. The message is dropped instead, and counts as unanswered.
        if select.select([], [self._link.serial], [], 0)[1]:
            self._link.write(protocol.encode_message(Message(command, self._number, self._report.clock)))

    def _listen(self, until: float = -math.inf) -> bool:
        """Take in what has come, and say whether there was a new report in it."""
        if self._link is None:
            raise DeviceError("interlock_lost", f"the interlock on {self._port} is not open; reset to try again")
        stream = self._tail + self._link.read(until)
        for _ in range(_MOST_READS):
            if not (more := self._link.read()):
                break
            stream += more
        self._tail = stream[1 - protocol.REPORT_BYTES :]
        report = protocol.newest_report(stream)
        if report is None:
            return False
        self._report = report
        if any(number == report.number for number, _ in self._unanswered):
            while self._unanswered and not protocol.is_ahead(self._unanswered[0][0], report.number):
                _, self._accepted_at_s = self._unanswered.popleft()
        return True

    def _wait_until(self, condition: Callable[[], bool], seconds: float) -> bool:
        """Wait for a new report after which the condition holds."""
        until = self._clock.now() + seconds
        while not (self._listen(until) and condition()):
            if self._clock.now() >= until:
                return False
        return True

    def _wait_for(self, flag: Flag, seconds: float) -> bool:
        return self._wait_until(lambda: self._shows(flag), seconds)

    def _shows(self, flag: Flag) -> bool:
        return bool(self._report.flags & flag.value)

    def _is_silent(self) -> bool:
        if len(self._unanswered) < _UNANSWERED_BEATS:
            return False
        _, oldest_sent_s = self._unanswered[0]
        return self._clock.now() - oldest_sent_s > SILENCE_S

    def _fault(self, cause: int) -> DeviceError:
        name, what = _FAULTS.get(cause, ("interlock_version", f"reports the unknown cause {cause}; flash it again"))
        if cause == Cause.TIMEOUT and not self.bears_stalls:
            what = f"had no heartbeat for {_TIMEOUT_MS} ms; take load off the machine, and {FLASH_AGAIN}"
        return DeviceError(name, f"the interlock on {self._port} {what}")

    def _silence(self) -> DeviceError:
        return DeviceError(
            "interlock_silent", f"{self._port} does not answer as an interlock; check the cable, and that it is flashed"
        )
