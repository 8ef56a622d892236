"""The path from an emulated amplifier to the host, as unkind as Bluetooth, USB or a network can be."""

import math
import random
from collections import deque
from typing import Any, NamedTuple


class LinkQuality(NamedTuple):
    """By default a perfect link."""

    delay_s: float = 0.0
    bunch_s: float = 0.0
    """The longest time between two deliveries. Each gap is from 40 % of it to the whole."""
    drift_ppm: float = 0.0
    """How much faster the device's clock runs than its nominal rate."""
    drop_share: float = 0.0
    speed: float = math.inf
    """What the link can carry, as a multiple of what the device sends. Under 1, a backlog grows."""
    seed: int = 0


class PoorLink:
    """An emulator puts in each packet as it is made, and sends on those that `take` gives back."""

    def __init__(self, quality: LinkQuality | None = None) -> None:
        self.quality = quality or LinkQuality()
        """It may be replaced during a run. Only `drift_ppm` is fixed when streaming starts."""
        self._random = random.Random(self.quality.seed)
        self._packets: deque[tuple[float, Any]] = deque()
        self._carried_at = self._next_bunch_at = -math.inf

    def true_rate_hz(self, rate_hz: float) -> float:
        return rate_hz * (1 + 1e-6 * self.quality.drift_ppm)

    def put(self, now: float, packet: Any, seconds: float) -> None:
        """`seconds` is how much signal the packet holds."""
        quality = self.quality
        if quality.drop_share and self._random.random() < quality.drop_share:
            return
        at = self._carried_at = max(now, self._carried_at + seconds / quality.speed)
        if quality.bunch_s:
            if at > self._next_bunch_at:
                gap_s = quality.bunch_s * self._random.uniform(0.4, 1.0)
                self._next_bunch_at = max(at, self._next_bunch_at + gap_s)
            at = self._next_bunch_at
        self._packets.append((at + quality.delay_s, packet))

    def take(self, now: float) -> list[Any]:
        arrived = []
        while self._packets and self._packets[0][0] <= now:
            arrived.append(self._packets.popleft()[1])
        return arrived

    @property
    def next_arrival(self) -> float:
        return self._packets[0][0] if self._packets else math.inf

    def clear(self) -> None:
        self._packets.clear()
