"""The connection that commands the Trigno Control Utility."""

from contextlib import suppress

from firmware_bridge import tcp
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.trigno import protocol

_PROGRAM = "the Trigno Control Utility"
_REPLY_S = 2.0
_STOP_S = 4.0
"""STOP has been seen to take 2.6 s."""
_LOOK_S = 0.05


class Utility:
    """Only the first client may start and stop the base, so all the sources of one base share this."""

    def __init__(
        self, host: str, clock: Clock, port: int = protocol.COMMAND_PORT, connect: tcp.Dial = tcp.dial
    ) -> None:
        self._host, self._port, self._clock, self._connect = host, port, clock, connect
        self.version = ""
        self.started_s: float | None = None
        """When START was sent."""
        self.first_row_s: float | None = None
        """About when the first row of every port was sampled, once one source has seen its own."""
        self._commands: tcp.Connection | None = None
        self._readers: list[tcp.Connection] = []
        self._upsample: bool | None = None
        self._text = b""
        self._replies: list[str] = []

    def error(self, fault: str, cause: str) -> DeviceError:
        return DeviceError(fault, f"{_PROGRAM} at {self._host} {cause}")

    def open(self) -> None:
        """If it is open already, nothing happens."""
        if self._commands:
            return
        self._text, self._replies = b"", []
        self._commands = tcp.Connection(self._host, self._port, _PROGRAM, self._clock, self._connect)
        greeting = self._reply("the connection")
        if not greeting.startswith(protocol.GREETING):
            raise self.error("source_error", f"greets with {greeting[:40]!a}; check the host and the port")
        self.version = greeting.rpartition(" ")[2]
        if self.ask("MASTER?") != "YES":
            raise self.error("source_unavailable", "is controlled by another program; close that one")
        self._set("BACKWARDS COMPATIBILITY ON", "BACKWARDS COMPATIBILITY?", "YES")
        self._set("ENDIAN LITTLE", "ENDIANNESS?", "LITTLE")
        self._expect("TRIGGER START OFF", "OK")
        self._expect("TRIGGER STOP OFF", "OK")

    def set_upsampling(self, on: bool) -> None:
        if self._upsample not in (None, on):
            raise self.error("source_unavailable", "has one rate for all its EMG; give its sources the same upsample")
        self._upsample, word = on, "ON" if on else "OFF"
        self._set(f"UPSAMPLE {word}", "UPSAMPLING?", f"UPSAMPLING {word}")

    def reader(self, port: int) -> tcp.Connection:
        """A connection to a data port. Only one that was made before START gets every row."""
        assert self.started_s is None, "every source of a base is opened before any is started"
        self._readers.append(tcp.Connection(self._host, port, _PROGRAM, self._clock, self._connect))
        return self._readers[-1]

    def start(self) -> float:
        """Start the base, if no other source has. Returns when that was done."""
        if self.started_s is None:
            self.started_s = self._clock.now()
            self._expect("START", "OK")
        return self.started_s

    def check_running(self) -> None:
        self._listen(0.0)
        if protocol.STOPPED in self._replies:
            raise self.error("source_lost", "has stopped its acquisition; start rtgait again")
        self._replies.clear()

    def _set(self, command: str, query: str, answer: str) -> None:
        self._expect(command, "OK")
        self._expect(query, answer)

    def _expect(self, command: str, answer: str) -> None:
        reply = self.ask(command)
        if reply != answer:
            cause = f"answered {reply[:40]!a} to {command}; stop its acquisition, or restart it"
            raise self.error("source_unavailable", cause)

    def ask(self, command: str) -> str:
        assert self._commands
        self._commands.write(protocol.packet(command))
        return self._reply(command)

    def _reply(self, to: str) -> str:
        until = self._clock.now() + _REPLY_S
        while not self._replies:
            if self._clock.now() >= until:
                raise self.error("source_silent", f"does not answer {to}; restart it")
            self._listen(until)
        return self._replies.pop(0)

    def _listen(self, until: float) -> None:
        assert self._commands
        replies, self._text = protocol.split_packets(self._text + self._commands.read(until))
        self._replies += replies

    def close(self) -> None:
        """Stop the base, for all its sources."""
        if self._commands and self.started_s is not None:
            with suppress(DeviceError):
                self._stop(self._commands)
        for connection in filter(None, (*self._readers, self._commands)):
            connection.close()
        self._commands, self._readers = None, []
        self.started_s = self.first_row_s = self._upsample = None

    def _stop(self, commands: tcp.Connection) -> None:
        """Until it has answered, it streams on and refuses the settings of the next run."""
        self._replies.clear()
        commands.write(protocol.packet("STOP"))
        give_up = self._clock.now() + _STOP_S
        while not self._replies and self._clock.now() < give_up:
            self._listen(self._clock.now() + _LOOK_S)
            for reader in self._readers:
                reader.read()
