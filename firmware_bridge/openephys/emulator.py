"""The ZMQ Interface plugin, on a loopback port or, on a virtual clock, on an in-process address.

Its blocks vary in length, each channel is a message of its own, and it sends spikes and channels that nobody asked for.
Another plugin in its signal chain sends TTL events on the same lines.
"""

import json
import struct
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from firmware_bridge.amplifier import Signal
from firmware_bridge.clock import Clock, VirtualClock
from firmware_bridge.extras import library
from firmware_bridge.openephys import protocol
from firmware_bridge.openephys.driver import ttl_line
from firmware_bridge.sender import Sender

_TTL_THRESHOLD_V = 0.5
_SPIKE_EVERY = 50
_OTHER_PLUGIN = 104
_SUBSCRIBES = b"\x01"


class _FlatLines:
    """What the inputs read until the signal begins."""

    def __init__(self, width: int) -> None:
        self._width = width

    def start(self, now: float, rate_hz: float) -> None:
        pass

    def prepare(self, count: int) -> None:
        pass

    def read(self, count: int) -> np.ndarray:
        return np.zeros((count, self._width), dtype=np.float32)


class OpenEphysEmulator(Sender):
    """Give the driver `address`. The acquisition starts when the first reader comes, and runs on when it goes."""

    def __init__(
        self,
        clock: Clock,
        signal: Signal,
        inputs: Sequence[int | str],
        rate_hz: float = 30_000,
        block_s: float = 0.01,
        onlookers: int = 0,
    ) -> None:
        """The signal's columns are wired to these inputs.

        The first `onlookers` readers get flat lines. A driver's `open` is one, so with 1 the signal's first sample is
        the first that follows its `start`.
        """
        super().__init__(clock, _FlatLines(len(inputs)), rate_hz)
        self._wired_signal, self._onlookers, self._readers = signal, onlookers, 0
        self._wired, self._block_s = list(inputs), block_s
        numbers = [each for each in inputs if isinstance(each, int)]
        self.selected = [*sorted(numbers), max(numbers) + 1]
        """The channels that are sent, from 1."""
        self.stream_name = "Rhythm Data"
        self.names: dict[int, str] | None = {}
        """Of the channels that are not called CH and their number. None for a plugin from before July 2025."""
        self.board_node = protocol.FIRST_NODE
        self.loses: Callable[[int], bool] = lambda message: False
        """Replace it to lose messages, by their numbers."""
        self._messages = self._word = 0
        self._zmq = zmq = library("zmq", "openephys")
        self._socket = zmq.Context.instance().socket(zmq.XPUB)
        self._socket.linger = 0
        self._socket.setsockopt(zmq.XPUB_VERBOSE, 1)  # Tell of every reader, even while the last is still leaving.
        virtual = isinstance(clock, VirtualClock)
        self._socket.bind(f"inproc://open-ephys-{uuid.uuid4()}" if virtual else "tcp://127.0.0.1:*")
        self.address: str = self._socket.last_endpoint.decode()

    def listen(self, now: float) -> None:
        while self._socket.getsockopt(self._zmq.EVENTS) & self._zmq.POLLIN:
            if self._socket.recv().startswith(_SUBSCRIBES):
                self._welcome(now)

    def _welcome(self, now: float) -> None:
        if not self.streaming:
            self.stream(now)
        if self._readers == self._onlookers:
            # The numbering goes on, for the reader may already have a block.
            self._started_s = now - self._sent / self._true_rate_hz
            self.link.clear()
            self._signal = self._wired_signal
            self._signal.start(now, self._true_rate_hz)
        self._readers += 1

    def restart(self) -> None:
        """As with the GUI's play button, the connection stays and both counts begin again."""
        with self.lock:
            self._messages = 0
            self.stream(self.clock.now())

    def hang_up(self) -> None:
        self._socket.close()

    def block_length(self, first: int) -> int:
        return max(1, round(self.rate_hz * self._block_s * (0.9, 1.0, 1.1)[first % 7 % 3]))

    def send(self, first: int, samples: np.ndarray) -> None:
        self._send_edges(first, samples)
        if self._messages % _SPIKE_EVERY == 0:
            self._publish(protocol.EVENT, "spike", {"spike": {"sample_num": first}}, bytes(160))
        for channel in self.selected:
            values = samples[:, self._wired.index(channel)] if channel in self._wired else np.ones(len(samples))
            content = {"stream": self.stream_name, "channel_num": channel - 1, "num_samples": len(values)}
            content |= {"sample_num": first, "sample_rate": self.rate_hz}
            if self.names is not None:
                content["channel_name"] = self.names.get(channel, f"CH{channel}")
            self._publish(protocol.DATA, "data", {"content": content}, values.astype("<f4").tobytes())

    def _send_edges(self, first: int, samples: np.ndarray) -> None:
        edges = []
        for name, volts in zip(self._wired, samples.T):
            if (line := ttl_line(name)) is not None:
                high = np.abs(volts) > _TTL_THRESHOLD_V
                changes = np.flatnonzero(np.diff(high, prepend=bool(self._word >> line & 1)))
                edges += [(first + place, line) for place in changes.tolist()]
        for sample, line in sorted(edges):
            self._word ^= 1 << line
            self._send_edge(self.board_node, sample, line, self._word)
            self._send_edge(_OTHER_PLUGIN, sample + 1, line, self._word ^ 1 << line)

    def _send_edge(self, node: int, sample: int, line: int, word: int) -> None:
        content = {"stream": self.stream_name, "source_node": node, "type": protocol.TTL, "sample_num": sample}
        self._publish(protocol.EVENT, "event", {"content": content}, struct.pack("<BBQ", line, word >> line & 1, word))

    def _publish(self, envelope: bytes, kind: str, fields: dict[str, Any], data: bytes) -> None:
        self._messages += 1
        header = {"message_num": self._messages, "type": kind, **fields, "data_size": len(data)}
        if not self.loses(self._messages):
            self._socket.send_multipart([envelope, json.dumps(header).encode(), data])
