"""The one causal path: samples are blanked, then pass each stage whenever a decision is due."""

from collections.abc import Iterator, Sequence

import numpy as np

from rtgait.decoding.blanking import NO_SAMPLE, take_clean
from rtgait.decoding.stage import Feed, Stage, bind_all
from rtgait.errors import InputError
from rtgait.frames import Timing


class Chain:
    """Stages with their state. How the samples are cut into chunks never changes a result."""

    def __init__(self, timing: Timing, channels: int, stages: Sequence[Stage]) -> None:
        self._timing, self._channels, self._stages = timing, channels, stages
        self._blanks = timing.blanks()
        self.reset()

    def reset(self) -> None:
        self.samples_seen = self.decisions = 0
        self.wanted = self._timing.due(0)
        """Samples until the next decision."""
        feed = Feed.of(self._channels, self._timing.window)
        self._window, self._fresh, _, self._places, self.ahead = feed
        self._places[:] = NO_SAMPLE
        self._steps = bind_all(self._stages, feed)
        self.out = self._steps[-1].out if self._steps else self._window

    def feed(self, samples: np.ndarray, blanked: np.ndarray | None = None) -> Iterator[np.ndarray]:
        """Take a row for each sample; yield the last stage's buffer after each decision.

        Without `blanked`, each pulse is taken to open its frame.
        """
        samples = np.ascontiguousarray(samples, dtype=np.float32)
        if samples.ndim != 2 or samples.shape[1] != self._channels:
            raise InputError(f"samples have the shape {samples.shape}; pass (samples, {self._channels})")
        if blanked is not None and blanked.shape != samples.shape[:1]:
            raise InputError(f"blanked has the shape {blanked.shape}; pass one flag for each sample")
        start = 0
        while start < len(samples):
            stop = min(len(samples), start + self.wanted)
            place = self.samples_seen % self._timing.rate_hz
            mask = self._blanks[place : place + stop - start] if blanked is None else blanked[start:stop]
            if self.take(samples[start:stop], mask):
                yield self.out
            start = stop

    def take(self, samples: np.ndarray, blanked: np.ndarray) -> bool:
        """Take at most `wanted` samples, whose shape the caller has checked. True if they ended in a decision."""
        take_clean(samples, blanked, self.samples_seen, self._window, self._fresh, self._places)
        self.samples_seen += len(samples)
        self.wanted -= len(samples)
        if self.wanted:
            return False
        for call, args, _ in self._steps:
            call(*args)
        self._fresh[0] = 0
        self.decisions += 1
        self.wanted = self._timing.due(self.decisions) - self.samples_seen
        return True

    def run(self, samples: np.ndarray, blanked: np.ndarray | None = None, dtype: type = np.float64) -> np.ndarray:
        """The output of every decision in a whole recording, from a fresh state."""
        self.reset()
        rows: np.ndarray = np.empty((len(self._timing.last_samples(len(samples))), *self.out.shape), dtype)
        for index, out in enumerate(self.feed(samples, blanked)):
            rows[index] = out
        return rows
