"""Putting the plugin's messages together. Nothing marks the end of a block, and a slow reader loses messages."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from firmware_bridge.amplifier import Received
from firmware_bridge.gaps import with_gaps
from firmware_bridge.openephys.protocol import Edge, Samples

TTL_HIGH = 5.0
"""A TTL line reads as its voltage."""


class Gatherer:
    """Rows with the wanted channels and then the wanted TTL lines, all counted from 0."""

    def __init__(self, channels: Sequence[int], lines: Sequence[int]) -> None:
        self._channels = channels
        self._high = dict.fromkeys(lines, False)
        self._edges: deque[Edge] = deque()
        self._parts: dict[int, np.ndarray] = {}
        self._first = -1
        self.next_sample: int | None = None
        """The first that has not been handed out, once a whole block has come."""

    def add_edge(self, edge: Edge) -> None:
        if edge.line in self._high:
            self._edges.append(edge)

    def add(self, part: Samples) -> Received | None:
        """A block as soon as it is whole, after a lost sample for each that was skipped."""
        if part.channel not in self._channels or part.first < (self.next_sample or 0):
            return None
        if part.first != self._first:
            self._first, self._parts = part.first, {}
        self._parts[part.channel] = part.values
        if len(self._parts) < len(self._channels) or len({len(each) for each in self._parts.values()}) > 1:
            return None
        columns = [self._parts.pop(channel) for channel in self._channels] + self._lines(part.first, len(part.values))
        skipped = 0 if self.next_sample is None else part.first - self.next_sample
        self.next_sample = part.first + len(part.values)
        samples = np.full((skipped + len(part.values), len(columns)), np.nan, dtype=np.float32)
        samples[skipped:] = np.column_stack(columns)
        return with_gaps(samples)

    def _lines(self, first: int, count: int) -> list[np.ndarray]:
        levels = {line: np.full(count, TTL_HIGH * high) for line, high in self._high.items()}
        while self._edges and self._edges[0].sample < first + count:
            edge = self._edges.popleft()
            levels[edge.line][max(0, edge.sample - first) :] = TTL_HIGH * edge.high
            self._high[edge.line] = edge.high
        return list(levels.values())
