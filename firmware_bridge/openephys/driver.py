"""A stream of the Open Ephys GUI, in the GUI's own units. Its acquisition must be running."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from firmware_bridge.amplifier import Received
from firmware_bridge.clock import Clock
from firmware_bridge.errors import DeviceError
from firmware_bridge.extras import library
from firmware_bridge.gaps import no_samples
from firmware_bridge.openephys import protocol
from firmware_bridge.openephys.blocks import Gatherer
from firmware_bridge.openephys.protocol import Edge, Samples

_OPENING_S = 3.0
_LOOK_S = 0.05
"""While nothing comes, the connection is looked at this often."""
_ABSENT_S = 0.15
"""A channel that is absent for this long, while others come, is no longer being sent."""
_LONGEST_GAP_S = 10.0
_BACKLOG_S = 0.005
"""How long past its time `receive` may go on taking messages that are already there."""


def address(host: str, port: int = protocol.PORT) -> str:
    return f"tcp://{host}:{port}"


def ttl_line(name: int | str) -> int | None:
    """The line, from 0, of an input such as "TTL1". None for a channel's number."""
    return int(name.removeprefix("TTL")) - 1 if isinstance(name, str) else None


class OpenEphys:
    """Each of `inputs` is a channel's number from 1, or a TTL line such as "TTL1"."""

    def __init__(self, where: str, inputs: Sequence[int | str], clock: Clock, ttl_node: int | None = None) -> None:
        """Only the TTL events of the processor `ttl_node` count. By default it is the first that the GUI made."""
        self._address, self._inputs, self._clock = where, inputs, clock
        self._node = ttl_node or protocol.FIRST_NODE
        self._node_is_sure = ttl_node is not None
        self.doubt: DeviceError | None = None
        """Says so while a wanted line's events come only from another processor."""
        self.units: list[str] = []
        self._channels = [each - 1 for each in inputs if isinstance(each, int)]
        self._lines = [line for line in map(ttl_line, inputs) if line is not None]
        gathered = sorted(inputs, key=lambda each: isinstance(each, str))
        self._columns = [gathered.index(each) for each in inputs]
        self._socket: Any = None
        self._monitor: Any = None
        self.rate_hz = 0.0
        self.stream = ""
        self.block_s = 0.0
        """The length of the longest block seen on opening, which follows the GUI's buffer size."""

    def _error(self, fault: str, cause: str) -> DeviceError:
        return DeviceError(fault, f"Open Ephys at {self._address.removeprefix('tcp://')} {cause}")

    def _connect(self) -> None:
        self.close()
        self._zmq = zmq = library("zmq", "openephys")
        self._socket = zmq.Context.instance().socket(zmq.SUB)
        self._socket.linger = 0
        self._socket.rcvhwm = 20_000  # Each channel of each block is a message, and more than these are dropped.
        self._monitor = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self._socket.subscribe(b"")
        try:
            self._socket.connect(self._address)
        except zmq.ZMQError as error:
            raise self._error("source_unavailable", f"cannot be reached ({error}); correct the host") from None

    def open(self) -> None:
        """Connecting succeeds even with no server, so it listens until it has seen a block from start to end.

        Once it knows the stream, it returns at once: a later change is noticed in each block.
        """
        if self.rate_hz:
            return
        self._connect()
        blocks: dict[int, list[Samples]] = {}
        give_up = self._clock.now() + _OPENING_S
        while len(blocks) < 3:  # The first may have been joined halfway, and the third shows that the second ended.
            if self._clock.now() >= give_up:
                raise self._error(
                    "source_unavailable", "sends no data; add the ZMQ Interface, check its port, and start acquisition"
                )
            if isinstance(message := self._next(give_up), Samples):
                blocks.setdefault(message.first, []).append(message)
        self.close()
        parts = [part for block in blocks.values() for part in block]
        for channel in set(self._channels) - {part.channel for part in parts}:
            raise self._error("source_unavailable", f"does not send channel {channel + 1}; select it in the plugin")
        self.rate_hz, self.stream = parts[0].rate_hz, parts[0].stream
        units = {part.channel + 1: protocol.unit_of(part.name) for part in parts}
        self.units = [units[each] if isinstance(each, int) else "V" for each in self._inputs]
        self.block_s = max(len(part.values) for part in parts) / self.rate_hz

    def start(self) -> None:
        """A new connection, so that nothing is older than this call."""
        self._connect()
        self._gatherer = Gatherer(self._channels, self._lines)
        self._last_message = 0
        self._block_first = -1
        self._absent = dict.fromkeys(self._channels, 0)
        """For each wanted channel, the samples in the blocks that have begun since it last came."""

    def _has_message(self) -> bool:
        if self._socket.getsockopt(self._zmq.EVENTS) & self._zmq.POLLIN:
            return True
        if self._monitor.getsockopt(self._zmq.EVENTS) & self._zmq.POLLIN:
            raise self._error("source_lost", "has gone; check it and the network")
        return False

    def _next(self, until: float) -> Samples | Edge | None:
        """The next message. None if it is of no interest, or if there is none for a while."""
        # The socket's descriptor only signals a change, so it may be waited on only once the queue is empty.
        if not self._has_message():
            self._clock.wait_readable(self._socket.FD, min(until, self._clock.now() + _LOOK_S))
            return None
        try:
            return protocol.parse(self._socket.recv_multipart(self._zmq.NOBLOCK))
        except ValueError as error:
            cause = f"sent a message that cannot be read ({error}); check the port, and update the plugin"
            raise self._error("source_error", cause) from None

    def receive(self, wanted: int, until: float) -> Received:
        blocks = [no_samples(len(self._columns))]
        count, stop = 0, math.inf
        while (now := self._clock.now()) < stop:
            if count >= wanted or now >= until:
                if not self._has_message():
                    break
                stop = min(stop, now + _BACKLOG_S)
            if block := self._take(self._next(until)):
                blocks.append(block)
                count += len(block.lost)
        samples, lost = (np.concatenate(parts) for parts in zip(*blocks))
        return Received(samples[:, self._columns], lost)

    def _take(self, message: Samples | Edge | None) -> Received | None:
        if message is None:
            return None
        if message.message <= self._last_message:
            raise self._restarted()
        self._last_message = message.message
        if isinstance(message, Edge):
            self._take_edge(message)
            return None
        self._check(message)
        return self._gatherer.add(message)

    def _take_edge(self, edge: Edge) -> None:
        if edge.node == self._node:
            self._node_is_sure, self.doubt = True, None
            self._gatherer.add_edge(edge)
        elif edge.line in self._lines and not self._node_is_sure:
            self.doubt = self._error(
                "source_ttl_ignored",
                f"sends TTL{edge.line + 1} from its processor {edge.node}, and only {self._node} is listened to; "
                "set ttl_node to the number of the acquisition board",
            )

    def _restarted(self) -> DeviceError:
        return self._error("source_restarted", "has restarted its acquisition; start rtgait again")

    def _check(self, part: Samples) -> None:
        if (part.stream, part.rate_hz) != (self.stream, self.rate_hz):
            raise self._error("source_changed", f"now sends {part.stream!a} at {part.rate_hz:g} Hz; start rtgait again")
        if part.first != self._block_first:
            self._begin_block(part)
        if part.channel in self._absent:
            self._absent[part.channel] = 0

    def _begin_block(self, part: Samples) -> None:
        self._block_first, expected = part.first, self._gatherer.next_sample
        if expected is not None and not 0 <= part.first - expected <= _LONGEST_GAP_S * self.rate_hz:
            raise self._restarted()
        for channel, absent in self._absent.items():
            if absent > _ABSENT_S * self.rate_hz:
                raise self._error("source_changed", f"no longer sends channel {channel + 1}; select it in the plugin")
            self._absent[channel] += len(part.values)

    def close(self) -> None:
        socket, self._socket = self._socket, None
        if socket is not None:
            socket.disable_monitor()
            self._monitor.close(linger=0)
            socket.close()
