"""The simulated subject behind a poor link, with no device's protocol in between."""

import numpy as np

from firmware_bridge.amplifier import Received, Signal
from firmware_bridge.clock import Clock
from firmware_bridge.poor_link import LinkQuality, PoorLink

PACKET_S = 0.002


class SimulatedAmplifier:
    """Numbers its packets, so that a dropped one keeps its place in time. It needs no thread."""

    def __init__(self, signal: Signal, rate_hz: float, width: int, quality: LinkQuality, clock: Clock) -> None:
        self.link = PoorLink(quality)
        self._signal, self._width, self._clock = signal, width, clock
        self._rate_hz = self.link.true_rate_hz(rate_hz)
        self._packet = max(1, round(PACKET_S * rate_hz))
        self._started_s = 0.0
        self._made = self._received = 0

    def open(self) -> None:
        pass

    def start(self) -> None:
        self._started_s = self._clock.now()
        self._signal.start(self._started_s, self._rate_hz)

    def _made_at_s(self, samples: int) -> float:
        return self._started_s + samples / self._rate_hz

    def receive(self, wanted: int, until: float) -> Received:
        first, arrived = self._received, []
        while True:
            now_s = self._clock.now()
            while (made_at_s := self._made_at_s(self._made + self._packet)) <= now_s:
                packet = self._made, self._signal.read(self._packet)
                self.link.put(made_at_s, packet, self._packet / self._rate_hz)
                self._made += self._packet
            arrived += self.link.take(now_s)
            if arrived:
                self._received = arrived[-1][0] + self._packet
            if self._received - first >= wanted or now_s >= until:
                return self._block(first, arrived)
            self._clock.sleep_until(min(until, made_at_s, self.link.next_arrival))

    def _block(self, first: int, packets: list[tuple[int, np.ndarray]]) -> Received:
        count = self._received - first
        block = Received(np.zeros((count, self._width), dtype=np.float32), np.ones(count, dtype=np.bool_))
        for start, samples in packets:
            rows = slice(start - first, start - first + len(samples))
            block.samples[rows], block.lost[rows] = samples, False
        return block

    def close(self) -> None:
        pass
